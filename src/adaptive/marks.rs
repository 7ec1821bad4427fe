//! Marks that say which entries of a partition or page are dead.
//!
//! They are sealed words, so setting one is atomic, checked, and needs no free space. A mark is a
//! bit or, for a flag, the low bit of a byte.

use std::ops::Range;

use crate::checksum;
use crate::error::Result;
use crate::memory::Memory;
use crate::offset::Offset;

const VALUE_BITS: usize = 48;

#[derive(Clone, Copy)]
pub(super) enum Spacing {
    Bit = 1,
    Byte = 8,
}

#[derive(Clone, Copy)]
pub(super) struct DeadMarks {
    pub at: Offset,
    pub count: usize,
    pub spacing: Spacing,
}

impl DeadMarks {
    fn per_word(self) -> usize {
        VALUE_BITS / self.spacing as usize
    }

    pub fn bytes(self) -> u64 {
        (self.count.div_ceil(self.per_word()) as u64).saturating_mul(8)
    }

    /// The words with marks in `range`: the place of each, its first entry, and those marks' bits.
    fn words(self, range: Range<usize>) -> impl Iterator<Item = (Offset, usize, u64)> {
        let (per_word, spacing) = (self.per_word(), self.spacing as usize);
        let all = checksum::SEALED_MAX / ((1 << spacing) - 1);
        (range.start / per_word..range.end.div_ceil(per_word)).map(move |word| {
            let first = word * per_word;
            let below = |end: usize| (1 << (end.saturating_sub(first).min(per_word) * spacing)) - 1;
            (
                self.at + word as u64 * 8,
                first,
                all & below(range.end) & !below(range.start),
            )
        })
    }

    /// Stores the marks, none of them set, without flushing them.
    pub fn format(self, memory: &Memory) -> Result<()> {
        let span = memory.span(self.at, self.bytes() as usize / 8)?;
        for (index, (at, ..)) in self.words(0..self.count).enumerate() {
            span.store(index, checksum::seal(at, 0));
        }
        Ok(())
    }

    /// Lists the dead among the entries `start + range`, as ascending indexes in `range`.
    pub fn list(
        self,
        memory: &Memory,
        start: usize,
        range: Range<usize>,
        dead: &mut Vec<usize>,
    ) -> Result<()> {
        dead.clear();
        for (at, first, mask) in self.words(start + range.start..start + range.end) {
            let mut set = memory.load_sealed(at)? & mask;
            while set != 0 {
                dead.push(first + set.trailing_zeros() as usize / self.spacing as usize - start);
                set &= set - 1;
            }
        }
        Ok(())
    }

    pub fn count_dead(self, memory: &Memory, range: Range<usize>) -> Result<usize> {
        self.words(range)
            .map(|(at, _, mask)| Ok((memory.load_sealed(at)? & mask).count_ones() as usize))
            .sum()
    }

    pub fn count_live(self, memory: &Memory) -> Result<usize> {
        Ok(self.count - self.count_dead(memory, 0..self.count)?)
    }

    /// Sets and flushes the marks of a range. They are durable after a fence.
    pub fn set(self, memory: &Memory, range: Range<usize>) -> Result<()> {
        let first = range.start / self.per_word();
        let count = range.end.div_ceil(self.per_word()) - first;
        let span = memory.span(self.at + first as u64 * 8, count)?;
        for (index, (at, _, mask)) in self.words(range).enumerate() {
            span.store(index, checksum::seal(at, memory.load_sealed(at)? | mask));
        }
        span.flush();
        Ok(())
    }

    /// Sets one mark, atomically and durably.
    pub fn commit(self, memory: &Memory, index: usize) -> Result<()> {
        self.set(memory, index..index + 1)?;
        memory.fence();
        Ok(())
    }
}
