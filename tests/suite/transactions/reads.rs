//! Compares every kind of read with a model, in which numbers stand for the keys and values.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use fastrand::Rng;
use remanent::{Iter, Key, Map, Readable};

use crate::support::*;

pub const KEYS: u64 = 700;

pub type Model = BTreeMap<u64, u64>;
pub type Bounds = (Bound<u64>, Bound<u64>);

pub trait Sample: Key<Owned: Borrow<Self> + PartialEq + Debug> {
    /// It sorts like `number`.
    fn key(number: u64) -> Self::Owned;

    fn value(number: u64) -> Self::Owned;

    /// The keys from `10 * tens` on that differ only in their last digit.
    fn decade<V: Sample + ?Sized>(
        view: &impl Readable,
        map: &Map<Self, V>,
        tens: u64,
    ) -> Iter<Self, V>;
}

impl Sample for u64 {
    fn key(number: u64) -> u64 {
        number
    }

    fn value(number: u64) -> u64 {
        number
    }

    fn decade<V: Sample + ?Sized>(
        view: &impl Readable,
        map: &Map<u64, V>,
        tens: u64,
    ) -> Iter<u64, V> {
        view.range(map, 10 * tens..10 * tens + 10)
    }
}

impl Sample for str {
    fn key(number: u64) -> String {
        text_key(number)
    }

    /// Some are empty, and a few make a commit large by themselves.
    fn value(number: u64) -> String {
        let times = if number.is_multiple_of(997) {
            4500
        } else {
            number % 7
        };
        format!("{number:016x}").repeat(times as usize)
    }

    fn decade<V: Sample + ?Sized>(
        view: &impl Readable,
        map: &Map<str, V>,
        tens: u64,
    ) -> Iter<str, V> {
        let key = text_key(10 * tens);
        view.prefix(map, &key[..key.len() - 1])
    }
}

/// A few end before they start.
pub fn some_bounds(rng: &mut Rng) -> Bounds {
    let start = rng.u64(..KEYS);
    let end = (start + rng.u64(..200)).saturating_sub(10);
    let bound = |key| {
        [
            Included(key),
            Excluded(key),
            Included(key),
            Excluded(key),
            Unbounded,
        ][rng.usize(..5)]
    };
    [start, end].map(bound).into()
}

pub fn with_keys<K: Sample + ?Sized, T>(
    bounds: Bounds,
    call: impl FnOnce((Bound<&K>, Bound<&K>)) -> T,
) -> T {
    let (start, end) = (bounds.0.map(K::key), bounds.1.map(K::key));
    call((
        start.as_ref().map(Borrow::borrow),
        end.as_ref().map(Borrow::borrow),
    ))
}

pub fn entry<K: Sample + ?Sized, V: Sample + ?Sized>(
    (key, value): (u64, u64),
) -> (K::Owned, V::Owned) {
    (K::key(key), V::value(value))
}

/// An iterator, and what it has yet to yield.
pub struct Scan<K: ?Sized, V: ?Sized> {
    found: Iter<K, V>,
    expected: std::vec::IntoIter<(u64, u64)>,
}

impl<K: Sample + ?Sized, V: Sample + ?Sized> Scan<K, V> {
    fn new(found: Iter<K, V>, model: &Model, bounds: impl RangeBounds<u64>) -> Self {
        let mut expected = Vec::from_iter(model.iter().map(|(&key, &value)| (key, value)));
        expected.retain(|(key, _)| bounds.contains(key));
        Self {
            found,
            expected: expected.into_iter(),
        }
    }

    pub fn of_some_range(
        view: &impl Readable,
        map: &Map<K, V>,
        model: &Model,
        rng: &mut Rng,
    ) -> Self {
        let bounds = some_bounds(rng);
        let found = with_keys::<K, _>(bounds, |keys| view.range::<K, V>(map, keys));
        Self::new(
            found.expecting([0, 0, 1, 30][rng.usize(..4)]),
            model,
            bounds,
        )
    }

    /// Takes at most `count` entries: from the front, from the back, or from both.
    pub fn take(&mut self, count: usize, rng: &mut Rng) {
        let forward_tenths = [0, 10, 5, 9][rng.usize(..4)];
        for _ in 0..count {
            let (found, expected) = match rng.u8(..10) < forward_tenths {
                true => (self.found.next(), self.expected.next()),
                false => (self.found.next_back(), self.expected.next_back()),
            };
            assert_eq!(found.transpose().unwrap(), expected.map(entry::<K, V>));
            if expected.is_none() {
                return;
            }
        }
    }
}

pub fn assert_reads<K: Sample + ?Sized, V: Sample + ?Sized>(
    view: &impl Readable,
    map: &Map<K, V>,
    model: &Model,
    rng: &mut Rng,
) {
    for _ in 0..8 {
        let number = rng.u64(..KEYS);
        let (key, expected) = (K::key(number), model.get(&number).copied());
        assert_eq!(
            view.get(map, key.borrow()).unwrap(),
            expected.map(V::value),
            "{key:?}"
        );
        assert_eq!(
            view.contains_key(map, key.borrow()).unwrap(),
            expected.is_some()
        );
    }
    // A view remembers its count, so the first call must sometimes come late.
    if rng.u8(..4) == 0 {
        assert_eq!(view.len(map).unwrap(), model.len() as u64);
        assert_eq!(view.is_empty(map).unwrap(), model.is_empty());
    }
    let owned = |(&key, &value)| entry::<K, V>((key, value));
    assert_eq!(view.first(map).unwrap(), model.first_key_value().map(owned));
    assert_eq!(view.last(map).unwrap(), model.last_key_value().map(owned));
    let tens = rng.u64(..KEYS / 10);
    Scan::new(K::decade(view, map, tens), model, 10 * tens..10 * tens + 10).take(usize::MAX, rng);
    Scan::of_some_range(view, map, model, rng).take(usize::MAX, rng);
}
