//! The spellings of a range of keys.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::Key;
use crate::engine::{KeyBounds, KeyBuf};

/// Something that can stand for a key of type `K` at an end of a range: the key, a reference to
/// it, or an owned string or byte string.
pub trait AsKey<K: ?Sized> {
    /// The key.
    fn as_key(&self) -> &K;
}

impl<K: Key + ?Sized> AsKey<K> for K {
    fn as_key(&self) -> &K {
        self
    }
}

impl<K: Key + ?Sized> AsKey<K> for &K {
    fn as_key(&self) -> &K {
        self
    }
}

macro_rules! owners {
    ($([$($generics:tt)*] $owner:ty => $key:ty;)*) => {$(
        impl<$($generics)*> AsKey<$key> for $owner {
            fn as_key(&self) -> &$key {
                &self[..]
            }
        }
    )*};
}

owners! {
    [] String => str;
    [] &String => str;
    [] Vec<u8> => [u8];
    [] &Vec<u8> => [u8];
    [const N: usize] [u8; N] => [u8];
    [const N: usize] &[u8; N] => [u8];
}

/// A range of keys: any of Rust's range expressions, or a pair of [`Bound`]s.
pub trait KeyRange<K: ?Sized> {
    /// The lower and the upper bound.
    fn key_bounds(&self) -> (Bound<&K>, Bound<&K>);
}

impl<K: ?Sized> KeyRange<K> for RangeFull {
    fn key_bounds(&self) -> (Bound<&K>, Bound<&K>) {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<K: ?Sized, Q: AsKey<K>> KeyRange<K> for $range {
            fn key_bounds(&self) -> (Bound<&K>, Bound<&K>) {
                (RangeBounds::<Q>::start_bound(self).map(Q::as_key), RangeBounds::<Q>::end_bound(self).map(Q::as_key))
            }
        }
    )*};
}

ranges!(
    Range<Q>,
    RangeInclusive<Q>,
    RangeFrom<Q>,
    RangeTo<Q>,
    RangeToInclusive<Q>,
    (Bound<Q>, Bound<Q>)
);

pub(super) type OwnedBounds = (Bound<KeyBuf>, Bound<KeyBuf>);

#[inline(always)]
pub(super) fn borrowed((start, end): &OwnedBounds) -> KeyBounds<'_> {
    (
        start.as_ref().map(KeyBuf::as_slice),
        end.as_ref().map(KeyBuf::as_slice),
    )
}

/// The bounds of the byte strings that begin with `prefix`.
pub(super) fn of_prefix(prefix: &[u8]) -> OwnedBounds {
    let end = prefix
        .iter()
        .rposition(|&byte| byte != u8::MAX)
        .map_or(Bound::Unbounded, |last| {
            let mut end = KeyBuf::from_slice(&prefix[..=last]);
            end[last] += 1;
            Bound::Excluded(end)
        });
    (Bound::Included(prefix.into()), end)
}

/// Bounds of `width` bytes that select the same keys of that width. Engines take no others.
#[cold]
pub(super) fn of_width((start, end): OwnedBounds, width: usize) -> OwnedBounds {
    type Make = fn(KeyBuf) -> Bound<KeyBuf>;
    // Padding with zeroes gives the next key above a bound, and cutting it the next below.
    let fit = |bound, padded: Make, cut: Make| match bound {
        Bound::Included(mut key) | Bound::Excluded(mut key) if KeyBuf::len(&key) != width => {
            let make = if key.len() < width { padded } else { cut };
            key.resize(width, 0);
            make(key)
        }
        fitting => fitting,
    };
    (
        fit(start, Bound::Included, Bound::Excluded),
        fit(end, Bound::Excluded, Bound::Included),
    )
}
