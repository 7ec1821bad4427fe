//! The entries inserted since creation: a map with a key for each, and no values.
//!
//! The key is the entry's point. Further copies of one entry have their number behind it, in eight
//! big-endian bytes.

use std::ops::Bound::{Excluded, Included};

use super::entries::EntryBuffer;
use super::index::AdaptiveIndex;
use super::point::{Point, PointRange, head};
use crate::engine::{Direction, KeyBounds, KeyBuf};
use crate::error::Result;

/// A fetch takes at least this many inserted entries, if there are so many.
const FETCH_ENTRIES: usize = 1024;

fn bounds(range: &PointRange) -> KeyBounds<'_> {
    (Included(&range.start.0), Excluded(&range.end.0))
}

impl AdaptiveIndex {
    /// The keys of up to `limit` inserted copies of an entry, from the last.
    pub(super) fn inserted_copies(&self, entry: &Point, limit: usize) -> Result<Vec<Point>> {
        let (range, mut keys) = (entry.clone()..entry.clone().after(), Vec::new());
        self.inserted
            .scan(bounds(&range), Direction::Backward, limit, |key, _| {
                keys.push(Point::from_bytes(key));
                Ok(keys.len() < limit)
            })?;
        Ok(keys)
    }

    /// The key for one more copy of an entry.
    pub(super) fn next_copy(&self, entry: &Point) -> Result<Point> {
        let mut key = entry.clone();
        if let Some(last) = self.inserted_copies(entry, 1)?.pop() {
            let number = head(last.0.get(entry.0.len()..).unwrap_or_default());
            key.0.extend(number.wrapping_add(1).to_be_bytes());
        }
        Ok(key)
    }

    /// The key and row that a key of the map stands for.
    pub(super) fn parse_inserted(&self, mut key: &[u8]) -> Result<(KeyBuf, u64)> {
        (self.shape.take_entry(&mut key))
            .filter(|(entry, _)| {
                self.descriptor.admit(entry).is_ok() && matches!(key, [] | [0, _, _, _, _, _, _, _])
            })
            .ok_or_else(|| self.damage("an inserted entry is malformed"))
    }

    /// Adds the inserted entries of `part` to its others. If they are many, it is shortened.
    pub(super) fn add_inserted(&self, part: &mut PointRange, out: &mut EntryBuffer) -> Result<()> {
        if self.inserted.len() == 0 {
            return Ok(());
        }
        // As many as there are others, so that few of those are read in vain.
        let (others, mut end) = (out.len(), None);
        self.inserted
            .scan(bounds(part), Direction::Forward, usize::MAX, |key, _| {
                let (key, row) = self.parse_inserted(key)?;
                out.push(&key, row);
                if out.len() - others > others.max(FETCH_ENTRIES)
                    && out.trend(out.len() - 1).is_gt()
                {
                    end = Some(self.shape.point(&key, row));
                }
                Ok(end.is_none())
            })?;
        if others != 0 && out.len() != others {
            out.merge_runs();
        }
        if let Some(end) = end {
            out.cut_at(&end);
            part.end = end;
        }
        Ok(())
    }
}
