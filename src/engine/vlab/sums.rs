//! Checksums in DRAM for the slots of a bucket, which have none in the pool.
//!
//! They are taken when the map is opened and follow every change. They cover live slots alone, and
//! are linear: adding a slot and taking it out are the same step, and neither reads another.

use super::geometry::{LINES, SLOTS_PER_LINE};
use crate::engine::slot::Pair;

#[derive(Clone)]
pub(in crate::engine) struct Sums {
    /// A key that is found is confirmed by its own line.
    lines: [u16; LINES],
    /// A key that is not could be in any.
    total: u16,
}

impl Default for Sums {
    fn default() -> Self {
        Self {
            lines: [0; LINES],
            total: 0,
        }
    }
}

/// Each bit of a pair flips one bit of the sum.
#[inline(always)]
fn sum(pairs: impl Iterator<Item = Pair>) -> u16 {
    let word = pairs.fold(0, |word, pair| word ^ pair.head ^ pair.value.rotate_left(5));
    let half = word ^ word >> 32;
    (half ^ half >> 16) as u16
}

impl Sums {
    /// Adds a slot that becomes live, or takes out one that was.
    #[inline]
    pub fn toggle(&mut self, slot: usize, pair: Pair) {
        let sum = sum([pair].into_iter());
        self.lines[slot / SLOTS_PER_LINE] ^= sum;
        self.total ^= sum;
    }

    /// Whether `pairs` are the live ones in the line of `slot`.
    #[inline]
    pub fn match_line(&self, slot: usize, pairs: impl Iterator<Item = Pair>) -> bool {
        sum(pairs) == self.lines[slot / SLOTS_PER_LINE]
    }

    /// Whether `pairs` are all the live ones.
    #[inline]
    pub fn match_all(&self, pairs: impl Iterator<Item = Pair>) -> bool {
        sum(pairs) == self.total
    }
}
