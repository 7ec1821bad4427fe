//! A set of free ranges. Neighbours are always merged.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

#[derive(Default)]
pub(super) struct Extents {
    /// Start to end.
    by_start: BTreeMap<u64, u64>,
    /// Length and start.
    by_length: BTreeSet<(u64, u64)>,
    bytes: u64,
    /// Ranges that never become free, in order.
    unusable: Vec<Range<u64>>,
}

impl Extents {
    /// An empty set that leaves these ranges out of whatever it is given.
    pub fn around(unusable: &[Range<u64>]) -> Self {
        Self {
            unusable: unusable.to_vec(),
            ..Self::default()
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.by_start.iter().map(|(&start, &end)| start..end)
    }

    /// An estimate of the DRAM that the set takes.
    pub fn dram_bytes(&self) -> u64 {
        self.by_start.len() as u64 * 56
    }

    pub fn insert(&mut self, mut range: Range<u64>) {
        for index in 0..self.unusable.len() {
            let Range { start, end } = self.unusable[index];
            self.merge(range.start..range.end.min(start));
            range.start = range.start.max(end);
        }
        self.merge(range);
    }

    fn merge(&mut self, mut range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        // Ranges overlap only in a forged pool.
        while let Some((&start, &end)) = self.by_start.range(..=range.end).next_back()
            && end >= range.start
        {
            self.remove(start..end);
            range.end = range.end.max(end);
            if start <= range.start {
                range.start = start;
                break;
            }
        }
        self.add(range);
    }

    /// Takes from `least` to `most` aligned bytes out of the shortest range that has them.
    ///
    /// Ranges that are long enough only if they happen to be aligned can be many, so unless the
    /// search is `thorough` it looks at a few of them.
    pub fn take(
        &mut self,
        least: u64,
        most: u64,
        align: u64,
        thorough: bool,
    ) -> Option<Range<u64>> {
        let fits = |&&(length, start): &&(u64, u64)| {
            start.next_multiple_of(align) + least <= start + length
        };
        let mut shortest =
            self.by_length
                .range((least, 0)..)
                .take(if thorough { usize::MAX } else { 8 });
        let &(length, start) = shortest
            .find(fits)
            .or_else(|| self.by_length.range((least + align, 0)..).next())?;
        let (aligned, end) = (start.next_multiple_of(align), start + length);
        let taken = aligned..aligned + most.min((end - aligned) / least * least);
        self.remove(start..end);
        self.add(start..taken.start);
        self.add(taken.end..end);
        Some(taken)
    }

    /// Takes all that is free within a range, from aligned starts.
    pub fn take_within(&mut self, within: &Range<u64>, align: u64) -> Vec<Range<u64>> {
        let before = self
            .by_start
            .range(..within.end)
            .rev()
            .map(|(&start, &end)| start..end);
        let overlapping = Vec::from_iter(before.take_while(|range| range.end > within.start));
        let mut parts = Vec::new();
        for range in overlapping {
            let part =
                range.start.max(within.start).next_multiple_of(align)..range.end.min(within.end);
            if !part.is_empty() {
                self.remove(range.clone());
                self.add(range.start..part.start);
                self.add(part.end..range.end);
                parts.push(part);
            }
        }
        parts
    }

    /// The first aligned place for `bytes`, in the range around `from` or a later one.
    pub fn first_fit(&self, from: u64, bytes: u64, align: u64) -> Option<Range<u64>> {
        let around = self.by_start.range(..from).next_back().into_iter();
        around
            .chain(self.by_start.range(from..))
            .find_map(|(&start, &end)| {
                let aligned = start.next_multiple_of(align);
                (aligned + bytes <= end).then_some(aligned..aligned + bytes)
            })
    }

    /// Whether a range lies in `other` or borders on it.
    pub fn touches(&self, other: &Range<u64>) -> bool {
        let last = self.by_start.range(..=other.end).next_back();
        last.is_some_and(|(_, &end)| end >= other.start)
    }

    /// The length of the longest range.
    pub fn longest(&self) -> u64 {
        self.by_length.last().map_or(0, |&(length, _)| length)
    }

    pub fn take_longest(&mut self) -> Option<Range<u64>> {
        let &(length, start) = self.by_length.last()?;
        self.remove(start..start + length);
        Some(start..start + length)
    }

    /// The length of the range that ends at `end`, or zero.
    pub fn length_before(&self, end: u64) -> u64 {
        self.by_start
            .last_key_value()
            .filter(|&(_, &last)| last == end)
            .map_or(0, |(start, _)| end - start)
    }

    fn add(&mut self, range: Range<u64>) {
        if !range.is_empty() {
            self.by_start.insert(range.start, range.end);
            self.by_length
                .insert((range.end - range.start, range.start));
            self.bytes += range.end - range.start;
        }
    }

    fn remove(&mut self, range: Range<u64>) {
        self.by_start.remove(&range.start);
        self.by_length
            .remove(&(range.end - range.start, range.start));
        self.bytes -= range.end - range.start;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_aligned_disjoint_and_merge_back_into_one() {
        let mut rng = fastrand::Rng::with_seed(7);
        let (mut free, mut held) = (Extents::default(), Vec::<Range<u64>>::new());
        free.insert(16..1 << 18);
        for _ in 0..5_000 {
            let (least, align) = (16 * rng.u64(1..200), [16, 1024][rng.usize(..2)]);
            match free.take(least, 2 * least, align, rng.bool()) {
                Some(range) => {
                    assert!(range.start % align == 0 && range.end - range.start >= least);
                    assert!(
                        held.iter()
                            .all(|other| other.end <= range.start || range.end <= other.start)
                    );
                    held.push(range);
                }
                None => free.insert(held.swap_remove(rng.usize(..held.len()))),
            }
        }
        held.into_iter().for_each(|range| free.insert(range));
        assert_eq!(free.take_longest(), Some(16..1 << 18));
        assert_eq!(free.bytes(), 0);
    }
}
