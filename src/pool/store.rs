//! An open pool, below its indexes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use super::extents::Extents;
use super::gate::Gate;
use super::readiness::NEVER;
use super::{Arena, Census, growth, header};
use crate::error::Result;
use crate::medium::journal::Replay;
use crate::medium::{Memory, Offset};
use crate::sync::{Mutex, Padded};

pub(crate) struct Store {
    pub memory: Memory,
    pub arena: Arena,
    /// Whether the last writer did not close the pool.
    pub crashed: bool,
    /// Whether the DIMMs may have lost flushed lines of that writer.
    pub suspect: bool,
    /// The size that the user or the device allows.
    pub(super) limit: u64,
    pub(super) gate: Gate,
    pub(super) free: Padded<Mutex<Extents>>,
    pub(super) growing: Mutex<()>,
    /// The fork epoch in which no other process can have the pool, and in which it may be written.
    pub(super) owned_epoch: AtomicU64,
    pub(super) writable_epoch: AtomicU64,
    /// Set once the mark says that the pool is being written.
    pub(super) marked: AtomicBool,
    pub(super) marking: Mutex<()>,
    pub(super) opened: AtomicBool,
    /// Why all writes are refused, if they are for a reason other than the journal's.
    pub(super) poison: std::sync::OnceLock<String>,
    builders: AtomicUsize,
    /// Allocations left until one fails, for tests; negative for never.
    #[cfg(test)]
    pub allocations_left: std::sync::atomic::AtomicI64,
}

impl Store {
    pub(super) fn new(
        memory: Memory,
        arena: Arena,
        limit: u64,
        crashed: bool,
        suspect: bool,
    ) -> Self {
        Self {
            free: Padded(Mutex::new(Extents::around(memory.bad_blocks()))),
            owned_epoch: NEVER.into(),
            writable_epoch: NEVER.into(),
            marked: AtomicBool::new(false),
            memory,
            arena,
            crashed,
            suspect,
            limit,
            gate: Gate::new(),
            growing: Mutex::default(),
            marking: Mutex::default(),
            opened: AtomicBool::new(false),
            poison: std::sync::OnceLock::new(),
            builders: AtomicUsize::new(0),
            #[cfg(test)]
            allocations_left: (-1).into(),
        }
    }

    /// Frees whatever the census did not find in use.
    pub fn adopt(&self, census: &Census) {
        let mut free = self.free.0.lock();
        census
            .unclaimed()
            .into_iter()
            .for_each(|range| free.insert(range));
    }

    /// Ends recovery. A pool that fails to open is dropped without this, and stays as it was found.
    pub fn finish_opening(&self) -> Result<()> {
        self.opened.store(true, Ordering::Release);
        self.writable_epoch.store(NEVER, Ordering::SeqCst);
        self.claim().map(drop)
    }

    /// Fails unless the arena can take `bytes` more, beside one change's worth for each writer.
    pub fn ensure_arena_room(&self, bytes: u64) -> Result<()> {
        let made = self.arena.make_room(bytes);
        made.map_err(|error| growth::refusal(self.memory.path(), "map the pool", error))
    }

    /// Announces blocks that will stay unreachable for longer than one write.
    pub fn building(self: &Arc<Self>) -> Building {
        self.builders.fetch_add(1, Ordering::AcqRel);
        Building(self.clone())
    }

    /// Checks the header, and that each block is used or free exactly once, given a census of all
    /// that is reachable. Writers must be paused.
    pub fn audit(&self, mut census: Census) -> Result<()> {
        header::verify(self.memory.storage(), true)?;
        Replay::verify_anchor(self.memory.storage())?;
        for root in header::ROOTS {
            self.memory.load_sealed(root)?;
        }
        let building = self.builders.load(Ordering::Acquire) != 0;
        self.drain_caches();
        for range in self.free.0.lock().iter() {
            census.claim(&self.memory, Offset(range.start), range.end - range.start)?;
        }
        let mut lost = Extents::around(self.memory.bad_blocks());
        (census.unclaimed().into_iter()).for_each(|range| lost.insert(range));
        match lost.iter().next() {
            Some(lost) if !building => Err(self
                .memory
                .corrupt(Offset(lost.start), "a block is neither used nor free")),
            _ => Ok(()),
        }
    }
}

/// While this lives, an audit does not take unreachable blocks for leaks.
pub(crate) struct Building(Arc<Store>);

impl Drop for Building {
    fn drop(&mut self) {
        // Not during an audit, which may have taken its census before the blocks were published.
        let _quiet = self.0.pause_writers();
        self.0.builders.fetch_sub(1, Ordering::AcqRel);
    }
}
