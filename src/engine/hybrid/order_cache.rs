//! The two lines of DRAM in which a leaf of wide keys remembers its [`KeyOrder`].
//!
//! Scans fill them. Inserts leave them alone, so the order may lack slots; removes and splits take
//! their slots out, so it never has a wrong one. Nobody waits for these lines: a scan must not hold
//! up writers, and after a fork the thread that was filling them may be gone.
//!
//! Each word has three fields of 21 bits. The first field is the count, and each of the others a
//! slot in 6 bits and its crit bit in 15. The first word is also the lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU64, fence};

use super::geometry::{ENTRIES, SLOTS};
use super::order::{CritBit, KeyOrder};
use crate::engine::latch::Version;
use crate::sync::interleave;

pub(super) const WORDS: usize = SLOTS / FIELDS;

const FIELDS: usize = 3;
const FIELD_BITS: usize = 21;
const SLOT_BITS: usize = 6;

/// Values of the first word.
const EMPTY: u64 = 0;
const LOCKED: u64 = 1 << 63;
/// Locked, and the leaf has lost a slot meanwhile.
const OUTDATED: u64 = LOCKED | 1;

#[derive(Clone, Copy)]
pub(super) struct OrderCache<'a>(pub &'a [AtomicU64; WORDS]);

impl OrderCache<'_> {
    /// The order, which counts only if the leaf's version turns out to be current.
    #[inline(always)]
    pub fn load(self) -> KeyOrder {
        interleave();
        let first = self.0[0].load(Acquire);
        let words = self.words(first);
        fence(Acquire);
        let is_whole = first & LOCKED == 0 && self.0[0].load(Relaxed) == first;
        unpack(&words, is_whole)
    }

    /// Remembers the order that the leaf had at `version`, if that can be done at once. Keys that
    /// share 2 KiB do not fit, and are sorted by every scan.
    pub fn store(self, order: &KeyOrder, version: Version) {
        let Some(words) = pack(order) else {
            return;
        };
        let first = self.0[0].load(Relaxed);
        if self.try_lock(first) {
            // From here on a writer sees the lock; an earlier one has changed the version.
            // If so, the words stay as they are: a reader may be in the middle of them.
            self.unlock(&if version.is_current() {
                words
            } else {
                self.words(first)
            });
        }
    }

    /// Forgets the slots that are not in `mask`. The caller holds the leaf's latch.
    pub fn retain(self, mask: u64) {
        // Pairs with the one in `try_lock`: either this sees the lock, or the scan sees the latch.
        fence(SeqCst);
        loop {
            interleave();
            match self.0[0].load(Acquire) {
                EMPTY | OUTDATED => return,
                LOCKED
                    if self.0[0]
                        .compare_exchange(LOCKED, OUTDATED, Relaxed, Relaxed)
                        .is_ok() =>
                {
                    return;
                }
                first if self.try_lock(first) => {
                    let kept = unpack(&self.words(first), true).retaining(mask);
                    return self.unlock(&pack(&kept).unwrap_or_default());
                }
                _ => {}
            }
        }
    }

    #[inline(always)]
    fn words(self, first: u64) -> [u64; WORDS] {
        interleave();
        let mut words = [first; WORDS];
        for (word, cached) in words.iter_mut().zip(self.0).skip(1) {
            *word = cached.load(Relaxed);
        }
        words
    }

    fn try_lock(self, first: u64) -> bool {
        interleave();
        let locked = first & LOCKED == 0
            && self.0[0]
                .compare_exchange(first, LOCKED, Acquire, Relaxed)
                .is_ok();
        fence(SeqCst);
        locked
    }

    fn unlock(self, words: &[u64; WORDS]) {
        for (word, &new) in self.0.iter().zip(words).skip(1) {
            word.store(new, Relaxed);
        }
        interleave();
        if self.0[0]
            .compare_exchange(LOCKED, words[0], Release, Relaxed)
            .is_err()
        {
            self.0[0].store(EMPTY, Release);
        }
    }
}

#[inline(always)]
fn unpack(words: &[u64; WORDS], is_whole: bool) -> KeyOrder {
    let mut fields = [0; SLOTS + 1];
    for (fields, word) in fields.as_chunks_mut::<FIELDS>().0.iter_mut().zip(words) {
        *fields =
            std::array::from_fn(|index| (word >> (index * FIELD_BITS)) as u32 % (1 << FIELD_BITS));
    }
    let count = if is_whole { fields[0] as usize } else { 0 };
    KeyOrder::from_fn(count.min(ENTRIES), |rank| {
        let field = fields[rank + 1];
        (field as u8 % (1 << SLOT_BITS), CritBit(field >> SLOT_BITS))
    })
}

fn pack(order: &KeyOrder) -> Option<[u64; WORDS]> {
    let mut fields = [0; SLOTS];
    fields[0] = order.slots().len() as u64;
    for (field, (&slot, bit)) in fields[1..]
        .iter_mut()
        .zip(order.slots().iter().zip(order.crit_bits()))
    {
        *field = u64::from(bit.0) << SLOT_BITS | u64::from(slot);
    }
    let fits = fields.iter().fold(0, |all, field| all | field) >> FIELD_BITS == 0;
    let word = |fields: &[u64]| {
        fields
            .iter()
            .rev()
            .fold(0, |word, field| word << FIELD_BITS | field)
    };
    fits.then(|| std::array::from_fn(|index| word(&fields[index * FIELDS..][..FIELDS])))
}
