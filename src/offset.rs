//! Places in a pool.

use std::ops::Add;

pub(crate) const LINE_BYTES: u64 = 64;
pub(crate) const LINE_WORDS: usize = 8;
pub(crate) const PAGE_BYTES: u64 = 4096;

/// A copy of one cache line.
pub(crate) type Line = [u64; LINE_WORDS];

/// A byte offset from the start of the pool. Zero stands for "none", since the header is there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Offset(pub u64);

impl Offset {
    pub const NONE: Self = Self(0);

    #[inline]
    pub fn is_none(self) -> bool {
        self == Self::NONE
    }
}

impl Add<u64> for Offset {
    type Output = Self;

    /// Saturates, so that an offset from a damaged pool fails its bounds check.
    #[inline]
    fn add(self, bytes: u64) -> Self {
        Self(self.0.saturating_add(bytes))
    }
}
