//! Making an index: from any entries into partitions, or from sorted ones straight into the merge index.
//!
//! Nothing here needs a fence. The index is out of sight until its catalog entry is linked, which
//! this thread does behind a fence of its own. Every store is flushed before its writer is let go,
//! though: between writes, the `File` medium forgets those that are not.

use std::marker::PhantomData;
use std::sync::Arc;

use super::column::cell_of;
use super::entries::{EntryBuffer, ITEM_BYTES};
use super::partition::Partition;
use super::point::Point;
use super::state::root;
use super::{AdaptiveDescriptor, AdaptiveIndex};
use crate::catalogued::{Descriptor, Feed};
use crate::checksum;
use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::heap::{BLOCK_ALIGN, Heap, MarkBitmap};

impl AdaptiveIndex {
    /// An empty index that is not in the catalog yet.
    pub fn create(heap: &Arc<Heap>, descriptor: &AdaptiveDescriptor) -> Result<Arc<Self>> {
        let (memory, mut writer) = (&heap.memory, heap.sole_writer()?);
        let entry = Entry::create(&mut writer, &descriptor.to_bytes())?;
        let root = writer
            .allocate(root::BYTES, BLOCK_ALIGN)
            .inspect_err(|_| entry.free(&mut writer))?;
        let span = memory.span(root, root::BYTES as usize / 8)?;
        for word in 0..root::BYTES / 8 {
            span.store(word as usize, checksum::seal(root + word * 8, 0));
        }
        let link = memory.span(entry.root(), 1)?;
        link.store(0, checksum::seal(entry.root(), root.0));
        for stored in [span, link] {
            stored.flush();
        }
        Self::open(heap, entry, descriptor, &mut MarkBitmap::new(memory)).map(Arc::new)
    }

    /// Fills an empty index from an export, whose rows are decimal. It is then wholly merged.
    pub(super) fn import(&self, feed: &mut Feed) -> Result<()> {
        let (mut entries, mut start) = (EntryBuffer::new(self.shape), Point::default());
        let column = self.descriptor.column();
        let mut place = |entries: &EntryBuffer, end: Point| {
            let range = std::mem::replace(&mut start, end.clone())..end;
            self.write_without_waiting(|writer, state| {
                state.paged += self.place(writer, &range, entries)?;
                Ok(())
            })
        };
        feed(&mut |key, row| {
            let refusal =
                |cause| Error::invalid(format!("index {:?}: {cause}", self.descriptor.name));
            let row = str::from_utf8(row).ok().and_then(|row| row.parse().ok());
            let row = row.ok_or_else(|| refusal("a row must be a decimal number below 2^64"))?;
            self.descriptor.admit(key)?;
            if (column.as_ref()).is_some_and(|it| cell_of(it.column_type, key).is_none()) {
                return Err(refusal("a key is not a value of the column's type"));
            }
            entries.push(key, row);
            let last = entries.len() - 1;
            if last != 0 && entries.trend(last).is_lt() {
                return Err(refusal("an entry sorts before the one above it"));
            }
            if last != 0
                && entries.weight() > self.descriptor.step_bytes()
                && entries.trend(last).is_gt()
            {
                let end = entries.point(last);
                entries.cut_at(&end);
                place(&entries, end)?;
                entries.clear();
                entries.push(key, row);
            }
            Ok(())
        })?;
        place(&entries, Point::everything().end)
    }
}

/// The sorting buffer of an index that is being created. It stays on the thread that made the index.
pub(crate) struct Creation {
    pub core: Arc<AdaptiveIndex>,
    entries: EntryBuffer,
    _one_thread: PhantomData<*const ()>,
}

impl Creation {
    pub fn new(core: Arc<AdaptiveIndex>) -> Self {
        Self {
            entries: EntryBuffer::with_room(core.shape, core.descriptor.buffer_bytes),
            core,
            _one_thread: PhantomData,
        }
    }

    /// Adds an entry. After a failure it has not, and nothing else has changed.
    #[inline]
    pub fn push(&mut self, key: &[u8], row: u64) -> Result<()> {
        self.core.descriptor.admit(key)?;
        if self.entries.weight() + self.entries.len() * ITEM_BYTES
            >= self.core.descriptor.buffer_bytes
        {
            self.spill()?;
        }
        self.entries.push(key, row);
        Ok(())
    }

    /// Writes what the buffer holds as a partition.
    #[inline(never)]
    pub fn spill(&mut self) -> Result<()> {
        let (core, memory) = (&self.core, self.core.memory());
        if self.entries.is_empty() {
            return Ok(());
        }
        self.entries.sort();
        if let Some(tree) = core.partitioned_tree() {
            return tree.append(&self.entries).map(|()| self.entries.clear());
        }
        core.write_without_waiting(|writer, state| {
            let before = state.partitions.last();
            let partition = Partition::create(
                writer,
                memory,
                &self.entries,
                core.descriptor.spacing(),
                before,
            )?;
            let word = memory.span(core.root + root::PARTITIONS, 1)?;
            word.store(0, checksum::seal(word.at(), partition.at.0));
            word.flush();
            state.partitions.push(partition);
            Ok(())
        })?;
        self.entries.clear();
        Ok(())
    }
}
