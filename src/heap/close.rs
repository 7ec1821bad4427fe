//! Syncing and closing.

use std::sync::atomic::Ordering;

use super::dirty_flag::DirtyFlag;
use super::{Heap, growth, header};
use crate::error::{Error, Result};

impl Heap {
    /// Makes every write so far as durable as the device allows.
    pub fn sync(&self) -> Result<()> {
        self.sync_all()?;
        match self.memory.is_short_of_durable() {
            true => self.deep_flush(),
            false => Ok(()),
        }
    }

    /// Waits for the writes so far as if none were deferred, and fails if one of them has.
    pub fn sync_all(&self) -> Result<()> {
        self.ensure_owned()?;
        self.memory
            .journal()
            .map_or(Ok(()), |journal| journal.sync())?;
        self.health()
    }

    /// Makes what has been flushed durable without relying on the platform to finish the job.
    #[track_caller]
    pub(super) fn deep_flush(&self) -> Result<()> {
        let flushed = self.memory.deep_flush();
        flushed.map_err(|error| self.poisoned_by_sync(error))
    }

    /// Closes the pool even in a child that has not written to it.
    pub fn close(mut self) -> Result<()> {
        self.claim()?;
        self.finish()
    }

    /// A failure here loses nothing that was durable: the next open recovers.
    fn finish(&mut self) -> Result<()> {
        let was_open = self.opened.swap(false, Ordering::Relaxed);
        let marked = if was_open { self.mark_closed() } else { Ok(()) };
        let Some(journal) = self.memory.journal() else {
            return marked;
        };
        let (synced, closed) = (journal.sync(), journal.close());
        marked.and(synced)?;
        closed.map_err(|error| growth::refusal(self.memory.path(), "close the pool", error))
    }

    fn mark_closed(&self) -> Result<()> {
        self.health()?;
        let is_marked = self.crashed || self.marked.load(Ordering::Relaxed);
        if !is_marked || self.memory.settings().read_only {
            return Ok(());
        }
        // A clean mark vouches for all before it, even if the DIMMs then shut down unsafely.
        self.deep_flush()?;
        self.ensure_room_to_overwrite()?;
        self.memory
            .commit_sealed(header::DIRTY_FLAG, DirtyFlag::CLOSED.0)?;
        self.deep_flush()
    }

    /// The kernel reports a lost write once and then forgets it, so no later sync can be believed.
    pub(super) fn poisoned_by_sync(&self, error: std::io::Error) -> Error {
        self.poison(format!("a sync failed ({error})"));
        Error::io(self.memory.path(), "sync the pool")(error)
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        let ownership = self.memory.storage().ownership();
        if ownership.is_none_or(|ownership| ownership.claim_to_close()) {
            let _ = self.finish();
        }
    }
}
