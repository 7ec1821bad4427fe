//! What every index needs: the header, growth, the allocator, records and the catalog.
//!
//! While a pool is being written, free space is known only in DRAM. Recovery takes a [`MarkBitmap`] of what
//! is reachable, and the rest is free, so allocating writes nothing and a crash cannot leak. A close leaves
//! a [`summary`], which spares the next open that scan.

mod allocator;
mod arena;
pub(crate) mod catalog;
mod close;
mod dirty_flag;
mod extents;
mod fresh;
mod gate;
mod growth;
pub(crate) mod header;
mod janitor;
mod lane_cache;
mod line_tags;
mod mark_bitmap;
mod mirror;
mod open;
mod readiness;
mod record;
mod redo_slots;
mod reserve;
mod salvage;
mod signatures;
pub(crate) mod summary;
mod table_space;
mod tracking;
mod unmeasured;

pub(crate) use arena::{Arena, NodeId};
pub(crate) use gate::{ShardedCounter, Writer, favour_lane};
pub(crate) use line_tags::{LineTags, MAX_TAGGED_LINES};
pub(crate) use mark_bitmap::MarkBitmap;
pub(crate) use open::{Intent, OpenConfig};
pub(crate) use record::Record;
pub(crate) use redo_slots::RedoSlots;
pub(crate) use reserve::{BlockClass, Need, Needs, Piece};
pub(crate) use table_space::TableSpace;
pub(crate) use tracking::Pin;
pub(crate) use unmeasured::{LONG_RECORD_BYTES, SPARSE_RECORD_BYTES};

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use crate::error::Result;
use crate::loss::Flaw;
use crate::memory::Memory;
use crate::memory::journal::Replay;
use crate::offset::Offset;
use crate::sync::{Mutex, Padded};
use extents::Extents;
use gate::Gate;
use janitor::Janitor;
use mirror::Mirror;
use readiness::NEVER;
use summary::Summary;
use tracking::Tracking;
use unmeasured::Unmeasured;

/// Every block's offset and length is a multiple of this.
pub(crate) const BLOCK_ALIGN: u64 = 16;
/// The alignment of index nodes. No node of this size crosses a page or a media block needlessly.
pub(crate) const NODE_ALIGN: u64 = 1024;

/// An open pool below its indexes: its memory, its free space and its writers.
pub(crate) struct Heap {
    pub memory: Memory,
    pub arena: Arena,
    pub tables: TableSpace,
    pub line_tags: LineTags,
    /// Whether the last writer did not close the pool.
    pub crashed: bool,
    /// Whether the DIMMs may have lost flushed lines of that writer.
    pub suspect: bool,
    /// In a pool that is being salvaged, the damage to its own structures that has been passed over.
    pub passed_over: Option<Mutex<Vec<Flaw>>>,
    pub summary: Summary,
    /// The size that the user or the device allows.
    limit: u64,
    /// Its size when it was opened.
    opened_size: u64,
    gate: Arc<Gate>,
    tracking: Tracking,
    redo_slots: std::sync::OnceLock<RedoSlots>,
    /// The one that is kept up, and the one that a crash has left until it has been used.
    mirror: Mutex<Option<Mirror>>,
    left_mirror: Mutex<Option<Mirror>>,
    janitor: Mutex<Option<Janitor>>,
    unmeasured: Unmeasured,
    free: Padded<Mutex<Extents>>,
    growing: Mutex<()>,
    /// The fork epoch in which no other process can have the pool, and in which it may be written.
    owned_epoch: AtomicU64,
    writable_epoch: AtomicU64,
    /// Set once the mark says that the pool is being written.
    marked: AtomicBool,
    marking: Mutex<()>,
    opened: AtomicBool,
    /// Why all writes are refused, if they are for a reason other than the journal's.
    poison: std::sync::OnceLock<String>,
    builders: AtomicUsize,
    /// Allocations left until one fails, for tests; negative for never.
    #[cfg(test)]
    pub allocations_left: std::sync::atomic::AtomicI64,
    #[cfg(test)]
    lacks_mirror: bool,
}

impl Heap {
    fn new(memory: Memory, arena: Arena, limit: u64, crashed: bool, suspect: bool) -> Self {
        Self {
            free: Padded(Mutex::new(Extents::around(memory.bad_blocks()))),
            owned_epoch: NEVER.into(),
            writable_epoch: NEVER.into(),
            marked: AtomicBool::new(false),
            opened_size: memory.size(),
            memory,
            arena,
            tables: TableSpace::new(limit),
            line_tags: LineTags::default(),
            crashed,
            suspect,
            passed_over: None,
            summary: Summary::default(),
            limit,
            gate: Arc::new(Gate::new()),
            tracking: Tracking::default(),
            redo_slots: std::sync::OnceLock::new(),
            mirror: Mutex::default(),
            left_mirror: Mutex::default(),
            janitor: Mutex::default(),
            unmeasured: Unmeasured::default(),
            growing: Mutex::default(),
            marking: Mutex::default(),
            opened: AtomicBool::new(false),
            poison: std::sync::OnceLock::new(),
            builders: AtomicUsize::new(0),
            #[cfg(test)]
            allocations_left: (-1).into(),
            #[cfg(test)]
            lacks_mirror: false,
        }
    }

    /// Frees whatever the recovery scan did not reach, unless damage may hide an owner of it.
    pub fn adopt(&self, reached: MarkBitmap) {
        if !reached.is_complete {
            self.note_leak();
        }
        // The stores of a read-only pool stay private, and all that can be read has been claimed.
        if reached.is_complete || self.memory.settings().read_only {
            self.free_around(reached.unclaimed(), reached.fronts.unwrap_or_default());
        }
    }

    /// Ends recovery. A pool that fails to open is dropped without this, and stays as it was found.
    pub fn finish_opening(&self) -> Result<()> {
        self.opened.store(true, Ordering::Release);
        self.writable_epoch.store(NEVER, Ordering::SeqCst);
        self.claim()?;
        match self.marked.load(Ordering::Acquire) {
            true => self.gate.alone(|| self.create_mirror()),
            false => Ok(()),
        }
    }

    /// Fails unless the arena can take `bytes` more, beside one change's worth for each writer.
    pub fn ensure_arena_room(&self, bytes: u64) -> Result<()> {
        let made = self.arena.make_room(bytes);
        made.map_err(|error| growth::refusal(self.memory.path(), "map the pool", error))
    }

    /// Whether a batch has been committed and not yet finished.
    pub fn has_pending_batch(&self) -> Result<bool> {
        Ok(self.memory.load_sealed(header::BATCH)? != 0)
    }

    /// Announces blocks that will stay unreachable for longer than one write.
    pub fn building(self: &Arc<Self>) -> Building {
        self.builders.fetch_add(1, Ordering::AcqRel);
        Building(self.clone())
    }

    /// Checks the header, and that each block is used or free exactly once, given the marks of all
    /// that is reachable. Writers must be paused.
    pub fn audit(&self, mut reached: MarkBitmap) -> Result<()> {
        header::verify(self.memory.storage(), true)?;
        Replay::verify_anchor(self.memory.storage())?;
        for root in header::ROOTS {
            self.memory.load_sealed(root)?;
        }
        header::initial_size(&self.memory)?;
        self.drain_caches();
        self.load_all_free();
        self.measure_all();
        self.summary.claim(&self.memory, &mut reached)?;
        let is_accounted = self.builders.load(Ordering::Acquire) == 0
            && reached.is_complete
            && !self.summary.has_leaks();
        for range in self.free.0.lock().iter() {
            reached.claim(&self.memory, Offset(range.start), range.end - range.start)?;
        }
        let mut lost = Extents::around(self.memory.bad_blocks());
        (reached.unclaimed().into_iter()).for_each(|range| lost.insert(range));
        match lost.iter().next() {
            Some(lost) if is_accounted => Err(self
                .memory
                .corrupt(Offset(lost.start), "a block is neither used nor free")),
            _ => Ok(()),
        }
    }
}

/// While this lives, an audit does not take unreachable blocks for leaks.
pub(crate) struct Building(Arc<Heap>);

impl Drop for Building {
    fn drop(&mut self) {
        // Not during an audit, which may have made its marks before the blocks were published.
        let _quiet = self.0.pause_writers();
        self.0.builders.fetch_sub(1, Ordering::AcqRel);
    }
}
