//! `remove_range`, `pop_first` and `pop_last`.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use remanent::{Engine, Error};

use crate::support::{
    EMULATED, Seed, Site, assert_fails, cost_of, entries, fill, scatter, sites, sites_on, text_key,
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
                assert_eq!(map.first().unwrap().map_or(0, |(key, _)| key % 5_000), 0);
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

#[test]
fn a_range_with_a_damaged_key_is_removed_whole_or_not_at_all() {
    for site in sites_on(EMULATED) {
        for damaged in [105, 1_500] {
            let key = |number: u32| format!("a shared head {number:05}");
            let pool = site.options().overwrite(true).create(&site.path).unwrap();
            let map = site.map::<str, u32>(&pool, "map");
            map.bulk_load((0..3_000).map(|number| (key(number), number)))
                .unwrap();
            let (wanted, file) = (
                key(damaged),
                std::fs::File::options()
                    .write(true)
                    .open(&site.path)
                    .unwrap(),
            );
            let at = site
                .bytes()
                .windows(wanted.len())
                .rposition(|bytes| bytes == wanted.as_bytes());
            file.write_all_at(b"S", at.unwrap() as u64 + 8 + 1).unwrap();
            let left = match map.remove_range(key(100)..key(2_900)) {
                Ok(removed) => 3_000 - removed,
                Err(Error::Corrupt { .. }) => 3_000,
                Err(other) => panic!("{other}"),
            };
            assert!([200, 3_000].contains(&left) && map.len() == left);
            map.insert(&key(9_999), &0).unwrap();
        }
    }
}

#[test]
fn a_pop_that_meets_a_key_twice_ends() {
    for (low, high) in [(0x11u8, 0x22u8), (0x22, 0x11)] {
        let site = Site::new(Engine::VLAB, EMULATED);
        let (key, map) = (
            0x0123_4567_89ab_cd02_u64,
            site.map::<u64, u64>(&site.open(), "map"),
        );
        map.bulk_load([(key, u64::from(low)), (key + 1, high.into())])
            .unwrap();
        drop(map);
        let mut bytes = site.bytes();
        let at = bytes
            .windows(8)
            .position(|word| word == (key + 1).to_le_bytes());
        bytes[at.unwrap()] ^= 1;
        std::fs::write(&site.path, bytes).unwrap();
        let map = site.map::<u64, u64>(&site.open(), "map");
        for popped in [map.pop_first(), map.pop_last()] {
            assert!(
                matches!(popped, Ok(Some((found, _))) if found == key)
                    || matches!(popped, Err(Error::Corrupt { .. }))
            );
        }
    }
}
