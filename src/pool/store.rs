//! An open pool, below its indexes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use super::extents::Extents;
use super::gate::Gate;
use super::mark::WriteMark;
use super::{Arena, Census, header};
use crate::error::{Error, Result};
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
    /// The size that the reserved addresses allow.
    pub(super) capacity: u64,
    /// The size that the user or the device allows.
    pub(super) limit: u64,
    pub(super) gate: Gate,
    pub(super) free: Padded<Mutex<Extents>>,
    pub(super) growing: Mutex<()>,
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
}

impl Store {
    pub(super) fn new(
        memory: Memory,
        arena: Arena,
        capacity: u64,
        limit: u64,
        crashed: bool,
        suspect: bool,
    ) -> Self {
        Self {
            // Until it has opened, a read-only pool lets recovery write to its private mapping.
            marked: AtomicBool::new(memory.settings().read_only),
            memory,
            arena,
            crashed,
            suspect,
            capacity,
            limit,
            gate: Gate::new(),
            free: Padded::default(),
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
    pub fn finish_opening(&self) {
        self.opened.store(true, Ordering::Release);
        if self.memory.settings().read_only {
            self.marked.store(false, Ordering::Release);
        }
    }

    /// Whether a write can begin without [`Store::prepare_write`].
    #[inline]
    pub(super) fn is_ready(&self) -> bool {
        self.marked.load(Ordering::Acquire)
            && !self
                .memory
                .journal()
                .is_some_and(|journal| journal.needs_care())
    }

    /// What must happen before the first write, and now and then between writes.
    #[cold]
    pub(super) fn prepare_write(&self) -> Result<()> {
        let (memory, path) = (&self.memory, self.memory.path());
        if memory.settings().read_only {
            return Err(Error::ReadOnly { path: path.into() });
        }
        if memory.journal().is_some_and(|journal| journal.needs_care()) {
            let _quiet = self.pause_writers();
            memory.trim()?;
        }
        let _marking = self.marking.lock();
        self.health()?;
        if !self.marked.load(Ordering::Acquire) {
            self.sync_inherited()?;
            let _quiet = self.pause_writers();
            // Poison clears the mark too, and may have come since the look above.
            self.health()?;
            memory.commit_sealed(
                header::MARK,
                WriteMark::writing(memory.storage().shutdowns()).0,
            )?;
            self.marked.store(true, Ordering::Release);
        }
        Ok(())
    }

    /// Makes durable what an earlier process stored, if it was killed before it had flushed or synced.
    pub fn sync_inherited(&self) -> Result<()> {
        let memory = &self.memory;
        if memory.journal().is_some() || memory.settings().read_only {
            return Ok(());
        }
        let synced = (memory.storage().sync()).map_err(Error::io(memory.path(), "sync the pool"));
        synced.inspect_err(|error| self.poison(format!("a sync failed ({error})")))
    }

    /// Refuses all further writes, and leaves the pool for the next open to recover.
    pub fn poison(&self, cause: String) {
        let _ = self.poison.set(cause);
        self.marked.store(false, Ordering::Release);
    }

    /// Fails unless the arena can take `bytes` more, beside one change's worth for each writer.
    pub fn ensure_arena_room(&self, bytes: u64) -> Result<()> {
        if self.arena.has_room(bytes) {
            return Ok(());
        }
        let cause = "the address space reserved for its index nodes is used up; reopen it with a larger `max_size`";
        Err(Error::Full {
            path: self.memory.path().into(),
            cause: cause.into(),
        })
    }

    /// Makes every write so far durable.
    pub fn sync(&self) -> Result<()> {
        self.memory
            .journal()
            .map_or(Ok(()), |journal| journal.sync())?;
        self.health()
    }

    fn health(&self) -> Result<()> {
        self.poison.get().map_or(Ok(()), |cause| {
            Err(Error::Poisoned {
                path: self.memory.path().into(),
                cause: cause.clone(),
            })
        })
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
        match census.unclaimed().first() {
            Some(lost) if !building => Err(self
                .memory
                .corrupt(Offset(lost.start), "a block is neither used nor free")),
            _ => Ok(()),
        }
    }
}

impl Drop for Store {
    /// A failure here loses nothing that was acknowledged: the next open recovers.
    fn drop(&mut self) {
        let written = self.crashed || *self.marked.get_mut();
        if written
            && *self.opened.get_mut()
            && self.poison.get().is_none()
            && !self.memory.settings().read_only
        {
            let _ = self.memory.commit_sealed(header::MARK, WriteMark::CLOSED.0);
        }
        if let Some(journal) = self.memory.journal() {
            let _ = journal.close();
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
