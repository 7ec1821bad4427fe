//! The key ranges of empty buckets, which a scan crosses in one step however many there are.
//!
//! Empty buckets stay in the list until the next combine, and a queue leaves them all at the end
//! that it is read from. A bucket's range is added and removed under its strand's lock, so no range
//! ever covers a key. The first bucket is left out.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use crate::engine::KeyBuf;
use crate::footprint;
use crate::memory::Lsn;

/// From a low key up to another, or to the end.
pub(super) type VacantRange = (KeyBuf, Option<KeyBuf>);

#[derive(Default)]
pub(super) struct Vacant {
    /// No two of them touch.
    ranges: BTreeMap<KeyBuf, Option<KeyBuf>>,
    /// Stands for the removes that emptied them.
    pub lsn: Lsn,
}

impl Vacant {
    pub fn dram_bytes(&self) -> usize {
        let ends = self
            .ranges
            .iter()
            .flat_map(|(start, end)| [Some(start), end.as_ref()]);
        let long = ends.flatten().filter(|key| key.spilled());
        footprint::tree::<VacantRange>(self.ranges.len())
            + long
                .map(|key| footprint::allocation(key.capacity()))
                .sum::<usize>()
    }

    /// The range that has `key` in it.
    pub fn around(&self, key: &[u8]) -> Option<VacantRange> {
        let mut before = self.ranges.range::<[u8], _>((Unbounded, Included(key)));
        let (start, end) = before.next_back()?;
        (end.as_ref().is_none_or(|end| *key < **end)).then(|| (start.clone(), end.clone()))
    }

    pub fn add(&mut self, (start, end): VacantRange, lsn: Lsn) {
        let joined = end.as_ref().and_then(|end| self.ranges.remove(end));
        let end = joined.unwrap_or(end);
        match self.ranges.range_mut::<KeyBuf, _>(..&start).next_back() {
            Some((_, before)) if before.as_ref() == Some(&start) => *before = end,
            _ => drop(self.ranges.insert(start, end)),
        }
        self.lsn = self.lsn.max(lsn);
    }

    pub fn remove(&mut self, (start, end): VacantRange) {
        let Some((low, high)) = self.around(&start) else {
            return;
        };
        self.ranges.remove(&low);
        if low < start {
            self.ranges.insert(low, Some(start));
        }
        if let Some(end) = end.filter(|end| Some(end) != high.as_ref()) {
            self.ranges.insert(end, high);
        }
    }
}
