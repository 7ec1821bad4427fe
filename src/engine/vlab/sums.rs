//! Checksums in DRAM for the slots of a bucket, which have none in the pool.
//!
//! They are taken when the map is opened and follow every change. They are linear: adding a pair and
//! taking it out are the same step, and neither reads another.

use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

use super::geometry::MAX_ROWS;
use crate::engine::slot::Pair;

/// They are read and changed under their bucket's lock. That lies elsewhere, which is why they are atomic.
pub(in crate::engine) struct Sums {
    /// Of every slot in each row, which is quick to verify. A free slot can spoil one.
    rows: [AtomicU8; MAX_ROWS],
    /// The XOR of those.
    all: AtomicU8,
    /// Of the live slots alone. It decides where one of the others fails.
    live: AtomicU16,
}

const _: () = assert!(size_of::<Sums>() == 66);

impl Clone for Sums {
    fn clone(&self) -> Self {
        let rows = self.rows.each_ref().map(|row| row.load(Relaxed));
        Self::of(rows, self.live.load(Relaxed))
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
    /// For a bucket with no live slot. `row` gives the XOR of the pairs in a row.
    pub fn new(row: impl Fn(usize) -> Pair) -> Self {
        Self::of(std::array::from_fn(|index| short_sum(row(index))), 0)
    }

    fn of(rows: [u8; MAX_ROWS], live: u16) -> Self {
        Self {
            rows: rows.map(AtomicU8::new),
            all: rows.iter().fold(0, |all, row| all ^ row).into(),
            live: live.into(),
        }
    }

    /// Notes a store to a row, given the XOR of the slot's old and new pair.
    #[inline]
    pub fn change(&self, row: usize, difference: Pair) {
        for sum in [&self.rows[row], &self.all] {
            sum.store(sum.load(Relaxed) ^ short_sum(difference), Relaxed);
        }
    }

    /// Adds a pair that becomes live, or takes out one that was.
    #[inline]
    pub fn toggle(&self, pair: Pair) {
        self.live
            .store(self.live.load(Relaxed) ^ sum(pair), Relaxed);
    }

    /// Whether the pairs in a row can have this XOR.
    #[inline]
    pub fn match_row(&self, row: usize, pairs: Pair) -> bool {
        short_sum(pairs) == self.rows[row].load(Relaxed)
    }

    /// The same for the pairs of all rows.
    #[inline]
    pub fn match_all(&self, pairs: Pair) -> bool {
        short_sum(pairs) == self.all.load(Relaxed)
    }

    /// The same for the live pairs.
    pub fn match_live(&self, pairs: Pair) -> bool {
        sum(pairs) == self.live.load(Relaxed)
    }
}
