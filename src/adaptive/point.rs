//! Places in the order of entries, as bytes that sort the same way.
//!
//! The point of an entry is its key and then its row, big-endian. A narrow key is padded to eight
//! bytes. Any other is cut into groups of eight, padded too, each followed by its length or, if
//! more follow, by 9. So no entry's point begins with another's.

use std::ops::{Bound, Range};

use crate::checksum::word_of;
use crate::engine::KeyBuf;

/// The longest key. Its point, with a copy's number, still fits into the key of an engine.
pub(super) const MAX_KEY_BYTES: usize = 3584;
const MORE: u8 = 9;

/// How keys are held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyFormat {
    /// All have this width, which is at most eight.
    Narrow(usize),
    Wide,
}

/// A key's first eight bytes as a number that sorts like them.
#[inline]
pub(super) fn head(key: &[u8]) -> u64 {
    word_of(key).swap_bytes()
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Point(pub KeyBuf);

pub(super) type PointRange = Range<Point>;

impl Point {
    /// The range that holds every entry.
    pub fn everything() -> PointRange {
        Self::default()..Self::from_bytes(&[u8::MAX; 18])
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(KeyBuf::from_slice(bytes))
    }

    /// Just past this entry, and past every numbered copy of it.
    pub fn after(mut self) -> Self {
        self.0.push(u8::MAX);
        self
    }

    pub fn head(&self) -> u64 {
        head(&self.0)
    }
}

impl KeyFormat {
    pub fn of(width: Option<usize>) -> Self {
        width
            .filter(|&width| width <= 8)
            .map_or(Self::Wide, Self::Narrow)
    }

    pub fn point(self, mut key: &[u8], row: u64) -> Point {
        let mut bytes = KeyBuf::new();
        loop {
            bytes.extend_from_slice(&head(key).to_be_bytes());
            if self == Self::Wide {
                bytes.push(key.len().min(MORE.into()) as u8);
            }
            if key.len() <= 8 {
                bytes.extend_from_slice(&row.to_be_bytes());
                return Point(bytes);
            }
            key = &key[8..];
        }
    }

    /// Takes an entry's point off the front of `bytes`, and returns its key and row.
    pub fn take_entry(self, bytes: &mut &[u8]) -> Option<(KeyBuf, u64)> {
        let mut key = KeyBuf::new();
        loop {
            let group = bytes.split_off(..8)?;
            let len = match self {
                Self::Narrow(width) => width,
                Self::Wide => usize::from(*bytes.split_off_first()?),
            };
            if len != usize::from(MORE) {
                key.extend_from_slice(group.get(..len)?);
                return Some((key, head(bytes.split_off(..8)?)));
            }
            key.extend_from_slice(group);
        }
    }

    /// The range of the entries whose keys are within these bounds.
    pub fn range(self, start: Bound<&[u8]>, end: Bound<&[u8]>) -> PointRange {
        // What follows the first byte too many cannot change how a bound compares with a key.
        let point = |key: &[u8], row| self.point(&key[..key.len().min(MAX_KEY_BYTES + 1)], row);
        let all = Point::everything();
        let start = match start {
            Bound::Included(key) => point(key, 0),
            Bound::Excluded(key) => point(key, u64::MAX).after(),
            Bound::Unbounded => all.start,
        };
        let end = match end {
            Bound::Included(key) => point(key, u64::MAX).after(),
            Bound::Excluded(key) => point(key, 0),
            Bound::Unbounded => all.end,
        };
        start..end
    }
}
