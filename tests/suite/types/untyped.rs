//! `Pool::open_untyped`.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use remanent::{Iter, Value};

use super::random::Random;
use super::{bytes, samples};
use crate::support::{EMULATED, Seed, Site, assert_fails, entries, sites_on};

type Entries = Vec<(Vec<u8>, Vec<u8>)>;

fn all(entries: Iter<[u8], [u8]>) -> Entries {
    entries.map(Result::unwrap).collect()
}

fn check<K: Random, V: Random>(seed: &Seed, site: &Site) {
    let (pool, name, mut rng) = (site.open(), <(K, V)>::type_name(), seed.rng());
    let (typed, mut model) = (site.map::<K, V>(&pool, &name), BTreeMap::new());
    let map = pool.open_untyped(&name).unwrap();
    for (key, value) in samples::<(K, V)>(seed, 400) {
        map.insert(&bytes(&key), &bytes(&value)).unwrap();
        assert!(typed.get(&key).unwrap().unwrap().order(&value).is_eq());
        model.insert(bytes(&key), bytes(&value));
    }
    let before: Entries = model.clone().into_iter().collect();
    let (snapshot, txn) = (pool.snapshot().unwrap(), pool.transaction().unwrap());
    for (key, value) in &before {
        assert_eq!(map.get(key).unwrap().as_ref(), Some(value));
        assert_eq!(
            map.get_with(key, <[u8]>::to_vec).unwrap().as_ref(),
            Some(value)
        );
        assert_eq!(map.get_many([&key[..]]).unwrap(), [Some(value.clone())]);
        assert_eq!(snapshot.get(&map, key).unwrap().as_ref(), Some(value));
    }
    for round in 0..60 {
        // Shorter than a key, as long, or longer.
        let [start, end] = [(); 2].map(|()| {
            let mut key = rng.choice(&before).unwrap().0.clone();
            key.resize(rng.usize(..key.len() + 3), u8::random(&mut rng));
            key
        });
        let prefixed = model
            .clone()
            .into_iter()
            .filter(|(key, _)| key.starts_with(&start));
        assert_eq!(
            all(map.prefix(&start)),
            prefixed.collect::<Entries>(),
            "{start:?}"
        );
        let range =
            [start, end].map(|key| rng.choice([Included(key.clone()), Excluded(key), Unbounded]));
        let range = (range[0].clone().unwrap(), range[1].clone().unwrap());
        let is_within = |(key, _): &(Vec<u8>, _)| range.contains(key);
        let then: Entries = before.clone().into_iter().filter(is_within).collect();
        assert_eq!(all(snapshot.range(&map, range.clone())), then, "{range:?}");
        assert_eq!(all(txn.range(&map, range.clone())), then, "{range:?}");
        let now: Entries = model.clone().into_iter().rev().filter(is_within).collect();
        let found: Entries = map.range(range.clone()).rev().map(Result::unwrap).collect();
        assert_eq!(found, now, "{range:?}");
        if round >= 55 {
            assert_eq!(map.remove_range(range.clone()).unwrap(), now.len() as u64);
            model.retain(|key, _| !range.contains(key));
        }
    }
    assert_eq!(entries(&map), model.into_iter().collect::<Entries>());
}

#[test]
fn any_map_reads_and_writes_as_bytes_with_bounds_of_any_length() {
    let seed = Seed::get();
    for site in sites_on(EMULATED) {
        check::<(u8, i16), u16>(&seed, &site);
        check::<u64, String>(&seed, &site);
        check::<(u64, u16), f64>(&seed, &site);
        check::<(String, u8), bool>(&seed, &site);
    }
}

#[test]
fn widths_are_enforced_and_nothing_is_created() {
    let site = Site::new(Default::default(), EMULATED);
    let pool = site.open();
    assert_fails!(pool.open_untyped("map"), NotFound);
    let typed = pool.map::<u16, bool>("map").unwrap();
    let map = pool.open_untyped("map").unwrap();
    assert_fails!(map.get(&[1]), InvalidInput);
    assert_fails!(map.insert(&[0, 1], &[]), InvalidInput);
    assert_fails!(pool.batch().insert(&map, &[0, 0, 1], &[1]), InvalidInput);
    map.insert(&[0, 1], &[2]).unwrap();
    assert_fails!(typed.get(&1), Undecodable);
}
