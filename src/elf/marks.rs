//! One bit for each row, set when it is deleted.
//!
//! The bits are sealed words that are written along with their rows, so a delete is one store and
//! needs no space.

use crate::checksum;
use crate::error::Result;
use crate::memory::Memory;
use crate::offset::Offset;

const WORD_MARKS: u64 = checksum::SEALED_MAX.count_ones() as u64;

#[derive(Clone, Copy)]
pub(super) struct DeletedRows {
    pub at: Offset,
    pub rows: u64,
}

impl DeletedRows {
    pub fn words(self) -> u64 {
        self.rows.div_ceil(WORD_MARKS)
    }

    /// Stores some of the words with no bit set, without flushing them.
    pub fn store_blank(self, memory: &Memory, words: std::ops::Range<u64>) -> Result<()> {
        for at in words.map(|word| self.at + word * 8) {
            memory.span(at, 1)?.store(0, checksum::seal(at, 0));
        }
        Ok(())
    }

    pub fn set(self, memory: &Memory, row: u64) -> Result<()> {
        let at = self.at + row / WORD_MARKS * 8;
        // The commit point of a delete: before it the row is there, and after it never again.
        memory.commit_sealed(at, memory.load_sealed(at)? | 1 << (row % WORD_MARKS))
    }

    /// The marked rows, in order.
    pub fn read(self, memory: &Memory) -> Result<Vec<u32>> {
        let mut marked = Vec::new();
        let words = memory.span(self.at, self.words() as usize)?;
        for (index, word) in (0..).zip(words.iter()) {
            let at = self.at + index * 8;
            let damage = || memory.corrupt(at, "the marks of deleted rows are damaged");
            let mut bits = checksum::unseal(at, word).ok_or_else(damage)?;
            while bits != 0 {
                let row = index * WORD_MARKS + u64::from(bits.trailing_zeros());
                marked.push((row < self.rows).then_some(row as u32).ok_or_else(damage)?);
                bits &= bits - 1;
            }
        }
        Ok(marked)
    }
}
