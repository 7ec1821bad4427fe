//! Allocation. Small blocks come from the writer's lane, so that writers seldom meet.

use std::ops::Range;

use super::extents::Extents;
use super::{Store, Writer};
use crate::error::Result;
use crate::medium::{LINE_BYTES, Offset};

/// Every block's offset and length is a multiple of this.
pub(crate) const BLOCK_ALIGN: u64 = 16;
/// The alignment of index nodes. No node of this size crosses a page or a media block needlessly.
pub(crate) const NODE_ALIGN: u64 = 1024;

const SMALL_BYTES: u64 = 2048;
/// How much a lane takes from the shared set at a time, and how much freed space it keeps.
const LANE_BYTES: u64 = 32 << 10;

const RUNS: usize = (NODE_ALIGN / BLOCK_ALIGN).ilog2() as usize + 1;

fn run_for(align: u64) -> usize {
    (align / BLOCK_ALIGN).trailing_zeros() as usize
}

/// The free space of one lane.
#[derive(Default)]
pub(super) struct Cache {
    /// What is left of the last range taken for each alignment.
    runs: [Range<u64>; RUNS],
    /// Freed blocks by length, for the overwrite that frees as much as it allocates.
    freed: Vec<Vec<u64>>,
    freed_bytes: u64,
}

impl Cache {
    fn take(&mut self, bytes: u64, align: u64) -> Option<u64> {
        if let Some(at) = self
            .freed
            .get_mut((bytes / BLOCK_ALIGN) as usize)
            .and_then(|blocks| blocks.pop_if(|at| *at & (align - 1) == 0))
        {
            self.freed_bytes -= bytes;
            return Some(at);
        }
        let run = &mut self.runs[run_for(align)];
        (run.end - run.start >= bytes).then(|| {
            run.start += bytes;
            run.start - bytes
        })
    }

    fn keep(&mut self, at: u64, bytes: u64) {
        let class = (bytes / BLOCK_ALIGN) as usize;
        if self.freed.len() <= class {
            self.freed.resize_with(class + 1, Vec::new);
        }
        self.freed[class].push(at);
        self.freed_bytes += bytes;
    }

    fn return_freed(&mut self, free: &mut Extents) {
        for (class, blocks) in (0..).zip(&mut self.freed) {
            blocks
                .drain(..)
                .for_each(|at| free.insert(at..at + class * BLOCK_ALIGN));
        }
        self.freed_bytes = 0;
    }

    fn bytes(&self) -> u64 {
        self.freed_bytes + self.runs.iter().map(|run| run.end - run.start).sum::<u64>()
    }
}

impl Store {
    /// The bytes that are not free, the header among them.
    pub fn used_bytes(&self) -> u64 {
        let cached: u64 = self
            .gate
            .lanes
            .iter()
            .map(|lane| lane.0.cache.lock().bytes())
            .sum();
        let free = self.free.0.lock().bytes();
        self.memory.size().saturating_sub(cached + free)
    }

    pub fn dram_bytes(&self) -> u64 {
        self.arena.bytes() + self.free.0.lock().dram_bytes()
    }

    /// Moves the free space of every lane to the shared set, where it can merge.
    pub(super) fn drain_caches(&self) {
        for lane in &self.gate.lanes {
            let mut cache = lane.0.cache.lock();
            let mut free = self.free.0.lock();
            cache.return_freed(&mut free);
            cache
                .runs
                .iter_mut()
                .for_each(|run| free.insert(std::mem::take(run)));
        }
    }
}

impl Writer<'_> {
    /// A block of `bytes` bytes, a multiple of `align`, which is a power of two from [`BLOCK_ALIGN`] to
    /// [`NODE_ALIGN`], or a page. It holds whatever was there before.
    pub fn allocate(&mut self, bytes: u64, align: u64) -> Result<Offset> {
        debug_assert!(bytes != 0 && bytes.is_multiple_of(align));
        let store = self.store;
        #[cfg(test)]
        if self.reserve.is_empty()
            && store
                .allocations_left
                .fetch_sub(1, std::sync::atomic::Ordering::Relaxed)
                == 0
        {
            return Err(super::growth::refusal(
                store.memory.path(),
                "grow the pool",
                std::io::ErrorKind::StorageFull.into(),
            ));
        }
        if let Some(at) = self
            .allocate_quickly(bytes, align)
            .or_else(|| self.allocate_reserved(bytes, align))
        {
            return Ok(Offset(at));
        }
        Ok(Offset(store.take_or_grow(bytes, align)?.start))
    }

    fn allocate_quickly(&self, bytes: u64, align: u64) -> Option<u64> {
        let store = self.store;
        if bytes > SMALL_BYTES {
            return store
                .free
                .0
                .lock()
                .take(bytes, bytes, align, false)
                .map(|range| range.start);
        }
        let mut cache = store.gate.lanes[self.lane()].0.cache.lock();
        if let Some(at) = cache.take(bytes, align) {
            // The next blocks are likely to follow this one, and to be out of the caches.
            store
                .memory
                .prefetch(Offset(at + 2 * bytes), bytes.div_ceil(LINE_BYTES));
            return Some(at);
        }
        let mut free = store.free.0.lock();
        let run = &mut cache.runs[run_for(align)];
        free.insert(std::mem::take(run));
        let taken = free.take(bytes, LANE_BYTES / bytes * bytes, align, false)?;
        *run = taken.start + bytes..taken.end;
        let left = free.bytes();
        drop((free, cache));
        store.grow_ahead(left, taken.end - taken.start);
        Some(taken.start)
    }

    /// Blocks come from the reserve's start and nodes from its end, so alignment wastes nothing.
    fn allocate_reserved(&mut self, bytes: u64, align: u64) -> Option<u64> {
        let Range { start, end } = self.reserve;
        if align == BLOCK_ALIGN {
            return (end - start >= bytes).then(|| {
                self.reserve.start += bytes;
                start
            });
        }
        let at = (end - end % align)
            .checked_sub(bytes)
            .filter(|&at| at >= start)?;
        self.store.free.0.lock().insert(at + bytes..end);
        self.reserve.end = at;
        Some(at)
    }

    /// Frees a block that no durable structure refers to any more. Optimistic readers may still
    /// be looking at it, so its owner's version must change.
    pub fn free(&mut self, at: Offset, bytes: u64) {
        let store = self.store;
        if bytes >= NODE_ALIGN {
            return store.free.0.lock().insert(at.0..at.0 + bytes);
        }
        let mut cache = store.gate.lanes[self.lane()].0.cache.lock();
        cache.keep(at.0, bytes);
        if cache.freed_bytes > LANE_BYTES {
            cache.return_freed(&mut store.free.0.lock());
        }
    }

    /// Makes sure that a sole writer's allocations succeed, up to `bytes` in all.
    pub fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.release_reserve();
        self.reserve = self.store.take_or_grow(
            bytes.next_multiple_of(BLOCK_ALIGN) + NODE_ALIGN,
            BLOCK_ALIGN,
        )?;
        Ok(())
    }

    /// Whether this writer is applying a batch for which space has been set aside.
    pub fn has_reserve(&self) -> bool {
        !self.reserve.is_empty()
    }

    /// After a crash, the longest free range is at least what was left of the reserve.
    pub fn recover_reserve(&mut self) {
        self.reserve = self.store.free.0.lock().take_longest().unwrap_or_default();
    }

    pub(super) fn release_reserve(&mut self) {
        if !self.reserve.is_empty() {
            self.store
                .free
                .0
                .lock()
                .insert(std::mem::take(&mut self.reserve));
        }
    }
}
