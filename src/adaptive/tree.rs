//! One of the two maps of the merge index, or the partitioned B+-tree.

use std::ops::Bound;

use super::point::{Point, PointRange};
use crate::engine::{Chunk, Direction, KeyBounds, KeyBuf, Ordered, Precondition};
use crate::error::Result;
use crate::heap::Writer;

pub(super) struct MergeIndex(pub Box<dyn Ordered>);

pub(super) fn bounds(range: &PointRange) -> KeyBounds<'_> {
    (
        Bound::Included(&range.start.0),
        Bound::Excluded(&range.end.0),
    )
}

impl MergeIndex {
    pub fn len(&self) -> u64 {
        self.0.stats().entries
    }

    /// Visits the entries within `bounds`, fetching up to `limit` at a time, while `visit` says so.
    pub fn scan(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<()> {
        let (mut chunk, mut resume) = (Chunk::default(), None::<Bound<KeyBuf>>);
        loop {
            let rest = match resume
                .as_ref()
                .map(|bound| bound.as_ref().map(KeyBuf::as_slice))
            {
                None => bounds,
                Some(start) if direction == Direction::Forward => (start, bounds.1),
                Some(end) => (bounds.0, end),
            };
            self.0.scan(rest, direction, limit, &mut chunk)?;
            while let Some((key, value)) = chunk.pop_first() {
                if !visit(key, value)? {
                    return Ok(());
                }
            }
            resume = chunk.resume.take();
            if resume.is_none() {
                return Ok(());
            }
        }
    }

    /// Up to `limit` of the keys in a range, from the last.
    pub fn last_keys(&self, range: &PointRange, limit: usize) -> Result<Vec<Point>> {
        let mut keys = Vec::new();
        self.scan(bounds(range), Direction::Backward, limit, |key, _| {
            keys.push(Point::from_bytes(key));
            Ok(keys.len() < limit)
        })?;
        Ok(keys)
    }

    /// Inserts a key unless it is there, and says whether it did. The key is wide, so every engine
    /// fences its record, and with it all earlier flushes, before it commits.
    pub fn insert(&self, writer: &mut Writer, key: &[u8], value: &[u8]) -> Result<bool> {
        Ok(self
            .0
            .write(writer, key, Some(value), Precondition::Holds(&None))?
            .applied())
    }

    pub fn remove(&self, writer: &mut Writer, key: &[u8]) -> Result<()> {
        self.0
            .write(writer, key, None, Precondition::Always)
            .map(drop)
    }
}
