//! The block that a map's root leads to: two sealed words, for the first leaf and for the spare.
//!
//! A full leaf cannot even take a negative entry, so a map always owns one leaf that is in no list.
//! Each replacement is written to it, and the replaced leaf becomes the next spare. So only a split
//! allocates, and removes and overwrites work in a full pool.

use super::geometry::LEAF_BYTES;
use crate::checksum;
use crate::error::Result;
use crate::heap::{BLOCK_ALIGN, NODE_ALIGN, Writer};
use crate::memory::Memory;
use crate::offset::Offset;

pub(super) const ANCHOR_BYTES: u64 = BLOCK_ALIGN;
const FIRST: u64 = 0;
const SPARE: u64 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Anchor {
    pub at: Offset,
    pub spare: Offset,
}

impl Anchor {
    /// Allocates an anchor and a spare, both or neither. It has been flushed but not fenced.
    pub fn create(memory: &Memory, writer: &mut Writer, first: Offset) -> Result<Self> {
        let spare = writer.allocate(LEAF_BYTES, NODE_ALIGN)?;
        let at = (writer.allocate(ANCHOR_BYTES, BLOCK_ALIGN))
            .inspect_err(|_| writer.free(spare, LEAF_BYTES))?;
        let words = memory.span(at, 2)?;
        for (place, leaf) in [(FIRST, first), (SPARE, spare)] {
            words.store(place as usize / 8, checksum::seal(at + place, leaf.0));
        }
        words.flush();
        Ok(Self { at, spare })
    }

    /// The sealed word that leads from the anchor at `at` to the first leaf.
    pub fn link_of(at: Offset) -> Offset {
        at + FIRST
    }

    /// The anchor as it is stored. A crash can leave that with a spare that has joined the list.
    pub fn read(memory: &Memory, at: Offset) -> Result<Self> {
        let spare = Offset(memory.load_sealed(at + SPARE)?);
        Ok(Self { at, spare })
    }

    /// Durably takes the leaf that the spare has replaced as the next one. Until then recovery finds
    /// it through its replacement.
    pub fn take_spare(&mut self, memory: &Memory, replaced: Offset) -> Result<()> {
        self.spare = replaced;
        memory.commit_sealed(self.at + SPARE, replaced.0)
    }

    pub fn free(self, writer: &mut Writer) {
        writer.free(self.spare, LEAF_BYTES);
        writer.free(self.at, ANCHOR_BYTES);
    }
}
