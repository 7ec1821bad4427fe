//! Scans, one leaf at a time. Each starts from a key, so nothing is held between them.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::Hybrid;
use super::entries::{Entries, Entry};
use super::key::{self, Fence, Goal, Reference, Seek};
use super::leaf::{LINES, Leaf, Lines};
use super::read::Guard;
use crate::engine::{Chunk, Direction, KeyBounds};
use crate::error::Result;

/// A chunk ends after the value that takes it past this.
const CHUNK_BYTES: usize = 64 << 10;

impl Hybrid {
    pub(super) fn scan_leaf(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let seek = match (direction, bounds) {
            (Direction::Forward, (Included(key) | Excluded(key), _)) => Seek::new(key, Goal::At),
            (Direction::Forward, (Unbounded, _)) => Seek::new(&[], Goal::At),
            (Direction::Backward, (_, Included(key))) => Seek::new(key, Goal::At),
            (Direction::Backward, (_, Excluded(key))) => Seek::new(key, Goal::Before),
            (Direction::Backward, (_, Unbounded)) => Seek::new(&[], Goal::Last),
        };
        chunk.reset(0);
        let mut entries = Entries::new(self.layout);
        self.read(seek, |leaf, guard| {
            let memory = leaf.lines.memory;
            memory.prefetch(leaf.lines.offset(), LINES as u64);
            let header = leaf.lines.header()?;
            if direction == Direction::Forward && !header.next.is_none() {
                memory.prefetch(header.next, if limit == 1 { 1 } else { LINES as u64 });
            }
            let inside = sorted_inside(leaf, bounds, &mut entries)?;
            let inside = &entries.as_slice()[inside];
            chunk.reset(inside.len().min(limit));
            let last = match direction {
                Direction::Forward => self.copy(&entries, inside.iter(), guard, limit, chunk)?,
                Direction::Backward => {
                    self.copy(&entries, inside.iter().rev(), guard, limit, chunk)?
                }
            };
            match last {
                Some(last) => {
                    chunk.resume = Some(Excluded(entries.key(last, &mut [0; 8]).to_vec()))
                }
                None if direction == Direction::Backward => {
                    self.resume_below(header.fence, leaf, bounds, chunk)?
                }
                None if header.next.is_none() => {}
                None => {
                    self.resume_at(&Lines::at(memory, header.next)?, seek.key, bounds, chunk)?
                }
            }
            Ok(())
        })?;
        Ok(())
    }

    /// Copies entries into the chunk. If some did not fit, returns the last that did.
    #[inline]
    fn copy<'a>(
        &self,
        entries: &Entries,
        order: impl ExactSizeIterator<Item = &'a Entry>,
        guard: Guard,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<Option<&'a Entry>> {
        let count = order.len();
        for (copied, entry) in (1..).zip(order) {
            let start = chunk.bytes.len();
            if let (Some(key_width), Some(value_width)) =
                (self.layout.narrow_width, self.layout.inline_width)
            {
                // Whole words, cut back afterwards, are quicker than copies of unknown length.
                chunk
                    .bytes
                    .extend_from_slice(&entry.pair.head.to_be_bytes());
                chunk.bytes.truncate(start + key_width);
                chunk
                    .bytes
                    .extend_from_slice(&entry.pair.value.to_le_bytes());
                chunk.bytes.truncate(start + key_width + value_width);
                chunk.add(start, key_width);
            } else {
                let buffer = &mut [0; 8];
                let key = entries.key(entry, buffer);
                chunk.bytes.extend_from_slice(key);
                let record = Reference(entry.pair.value).open(&self.store.memory)?;
                guard.read_value(&record, self.layout.recorded(key), &mut chunk.bytes)?;
                chunk.add(start, key.len());
            }
            if (copied >= limit || chunk.bytes.len() > CHUNK_BYTES) && copied < count {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    fn resume_at(
        &self,
        next: &Lines,
        from: &[u8],
        bounds: KeyBounds,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let mut fence = Vec::new();
        self.layout
            .read_fence(next.memory, next.header()?.fence, &mut fence)?;
        if *fence <= *from {
            return Err(next
                .memory
                .corrupt(next.offset(), "the leaves are out of order"));
        }
        let more = match bounds.1 {
            Included(end) => *fence <= *end,
            Excluded(end) => *fence < *end,
            Unbounded => true,
        };
        chunk.resume = more.then_some(Included(fence));
        Ok(())
    }

    fn resume_below(
        &self,
        fence: Fence,
        leaf: &Leaf,
        bounds: KeyBounds,
        chunk: &mut Chunk,
    ) -> Result<()> {
        if fence == Fence::LOWEST {
            return Ok(());
        }
        let mut key = Vec::new();
        self.layout.read_fence(leaf.lines.memory, fence, &mut key)?;
        if matches!(bounds.1, Excluded(end) if *key >= *end) {
            return Err(leaf
                .lines
                .memory
                .corrupt(leaf.lines.offset(), "the leaves are out of order"));
        }
        let more = match bounds.0 {
            Included(start) | Excluded(start) => *start < *key,
            Unbounded => true,
        };
        chunk.resume = more.then_some(Excluded(key));
        Ok(())
    }
}

/// Reads and sorts the leaf's entries, and says which of them are within `bounds`.
fn sorted_inside(
    leaf: &Leaf,
    bounds: KeyBounds,
    entries: &mut Entries,
) -> Result<std::ops::Range<usize>> {
    let head = |bound, unbounded| match bound {
        Included(key) | Excluded(key) => key::head(key),
        Unbounded => unbounded,
    };
    let heads = head(bounds.0, 0)..=head(bounds.1, u64::MAX);
    entries.read(
        &leaf.lines,
        if heads.is_empty() {
            0
        } else {
            leaf.shadow.occupied()
        },
        heads,
    )?;
    entries.sort();
    let sorted = entries.as_slice();
    let below = |entry: &&Entry| match bounds.0 {
        Included(start) => entries.compare(entry, start).is_lt(),
        Excluded(start) => entries.compare(entry, start).is_le(),
        Unbounded => false,
    };
    let above = |entry: &&Entry| match bounds.1 {
        Included(end) => entries.compare(entry, end).is_gt(),
        Excluded(end) => entries.compare(entry, end).is_ge(),
        Unbounded => false,
    };
    let start = sorted.iter().take_while(below).count();
    Ok(start..sorted.len() - sorted[start..].iter().rev().take_while(above).count())
}
