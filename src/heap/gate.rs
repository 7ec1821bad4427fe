//! Admission of writers.
//!
//! Each write holds one of a few lanes, so that writers share no cache line, and whoever holds all
//! of them has the pool to itself. Readers of entries never come here. No caller's code runs inside a lane.
//!
//! A *long* write, such as `clear` or a large commit, also holds a mutex, so there is one at a time. A large
//! commit keeps just one lane, and lends it to whoever needs a moment without writes.

use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering};

use super::Heap;
use super::lane_cache::LaneCache;
use super::reserve::Reserve;
use crate::error::{Error, Result};
use crate::sync::{Backoff, Mutex, MutexGuard, Padded, interleave};

/// A power of two, with some to spare for writers that are descheduled while they hold one.
static LANES: LazyLock<usize> = LazyLock::new(|| {
    let cpus = std::thread::available_parallelism().map_or(4, usize::from);
    if cfg!(shuttle) {
        4
    } else {
        (2 * cpus).next_power_of_two().clamp(8, 128)
    }
});

#[derive(Default)]
pub(super) struct Lane {
    busy: AtomicBool,
    pub cache: Mutex<LaneCache>,
}

pub(super) struct Gate {
    pub lanes: Box<[Padded<Lane>]>,
    /// Asks new writers to queue on `sole` instead of taking a lane.
    closing: AtomicBool,
    sole: Padded<Mutex<()>>,
    /// Comes before `sole`.
    long: Mutex<()>,
}

impl Gate {
    pub fn new() -> Self {
        Self {
            lanes: (0..*LANES).map(|_| Padded::default()).collect(),
            closing: AtomicBool::new(false),
            sole: Padded::default(),
            long: Mutex::default(),
        }
    }

    /// Whether any thread holds a lane, or is about to.
    pub fn is_busy(&self) -> bool {
        let mut lanes = self.lanes.iter();
        lanes.any(|lane| lane.0.busy.load(Ordering::SeqCst))
            || self.sole.0.is_locked()
            || self.long.is_locked()
    }

    /// Waits for the writes under way, and holds off new ones until [`Gate::open`].
    fn close(&self) -> MutexGuard<'_, ()> {
        let sole = self.sole.0.lock();
        self.closing.store(true, Ordering::Relaxed);
        for lane in 0..self.lanes.len() {
            let mut backoff = Backoff::default();
            while !self.try_claim(lane) {
                backoff.pause();
            }
        }
        sole
    }

    /// Releases the lanes from `first` on.
    fn open(&self, first: usize) {
        (first..self.lanes.len()).for_each(|lane| self.release(lane));
        self.closing.store(false, Ordering::Relaxed);
    }

    /// Runs `work`, which changes no block, between writes or between the steps of a large commit.
    pub fn alone<T>(&self, work: impl FnOnce() -> T) -> T {
        self.alone_keeping(0, work)
    }

    /// The same, after which the caller holds so many lanes, even if `work` panics.
    fn alone_keeping<T>(&self, lanes: usize, work: impl FnOnce() -> T) -> T {
        struct Reopening<'a>(&'a Gate, usize);
        impl Drop for Reopening<'_> {
            fn drop(&mut self) {
                self.0.open(self.1);
            }
        }
        let _sole = self.close();
        let _reopening = Reopening(self, lanes);
        work()
    }

    #[inline]
    fn try_claim(&self, lane: usize) -> bool {
        interleave();
        !self.lanes[lane].0.busy.swap(true, Ordering::SeqCst)
    }

    #[inline]
    fn release(&self, lane: usize) {
        // A plain store: a locked instruction would stall until the write's flush has completed.
        self.lanes[lane].0.busy.store(false, Ordering::Release);
    }

    #[inline(always)]
    fn claim(&self) -> usize {
        let lane = FAVOURITE.get() & (self.lanes.len() - 1);
        if !self.closing.load(Ordering::Relaxed) && self.try_claim(lane) {
            lane
        } else {
            self.claim_another()
        }
    }

    #[cold]
    fn claim_another(&self) -> usize {
        let _turn = self.sole.0.lock();
        let mut backoff = Backoff::default();
        loop {
            let mut lanes =
                (1..=self.lanes.len()).map(|step| (FAVOURITE.get() + step) % self.lanes.len());
            if let Some(lane) = lanes.find(|&lane| self.try_claim(lane)) {
                FAVOURITE.set(if cfg!(shuttle) { 0 } else { lane });
                return lane;
            }
            backoff.pause();
        }
    }
}

thread_local! {
    static FAVOURITE: Cell<usize> = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        Cell::new(if cfg!(shuttle) { 0 } else { THREADS.fetch_add(1, Ordering::Relaxed) })
    };
}

/// Has this thread prefer a lane. Where its blocks go then does not depend on how many threads came before.
pub(crate) fn favour_lane(lane: usize) {
    FAVOURITE.set(lane);
}

/// The right to change the pool and to allocate.
pub(crate) struct Writer<'a> {
    pub(super) heap: &'a Heap,
    hold: Hold<'a>,
    /// Whether its write would bypass [tracking](super::tracking), and so must not begin while that is on.
    is_untracked: bool,
    /// Space set aside for the batch that this writer is applying.
    pub(super) reserve: Option<Box<Reserve>>,
}

enum Hold<'a> {
    Nothing,
    Lane(usize),
    /// A long write. It has the first lane, and with `sole` all the others.
    Long {
        sole: Option<MutexGuard<'a, ()>>,
        _long: MutexGuard<'a, ()>,
    },
}

impl Heap {
    /// A writer that holds nothing until it [enters](Writer::enter) a lane. Entering late lets a write look for its
    /// place while the previous one's flush is still under way.
    #[inline]
    pub fn writer(&self) -> Writer<'_> {
        Writer {
            heap: self,
            hold: Hold::Nothing,
            is_untracked: false,
            reserve: None,
        }
    }

    /// The same, but entering fails with `Conflict` if writes are being tracked.
    #[inline]
    pub fn untracked_writer(&self) -> Writer<'_> {
        let mut writer = self.writer();
        writer.is_untracked = true;
        writer
    }

    /// Waits for the writes under way, and holds off new ones.
    pub fn pause_writers(&self) -> Writer<'_> {
        let (mut writer, _long) = (self.writer(), self.gate.long.lock());
        let sole = Some(self.gate.close());
        writer.hold = Hold::Long { sole, _long };
        writer
    }

    /// Waits for the long write under way, and holds off new ones. The caller holds no lane.
    pub fn pause_long_writes(&self) -> MutexGuard<'_, ()> {
        self.gate.long.lock()
    }

    /// Runs `look` while no write is under way, other than a large commit that is between two steps.
    pub fn between_writes<T>(&self, look: impl FnOnce() -> T) -> T {
        self.gate.alone(look)
    }

    /// A writer that has the pool to itself.
    pub fn sole_writer(&self) -> Result<Writer<'_>> {
        loop {
            let writer = self.is_writable().then(|| self.pause_writers());
            if let Some(writer) = writer.filter(|_| self.is_ready()) {
                return Ok(writer);
            }
            self.prepare_write()?;
        }
    }
}

impl Writer<'_> {
    /// Takes a lane, unless the writer has one. Must precede every store and every latch.
    #[inline]
    pub fn enter(&mut self) -> Result<()> {
        while !self.try_enter() {
            if self.is_untracked && self.heap.is_tracking() {
                return Err(Error::Conflict {
                    index: String::new(),
                });
            }
            self.heap.prepare_write()?;
        }
        Ok(())
    }

    /// Like [`Writer::enter`], but false if the pool needs attention first.
    #[inline(always)]
    pub fn try_enter(&mut self) -> bool {
        if matches!(self.hold, Hold::Nothing) {
            if !self.heap.is_writable() {
                return false;
            }
            let lane = self.heap.gate.claim();
            if !self.heap.is_ready() || self.is_untracked && self.heap.is_tracking() {
                self.heap.gate.release(lane);
                return false;
            }
            self.hold = Hold::Lane(lane);
        }
        true
    }

    #[inline]
    pub fn lane(&self) -> usize {
        debug_assert!(!matches!(self.hold, Hold::Nothing));
        if let Hold::Lane(lane) = self.hold {
            lane
        } else {
            0
        }
    }

    /// Lets other writers back in beside a sole one. It must see to it that they leave its maps alone.
    pub fn admit_others(&mut self) {
        if let Hold::Long { sole, .. } = &mut self.hold
            && let Some(_sole) = sole.take()
        {
            self.heap.gate.open(1);
        }
    }

    /// Whether this is a long write.
    #[inline]
    pub(super) fn is_long(&self) -> bool {
        matches!(self.hold, Hold::Long { .. })
    }

    /// Whether another thread is waiting for this long write to call [`Writer::alone`].
    #[inline]
    pub(super) fn is_in_the_way(&self) -> bool {
        matches!(self.hold, Hold::Long { sole: None, .. })
            && self.heap.gate.closing.load(Ordering::Relaxed)
    }

    /// Runs a step of a long write while no other write is under way.
    pub(super) fn alone<T>(&self, work: impl FnOnce() -> T) -> T {
        let Hold::Long { sole: None, .. } = self.hold else {
            return work();
        };
        self.heap.gate.release(0);
        self.heap.gate.alone_keeping(1, work)
    }

    #[cold]
    fn leave(&mut self) {
        self.release_reserve();
        self.admit_others();
        self.heap.gate.release(self.lane());
    }
}

impl Drop for Writer<'_> {
    #[inline]
    fn drop(&mut self) {
        match self.hold {
            Hold::Nothing => {}
            Hold::Lane(lane) if self.reserve.is_none() => self.heap.gate.release(lane),
            _ => self.leave(),
        }
    }
}

/// A count that writers change without sharing a cache line or locking the bus.
pub(crate) struct ShardedCounter(Box<[Padded<AtomicI64>]>);

impl ShardedCounter {
    pub fn new(count: u64) -> Self {
        Self(
            (0..*LANES)
                .map(|lane| Padded(AtomicI64::new(if lane == 0 { count as i64 } else { 0 })))
                .collect(),
        )
    }

    #[inline]
    pub fn add(&self, writer: &Writer, change: i64) {
        let share = &self.0[writer.lane()].0;
        share.store(share.load(Ordering::Relaxed) + change, Ordering::Release);
    }

    /// Exact while no write is under way.
    pub fn get(&self) -> u64 {
        self.0
            .iter()
            .map(|share| share.0.load(Ordering::Acquire))
            .sum::<i64>()
            .max(0) as u64
    }
}
