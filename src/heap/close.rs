//! Syncing and closing.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::dirty_flag::DirtyFlag;
use super::{Heap, growth, header};
use crate::checksum;
use crate::error::{Error, Result};
use crate::limits::MIN_POOL_BYTES;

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
        self.janitor.get_mut().take();
        let is_marked = self.crashed || self.marked.load(Ordering::Relaxed);
        let was_open = self.opened.swap(false, Ordering::Relaxed);
        let was_written = was_open && is_marked && !self.memory.settings().read_only;
        let health = if was_open { self.health() } else { Ok(()) };
        let marked = health.and_then(|()| {
            if was_written {
                self.mark_closed()
            } else {
                Ok(0..0)
            }
        });
        let journal = self.memory.journal();
        let synced = journal.map_or(Ok(()), |journal| journal.sync());
        let closed = journal.map_or(Ok(()), |journal| journal.close());
        let mirror = marked?;
        synced?;
        let cut = closed.and_then(|()| {
            if was_written {
                header::forget_mirror(self.memory.storage(), mirror)?;
                self.summarize_and_cut()
            } else {
                Ok(())
            }
        });
        cut.map_err(|error| growth::refusal(self.memory.path(), "close the pool", error))
    }

    /// Leaves a summary, and gives up the free space at the end of the pool as far as it came from growth.
    /// Nobody reads the mapping any more, and the file is complete and marked as closed.
    fn summarize_and_cut(&self) -> std::io::Result<()> {
        let (storage, old_size) = (self.memory.storage(), self.memory.size());
        self.drain_caches();
        self.load_free_neighbours();
        self.measure_all();
        let initial = header::initial_size(&self.memory).ok().flatten();
        let least = match storage.is_device() {
            true => old_size,
            false => initial.unwrap_or(self.opened_size).min(old_size),
        };
        let used = old_size - self.free.0.lock().length_before(old_size);
        // Without one, as in a full pool, the next open scans.
        let summary = self.write_summary(least).ok();
        let size = (summary.as_ref()).map_or(
            used.max(least).next_multiple_of(MIN_POOL_BYTES),
            |summary| summary.pool_bytes,
        );
        if summary.is_some() {
            storage.sync()?;
        }
        if size != old_size {
            // The commit point of the cut: after it the tail is beyond the pool, where any content is ignored.
            storage.write_at(
                &checksum::seal(header::SIZE, size).to_le_bytes(),
                header::SIZE.0,
            )?;
        }
        (summary.iter()).try_for_each(|summary| summary.commit(storage))?;
        if summary.is_some() || size != old_size {
            storage.sync()?;
        }
        match storage.len()? > size {
            true => storage.truncate(size),
            false => Ok(()),
        }
    }

    /// Gives what is left of the mirror.
    fn mark_closed(&self) -> Result<Range<u64>> {
        self.ensure_room_to_overwrite()?;
        if let Some(slots) = self.redo_slots.get() {
            slots.remove(self)?;
        }
        let mirror = self.retire_mirror()?;
        // A clean mark vouches for all before it, even if the DIMMs then shut down unsafely.
        self.deep_flush()?;
        self.ensure_room_to_overwrite()?;
        self.memory
            .commit_sealed(header::DIRTY_FLAG, DirtyFlag::CLOSED.0)?;
        self.deep_flush().map(|()| mirror)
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
