//! Every method of a map against `BTreeMap`, for each kind of key and value, across reopens.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use fastrand::Rng;
use remanent::{Key, Map, Pool, Result};

use crate::samples::Sample;
use crate::support::{Seed, assert_same, entries, every_site};

struct Model<K: Sample + ?Sized, V: Sample + ?Sized> {
    rng: Rng,
    /// The keys to choose from, in order.
    keys: Vec<K::Owned>,
    held: BTreeMap<K::Owned, V::Owned>,
}

fn lent<T: Sample + ?Sized>(owned: &T::Owned) -> &T {
    owned.borrow()
}

fn cloned<K: Clone, V: Clone>((key, value): (&K, &V)) -> (K, V) {
    (key.clone(), value.clone())
}

impl<K: Key + Sample + ?Sized, V: Sample + ?Sized> Model<K, V> {
    fn key(&mut self) -> K::Owned {
        self.keys[self.rng.usize(..self.keys.len())].clone()
    }

    fn insert(&mut self, map: &Map<K, V>, key: K::Owned) {
        let value = V::sample(&mut self.rng);
        map.insert(lent(&key), lent(&value)).unwrap();
        self.held.insert(key, value);
    }

    fn remove(&mut self, map: &Map<K, V>, key: &K::Owned) {
        let was_there = self.held.remove::<K::Owned>(key).is_some();
        assert_eq!(map.remove(lent(key)).unwrap(), was_there, "{key:?}");
    }

    fn get(&self, key: &K::Owned) -> Option<V::Owned> {
        self.held.get::<K::Owned>(key).cloned()
    }

    fn set(&mut self, key: K::Owned, value: Option<V::Owned>) {
        match value {
            Some(value) => self.held.insert(key, value),
            None => self.held.remove::<K::Owned>(&key),
        };
    }

    fn maybe_value(&mut self) -> Option<V::Owned> {
        (self.rng.u8(..4) > 0).then(|| V::sample(&mut self.rng))
    }

    fn step(&mut self, pool: &Pool, map: &Map<K, V>) {
        let key = self.key();
        match self.rng.u8(..100) {
            0..40 => self.insert(map, key),
            40..60 => self.remove(map, &key),
            60..80 => self.read(map, &key),
            80..92 => self.swap(map, key),
            92..94 => self.batch(pool, map),
            94..96 => {
                let keys: Vec<_> = (0..self.rng.usize(..70)).map(|_| self.key()).collect();
                let found = map.get_many(keys.iter().map(lent::<K>)).unwrap();
                assert_same(found, keys.iter().map(|key| self.get(key)));
            }
            _ => self.scan(map),
        }
        assert_eq!(map.len(), self.held.len() as u64);
    }

    fn read(&self, map: &Map<K, V>, key: &K::Owned) {
        let (expected, mut buffer) = (self.get(key), vec![0xaa; 3]);
        assert_eq!(map.get(lent(key)).unwrap(), expected, "{key:?}");
        assert_eq!(map.contains_key(lent(key)).unwrap(), expected.is_some());
        assert_eq!(
            map.get_into(lent(key), &mut buffer).unwrap(),
            expected.is_some()
        );
        if let Some(value) = expected {
            assert_eq!(buffer, lent::<V>(&value).encode().as_ref());
        }
    }

    fn swap(&mut self, map: &Map<K, V>, key: K::Owned) {
        let guess = if self.rng.bool() {
            self.get(&key)
        } else {
            self.maybe_value()
        };
        let new = self.maybe_value();
        let swapped = map
            .compare_and_swap(lent(&key), guess.as_ref().map(lent), new.as_ref().map(lent))
            .unwrap();
        assert_eq!(swapped, guess == self.get(&key), "{key:?}");
        if swapped {
            self.set(key, new);
        }
    }

    fn batch(&mut self, pool: &Pool, map: &Map<K, V>) {
        let mut batch = pool.batch();
        for _ in 0..self.rng.usize(..20) {
            let (key, value) = (self.key(), self.maybe_value());
            match &value {
                Some(value) => batch.insert(map, lent(&key), lent(value)).unwrap(),
                None => batch.remove(map, lent(&key)).unwrap(),
            }
            self.set(key, value);
        }
        batch.commit().unwrap();
    }

    fn bound(&mut self, position: usize) -> Bound<K::Owned> {
        let key = self.keys[position.min(self.keys.len() - 1)].clone();
        match self.rng.u8(..7) {
            0 => Unbounded,
            1..4 => Included(key),
            _ => Excluded(key),
        }
    }

    /// Takes entries from both ends of a range, which may be empty or end before it starts.
    fn scan(&mut self, map: &Map<K, V>) {
        let from = self.rng.usize(..self.keys.len());
        let reach = [8, 300][self.rng.usize(..2)];
        let to = (from + self.rng.usize(..reach)).saturating_sub(3);
        let bounds = (self.bound(from), self.bound(to));
        let mut found = map.range((
            bounds.0.as_ref().map(lent::<K>),
            bounds.1.as_ref().map(lent::<K>),
        ));
        let from_start = || {
            self.held
                .range::<K::Owned, _>((bounds.0.as_ref(), Unbounded))
        };
        let mut expected = match from_start().next() {
            Some((first, _)) if bounds.contains(first) => {
                self.held.range::<K::Owned, _>(bounds.clone())
            }
            _ => Default::default(),
        };
        let backwards_in_4 = self.rng.u8(..=4);
        for _ in 0..self.rng.usize(..300) {
            match self.rng.u8(..40) {
                0 => found = found.expecting([0, 1, 2, 7, 60, usize::MAX][self.rng.usize(..6)]),
                1..5 => {
                    let lent = found.next_encoded().transpose().unwrap();
                    let decoded = lent
                        .map(|(key, value)| (K::decode(key).unwrap(), V::decode(value).unwrap()));
                    assert_eq!(decoded, expected.next().map(cloned), "{bounds:?}");
                }
                _ => {}
            }
            let (found, expected) = if self.rng.u8(..4) < backwards_in_4 {
                (found.next_back(), expected.next_back())
            } else {
                (found.next(), expected.next())
            };
            assert_eq!(
                found.transpose().unwrap(),
                expected.map(cloned),
                "{bounds:?}"
            );
        }
    }

    /// Inserts or removes a run of neighbouring keys, which makes or empties whole leaves.
    fn sweep(&mut self, map: &Map<K, V>, keys: usize, inserting: bool) {
        let from = self.rng.usize(..=self.keys.len() - keys);
        let mut run = self.keys[from..from + keys].to_vec();
        match self.rng.u8(..3) {
            0 => run.reverse(),
            1 => self.rng.shuffle(&mut run),
            _ => {}
        }
        for key in run {
            if inserting {
                self.insert(map, key)
            } else {
                self.remove(map, &key)
            }
        }
    }

    fn reload(&mut self, map: &Map<K, V>) {
        map.clear().unwrap();
        assert_eq!((map.len(), map.first().unwrap()), (0, None));
        let pairs = self
            .held
            .iter()
            .map(|(key, value)| (lent::<K>(key), lent::<V>(value)));
        assert_eq!(map.bulk_load(pairs).unwrap(), self.held.len() as u64);
    }

    fn compare(&self, pool: &Pool, map: &Map<K, V>) {
        pool.check().unwrap();
        assert_same(entries(map), self.held.iter().map(cloned));
        assert_same(
            map.iter().rev().map(Result::unwrap),
            self.held.iter().rev().map(cloned),
        );
        assert_eq!(
            map.first().unwrap(),
            self.held.first_key_value().map(cloned)
        );
        assert_eq!(map.last().unwrap(), self.held.last_key_value().map(cloned));
        assert_eq!(map.is_empty(), self.held.is_empty());
        assert_eq!(pool.indexes()[0].entries, self.held.len() as u64);
    }
}

fn conforms<K: Key + Sample + ?Sized, V: Sample + ?Sized>(
    count: usize,
    also: fn(&mut Model<K, V>, &Map<K, V>),
) {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in every_site() {
        let mut keys = BTreeSet::new();
        while keys.len() < count {
            keys.insert(K::sample(&mut rng));
        }
        let mut model = Model::<K, V> {
            rng: rng.fork(),
            keys: keys.into_iter().collect(),
            held: BTreeMap::new(),
        };
        for round in 0..6 {
            let pool = site
                .options()
                .strict(round % 3 == 2)
                .open_or_create(&site.path)
                .unwrap();
            let map = site.map(&pool, "map");
            assert_eq!(map.name(), "map");
            model.compare(&pool, &map);
            match round {
                0 => model.sweep(&map, count, true),
                2 => model.reload(&map),
                4 => model.sweep(&map, count, false),
                _ => {}
            }
            for inserting in [false, true, false] {
                model.sweep(&map, rng.usize(..count / 2), inserting);
                (0..600).for_each(|_| model.step(&pool, &map));
            }
            also(&mut model, &map);
            model.compare(&pool, &map);
        }
    }
}

fn prefixes<K, V>(model: &mut Model<K, V>, map: &Map<K, V>)
where
    K: Key + Sample + AsRef<[u8]> + ?Sized,
    V: Sample + ?Sized,
{
    for _ in 0..12 {
        let key = model.key();
        let bytes: &[u8] = lent::<K>(&key).as_ref();
        let cut = &bytes[..bytes.len().saturating_sub(model.rng.usize(..8))];
        let Some(prefix) = K::decode(cut) else {
            continue;
        };
        let matching = model
            .held
            .iter()
            .filter(|(key, _)| lent::<K>(key).as_ref().starts_with(cut));
        let found = || map.prefix(lent(&prefix)).map(Result::unwrap);
        assert_same(found(), matching.clone().map(cloned));
        assert_same(found().rev(), matching.rev().map(cloned));
    }
}

macro_rules! cases {
    ($($name:ident: $key:ty => $value:ty, $count:expr, $also:expr;)*) => {$(
        #[test]
        fn $name() {
            conforms::<$key, $value>($count, $also);
        }
    )*};
}

// 4,000 keys need two levels above the leaves, and 60,000 need three.
cases! {
    u32_to_u32_matches_btreemap: u32 => u32, 4_000, |_, _| ();
    u64_to_u64_matches_btreemap: u64 => u64, 60_000, |_, _| ();
    u64_to_bytes_matches_btreemap: u64 => [u8], 4_000, |_, _| ();
    i64_set_matches_btreemap: i64 => (), 4_000, |_, _| ();
    u128_to_i64_matches_btreemap: u128 => i64, 60_000, |_, _| ();
    narrow_tuple_to_u128_matches_btreemap: (u32, u32) => u128, 4_000, |_, _| ();
    wide_tuple_to_tuple_matches_btreemap: (i64, (u32, u128)) => (u32, u32), 4_000, |_, _| ();
    str_to_str_matches_btreemap: str => str, 4_000, prefixes;
    str_set_matches_btreemap: str => (), 4_000, prefixes;
    bytes_to_u64_matches_btreemap: [u8] => u64, 10_000, prefixes;
}

#[test]
fn every_spelling_of_a_range_selects_the_same_keys() {
    fn joined(found: remanent::Iter<str, ()>) -> String {
        found.map(|entry| entry.unwrap().0).collect()
    }
    for site in every_site() {
        let map = site.map::<str, ()>(&site.open(), "map");
        map.bulk_load(["a", "b", "c", "d"].map(|key| (key, ())))
            .unwrap();
        assert_eq!(joined(map.range(..)), "abcd");
        assert_eq!(joined(map.range("b"..)), "bcd");
        assert_eq!(joined(map.range(.."c")), "ab");
        assert_eq!(joined(map.range(..="c")), "abc");
        assert_eq!(joined(map.range("b".."d")), "bc");
        assert_eq!(joined(map.range("b".to_owned()..="d".to_owned())), "bcd");
        assert_eq!(joined(map.range("d".."b")), "");
        assert_eq!(joined(map.range((Excluded("b"), Excluded("b")))), "");
        assert_eq!(joined((&map).into_iter()), "abcd");
    }
}

#[test]
fn no_key_or_value_is_reserved() {
    let numbers = [0, 1, 1 << 63, u64::MAX - 1, u64::MAX];
    let strings: [&[u8]; 8] = [
        &[],
        &[0],
        &[0; 8],
        &[0; 9],
        &[1],
        &[0xff],
        &[0xff; 8],
        &[0xff; 4096],
    ];
    for site in every_site() {
        for (number, string) in numbers.into_iter().cycle().zip(strings) {
            for writing in [true, false] {
                let pool = site.open();
                let inline = site.map::<u64, u64>(&pool, "inline");
                let records = site.map::<[u8], [u8]>(&pool, "records");
                if writing {
                    numbers
                        .iter()
                        .for_each(|key| inline.insert(key, &number).unwrap());
                    strings
                        .iter()
                        .for_each(|key| records.insert(key, string).unwrap());
                }
                assert_same(entries(&inline), numbers.map(|key| (key, number)));
                assert_same(
                    entries(&records),
                    strings.map(|key| (key.to_vec(), string.to_vec())),
                );
                pool.check().unwrap();
            }
        }
    }
}

#[test]
fn many_keys_can_share_one_value() {
    for site in every_site() {
        for value in [0, u64::MAX] {
            let map = site.map::<u64, u64>(&site.open(), "map");
            (0..10_000).for_each(|key| map.insert(&key, &value).unwrap());
            drop(map);
            let map = site.map::<u64, u64>(&site.open(), "map");
            assert_same(entries(&map), (0..10_000).map(|key| (key, value)));
        }
    }
}
