//! A version lock in one word, for optimistic readers.
//!
//! The low half counts locks and unlocks, so it is odd while the latch is held. The high half is a
//! payload for the owner. A reader notes the word, reads what it guards, and then makes sure that
//! the word is the same; until then it must treat what it read as noise.

use std::sync::atomic::{AtomicU64, Ordering, fence};

use crate::sync::{Backoff, interleave};

#[derive(Clone, Copy)]
pub(super) struct Latch<'a>(pub &'a AtomicU64);

/// A latch as it was at a moment when nobody held it.
#[derive(Clone, Copy)]
pub(super) struct Version<'a> {
    latch: &'a AtomicU64,
    word: u64,
}

/// A [`Version`] that can be kept without borrowing its latch.
#[derive(Clone, Copy, Default)]
pub(super) struct SavedVersion(u64);

impl SavedVersion {
    #[inline]
    pub fn payload(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// Releases the latch, with a new version, when dropped.
pub(super) struct LatchGuard<'a> {
    latch: &'a AtomicU64,
    version: u32,
    pub payload: u32,
}

impl<'a> Latch<'a> {
    /// `None` while the latch is held.
    #[inline]
    pub fn version(self) -> Option<Version<'a>> {
        interleave();
        let word = self.0.load(Ordering::Acquire);
        (word & 1 == 0).then_some(Version {
            latch: self.0,
            word,
        })
    }

    /// `None` also if it has another payload.
    #[inline(always)]
    pub fn version_with(self, payload: u32) -> Option<Version<'a>> {
        interleave();
        let word = self.0.load(Ordering::Acquire);
        // The rotation puts the bit that says it is held beside the payload.
        (word.rotate_right(32) << 31 == u64::from(payload) << 31).then_some(Version {
            latch: self.0,
            word,
        })
    }

    /// A version that was saved from this latch. It may not be current.
    #[inline]
    pub fn resume(self, saved: SavedVersion) -> Version<'a> {
        Version {
            latch: self.0,
            word: saved.0,
        }
    }

    pub fn lock(self) -> LatchGuard<'a> {
        let mut backoff = Backoff::default();
        loop {
            match self.version().and_then(Version::try_lock) {
                Some(held) => return held,
                None => backoff.pause(),
            }
        }
    }

    /// Takes over a latch that was [left held](LatchGuard::leave_held).
    pub fn take_over(self) -> LatchGuard<'a> {
        LatchGuard {
            latch: self.0,
            version: self.0.load(Ordering::Acquire) as u32 & !1,
            payload: self.payload(),
        }
    }

    /// The word as it is, held or not.
    pub fn peek(self) -> u64 {
        self.0.load(Ordering::Acquire)
    }

    /// The payload, for a caller who knows that it cannot be changing.
    #[inline]
    pub fn payload(self) -> u32 {
        (self.0.load(Ordering::Acquire) >> 32) as u32
    }
}

impl<'a> Version<'a> {
    #[inline]
    pub fn payload(self) -> u32 {
        self.save().payload()
    }

    #[inline]
    pub fn save(self) -> SavedVersion {
        SavedVersion(self.word)
    }

    /// Whether everything read since is consistent.
    #[inline]
    pub fn is_current(self) -> bool {
        interleave();
        fence(Ordering::Acquire);
        self.latch.load(Ordering::Relaxed) == self.word
    }

    /// Takes the latch if nothing has changed since it was seen.
    #[inline]
    pub fn try_lock(self) -> Option<LatchGuard<'a>> {
        interleave();
        self.latch
            .compare_exchange(
                self.word,
                self.word | 1,
                Ordering::Acquire,
                Ordering::Relaxed,
            )
            .ok()?;
        // A reader that sees any later store also sees the latch taken.
        fence(Ordering::Release);
        Some(LatchGuard {
            latch: self.latch,
            version: self.word as u32,
            payload: self.payload(),
        })
    }
}

impl LatchGuard<'_> {
    /// Publishes the payload, and keeps everybody out until the latch is [taken over](Latch::take_over).
    pub fn leave_held(self) {
        let word = u64::from(self.payload) << 32 | u64::from(self.version) | 1;
        self.latch.store(word, Ordering::Release);
        std::mem::forget(self);
    }
}

impl Drop for LatchGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        interleave();
        self.latch.store(
            u64::from(self.payload) << 32 | u64::from(self.version.wrapping_add(2)),
            Ordering::Release,
        );
    }
}
