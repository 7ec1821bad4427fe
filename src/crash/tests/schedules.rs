//! The real locking code under shuttle's schedules. Every access to a latch, a lane or the pool is
//! a point at which another thread may run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{MaxSteps, Runner, thread};

use super::{blank, open, power_losses};
use crate::crash::Hardware;
use crate::crash::device::Device;
use crate::heap::OpenConfig;
use crate::offset::Offset;
use crate::{Engine, Map, Pool, Result};

const SCHEDULES: usize = 150;

fn explore(test: impl Fn(Hardware) + Clone + Send + Sync + 'static) {
    explore_some(SCHEDULES, test);
}

/// So many schedules of each kind, on each medium.
pub(super) fn explore_some(count: usize, test: impl Fn(Hardware) + Clone + Send + Sync + 'static) {
    for hardware in [Hardware::OrderedLines, Hardware::Disk] {
        let mut config = shuttle::Config::new();
        (config.stack_size, config.max_steps) = (1 << 20, MaxSteps::FailAfter(5_000_000));
        let (first, second) = (test.clone(), test.clone());
        Runner::new(RandomScheduler::new_from_seed(1, count), config.clone())
            .run(move || first(hardware));
        Runner::new(PctScheduler::new_from_seed(1, 4, count), config).run(move || second(hardware));
    }
}

fn key(number: u32) -> String {
    format!("a long shared prefix {number:05}")
}

/// A map of the keys 0, 10, 20 and so on, 44 to a leaf, each with itself as its value.
fn loaded(hardware: Hardware, count: u32) -> (Arc<Device>, Pool, Map<str, u32>) {
    let device = blank(hardware);
    let pool = open(
        &device,
        OpenConfig {
            max_size: Some(1 << 20),
            ..OpenConfig::default()
        },
    )
    .unwrap();
    let map = pool.map::<str, u32>("map").unwrap();
    map.bulk_load((0..count).map(|index| (key(index * 10), index * 10)))
        .unwrap();
    (device, pool, map)
}

fn values(entries: impl Iterator<Item = Result<(String, u32)>>) -> Vec<u32> {
    entries.map(|entry| entry.unwrap().1).collect()
}

fn together<const N: usize>(map: &Map<str, u32>, threads: [fn(&Map<str, u32>); N]) {
    let spawn = |work: fn(&Map<str, u32>)| {
        let map = map.clone();
        thread::spawn(move || work(&map))
    };
    threads
        .map(spawn)
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
}

#[test]
fn inserts_beside_the_separator_of_a_split_are_found_by_lookups_and_scans() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 50);
        (1..4).for_each(|number| map.insert(&key(number), &number).unwrap());
        together(
            &map,
            [
                |map| map.insert(&key(201), &201).unwrap(),
                |map| {
                    [209, 211]
                        .iter()
                        .for_each(|&number| map.insert(&key(number), &number).unwrap())
                },
                |map| {
                    assert_eq!(
                        map.get_many([&*key(200), &*key(210)]).unwrap(),
                        [Some(200), Some(210)]
                    );
                    let mut found = values(map.range(key(190)..key(230)).rev());
                    found.retain(|value| value % 10 == 0);
                    assert_eq!(found, [220, 210, 200, 190]);
                },
            ],
        );
        assert_eq!(
            values(map.range(key(200)..key(220))),
            [200, 201, 209, 210, 211]
        );
        pool.check().unwrap();
    });
}

#[test]
fn a_leaf_is_unlinked_beside_inserts_into_it_and_scans_across_it() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 90);
        (45..88).for_each(|index| assert!(map.remove(&key(index * 10)).unwrap()));
        together(
            &map,
            [
                |map| assert!(map.remove(&key(440)).unwrap()),
                |map| {
                    [435, 500]
                        .iter()
                        .for_each(|&number| map.insert(&key(number), &number).unwrap())
                },
                |map| {
                    [880, 890]
                        .iter()
                        .for_each(|&number| assert!(map.remove(&key(number)).unwrap()))
                },
                |map| {
                    let found = values(map.range(key(420)..));
                    assert!(found.starts_with(&[420, 430]) && found.is_sorted_by(|a, b| a < b));
                },
            ],
        );
        assert_eq!(values(map.range(key(430)..)), [430, 435, 500]);
        pool.check().unwrap();
    });
}

#[test]
fn a_root_splits_under_readers() {
    explore(|hardware| {
        let pool = open(
            &blank(hardware),
            OpenConfig {
                max_size: Some(1 << 20),
                ..OpenConfig::default()
            },
        )
        .unwrap();
        let map = pool.map::<u32, u32>("map").unwrap();
        map.bulk_load((0..28 * 44).map(|index| (index * 10, index)))
            .unwrap();
        // Four leaves split, which fills the root, and a fifth is left full.
        let filler = (0..5)
            .flat_map(|leaf| (1..if leaf < 4 { 5 } else { 4 }).map(move |key| leaf * 440 + key));
        filler.for_each(|key| map.insert(&key, &0).unwrap());
        let writer = map.clone();
        let writer = thread::spawn(move || writer.insert(&(4 * 440 + 5), &0).unwrap());
        for index in [4 * 44 + 40, 27 * 44, 12 * 44, 0, 4 * 44 + 41, 20 * 44] {
            assert_eq!(map.get(&(index * 10)).unwrap(), Some(index));
        }
        writer.join().unwrap();
        assert_eq!(pool.indexes()[0].nodes, 33);
    });
}

#[test]
fn the_shortcut_is_filled_emptied_and_replaced_beside_splits_and_merges() {
    explore(|hardware| {
        let (_, pool, _) = loaded(hardware, 0);
        let map = pool.map::<u32, u32>("numbers").unwrap();
        map.bulk_load((0..6 * 44).map(|index| (index * 10, index)))
            .unwrap();
        // The second and third leaves are full, and the fifth is about to go.
        [441, 442, 443, 881, 882, 883]
            .iter()
            .for_each(|key| map.insert(key, &0).unwrap());
        assert_eq!(map.remove_range(1760..2190).unwrap(), 43);
        let look = |map: &Map<u32, u32>| {
            for index in [80, 125, 50, 170, 81, 126] {
                assert_eq!(map.get(&(index * 10)).unwrap(), Some(index));
            }
        };
        (0..3).for_each(|_| look(&map));
        let spawn = |keys: [u32; 2]| {
            let map = map.clone();
            thread::spawn(move || keys.iter().for_each(|key| map.insert(key, &0).unwrap()))
        };
        let (remover, writers) = (map.clone(), [spawn([444, 884]), spawn([805, 2005])]);
        let remover = thread::spawn(move || assert!(remover.remove(&2190).unwrap()));
        (0..2).for_each(|_| look(&map));
        (writers.into_iter().chain([remover])).for_each(|thread| thread.join().unwrap());
        assert_eq!(map.get_many(&[444, 884, 805, 2005]).unwrap(), [Some(0); 4]);
        assert_eq!(map.iter().count(), 6 * 44 + 6 - 44 + 4);
        pool.check().unwrap();
    });
}

#[test]
fn swaps_and_a_clear_take_effect_one_at_a_time() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 0);
        let increment: fn(&Map<str, u32>) = |map| loop {
            let seen = map.get("count").unwrap();
            if map
                .compare_and_swap("count", seen.as_ref(), Some(&(seen.unwrap_or(0) + 1)))
                .unwrap()
            {
                return;
            }
        };
        together(&map, [increment, increment, increment]);
        assert_eq!(map.get("count").unwrap(), Some(3));
        together(&map, [increment, |map| map.clear().unwrap()]);
        assert!(matches!(map.get("count").unwrap(), None | Some(1)));
        pool.check().unwrap();
    });
}

#[test]
fn what_a_reader_has_seen_survives_a_power_loss() {
    explore(|hardware| {
        let (device, pool, map) = loaded(hardware, 1);
        let writer = map.clone();
        let writer = thread::spawn(move || {
            writer.insert(&key(0), &1).unwrap();
            let mut batch = pool.batch();
            batch.insert(&writer, &key(0), &2).unwrap();
            batch.commit().unwrap();
        });
        let mut seen = 0;
        while seen != 2 {
            let now = map.get(&key(0)).unwrap().unwrap();
            if std::mem::replace(&mut seen, now) != now {
                let crashed = open(
                    &power_losses(&device, hardware, 1)[0],
                    OpenConfig::default(),
                )
                .unwrap();
                assert!(
                    crashed
                        .map::<str, u32>("map")
                        .unwrap()
                        .get(&key(0))
                        .unwrap()
                        >= Some(seen)
                );
            }
            thread::yield_now();
        }
        writer.join().unwrap();
    });
}

#[test]
fn a_bucket_list_splits_and_combines_beside_readers() {
    split_and_unlink_beside_readers(Engine::VLAB, 4);
}

#[test]
fn append_only_leaves_split_and_merge_beside_readers() {
    split_and_unlink_beside_readers(Engine::NV, 3);
}

/// A loaded node is full after `room` more inserts.
fn split_and_unlink_beside_readers(engine: Engine, room: u32) {
    let dense = engine.loaded_node_entries();
    let last = dense * 10;
    let run = move |hardware| {
        let pool = open(
            &blank(hardware),
            OpenConfig {
                max_size: Some(1 << 20),
                ..OpenConfig::default()
            },
        )
        .unwrap();
        let map = pool.map_with::<u32, u32>("map", engine.clone()).unwrap();
        // One full node, and one with a single entry.
        map.bulk_load((0..=dense).map(|index| (index * 10, index)))
            .unwrap();
        (1..=room).for_each(|key| map.insert(&key, &0).unwrap());
        let [splitter, emptier] = [map.clone(), map.clone()];
        let threads = [
            thread::spawn(move || {
                [5, last + 5]
                    .iter()
                    .for_each(|key| splitter.insert(key, &0).unwrap())
            }),
            thread::spawn(move || assert!(emptier.remove(&last).unwrap())),
        ];
        assert_eq!(
            map.get_many(&[0, last - 10]).unwrap(),
            [Some(0), Some(dense - 1)]
        );
        assert_eq!(map.range(10..last).rev().count(), dense as usize - 1);
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert_eq!(
            (map.len(), map.last().unwrap()),
            (u64::from(dense + room + 2), Some((last + 5, 0)))
        );
        pool.check().unwrap();
    };
    explore(run);
}

#[test]
fn a_scan_beside_a_clear_yields_only_what_was_written() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 3);
        let other = pool.map::<str, u32>("other").unwrap();
        let cleared = map.clone();
        let writer = thread::spawn(move || {
            cleared.clear().unwrap();
            other.insert(&key(7), &7).unwrap();
        });
        let found = values(map.iter());
        assert!([0, 10, 20].starts_with(&found), "{found:?}");
        writer.join().unwrap();
    });
}

#[test]
fn a_scan_reads_the_next_low_key_beside_updates_of_its_line() {
    explore(|hardware| {
        let pool = open(
            &blank(hardware),
            OpenConfig {
                max_size: Some(1 << 20),
                ..OpenConfig::default()
            },
        )
        .unwrap();
        let map = pool.map::<u64, u64>("map").unwrap();
        map.bulk_load((0..88).map(|key| (key, 0))).unwrap();
        // The second leaf's first line has its low key and two entries.
        let memory = &pool.registry.heap.memory;
        let first = Offset(
            memory
                .load_sealed(pool.registry.all()[0].entry().root())
                .unwrap(),
        );
        let second = Offset(memory.span(first, 8).unwrap().peek(4));
        let neighbour = memory.span(second, 8).unwrap().peek(2);
        assert!((44..88).contains(&neighbour));
        let (updated, done) = (map.clone(), Arc::new(AtomicBool::new(false)));
        let stop = done.clone();
        let writer = thread::spawn(move || {
            let values = (1..60).take_while(|_| !stop.load(Relaxed));
            values.for_each(|value| updated.insert(&neighbour, &value).unwrap());
        });
        (0..8).for_each(|_| assert_eq!(map.range(43..44).map(Result::unwrap).count(), 1));
        done.store(true, Relaxed);
        writer.join().unwrap();
    });
}

#[test]
fn scans_cache_an_order_beside_a_writer_that_reuses_its_slots() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 44);
        // With the leaf full, an insert takes the very slot that a remove has freed.
        (1..4).for_each(|number| map.insert(&key(number), &number).unwrap());
        let scan: fn(&Map<str, u32>) = |map| {
            let mut found = values(map.range(key(95)..key(135)));
            assert!(found.is_sorted_by(|a, b| a < b), "{found:?}");
            found.retain(|value| ![110, 125, 126].contains(value));
            assert_eq!(found, [100, 120, 130]);
        };
        let write: fn(&Map<str, u32>) = |map| {
            assert!(map.remove(&key(110)).unwrap());
            map.insert(&key(125), &125).unwrap();
            assert_eq!(values(map.range(key(121)..key(131))), [125, 130]);
            map.insert(&key(126), &126).unwrap();
        };
        together(&map, [scan, scan, write]);
        pool.check().unwrap();
        assert_eq!(
            values(map.range(key(95)..key(135))),
            [100, 120, 125, 126, 130]
        );
    });
}

#[test]
fn leaves_merge_beside_lookups_scans_and_inserts() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 100);
        // The first two leaves keep 20 and 17 entries, so one more remove merges them.
        (20..44)
            .chain(60..64)
            .chain(65..88)
            .for_each(|index| assert!(map.remove(&key(index * 10)).unwrap()));
        together(
            &map,
            [
                |map| assert!(map.remove(&key(640)).unwrap()),
                |map| map.insert(&key(885), &885).unwrap(),
                |map| {
                    assert_eq!(map.get(&key(450)).unwrap(), Some(450));
                    assert_eq!(values(map.range(key(180)..key(460))), [180, 190, 440, 450]);
                },
                |map| {
                    assert_eq!(
                        values(map.range(key(180)..key(460)).rev()),
                        [450, 440, 190, 180]
                    )
                },
            ],
        );
        assert_eq!(pool.indexes()[0].nodes, 2);
        pool.check().unwrap();
    });
}

#[test]
fn appended_leaves_and_a_removed_range_come_and_go_beside_scans() {
    explore(|hardware| {
        let (_, pool, map) = loaded(hardware, 2);
        let (writer, mut batch) = (map.clone(), pool.batch());
        (11..=110).for_each(|number| batch.insert(&map, &key(number), &number).unwrap());
        let writer = thread::spawn(move || {
            batch.commit().unwrap();
            assert_eq!(writer.remove_range(key(11)..key(110)).unwrap(), 99);
        });
        for _ in 0..2 {
            let found = values(map.iter());
            assert!(found.starts_with(&[0, 10]) && found.is_sorted_by(|a, b| a < b));
            if map.contains_key(&key(110)).unwrap() && !map.contains_key(&key(11)).unwrap() {
                assert!(!map.contains_key(&key(109)).unwrap());
            }
        }
        writer.join().unwrap();
        pool.check().unwrap();
    });
}
