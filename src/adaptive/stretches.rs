//! The set of merged stretches, in DRAM. Neighbours are always joined.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

use super::point::{Point, Stretch};

/// Start to end.
#[derive(Default)]
pub(super) struct Stretches(BTreeMap<Point, Point>);

impl Stretches {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn insert(&mut self, Stretch { mut start, mut end }: Stretch) {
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

    /// Whether a stretch overlaps or borders on a merged one.
    pub fn touches(&self, stretch: &Stretch) -> bool {
        let last = self.0.range(..=&stretch.end).next_back();
        last.is_some_and(|(_, end)| *end >= stretch.start)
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
