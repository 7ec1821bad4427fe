//! Which parts of a pool have an owner. Claiming a block twice fails, which also ends any cycle.

use std::ops::Range;

use super::header::HEAP;
use super::unmeasured::Front;
use super::{BLOCK_ALIGN, Writer};
use crate::error::Result;
use crate::memory::Memory;
use crate::offset::{LINE_BYTES, Offset};

const CHUNK_WORDS: usize = 512;
const CHUNK_BITS: u64 = CHUNK_WORDS as u64 * 64;

/// One bit for each [`BLOCK_ALIGN`] bytes, in chunks that exist once something in them is claimed.
pub(crate) struct MarkBitmap {
    chunks: Vec<Option<Box<[u64; CHUNK_WORDS]>>>,
    size: u64,
    /// False once damage has hidden blocks that may have an owner.
    pub is_complete: bool,
    /// Whether one index is walked by itself, so that no claim shows a block to be another's.
    pub is_for_one_index: bool,
    /// `None` unless long records may be left [unmeasured](super::unmeasured).
    pub(super) fronts: Option<Vec<Front>>,
}

impl MarkBitmap {
    pub fn new(memory: &Memory) -> Self {
        let size = memory.size();
        Self {
            chunks: vec![None; (size / BLOCK_ALIGN).div_ceil(CHUNK_BITS) as usize],
            size,
            is_complete: true,
            is_for_one_index: false,
            fronts: None,
        }
    }

    /// For the scan that finds the free space.
    pub fn for_recovery(memory: &Memory) -> Self {
        Self {
            fronts: Some(Vec::new()),
            ..Self::new(memory)
        }
    }

    pub fn is_for_recovery(&self) -> bool {
        self.fronts.is_some()
    }

    /// Claims a record without reading it. Only recovery may.
    pub fn claim_front(&mut self, memory: &Memory, at: Offset, key_len: usize) -> Result<()> {
        self.claim(memory, at, BLOCK_ALIGN)?;
        (self.fronts.iter_mut()).for_each(|fronts| fronts.push((at, key_len)));
        Ok(())
    }

    pub fn for_one_index(memory: &Memory) -> Self {
        Self {
            is_for_one_index: true,
            ..Self::new(memory)
        }
    }

    /// Fails unless the pool can have such a block.
    #[inline]
    pub fn admit(&self, memory: &Memory, at: Offset, bytes: u64) -> Result<()> {
        match at < HEAP || (at + bytes).0 > self.size || !at.0.is_multiple_of(BLOCK_ALIGN) {
            true => Err(memory.corrupt(at, "an offset points outside the pool's blocks")),
            false => Ok(()),
        }
    }

    pub fn claim(&mut self, memory: &Memory, at: Offset, bytes: u64) -> Result<()> {
        self.admit(memory, at, bytes)?;
        let (mut bit, end) = (at.0 / BLOCK_ALIGN, (at.0 + bytes).div_ceil(BLOCK_ALIGN));
        while bit < end {
            let chunk = self.chunks[(bit / CHUNK_BITS) as usize]
                .get_or_insert_with(|| Box::new([0; CHUNK_WORDS]));
            let word = &mut chunk[(bit % CHUNK_BITS / 64) as usize];
            let count = (64 - bit % 64).min(end - bit);
            let mask = u64::MAX >> (64 - count) << (bit % 64);
            if *word & mask != 0 {
                return Err(memory.corrupt(at, "a block has two owners"));
            }
            *word |= mask;
            bit += count;
        }
        Ok(())
    }

    /// Whether the block that would begin at `at` has an owner.
    pub fn is_claimed(&self, at: Offset) -> bool {
        self.bits_from(at) & 1 != 0
    }

    /// Whether any part of the line at `at` has an owner.
    pub fn has_claimed_in_line(&self, at: Offset) -> bool {
        !self
            .bits_from(at)
            .is_multiple_of(1 << (LINE_BYTES / BLOCK_ALIGN))
    }

    fn bits_from(&self, at: Offset) -> u64 {
        let bit = at.0 / BLOCK_ALIGN;
        let chunk = self
            .chunks
            .get((bit / CHUNK_BITS) as usize)
            .and_then(Option::as_ref);
        chunk.map_or(0, |words| {
            words[(bit % CHUNK_BITS / 64) as usize] >> (bit % 64)
        })
    }

    /// Frees all that was claimed, which no durable structure refers to any more.
    pub fn free_claimed(self, writer: &mut Writer) {
        let (mut start, end) = (HEAP.0, self.size..self.size);
        for gap in self.unclaimed().into_iter().chain([end]) {
            if start < gap.start {
                writer.free(Offset(start), gap.start - start);
            }
            start = gap.end;
        }
    }

    /// The ranges that nobody claimed, in order.
    pub(super) fn unclaimed(&self) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        let mut add = |first_bit: u64, bits: u64| {
            let range = (first_bit * BLOCK_ALIGN).max(HEAP.0)
                ..((first_bit + bits) * BLOCK_ALIGN).min(self.size);
            match ranges.last_mut() {
                _ if range.is_empty() => {}
                Some(last) if last.end == range.start => last.end = range.end,
                _ => ranges.push(range),
            }
        };
        for (first_bit, chunk) in (0..).step_by(CHUNK_BITS as usize).zip(&self.chunks) {
            let Some(words) = chunk else {
                add(first_bit, CHUNK_BITS);
                continue;
            };
            for (first_bit, word) in (first_bit..).step_by(64).zip(words.iter()) {
                let mut free = !word;
                while free != 0 {
                    let skipped = free.trailing_zeros();
                    let count = (free >> skipped).trailing_ones();
                    add(first_bit + u64::from(skipped), count.into());
                    free &= !(u64::MAX >> (64 - count) << skipped);
                }
            }
        }
        ranges
    }
}
