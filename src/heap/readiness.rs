//! Whether this process may read the pool, and what must happen before it writes.
//!
//! The common answer takes one comparison with the [fork epoch](fork::epoch): each handle notes the
//! epoch in which it last found all to be well.

use std::sync::atomic::{Ordering, fence};

use remanent_sys::fork;

use super::dirty_flag::DirtyFlag;
use super::{Heap, header};
use crate::error::{Error, Result};

/// An epoch that never comes.
pub(super) const NEVER: u64 = u64::MAX;

impl Heap {
    /// False if the other side of a fork has taken the pool.
    #[inline(always)]
    pub fn is_owned(&self) -> bool {
        self.is_unforked() || self.is_owned_after_fork()
    }

    /// Whether there has been no fork since the pool was opened or last claimed.
    #[inline(always)]
    pub fn is_unforked(&self) -> bool {
        // What was read before this counts only if it is true.
        fence(Ordering::Acquire);
        self.owned_epoch.load(Ordering::Relaxed) == fork::epoch()
    }

    #[inline(always)]
    pub fn ensure_owned(&self) -> Result<()> {
        match self.is_owned() {
            true => Ok(()),
            false => Err(Error::forked(self.memory.path())),
        }
    }

    /// Runs a read. The other side of a fork may take the pool at any moment, and on a shared
    /// mapping its writes would then be seen without their latches.
    #[inline(always)]
    pub fn reading<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        self.ensure_owned()?;
        // Taken apart at once, since copies of a whole `Result` would wait for the stores that made it.
        match read() {
            Ok(value) => self.ensure_owned().map(|()| value),
            Err(error) => self.ensure_owned().and(Err(error)),
        }
    }

    #[inline(never)]
    fn is_owned_after_fork(&self) -> bool {
        let journal = self.memory.journal();
        self.memory.storage().ownership().is_none_or(|ownership| {
            ownership.inherit(|| {
                self.gate.is_busy()
                    || self.marking.is_locked()
                    || self.tracking.is_busy()
                    || self.summary.is_busy()
                    || journal.is_some_and(|journal| journal.is_busy())
            });
            ownership.is_current()
        })
    }

    /// Takes the pool from the other side of every fork so far, and returns the epoch.
    pub(super) fn claim(&self) -> Result<u64> {
        self.ensure_owned()?;
        let ownership = self.memory.storage().ownership();
        let epoch = ownership.map_or_else(|| Some(fork::epoch()), |ownership| ownership.claim());
        let epoch = epoch.ok_or_else(|| Error::forked(self.memory.path()))?;
        self.owned_epoch.store(epoch, Ordering::Relaxed);
        Ok(epoch)
    }

    /// Whether a lane may be taken. In a child, one may be held by a thread that is not there.
    #[inline(always)]
    pub(super) fn is_writable(&self) -> bool {
        self.writable_epoch.load(Ordering::SeqCst) == fork::epoch()
    }

    /// Whether a write that holds a lane can begin without [`Heap::prepare_write`]. A fork that
    /// this does not see finds the lane held.
    #[inline(always)]
    pub(super) fn is_ready(&self) -> bool {
        self.is_writable() && !self.memory.needs_maintenance()
    }

    /// What must happen before the first write, after a fork, and now and then between writes.
    #[cold]
    pub(super) fn prepare_write(&self) -> Result<()> {
        let (memory, path) = (&self.memory, self.memory.path());
        let read_only = memory.settings().read_only;
        // Until it has opened, a read-only pool lets recovery write to its private mapping.
        if read_only && self.opened.load(Ordering::Acquire) {
            return Err(Error::ReadOnly { path: path.into() });
        }
        self.ensure_owned()?;
        self.ensure_room_to_overwrite()?;
        let _marking = self.marking.lock();
        self.health()?;
        let epoch = self.claim()?;
        if memory.journal().is_some() {
            self.gate.alone(|| self.maintain_journal())?;
        }
        if !read_only && !self.marked.load(Ordering::Acquire) {
            // On `File`, the journal syncs this before its first frame.
            self.retire_summary()?;
            header::convert(memory)?;
            self.sync_inherited()?;
            let mark = DirtyFlag::writing(memory.storage().shutdowns());
            self.gate.alone(|| {
                memory.commit_sealed(header::DIRTY_FLAG, mark.0)?;
                // An unsafe shutdown loses lines that were only flushed, and this is how one is told.
                self.deep_flush()?;
                self.retire_mirror()?;
                // During recovery, the free space may be what a log has set aside.
                match self.opened.load(Ordering::Acquire) {
                    true => self.create_mirror(),
                    false => Ok(()),
                }
            })?;
            self.marked.store(true, Ordering::Release);
            memory.set_read_ahead(true);
        }
        self.writable_epoch.store(epoch, Ordering::SeqCst);
        // Poison may have come since the look above.
        self.health()
            .inspect_err(|_| self.writable_epoch.store(NEVER, Ordering::SeqCst))
    }

    /// A write cannot be taken back once it has begun, so lack of space must be found before.
    pub(super) fn ensure_room_to_overwrite(&self) -> Result<()> {
        match self.memory.has_room_to_overwrite() {
            true => Ok(()),
            false => Err(super::growth::no_room_to_overwrite(self.memory.path())),
        }
    }

    /// Makes durable what an earlier process stored, if it was killed before it had flushed or synced.
    pub fn sync_inherited(&self) -> Result<()> {
        let memory = &self.memory;
        if memory.journal().is_some() || memory.settings().read_only {
            return Ok(());
        }
        (memory.storage().sync()).map_err(|error| self.poisoned_by_sync(error))
    }

    /// Refuses all further writes, and leaves the pool for the next open to recover.
    pub fn poison(&self, cause: String) {
        let _ = self.poison.set(cause);
        self.writable_epoch.swap(NEVER, Ordering::SeqCst);
    }

    /// Runs a change of the pool. A panic would leave it half made, and so poisons the pool. The
    /// caller holds a writer, which keeps others away until then.
    #[inline(always)]
    pub fn poison_on_panic<T>(&self, change: impl FnOnce() -> T) -> T {
        struct Unwinding<'a>(&'a Heap);
        impl Drop for Unwinding<'_> {
            fn drop(&mut self) {
                (self.0).poison("a thread panicked in the middle of a write".into());
            }
        }
        let unwinding = Unwinding(self);
        let outcome = change();
        std::mem::forget(unwinding);
        outcome
    }

    /// Fails if the pool is poisoned.
    #[inline]
    pub fn health(&self) -> Result<()> {
        self.poison.get().map_or(Ok(()), |cause| {
            Err(Error::Poisoned {
                path: self.memory.path().into(),
                cause: cause.clone(),
            })
        })
    }
}
