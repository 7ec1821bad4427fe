//! Checksums in DRAM for the slots of a bucket, which have none in the pool.
//!
//! They are taken when the map is opened and follow every change. They are linear: adding a pair and
//! taking it out are the same step, and neither reads another.

use super::geometry::{LINES, SLOTS_PER_LINE};
use crate::engine::slot::Pair;

#[derive(Clone)]
pub(in crate::engine) struct Sums {
    /// Of every slot in each line, which is quick to verify. A free slot can spoil one.
    lines: [u8; LINES],
    /// Of the live slots alone. It decides where one of the others fails.
    live: u16,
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
        Self {
            lines: std::array::from_fn(|index| short_sum(line(index))),
            live: 0,
        }
    }

    /// Notes a store, given the XOR of the slot's old and new pair.
    #[inline]
    pub fn change(&mut self, slot: usize, difference: Pair) {
        self.lines[slot / SLOTS_PER_LINE] ^= short_sum(difference);
    }

    /// Adds a pair that becomes live, or takes out one that was.
    #[inline]
    pub fn toggle(&mut self, pair: Pair) {
        self.live ^= sum(pair);
    }

    /// Whether the pairs in the line of `slot` can have this XOR.
    #[inline]
    pub fn match_line(&self, slot: usize, pairs: Pair) -> bool {
        short_sum(pairs) == self.lines[slot / SLOTS_PER_LINE]
    }

    /// The same for the pairs of all lines.
    #[inline]
    pub fn match_all(&self, pairs: Pair) -> bool {
        short_sum(pairs) == self.lines.iter().fold(0, |all, line| all ^ line)
    }

    /// The same for the live pairs.
    pub fn match_live(&self, pairs: Pair) -> bool {
        sum(pairs) == self.live
    }
}
