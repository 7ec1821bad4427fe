//! Allocation. Small blocks come from the writer's lane, so that writers seldom meet.

use super::lane_cache::run_for;
use super::{Heap, NODE_ALIGN, Writer};
use crate::error::Result;
use crate::offset::{LINE_BYTES, Offset};

const SMALL_BYTES: u64 = 2048;
/// How much a lane takes from the shared set at a time, and how much freed space it keeps.
const LANE_BYTES: u64 = 32 << 10;

impl Heap {
    /// The bytes of the header and the indexes.
    pub fn used_bytes(&self) -> u64 {
        // After a fork that was lost, their locks may be held by a thread that is not there.
        let mirror = self.is_owned().then(|| {
            self.measure_all();
            self.mirror_bytes()
        });
        let cached: u64 = self
            .gate
            .lanes
            .iter()
            .map(|lane| lane.0.cache.lock().bytes())
            .sum();
        let slots = self.redo_slots.get().map_or(0, |slots| slots.bytes());
        let passing = slots + mirror.unwrap_or(0) + self.summary.bytes();
        (self.memory.size()).saturating_sub(cached + self.free_bytes() + passing)
    }

    /// The bytes that any writer can have without growth.
    pub fn free_bytes(&self) -> u64 {
        let unloaded = self.summary.free_bytes();
        self.free.0.lock().bytes().saturating_add(unloaded)
    }

    pub fn dram_bytes(&self) -> u64 {
        self.arena.bytes()
            + self.tables.bytes()
            + self.line_tags.bytes()
            + self.free.0.lock().dram_bytes()
    }

    /// Frees a block that nothing refers to and nobody is reading, without a lane.
    pub fn free_unseen(&self, at: Offset, bytes: u64) {
        self.free.0.lock().insert(at.0..at.0 + bytes);
    }

    /// Moves the free space of every lane to the shared set, where it can merge.
    pub(super) fn drain_caches(&self) {
        for lane in &self.gate.lanes {
            let mut cache = lane.0.cache.lock();
            let mut free = self.free.0.lock();
            cache.return_freed(&mut free);
            free.insert(std::mem::take(&mut cache.spare));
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
        let heap = self.heap;
        #[cfg(test)]
        if !self.has_reserve()
            && heap
                .allocations_left
                .fetch_sub(1, std::sync::atomic::Ordering::Relaxed)
                == 0
        {
            return Err(super::growth::refusal(
                heap.memory.path(),
                "grow the pool",
                std::io::ErrorKind::StorageFull.into(),
            ));
        }
        if let Some(at) = self
            .has_reserve()
            .then(|| self.allocate_from_pieces(bytes, align))
            .flatten()
            .or_else(|| self.allocate_quickly(bytes, align))
            .or_else(|| self.allocate_from_range(bytes, align))
        {
            return Ok(Offset(at));
        }
        Ok(Offset(heap.take_or_grow(bytes, align)?.start))
    }

    fn allocate_quickly(&self, bytes: u64, align: u64) -> Option<u64> {
        let heap = self.heap;
        if bytes > SMALL_BYTES {
            return heap
                .free
                .0
                .lock()
                .take(bytes, bytes, align, false)
                .map(|range| range.start);
        }
        let mut cache = heap.gate.lanes[self.lane()].0.cache.lock();
        if let Some(at) = cache.take(bytes, align) {
            // The next blocks are likely to follow this one, and to be out of the caches.
            let ahead = (2 * bytes).max(4 * LINE_BYTES);
            heap.memory
                .prefetch(Offset(at + ahead), bytes.div_ceil(LINE_BYTES));
            return Some(at);
        }
        let mut free = heap.free.0.lock();
        let run = &mut cache.runs[run_for(align)];
        free.insert(std::mem::take(run));
        let taken = free.take(bytes, LANE_BYTES / bytes * bytes, align, false)?;
        *run = taken.start + bytes..taken.end;
        let left = free.bytes();
        drop((free, cache));
        heap.grow_ahead(left, taken.end - taken.start);
        Some(taken.start)
    }

    /// See [`Heap::note_leak`].
    pub fn note_leak(&self) {
        self.heap.note_leak();
    }

    /// Frees a block that no durable structure refers to any more. Optimistic readers may still
    /// be looking at it, so its owner's version must change.
    pub fn free(&mut self, at: Offset, bytes: u64) {
        let heap = self.heap;
        if !heap.may_free(at.0..at.0 + bytes) {
            return heap.note_leak();
        }
        if bytes >= NODE_ALIGN {
            return heap.free.0.lock().insert(at.0..at.0 + bytes);
        }
        let mut cache = heap.gate.lanes[self.lane()].0.cache.lock();
        cache.keep(at.0, bytes);
        if cache.freed_bytes > LANE_BYTES {
            cache.return_freed(&mut heap.free.0.lock());
        }
    }
}
