//! The set of merged ranges, in DRAM. Neighbours are always joined.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use super::point::{Point, PointRange};

/// Start to end.
#[derive(Default)]
pub(super) struct MergedRanges(BTreeMap<Point, Point>);

impl MergedRanges {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn insert(&mut self, PointRange { mut start, mut end }: PointRange) {
        if start >= end {
            return;
        }
        while let Some((first, last)) = self.0.range(..=&end).next_back()
            && *last >= start
        {
            let first = first.clone();
            end = end.max(last.clone());
            self.0.remove(&first);
            start = start.min(first);
        }
        self.0.insert(start, end);
    }

    /// Whether a range overlaps or borders on a merged one.
    pub fn touches(&self, range: &PointRange) -> bool {
        let last = self.0.range(..=&range.end).next_back();
        last.is_some_and(|(_, end)| *end >= range.start)
    }

    /// Whether `point` is merged, and where that first changes.
    pub fn at(&self, point: &Point) -> (bool, Point) {
        match self.0.range(..=point).next_back() {
            Some((_, end)) if end > point => (true, end.clone()),
            _ => match self.0.range((Excluded(point), Unbounded)).next() {
                Some((start, _)) => (false, start.clone()),
                None => (false, Point::everything().end),
            },
        }
    }
}
