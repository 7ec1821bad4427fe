//! What a descent is after, and where in a leaf a key's hash puts it.

use crate::engine::Direction;
use crate::engine::slot::{self, Goal, Hash, Probe};

#[derive(Clone, Copy)]
pub(super) struct Seek<'a> {
    pub key: &'a [u8],
    pub head: u64,
    pub goal: Goal,
    /// For a lookup: which lines of the leaf to load early.
    pub hash: Option<Hash>,
    /// For a scan: on which side it will go on.
    pub scan: Option<Direction>,
}

impl<'a> Seek<'a> {
    #[inline]
    pub fn new(key: &'a [u8], goal: Goal) -> Self {
        Self {
            key,
            head: slot::head(key),
            goal,
            hash: None,
            scan: None,
        }
    }

    /// The eight bytes of the key at `depth`, as its head has the first. Where the key ends cannot be
    /// predicted, so that is not branched on.
    #[inline(always)]
    pub fn word_at(&self, depth: usize) -> u64 {
        let start = depth.min(self.key.len().saturating_sub(8));
        let word =
            (self.key[start..].first_chunk()).map_or(self.head, |word| u64::from_be_bytes(*word));
        word.unbounded_shl(8 * (depth - start) as u32)
    }
}

impl<'a> Probe<'a> {
    #[inline]
    pub(super) fn seek(&self) -> Seek<'a> {
        Seek {
            key: self.key,
            head: self.head,
            goal: Goal::At,
            hash: Some(self.hash),
            scan: None,
        }
    }
}

impl Hash {
    /// The byte that stands for the entry in DRAM; never zero.
    #[inline(always)]
    pub(super) fn fingerprint(self) -> u8 {
        (self.bits() as u8).max(1)
    }

    /// The first of the two lines of a leaf that the entry is put in if there is room. A search
    /// loads them before it has the fingerprints, and so waits for memory once instead of twice.
    #[inline(always)]
    pub(super) fn home(self) -> usize {
        self.bits() >> 7 & 0b1110
    }

    /// Which 256 bytes of the leaf those lines are in.
    #[inline(always)]
    pub(super) fn quarter(self) -> usize {
        self.home() / 4
    }
}
