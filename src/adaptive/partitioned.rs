//! The partitioned B+-tree: all partitions in one map, from which entries are deleted as they leave.
//!
//! A key is the partition's number in four big-endian bytes, and then a key as for an inserted entry.
//! The map has no values. A partition exists for as long as it has a key.

use std::ops::Bound::{Included, Unbounded};

use super::entries::{EntryBuffer, ITEM_BYTES, PAGE_BYTES};
use super::index::AdaptiveIndex;
use super::point::{Point, PointRange};
use super::state::MergeState;
use super::tree::{MergeIndex, bounds};
use crate::engine::{Direction, KeyBuf};
use crate::error::Result;
use crate::heap::Writer;

/// Creation lets go of its writer after so many entries.
const CREATION_STEP: usize = 1024;

/// The number of a partition in the tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PartitionNumber(u32);

impl PartitionNumber {
    fn key(self, point: &Point) -> Point {
        Point([&self.0.to_be_bytes()[..], &point.0].concat().into())
    }

    fn keys(self, range: &PointRange) -> PointRange {
        self.key(&range.start)..self.key(&range.end)
    }
}

#[derive(Clone, Copy)]
pub(super) struct PartitionedTree<'a> {
    index: &'a AdaptiveIndex,
    map: &'a MergeIndex,
}

impl AdaptiveIndex {
    /// `None` if the partitions are blocks.
    pub(super) fn partitioned_tree(&self) -> Option<PartitionedTree<'_>> {
        let map = self.partitioned.as_ref()?;
        Some(PartitionedTree { index: self, map })
    }
}

impl PartitionedTree<'_> {
    fn parse(self, key: &[u8]) -> Result<(PartitionNumber, KeyBuf, u64)> {
        let (number, entry) = (key.split_first_chunk())
            .ok_or_else(|| self.index.damage("an entry of a partition is malformed"))?;
        let (key, row) = self.index.parse_inserted(entry)?;
        Ok((PartitionNumber(u32::from_be_bytes(*number)), key, row))
    }

    /// Adds sorted entries as the next partition. After a failure some may be there, and the same
    /// entries must be given again before the index is published.
    pub fn append(self, entries: &EntryBuffer) -> Result<()> {
        let number = PartitionNumber(self.index.state.read().in_tree.len() as u32);
        let mut copies = entries.numbered();
        for _ in 0..entries.len().div_ceil(CREATION_STEP) {
            self.index.write_without_waiting(|writer, _| {
                for (mut entry, copy) in copies.by_ref().take(CREATION_STEP) {
                    entry.0.extend(copy.into_iter().flat_map(u64::to_be_bytes));
                    self.map.insert(writer, &number.key(&entry).0, &[])?;
                }
                Ok(())
            })?;
        }
        self.index.state.write().in_tree.push(number);
        Ok(())
    }

    /// The partitions, by one search for each.
    pub fn numbers(self) -> Result<Vec<PartitionNumber>> {
        let (mut numbers, mut next) = (Vec::new(), Some(0u32));
        while let Some(least) = next.take() {
            let bounds = (Included(&least.to_be_bytes()[..]), Unbounded);
            self.map.scan(bounds, Direction::Forward, 1, |key, _| {
                let (number, ..) = self.parse(key)?;
                numbers.push(number);
                next = number.0.checked_add(1);
                Ok(false)
            })?;
        }
        Ok(numbers)
    }

    /// Loads about a page of a partition's entries from the start of `range`, and says where more begin.
    pub fn load(
        self,
        number: PartitionNumber,
        range: &PointRange,
        page: &mut EntryBuffer,
    ) -> Result<Option<Point>> {
        let (keys, mut next) = (number.keys(range), None);
        page.clear();
        let limit = PAGE_BYTES / ITEM_BYTES + 1;
        self.map
            .scan(bounds(&keys), Direction::Forward, limit, |key, _| {
                let (_, key, row) = self.parse(key)?;
                page.push(&key, row);
                let last = page.len() - 1;
                if page.weight() > PAGE_BYTES && last != 0 && page.trend(last).is_gt() {
                    next = Some(page.point(last));
                }
                Ok(next.is_none())
            })?;
        match &next {
            Some(next) if *next <= range.start => {
                return Err(self.index.damage("a partition is out of order"));
            }
            Some(next) => page.cut_at(next),
            None => {}
        }
        Ok(next)
    }

    /// The keys of up to `limit` of a partition's entries in a range, from the last.
    pub fn last_keys(
        self,
        number: PartitionNumber,
        range: &PointRange,
        limit: usize,
    ) -> Result<Vec<Point>> {
        self.map.last_keys(&number.keys(range), limit)
    }

    /// Deletes a partition's entries from the key `first` to the key `last`, with a commit for each leaf.
    pub fn delete(
        self,
        writer: &mut Writer,
        state: &mut MergeState,
        number: PartitionNumber,
        [first, last]: [&Point; 2],
    ) -> Result<()> {
        match first == last {
            true => self.map.remove(writer, &first.0)?,
            false => _ = self.map.0.remove_range(writer, &first.0, &last.0)?,
        }
        if self.last_keys(number, &Point::everything(), 1)?.is_empty() {
            state.in_tree.retain(|&other| other != number);
        }
        Ok(())
    }

    /// Deletes a range from every partition. After a crash it is repeated.
    pub fn delete_range(
        self,
        writer: &mut Writer,
        state: &mut MergeState,
        range: &PointRange,
    ) -> Result<()> {
        for number in state.in_tree.clone() {
            if let Some(last) = self.last_keys(number, range, 1)?.pop() {
                self.delete(writer, state, number, [&number.key(&range.start), &last])?;
            }
        }
        Ok(())
    }

    /// Verifies that each entry is well formed, and has not been merged.
    pub fn verify(self, state: &MergeState) -> Result<()> {
        let all = (Unbounded, Unbounded);
        self.map
            .scan(all, Direction::Forward, usize::MAX, |key, _| {
                let (_, key, row) = self.parse(key)?;
                let (is_merged, _) = state.region(&self.index.shape.point(&key, row));
                match is_merged && state.interrupted.unmarked.is_none() {
                    true => Err(self.index.damage("a partition still has a merged entry")),
                    false => Ok(true),
                }
            })
    }
}
