//! A commit's locks and timestamp, and the old values that it records.

use std::ptr;
use std::sync::atomic::{
    AtomicU64,
    Ordering::{Release, SeqCst},
};

use smallvec::SmallVec;

use super::history::Version;
use super::{Change, IDLE, LockWord, MapId, Timestamp, UNSTAMPED, Versions};
use crate::sync::interleave;

/// Dropping it releases the locks, whether or not anything was changed under them.
pub(crate) struct Commit<'a> {
    versions: &'a Versions,
    pub at: Timestamp,
    lane: usize,
    /// By address.
    locks: SmallVec<[&'a LockWord; 4]>,
    in_flight: Option<&'a AtomicU64>,
    keeps_old_values: bool,
}

impl Versions {
    /// Begins a commit of some keys, in a lane that the caller holds until its end. So many `own`
    /// snapshots will not be read again.
    #[inline]
    pub fn lock_keys<'a>(
        &'a self,
        lane: usize,
        keys: impl Iterator<Item = &'a LockWord>,
        own: u32,
    ) -> Commit<'a> {
        self.begin(lane, keys, Some(&self.in_flight[lane].0), own)
    }

    /// Begins a commit to whole maps, which nobody else is writing.
    pub fn lock_maps<'a>(
        &'a self,
        lane: usize,
        maps: impl Iterator<Item = &'a LockWord>,
        own: u32,
    ) -> Commit<'a> {
        let commit = self.begin(lane, maps, None, own);
        // It may take long, and earlier snapshots need not wait.
        commit
            .locks
            .iter()
            .for_each(|lock| lock.stamp(commit.at, true));
        commit
    }

    #[inline(always)]
    fn begin<'a>(
        &'a self,
        lane: usize,
        locks: impl Iterator<Item = &'a LockWord>,
        in_flight: Option<&'a AtomicU64>,
        own: u32,
    ) -> Commit<'a> {
        let mut locks = SmallVec::<[_; 4]>::from_iter(locks);
        locks.sort_unstable_by_key(|lock| ptr::from_ref(*lock));
        locks.dedup_by_key(|lock| ptr::from_ref(*lock));
        locks.iter().for_each(|lock| lock.lock());
        // Whoever reads the clock after this commit has advanced it finds the commit under way.
        in_flight.inspect(|word| word.store(UNSTAMPED, Release));
        interleave();
        let at = Timestamp(self.clock.0.fetch_add(1, SeqCst) + 1);
        interleave();
        in_flight.inspect(|word| word.store(at.0, Release));
        Commit {
            versions: self,
            at,
            lane,
            locks,
            in_flight,
            // A snapshot that is not counted here has yet to read the clock.
            keeps_old_values: self.readers.has_more_snapshots_than(own),
        }
    }
}

impl Commit<'_> {
    /// Whether a snapshot may need what this commit replaces.
    #[inline]
    pub fn keeps_old_values(&self) -> bool {
        self.keeps_old_values
    }

    #[inline]
    pub fn holds(&self, lock: &LockWord) -> bool {
        (self
            .locks
            .binary_search_by_key(&ptr::from_ref(lock), |held| ptr::from_ref(*held)))
        .is_ok()
    }

    #[inline]
    pub fn record(&mut self, map: MapId, change: Change) {
        if self.keeps_old_values && !matches!(change, Change::Count(0)) {
            let (at, versions) = (self.at, self.versions);
            if versions.store.push(self.lane, Version { map, at, change }) {
                self.keeps_old_values = versions.collect(Some(self.lane)) < at;
            }
        }
    }
}

impl Drop for Commit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.locks
            .iter()
            .for_each(|lock| lock.stamp(self.at, false));
        self.in_flight.inspect(|word| word.store(IDLE, Release));
    }
}
