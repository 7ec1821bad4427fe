//! What snapshots and transactions share: a clock, locks on keys, and the old values that open
//! snapshots need. All of it is in DRAM, and knows nothing of the engines.
//!
//! What always holds:
//! - A commit locks what it will change, and only then takes its timestamp. So a lock word that is
//!   free tells a reader that every commit of its keys up to the reader's timestamp has ended.
//! - If a snapshot is open, a commit records the old value of a key before it changes the key. So a
//!   reader that looks at the map first, and at the [`History`] afterwards, misses no change.
//! - A commit that holds locks waits only for locks further up, and for earlier commits.

mod commit;
mod history;
mod locks;
mod readers;
mod store;
mod turn;

pub(crate) use commit::Commit;
pub(crate) use history::{Change, History, MapHistory, is_empty_range};
pub(crate) use locks::LockWord;
pub(crate) use readers::Registration;

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::sync::{Backoff, Padded, interleave};
use locks::KeyLocks;
use readers::Readers;
use store::Store;
use turn::Turn;

/// The place of a commit in the serial order. A snapshot has that of the last commit that it sees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timestamp(u64);

impl Timestamp {
    pub fn previous(self) -> Self {
        Self(self.0 - 1)
    }
}

/// Tells a map from every other, also from a dropped one that had its name or its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct MapId(u64);

impl MapId {
    pub fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, SeqCst))
    }
}

/// What a lane's word says while no commit is under way in it, and while one has no timestamp yet.
const IDLE: u64 = u64::MAX;
const UNSTAMPED: u64 = 0;

pub(crate) struct Versions {
    clock: Padded<AtomicU64>,
    pub locks: KeyLocks,
    /// For each lane, the timestamp of the commit of keys that is under way in it.
    in_flight: Box<[Padded<AtomicU64>]>,
    pub readers: Readers,
    store: Store,
    pub turn: Turn,
}

impl Versions {
    /// Old values may take `limit` bytes.
    pub fn new(lanes: usize, limit: u64) -> Self {
        Self {
            clock: Padded::default(),
            locks: KeyLocks::new(),
            in_flight: (0..lanes).map(|_| Padded(IDLE.into())).collect(),
            readers: Readers::default(),
            store: Store::new(lanes, limit),
            turn: Turn::default(),
        }
    }

    /// The timestamp of the latest commit, which may still be under way.
    #[inline]
    pub fn now(&self) -> Timestamp {
        interleave();
        Timestamp(self.clock.0.load(SeqCst))
    }

    /// Waits until every commit of keys up to `last` has ended.
    pub fn await_commits(&self, last: Timestamp) {
        for lane in &self.in_flight {
            let mut backoff = Backoff::default();
            while lane.0.load(SeqCst) <= last.0 {
                backoff.pause();
            }
        }
    }

    /// Whether a thread holds one of the mutexes, which a forked child could then never take.
    pub fn is_busy(&self) -> bool {
        self.readers.is_busy() || self.store.is_busy() || self.turn.is_busy()
    }
}
