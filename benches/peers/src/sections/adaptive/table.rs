//! A column of random keys that is never held in memory, and the check on a query's answer.
//!
//! The keys' range is divided into slices, of which a digest is kept. Queries ask for whole slices.

use std::ops::{Range, RangeInclusive};

use anyhow::{Result, ensure};

use crate::workload::scramble;

const SLICE_BITS: u32 = 14;
const SHIFT: u32 = u64::BITS - SLICE_BITS;
pub const SLICES: usize = 1 << SLICE_BITS;

/// The number of slices in this share of the keys.
pub const fn percent(share: usize) -> usize {
    (SLICES * share).div_ceil(100)
}

#[derive(Clone)]
pub struct Table {
    pub rows: u64,
    digests: Vec<u64>,
}

/// Distinct for distinct rows, so that a map can hold the entries too.
pub fn key_of(row: u64) -> u64 {
    scramble(row + 1)
}

pub fn keys_in(slices: &Range<usize>) -> RangeInclusive<u64> {
    (slices.start as u64) << SHIFT..=(slices.end as u64 - 1) << SHIFT | ((1 << SHIFT) - 1)
}

/// Cheap enough not to show in a query's time.
#[inline]
fn digest(key: u64, row: u64) -> u64 {
    key.wrapping_mul(2 * row + 1)
}

impl Table {
    pub fn new(rows: usize) -> Self {
        let mut table = Self {
            rows: rows as u64,
            digests: vec![0; SLICES],
        };
        (0..rows as u64).for_each(|row| table.note(row, true));
        table
    }

    /// The entries that the table began with.
    pub fn entries(&self) -> impl Iterator<Item = (u64, u64)> + use<> {
        (0..self.rows).map(|row| (key_of(row), row))
    }

    /// Records that a row was added or removed.
    pub fn note(&mut self, row: u64, added: bool) {
        let (key, change) = (key_of(row), digest(key_of(row), row));
        let sum = &mut self.digests[(key >> SHIFT) as usize];
        *sum = sum.wrapping_add(if added { change } else { change.wrapping_neg() });
    }

    /// Fails unless `answer` is the entries of these slices, in order.
    #[inline]
    pub fn check(
        &self,
        slices: &Range<usize>,
        answer: impl Iterator<Item = remanent::Result<(u64, u64)>>,
    ) -> Result<()> {
        let (mut sum, mut last, mut ascends) = (0u64, 0, true);
        for entry in answer {
            let (key, row) = entry?;
            ascends &= last < key;
            (sum, last) = (sum.wrapping_add(digest(key, row)), key);
        }
        let expected = self.digests[slices.clone()]
            .iter()
            .copied()
            .fold(0, u64::wrapping_add);
        ensure!(
            ascends && sum == expected,
            "the keys {:?} gave wrong entries",
            keys_in(slices)
        );
        Ok(())
    }
}
