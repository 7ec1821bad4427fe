//! Simulated storage: it behaves as the running program sees it, and records what it is asked.

use std::io;
use std::ops::Range;
use std::panic::Location;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use remanent_sys::cpu::Flusher;
use remanent_sys::sysfs::Persistence;
use remanent_sys::{Mapping, Sharing};

use super::Hardware;
use crate::checksum::word_of;
use crate::medium::Medium;
use crate::offset::Offset;
use crate::storage::{Observer, Shutdowns, Site, Storage};
use crate::sync::{ThreadId, thread_id};

/// A request that orders or completes writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Barrier {
    Flush,
    Fence,
    Sync,
}

#[derive(Clone, Debug)]
pub(super) enum Event {
    /// The flushes and fences that follow are this thread's.
    Thread(ThreadId),
    Store(u64, u64),
    Flush(u64, Site),
    Fence(Site),
    Write(u64, Vec<u8>),
    /// A new length. What it adds is zeroes if `blank`, else whatever the medium held.
    Resize {
        len: u64,
        blank: bool,
    },
    Sync(Site),
    /// A sync of the length, and of one range alone.
    SyncRange(Range<u64>, Site),
    /// Whatever has been flushed and fenced now survives an unsafe shutdown too.
    DeepFlush,
    /// The kernel has given up on everything written since the last sync.
    FailedSync,
}

impl Event {
    /// What kind of barrier this is, if it is one, and who has asked for it.
    pub fn barrier(&self) -> Option<(Barrier, Site)> {
        match *self {
            Self::Flush(_, site) => Some((Barrier::Flush, site)),
            Self::Fence(site) => Some((Barrier::Fence, site)),
            Self::Sync(site) | Self::SyncRange(_, site) => Some((Barrier::Sync, site)),
            _ => None,
        }
    }
}

pub(super) struct Device {
    hardware: Hardware,
    state: Mutex<DeviceState>,
    /// Runs before each fence and sync, and may hold its thread up.
    pub before_barrier: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

#[derive(Default)]
pub(super) struct DeviceState {
    bytes: Vec<u8>,
    pub events: Vec<Event>,
    pub shutdowns: Option<Shutdowns>,
    pub bad_blocks: Vec<Range<u64>>,
    pub is_device: bool,
    /// The number of flushes before one panics.
    pub flushes_left: Option<u32>,
    /// The number of syncs, and of allocations, that succeed before one fails.
    pub syncs_left: Option<u32>,
    pub allocations_left: Option<u32>,
    /// Whether a page has been lost on its way to the disk. The next sync or check says so, once.
    pub has_lost_page: bool,
    /// Whether the directory has been synced.
    pub is_name_synced: bool,
    /// That of the last flush or fence.
    thread: Option<ThreadId>,
}

/// Counts down, and says whether this is the call that fails.
fn fails(left: &mut Option<u32>) -> bool {
    let now = *left == Some(0);
    *left = left.and_then(|left| left.checked_sub(1));
    now
}

impl Device {
    pub fn new(hardware: Hardware, bytes: Vec<u8>) -> Self {
        Self {
            hardware,
            state: Mutex::new(DeviceState {
                bytes,
                ..DeviceState::default()
            }),
            before_barrier: OnceLock::new(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, DeviceState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn state_at_barrier(&self) -> MutexGuard<'_, DeviceState> {
        self.before_barrier.get().inspect(|hook| hook());
        self.state()
    }

    fn copy_into(&self, mapping: &Mapping, range: Range<u64>) {
        let bytes = &self.state().bytes[range.start as usize..range.end as usize];
        let words = mapping
            .words(range.start, bytes.len() / 8)
            .unwrap_or_default();
        for (word, bytes) in words.iter().zip(bytes.chunks_exact(8).map(word_of)) {
            word.store(bytes, Relaxed);
        }
    }

    fn record_sync(&self, event: Event) -> io::Result<()> {
        let mut state = self.state_at_barrier();
        if fails(&mut state.syncs_left) || std::mem::take(&mut state.has_lost_page) {
            state.events.push(Event::FailedSync);
            return Err(io::Error::new(
                io::ErrorKind::StorageFull,
                "simulated failure",
            ));
        }
        state.events.push(event);
        Ok(())
    }
}

impl DeviceState {
    fn push_for_this_thread(&mut self, event: Event) {
        let thread = thread_id();
        if self.thread.replace(thread) != Some(thread) {
            self.events.push(Event::Thread(thread));
        }
        self.events.push(event);
    }

    fn resize(&mut self, len: u64, blank: bool) {
        if len != self.bytes.len() as u64 {
            self.bytes.resize(len as usize, 0);
            self.events.push(Event::Resize { len, blank });
        }
    }
}

impl Storage for Device {
    fn path(&self) -> &Path {
        Path::new("simulated pool")
    }

    fn best_medium(&self) -> Medium {
        if self.hardware == Hardware::Disk {
            Medium::File
        } else {
            Medium::Dax
        }
    }

    fn dax_flusher(&self) -> Flusher {
        Flusher::NONE
    }

    fn is_device(&self) -> bool {
        self.state().is_device
    }

    fn persistence(&self) -> Persistence {
        if self.hardware == Hardware::Disk {
            Persistence::Disk
        } else {
            Persistence::Flushes
        }
    }

    fn bad_blocks(&self) -> io::Result<Vec<Range<u64>>> {
        Ok(self.state().bad_blocks.clone())
    }

    fn deep_flush(&self) -> io::Result<()> {
        self.state().events.push(Event::DeepFlush);
        Ok(())
    }

    fn shutdowns(&self) -> Option<Shutdowns> {
        self.state().shutdowns.clone()
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.state().bytes.len() as u64)
    }

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<()> {
        let state = self.state();
        let stored = state.bytes.get(at as usize..at as usize + bytes.len());
        bytes.copy_from_slice(stored.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        let mut state = self.state();
        let end = (at + bytes.len() as u64).max(state.bytes.len() as u64);
        state.resize(end, true);
        state.bytes[at as usize..][..bytes.len()].copy_from_slice(bytes);
        state.events.push(Event::Write(at, bytes.to_vec()));
        Ok(())
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let mut state = self.state();
        if fails(&mut state.allocations_left) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let end = range.end.max(state.bytes.len() as u64);
        state.resize(end, false);
        Ok(())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.state().resize(len, true);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.record_sync(Event::Sync(Location::caller()))
    }

    fn sync_name(&self) -> io::Result<()> {
        self.state().is_name_synced = true;
        Ok(())
    }

    fn check_writeback(&self, _at: u64) -> io::Result<()> {
        match std::mem::take(&mut self.state().has_lost_page) {
            true => Err(io::Error::other("simulated loss of a page")),
            false => Ok(()),
        }
    }

    fn write_durably(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.write_at(bytes, at)?;
        self.record_sync(Event::SyncRange(
            at..at + bytes.len() as u64,
            Location::caller(),
        ))
    }

    fn map(&self, len: u64, most: u64, _sharing: Sharing) -> io::Result<Mapping> {
        let mapping = Mapping::growing(None, len, most)?;
        mapping.expose(len)?;
        self.copy_into(&mapping, 0..len);
        Ok(mapping)
    }

    /// Little, so that small pools go through it too.
    fn default_memory_budget(&self) -> u64 {
        40 << 10
    }

    fn revert(&self, mapping: &Mapping, ranges: &[Range<u64>]) -> io::Result<()> {
        (ranges.iter()).for_each(|range| self.copy_into(mapping, range.clone()));
        Ok(())
    }

    fn observer(&self) -> Option<&dyn Observer> {
        Some(self)
    }
}

impl Observer for Device {
    fn store(&self, at: Offset, word: u64) {
        let mut state = self.state();
        state.bytes[at.0 as usize..][..8].copy_from_slice(&word.to_le_bytes());
        state.events.push(Event::Store(at.0, word));
    }

    fn flush(&self, line: Offset, site: Site) {
        let mut state = self.state();
        if fails(&mut state.flushes_left) {
            std::panic::resume_unwind(Box::new("simulated panic"));
        }
        state.push_for_this_thread(Event::Flush(line.0, site));
    }

    fn fence(&self, site: Site) {
        self.state_at_barrier()
            .push_for_this_thread(Event::Fence(site));
    }
}
