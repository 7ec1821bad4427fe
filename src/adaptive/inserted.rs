//! The entries inserted since creation: a map with a key for each, and no values.
//!
//! The key is the entry's point. Further copies of one entry have their number behind it, in eight
//! big-endian bytes. Under [`Merging::Entries`] the merged entries are here too, with a byte between
//! point and number by which a move that is undone knows its own.

use super::Merging;
use super::entries::EntryBuffer;
use super::index::AdaptiveIndex;
use super::point::{Point, PointRange, head};
use super::tree::bounds;
use crate::engine::{Direction, KeyBuf};
use crate::error::Result;
use crate::heap::Writer;

/// A fetch takes at least this many inserted entries, if there are so many.
const FETCH_ENTRIES: usize = 1024;

/// Follows the point of an entry that a move has brought.
const MOVED: u8 = 1;

impl AdaptiveIndex {
    /// The keys of up to `limit` inserted or moved copies of an entry, from the last.
    pub(super) fn inserted_copies(&self, entry: &Point, limit: usize) -> Result<Vec<Point>> {
        (self.inserted).last_keys(&(entry.clone()..entry.clone().after()), limit)
    }

    /// Adds sorted entries that leave their partitions. After a failure some may be there.
    pub(super) fn insert_moved(&self, writer: &mut Writer, entries: &EntryBuffer) -> Result<()> {
        for (mut key, copy) in entries.numbered() {
            key.0.push(MOVED);
            key.0.extend(copy.into_iter().flat_map(u64::to_be_bytes));
            if !self.inserted.insert(writer, &key.0, &[])? {
                return Err(self.damage("an entry has been moved twice"));
            }
        }
        Ok(())
    }

    /// Removes what a move of this range has added.
    pub(super) fn remove_moved(&self, writer: &mut Writer, range: &PointRange) -> Result<()> {
        self.inserted
            .scan(bounds(range), Direction::Forward, usize::MAX, |key, _| {
                let mut rest = key;
                if self.shape.take_entry(&mut rest).is_some() && rest.first() == Some(&MOVED) {
                    self.inserted.remove(writer, key)?;
                }
                Ok(true)
            })
    }

    /// The key for one more copy of an entry.
    pub(super) fn next_copy(&self, entry: &Point) -> Result<Point> {
        let (mut key, mut moved) = (entry.clone(), entry.clone());
        moved.0.push(MOVED);
        if let Some(last) = self.inserted.last_keys(&(entry.clone()..moved), 1)?.pop() {
            let number = head(last.0.get(entry.0.len()..).unwrap_or_default());
            key.0.extend(number.wrapping_add(1).to_be_bytes());
        }
        Ok(key)
    }

    /// The key and row that a key of the map stands for.
    pub(super) fn parse_inserted(&self, mut key: &[u8]) -> Result<(KeyBuf, u64)> {
        let by_entries = self.descriptor.merging == Merging::Entries;
        (self.shape.take_entry(&mut key))
            .filter(|(entry, _)| {
                self.descriptor.admit(entry).is_ok() && {
                    let moved = key.strip_prefix(&[MOVED]).filter(|_| by_entries);
                    matches!(moved.unwrap_or(key), [] | [0, _, _, _, _, _, _, _])
                }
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
