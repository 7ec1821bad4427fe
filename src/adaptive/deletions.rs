//! The deletion journal: the serials of entries that were deleted before they were merged.
//!
//! It is a list of blocks of sealed words, newest first. A block's first word is its link. Each of
//! the others is a serial plus 1, or 0 while it is unused.

use std::collections::BTreeSet;

use super::partition::Serial;
use crate::checksum;
use crate::error::Result;
use crate::heap::{BLOCK_ALIGN, MarkBitmap, Writer};
use crate::memory::Memory;
use crate::offset::Offset;

const BLOCK_WORDS: u64 = 128;
const BLOCK_BYTES: u64 = BLOCK_WORDS * 8;

#[derive(Default)]
pub(super) struct Deletions {
    word: Offset,
    /// Oldest first.
    blocks: Vec<Offset>,
    /// The unused words at the end of the newest block.
    room: u64,
    pub serials: BTreeSet<Serial>,
}

impl Deletions {
    pub fn open(memory: &Memory, reached: &mut MarkBitmap, word: Offset) -> Result<Self> {
        let mut journal = Self {
            word,
            ..Self::default()
        };
        let mut at = Offset(memory.load_sealed(word)?);
        while !at.is_none() {
            reached.claim(memory, at, BLOCK_BYTES)?;
            for index in 1..BLOCK_WORDS {
                if let Some(serial) = memory.load_sealed(at + index * 8)?.checked_sub(1) {
                    journal.serials.insert(Serial(serial));
                    if journal.blocks.is_empty() {
                        journal.room = BLOCK_WORDS - 1 - index;
                    }
                }
            }
            journal.blocks.push(at);
            at = Offset(memory.load_sealed(at)?);
        }
        journal.blocks.reverse();
        Ok(journal)
    }

    /// Records a deletion, atomically and durably.
    pub fn append(&mut self, writer: &mut Writer, memory: &Memory, serial: Serial) -> Result<()> {
        let newest = self.blocks.last().copied().unwrap_or_default();
        if self.room == 0 {
            let at = writer.allocate(BLOCK_BYTES, BLOCK_ALIGN)?;
            let span = memory.span(at, BLOCK_WORDS as usize)?;
            let values = [newest.0, serial.0 + 1]
                .into_iter()
                .chain(std::iter::repeat(0));
            for (index, value) in (0..BLOCK_WORDS).zip(values) {
                span.store(index as usize, checksum::seal(at + index * 8, value));
            }
            span.persist();
            memory.commit_sealed(self.word, at.0)?;
            self.blocks.push(at);
            self.room = BLOCK_WORDS - 1;
        } else {
            memory.commit_sealed(newest + (BLOCK_WORDS - self.room) * 8, serial.0 + 1)?;
        }
        self.room -= 1;
        self.serials.insert(serial);
        Ok(())
    }

    /// Empties the journal, once no partition is left.
    pub fn clear(&mut self, writer: &mut Writer, memory: &Memory) -> Result<()> {
        if !self.blocks.is_empty() {
            memory.commit_sealed(self.word, 0)?;
        }
        let empty = Self {
            word: self.word,
            ..Self::default()
        };
        std::mem::replace(self, empty).free(writer);
        Ok(())
    }

    /// Frees blocks that are no longer reachable.
    pub fn free(self, writer: &mut Writer) {
        self.blocks
            .into_iter()
            .for_each(|at| writer.free(at, BLOCK_BYTES));
    }
}
