//! Scans, one leaf at a time. Each starts from a key, so nothing is held between them.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::Hybrid;
use super::entries::SortedEntries;
use super::leaf::Leaf;
use super::read::ReadGuard;
use super::seek::Seek;
use crate::engine::slot::{self, Goal, LowKey, Reference};
use crate::engine::{Chunk, Direction, KeyBounds};
use crate::error::Result;

/// How many records a scan starts to load before it needs them.
const RECORDS_AHEAD: usize = 2;

impl Hybrid {
    pub(super) fn scan_leaf(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (key, goal) = Goal::of_scan(bounds, direction);
        let seek = Seek {
            scan: Some(direction),
            ..Seek::new(key, goal)
        };
        let mut entries = SortedEntries::new(self.layout);
        entries.reads_ahead = direction == Direction::Forward && limit > 1;
        let found = self.read(seek, |leaf, guard| {
            let within = sorted_inside(leaf, bounds, &mut entries)?;
            let header = entries.header();
            let inside = &entries.slots()[within];
            chunk.reset();
            let last = match direction {
                Direction::Forward => {
                    self.copy(&entries, inside.iter().copied(), guard, limit, chunk)?
                }
                Direction::Backward => {
                    self.copy(&entries, inside.iter().rev().copied(), guard, limit, chunk)?
                }
            };
            match last {
                Some(last) => chunk.resume = Some(Excluded(entries.key(last, &mut [0; 8]).into())),
                None if direction == Direction::Backward => {
                    self.resume_below(header.low_key, leaf, bounds, chunk)?
                }
                None => {
                    if let Some(low_key) = self.low_key_after(header.next, &seek)? {
                        chunk.resume_at(low_key, bounds);
                    }
                }
            }
            Ok(())
        })?;
        if found.is_none() {
            // The map was cleared, perhaps under an attempt that had filled the chunk.
            chunk.reset();
        }
        Ok(())
    }

    /// Copies entries into the chunk. If some did not fit, returns the last that did.
    #[inline]
    fn copy(
        &self,
        entries: &SortedEntries,
        mut order: impl ExactSizeIterator<Item = u8> + Clone,
        guard: ReadGuard,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<Option<u8>> {
        let count = order.len();
        if let Some(widths) = self.layout.narrow_width.zip(self.layout.inline_width) {
            let pairs = order.clone().take(limit).map(|slot| entries.pair(slot));
            chunk.fill_with_words(widths, pairs.map(|pair| (pair.head, pair.value)));
            return Ok(if limit < count {
                order.nth(limit - 1)
            } else {
                None
            });
        }
        let reference = |slot| Reference(entries.pair(slot).value);
        let open = |slot| reference(slot).open(&self.heap.memory);
        let mut ahead = order.clone().take(limit);
        for slot in ahead.by_ref().take(RECORDS_AHEAD) {
            open(slot)?.prefetch();
        }
        for (copied, slot) in (1..).zip(order) {
            let (record, later) = (open(slot)?, reference(ahead.next().unwrap_or(slot)).at());
            let (start, buffer) = (chunk.bytes.len(), &mut [0; 8]);
            let key = entries.key(slot, buffer);
            chunk.bytes.extend_from_slice(key);
            if guard.admits(&record) {
                record.read_value_before(later, self.layout.recorded(key), &mut chunk.bytes)?;
            }
            chunk.add(start, key.len());
            if (copied >= limit || chunk.is_full()) && copied < count {
                return Ok(Some(slot));
            }
        }
        Ok(None)
    }

    fn resume_below(
        &self,
        low_key: LowKey,
        leaf: &Leaf,
        bounds: KeyBounds,
        chunk: &mut Chunk,
    ) -> Result<()> {
        if low_key == LowKey::LOWEST {
            return Ok(());
        }
        let key = self.layout.read_low_key(leaf.lines.memory, low_key)?;
        if matches!(bounds.1, Excluded(end) if *key >= *end) {
            return Err(leaf
                .lines
                .memory
                .corrupt(leaf.lines.offset(), "the leaves are out of order"));
        }
        chunk.resume_below(key, bounds);
        Ok(())
    }
}

/// Reads and sorts the leaf's entries, and says which of them are within `bounds`.
pub(super) fn sorted_inside(
    leaf: &Leaf,
    bounds: KeyBounds,
    entries: &mut SortedEntries,
) -> Result<std::ops::Range<usize>> {
    // Leaving entries out early saves reading their records. Without records it costs more.
    let heads = match leaf.layout.inline_width {
        Some(_) => 0..=u64::MAX,
        None => slot::heads_within(bounds),
    };
    entries.read(
        &leaf.lines,
        if heads.is_empty() {
            0
        } else {
            leaf.meta.occupied()
        },
        heads,
    )?;

    let sorted = entries.slots();
    let below = |&slot: &u8| match bounds.0 {
        Included(start) => entries.compare(slot, start).is_lt(),
        Excluded(start) => entries.compare(slot, start).is_le(),
        Unbounded => false,
    };
    let above = |&slot: &u8| match bounds.1 {
        Included(end) => entries.compare(slot, end).is_gt(),
        Excluded(end) => entries.compare(slot, end).is_ge(),
        Unbounded => false,
    };
    // Most leaves of a scan are inside as a whole.
    let start = if sorted.first().is_some_and(below) {
        sorted.partition_point(below)
    } else {
        0
    };
    let end = if sorted.last().is_some_and(above) {
        sorted.partition_point(|slot| !above(slot))
    } else {
        sorted.len()
    };
    Ok(start..end.max(start))
}
