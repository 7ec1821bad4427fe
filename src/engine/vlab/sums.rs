//! Checksums in DRAM for the slots of a bucket, which have none in the pool.
//!
//! They are taken when the map is opened and follow every change. They are linear: adding a pair and
//! taking it out are the same step, and neither reads another.

use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

use super::geometry::{LINES, SLOTS_PER_LINE};
use crate::engine::slot::Pair;

/// They are read and changed under their bucket's lock. That lies elsewhere, which is why they are atomic.
pub(in crate::engine) struct Sums {
    /// Of every slot in each line, which is quick to verify. A free slot can spoil one.
    lines: [AtomicU8; LINES],
    /// The XOR of those.
    all: AtomicU8,
    /// Of the live slots alone. It decides where one of the others fails.
    live: AtomicU16,
}

const _: () = assert!(size_of::<Sums>() == 66);

impl Clone for Sums {
    fn clone(&self) -> Self {
        let lines = self.lines.each_ref().map(|line| line.load(Relaxed));
        Self::of(lines, self.live.load(Relaxed))
    }
}

/// Each bit of a pair flips one bit of the sum.
#[inline(always)]
fn sum(pair: Pair) -> u16 {
    let word = pair.head ^ pair.value.rotate_left(5);
    let half = word ^ word >> 32;
    (half ^ half >> 16) as u16
}

#[inline(always)]
fn short_sum(pair: Pair) -> u8 {
    (sum(pair) ^ sum(pair) >> 8) as u8
}

impl Sums {
    /// For a bucket with no live slot. `line` gives the XOR of the pairs in a line.
    pub fn new(line: impl Fn(usize) -> Pair) -> Self {
        Self::of(std::array::from_fn(|index| short_sum(line(index))), 0)
    }

    fn of(lines: [u8; LINES], live: u16) -> Self {
        Self {
            lines: lines.map(AtomicU8::new),
            all: lines.iter().fold(0, |all, line| all ^ line).into(),
            live: live.into(),
        }
    }

    /// Notes a store, given the XOR of the slot's old and new pair.
    #[inline]
    pub fn change(&self, slot: usize, difference: Pair) {
        for sum in [&self.lines[slot / SLOTS_PER_LINE], &self.all] {
            sum.store(sum.load(Relaxed) ^ short_sum(difference), Relaxed);
        }
    }

    /// Adds a pair that becomes live, or takes out one that was.
    #[inline]
    pub fn toggle(&self, pair: Pair) {
        self.live
            .store(self.live.load(Relaxed) ^ sum(pair), Relaxed);
    }

    /// Whether the pairs in the line of `slot` can have this XOR.
    #[inline]
    pub fn match_line(&self, slot: usize, pairs: Pair) -> bool {
        short_sum(pairs) == self.lines[slot / SLOTS_PER_LINE].load(Relaxed)
    }

    /// The same for the pairs of all lines.
    #[inline]
    pub fn match_all(&self, pairs: Pair) -> bool {
        short_sum(pairs) == self.all.load(Relaxed)
    }

    /// The same for the live pairs.
    pub fn match_live(&self, pairs: Pair) -> bool {
        sum(pairs) == self.live.load(Relaxed)
    }
}
