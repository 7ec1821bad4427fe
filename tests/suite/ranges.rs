//! `remove_range`, `pop_first` and `pop_last`.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use crate::support::{
    EMULATED, Seed, assert_fails, cost_of, entries, fill, scatter, sites, sites_on, text_key,
};

#[test]
fn ranges_and_ends_are_removed_as_from_a_model() {
    let seed = Seed::get();
    for site in sites() {
        let (pool, mut rng) = (site.open(), seed.rng());
        let (map, mut model) = (site.map::<str, str>(&pool, "map"), BTreeMap::new());
        for round in 0..40 {
            for _ in 0..rng.usize(..400) {
                let key = text_key(rng.u64(..5_000));
                map.insert(&key, &key[..round % 4]).unwrap();
                model.insert(key.clone(), key[..round % 4].to_owned());
            }
            let range = [(); 2].map(|()| {
                let key = text_key(rng.u64(..5_000));
                [
                    Included(key.clone()),
                    Excluded(key.clone()),
                    Excluded(key + &"x".repeat(5_000)),
                    Unbounded,
                ][rng.usize(..4)]
                .clone()
            });
            let (range, before) = (<(_, _)>::from(range), model.len());
            model.retain(|key, _| !range.contains(key));
            assert_eq!(
                map.remove_range(range).unwrap(),
                (before - model.len()) as u64
            );
            assert_eq!(map.pop_first().unwrap(), model.pop_first());
            assert_eq!(map.pop_last().unwrap(), model.pop_last());
            assert_eq!(map.len(), model.len() as u64);
        }
        pool.check().unwrap();
        assert!(entries(&map).into_iter().eq(model));
        drop((pool, map));
        let map = site.map::<str, str>(
            &site.options().read_only(true).open(&site.path).unwrap(),
            "map",
        );
        assert_fails!(map.remove_range(..), ReadOnly);
        assert_fails!(map.pop_last(), ReadOnly);
    }
}

#[test]
fn a_range_costs_by_its_nodes_and_gives_their_space_back() {
    for site in sites_on(EMULATED) {
        let pool = site.options().meter(true).create(&site.path).unwrap();
        let map = site.map::<u64, [u8]>(&pool, "map");
        map.bulk_load((0..50_000).map(|key| (key, [7; 40])))
            .unwrap();
        let (used, nodes) = (pool.info().used_bytes, pool.indexes()[0].nodes);
        let cost = cost_of(&pool, || {
            assert_eq!(map.remove_range(100..49_900).unwrap(), 49_800)
        });
        let a_node = if site.engine == Default::default() {
            2
        } else {
            12
        };
        assert!(
            cost.fences < a_node * nodes,
            "{}: {} for {nodes}",
            site.engine,
            cost.fences
        );
        assert!(pool.info().used_bytes < used / 20, "{}", site.engine);
        assert!(
            entries(&map)
                .into_iter()
                .map(|(key, _)| key)
                .eq((0..100).chain(49_900..50_000))
        );
        pool.check().unwrap();
    }
}

#[test]
fn a_range_is_removed_from_a_full_pool() {
    for site in sites() {
        let pool = site.open_capped(256 << 10);
        let map = site.map::<u64, [u8]>(&pool, "map");
        let count = fill(|key| map.insert(&key, &[])) + 1;
        fill(|number| pool.map::<u64, u64>(&number.to_string()).map(drop));
        assert_eq!(map.remove_range(10..).unwrap(), count - 11);
        assert_eq!(map.pop_last().unwrap(), Some((9, vec![])));
        pool.check().unwrap();
    }
}

#[test]
fn a_reader_that_misses_one_key_of_a_range_misses_all() {
    for site in sites_on(EMULATED) {
        let pool = site.open();
        let (map, done) = (site.map::<u64, u64>(&pool, "map"), AtomicBool::new(false));
        map.bulk_load((0..100_000).map(|key| (key, key))).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                (0..20).for_each(|part| {
                    assert_eq!(map.remove_range(..(part + 1) * 5_000).unwrap(), 5_000)
                });
                done.store(true, Relaxed);
            });
            let mut first = 0;
            while !done.load(Relaxed) {
                assert_eq!(map.len() % 5_000, 0);
                if first < 100_000 && map.get(&first).unwrap().is_none() {
                    first += 5_000;
                    assert_eq!(map.get(&(first - 1)).unwrap(), None);
                }
            }
        });
    }
}

#[test]
fn each_entry_is_popped_by_one_thread() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, u64>(&pool, "map");
        (0..3_000).for_each(|number| map.insert(&scatter(number), &number).unwrap());
        let drain = |from_front: bool| {
            let pop = || {
                if from_front {
                    map.pop_first()
                } else {
                    map.pop_last()
                }
            };
            let popped = Vec::from_iter(std::iter::from_fn(|| pop().unwrap()));
            assert!(popped.is_sorted_by(|a, b| (a.0 < b.0) == from_front));
            popped
        };
        let popped = thread::scope(|scope| {
            [true, true, false]
                .map(|end| scope.spawn(move || drain(end)))
                .map(|it| it.join().unwrap())
        });
        let mut numbers = Vec::from_iter(popped.iter().flatten().map(|entry| entry.1));
        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(0..3_000));
        pool.check().unwrap();
    }
}
