//! Locks that also tell when what they guard last changed.

use std::sync::atomic::{
    AtomicU64,
    Ordering::{Release, SeqCst},
};

use super::{MapId, Timestamp};
use crate::checksum;
use crate::sync::{Backoff, interleave};

/// Keys share so many locks. Two that share one wait for each other's commits, and never conflict.
const KEY_LOCK_BITS: u32 = if cfg!(shuttle) { 3 } else { 13 };

/// The timestamp of the last holder, and in the lowest bit whether it is held.
#[derive(Default)]
pub(crate) struct LockWord(AtomicU64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LockState(u64);

impl LockState {
    #[inline]
    pub fn is_held(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline]
    pub fn stamp(self) -> Timestamp {
        Timestamp(self.0 >> 1)
    }

    /// Whether no commit after `at` has changed what the lock guards, or is doing so.
    #[inline]
    pub fn is_unchanged_since(self, at: Timestamp) -> bool {
        !self.is_held() && self.stamp() <= at
    }
}

impl LockWord {
    #[inline]
    pub fn state(&self) -> LockState {
        interleave();
        LockState(self.0.load(SeqCst))
    }

    /// Waits until no commit up to `last` holds the lock.
    #[inline]
    pub fn await_commits(&self, last: Timestamp) {
        self.wait_while(|state| state.is_held() && state.stamp() <= last);
    }

    /// Waits until the commit that holds the lock, if one does, has ended.
    #[inline]
    pub fn await_holder(&self) {
        let seen = self.state();
        if seen.is_held() {
            self.wait_while(|state| state == seen);
        }
    }

    #[inline(always)]
    fn wait_while(&self, condition: impl Fn(LockState) -> bool) {
        let mut backoff = Backoff::default();
        while condition(self.state()) {
            backoff.pause();
        }
    }

    #[inline]
    pub(super) fn lock(&self) {
        let mut backoff = Backoff::default();
        interleave();
        while self.0.fetch_or(1, SeqCst) & 1 != 0 {
            backoff.pause();
        }
    }

    /// Only for the holder.
    #[inline]
    pub(super) fn stamp(&self, at: Timestamp, stays_held: bool) {
        interleave();
        self.0.store(at.0 << 1 | u64::from(stays_held), Release);
    }
}

/// The locks of all keys of all maps.
pub(crate) struct KeyLocks(Box<[LockWord]>);

impl KeyLocks {
    pub(super) fn new() -> Self {
        Self(
            (0..1 << KEY_LOCK_BITS)
                .map(|_| LockWord::default())
                .collect(),
        )
    }

    #[inline]
    pub fn of(&self, map: MapId, key: &[u8]) -> &LockWord {
        let hash = checksum::of_bytes(map.0 as u32, key).wrapping_mul(0x9e37_79b1);
        &self.0[(hash >> (32 - KEY_LOCK_BITS)) as usize]
    }
}
