//! Whether plain calls take part in [versioning](crate::versions).
//!
//! They do not until a snapshot, a transaction or a batch begins, and stop again once none has for a few
//! hundred of them. So a program that uses none pays one comparison for each call.

use std::cell::Cell;
use std::sync::atomic::{
    AtomicBool, AtomicU8,
    Ordering::{Relaxed, SeqCst},
};
use std::sync::{Arc, OnceLock};

use remanent_sys::cgroup;

use super::Heap;
use crate::error::Result;
use crate::sync::{Mutex, Padded, interleave};
use crate::versions::{Registration, Timestamp, Versions};

const OFF: u8 = 0;
const ON: u8 = 1;
/// On, but a thread is finding out whether it can be turned off.
const ENDING: u8 = 2;

/// A thread looks whether tracking is still wanted after so many plain calls.
const CALLS: u32 = if cfg!(shuttle) { 1 } else { 256 };
const DEFAULT_BUDGET: u64 = 1 << 30;

#[derive(Default)]
pub(super) struct Tracking {
    state: AtomicU8,
    versions: OnceLock<Box<Versions>>,
    switch: Padded<Switch>,
}

#[derive(Default)]
struct Switch {
    lock: Mutex<()>,
    /// Whether a [`Pin`] has been made since the last look.
    is_wanted: AtomicBool,
}

impl Tracking {
    pub fn is_busy(&self) -> bool {
        self.switch.0.lock.is_locked()
            || self
                .versions
                .get()
                .is_some_and(|versions| versions.is_busy())
    }
}

impl Heap {
    /// It begins only while no write is under way, so a writer that holds a lane can rely on a no.
    #[inline(always)]
    pub fn is_tracking(&self) -> bool {
        interleave();
        self.tracking.state.load(SeqCst) != OFF
    }

    #[inline]
    pub fn versions(&self) -> &Versions {
        self.tracking.versions.get_or_init(|| {
            let budget = self.memory.settings().version_budget;
            let budget = budget.unwrap_or_else(|| DEFAULT_BUDGET.min(cgroup::usable_memory() / 8));
            Box::new(Versions::new(self.gate.lanes.len(), budget))
        })
    }

    /// It stays the same while nothing is tracked.
    pub fn last_commit(&self) -> Option<Timestamp> {
        self.tracking.versions.get().map(|versions| versions.now())
    }

    pub fn version_bytes(&self) -> u64 {
        let versions = self.tracking.versions.get().filter(|_| self.is_owned());
        versions.map_or(0, |versions| versions.bytes())
    }

    #[inline]
    fn start_tracking(&self) {
        let Tracking { state, switch, .. } = &self.tracking;
        if !switch.0.is_wanted.load(Relaxed) {
            switch.0.is_wanted.store(true, Relaxed);
        }
        interleave();
        if state.load(SeqCst) != ON {
            let _switching = switch.0.lock.lock();
            if state.load(SeqCst) != ON {
                self.gate.alone(|| state.store(ON, SeqCst));
            }
        }
    }

    /// Counts a plain call that tracking has slowed down. The caller holds no lane.
    #[inline]
    pub fn note_tracked_call(&self) {
        thread_local!(static COUNT: Cell<u32> = const { Cell::new(0) });
        COUNT.set((COUNT.get() + 1) % CALLS);
        if COUNT.get() == 0 {
            self.stop_tracking_if_unused();
        }
    }

    #[cold]
    fn stop_tracking_if_unused(&self) {
        let (Tracking { state, switch, .. }, versions) = (&self.tracking, self.versions());
        if switch.0.is_wanted.swap(false, Relaxed) || !versions.readers.is_empty() {
            return;
        }
        if let Some(_switching) = switch
            .0
            .lock
            .try_lock()
            .filter(|_| state.load(SeqCst) == ON)
        {
            // Either a new reader sees this and waits for the switch, or it is seen here.
            state.store(ENDING, SeqCst);
            state.store(if versions.readers.is_empty() { OFF } else { ON }, SeqCst);
            versions.collect(None);
        }
    }
}

/// Keeps the pool open and its writes tracked, and with them the versions of its snapshot if it has one.
pub(crate) struct Pin {
    pub heap: Arc<Heap>,
    reader: Registration,
}

impl Pin {
    /// With a snapshot if it `reads`.
    #[inline]
    pub fn new(heap: Arc<Heap>, reads: bool) -> Result<Self> {
        heap.ensure_owned()?;
        let reader = heap.versions().enter(reads, || heap.start_tracking());
        Ok(Self { heap, reader })
    }

    /// The time of its snapshot.
    #[inline]
    pub fn at(&self) -> Timestamp {
        self.reader.at.unwrap_or_default()
    }
}

impl Drop for Pin {
    #[inline]
    fn drop(&mut self) {
        // After a fork that was lost, a lock may be held by a thread that is not there.
        if self.heap.is_owned() {
            self.heap.versions().leave(&self.reader);
        }
    }
}
