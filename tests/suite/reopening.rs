//! Opening from what a close has saved: what that costs, and that it is never wrong.

use std::collections::BTreeMap;
use std::fs;

use remanent::{Cache, Cell, Column, ColumnType, Engine, Pool};

use crate::support::*;

const PAGE: usize = 4096;

fn hybrid_sites() -> impl Iterator<Item = Site> {
    MEDIA
        .into_iter()
        .map(|medium| Site::in_memory(Engine::HYBRID, medium))
}

fn metered(site: &Site) -> Pool {
    site.options().meter(true).open(&site.path).unwrap()
}

fn changed_pages(before: &[u8], after: &[u8]) -> Vec<usize> {
    let page = |image: &[u8], number: usize| image.chunks(PAGE).nth(number).map(<[u8]>::to_vec);
    let differs = |&number: &usize| {
        page(before, number).unwrap_or(vec![0; PAGE]) != page(after, number).unwrap()
    };
    (0..after.len() / PAGE).filter(differs).collect()
}

#[test]
fn a_few_calls_read_and_write_as_little_in_a_large_pool_as_in_a_small_one() {
    for medium in MEDIA {
        let [small, large] = [5_000, 250_000].map(|keys| {
            let site = Site::in_memory(Engine::HYBRID, medium);
            let pool = site.open();
            (site
                .map::<u64, u64>(&pool, "ids")
                .bulk_load((0..keys).map(|key| (8 * key, key))))
            .unwrap();
            let names = site.map::<str, [u8]>(&pool, "names");
            names
                .bulk_load((0..keys / 5).map(|key| (text_key(key), [1; 20])))
                .unwrap();
            // Free space in many pieces.
            (0..keys / 5)
                .step_by(2)
                .for_each(|key| assert!(names.remove(&text_key(key)).unwrap()));
            let unused = pool.map_with::<u64, u64>("unused", Engine::VLAB).unwrap();
            unused.bulk_load((0..keys).map(|key| (key, key))).unwrap();
            let mut rows = pool
                .build_elf("rows", &[Column::new("n", ColumnType::Integer)])
                .unwrap();
            let ids =
                Vec::from_iter((0..keys as i64).map(|n| rows.push(&[Cell::Integer(n)]).unwrap()));
            assert!(rows.finish().unwrap().delete(ids[7]).unwrap());
            drop((names, unused, pool));

            let (before, pool) = (site.bytes(), metered(&site));
            let (ids, names) = (
                site.map::<u64, u64>(&pool, "ids"),
                site.map::<str, [u8]>(&pool, "names"),
            );
            assert_eq!((ids.get(&800).unwrap(), ids.len()), (Some(100), keys));
            // Enough for a split.
            (801..808).for_each(|key| ids.insert(&key, &0).unwrap());
            names.insert(&text_key(100), &[2; 20]).unwrap();
            assert_eq!(pool.open_elf("rows", Cache::None).unwrap().len(), keys - 1);
            let counts = Vec::from_iter(pool.indexes().iter().map(|index| index.entries));
            assert_eq!(counts, [keys + 7, keys / 10 + 1, keys - 1, keys]);
            let read = pool.meter().lines_read;
            drop((ids, names, pool));
            site.open().check().unwrap();
            (read, changed_pages(&before, &site.bytes()).len())
        });
        // A block of the directory is larger once it is full.
        assert!(
            large.0 < small.0 + 600 && large.1 < small.1 + 12,
            "{small:?} and {large:?}"
        );
    }
}

#[test]
fn maps_and_their_space_stay_right_through_many_short_visits() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    for site in hybrid_sites() {
        let (mut numbers, mut texts) = (BTreeMap::new(), BTreeMap::new());
        for visit in 0..120 {
            let pool = site.open();
            let (ids, names) = (
                site.map::<u64, u64>(&pool, "ids"),
                site.map::<str, [u8]>(&pool, "names"),
            );
            let (start, count) = (
                rng.u64(..200_000),
                if visit % 40 == 0 {
                    50_000
                } else {
                    rng.u64(1..1_500)
                },
            );
            let value = vec![visit; rng.usize(..60)];
            match if visit % 40 == 0 { 0 } else { rng.u8(..12) } {
                0..3 => {
                    let mut batch = pool.batch();
                    for key in (0..count).map(|_| rng.u64(..200_000)) {
                        batch.insert(&ids, &key, &start).unwrap();
                        batch.insert(&names, &text_key(key), &value).unwrap();
                        numbers.insert(key, start);
                        texts.insert(text_key(key), value.clone());
                    }
                    batch.commit().unwrap();
                }
                3..6 => (start..start + count).for_each(|key| {
                    ids.insert(&key, &key).unwrap();
                    names.insert(&text_key(key), &value).unwrap();
                    numbers.insert(key, key);
                    texts.insert(text_key(key), value.clone());
                }),
                6..9 => (start..start + 8 * count)
                    .filter(|key| key % 9 != 0)
                    .for_each(|key| {
                        assert_eq!(ids.remove(&key).unwrap(), numbers.remove(&key).is_some());
                        assert_eq!(
                            names.remove(&text_key(key)).unwrap(),
                            texts.remove(&text_key(key)).is_some()
                        );
                    }),
                9..11 => {
                    let (keys, words) = (
                        start..start + 20 * count,
                        text_key(start)..text_key(start + 20 * count),
                    );
                    ids.remove_range(keys.clone()).unwrap();
                    names.remove_range(&*words.start..&*words.end).unwrap();
                    numbers.retain(|key, _| !keys.contains(key));
                    texts.retain(|key, _| !words.contains(key));
                }
                _ => {
                    assert_same(
                        ids.range(..start).rev().take(500).flatten(),
                        numbers
                            .range(..start)
                            .rev()
                            .take(500)
                            .map(|(k, v)| (*k, *v)),
                    );
                    let from = text_key(start);
                    assert_same(
                        names.range(&*from..).take(500).flatten(),
                        texts
                            .range(from.clone()..)
                            .take(500)
                            .map(|(k, v)| (k.clone(), v.clone())),
                    );
                }
            }
            assert_eq!(
                (ids.len(), names.len()),
                (numbers.len() as u64, texts.len() as u64)
            );
            let used = pool.info().used_bytes;
            drop((ids, names, pool));
            let pool = site.options().read_only(true).open(&site.path).unwrap();
            assert_eq!(pool.info().used_bytes, used, "after visit {visit}");
            if visit % 10 == 9 {
                pool.check().unwrap();
                assert_same(
                    entries(&site.map::<u64, u64>(&pool, "ids")),
                    numbers.clone(),
                );
                assert_same(
                    entries(&site.map::<str, [u8]>(&pool, "names")),
                    texts.clone(),
                );
            }
        }
    }
}

#[test]
fn threads_that_warm_a_map_together_see_every_key() {
    const KEYS: u64 = 60_000;
    for site in hybrid_sites() {
        (site
            .map::<u64, u64>(&site.open(), "ids")
            .bulk_load((0..KEYS).map(|key| (4 * key, key))))
        .unwrap();
        for round in 0..6 {
            let pool = site.open();
            let ids = site.map::<u64, u64>(&pool, "ids");
            let step = |thread, step| {
                let key = scatter(step + round) % KEYS;
                match thread {
                    0 => assert_eq!(ids.get(&(4 * key)).unwrap(), Some(key)),
                    1 => ids.insert(&(4 * key + 1), &0).unwrap(),
                    _ => drop(ids.remove(&(4 * key + 1)).unwrap()),
                }
            };
            let kept = || {
                ids.iter()
                    .map(Result::unwrap)
                    .filter(|(key, _)| key % 4 == 0)
                    .count()
            };
            assert_eq!(beside(3, step, kept), KEYS as usize);
            pool.check().unwrap();
        }
    }
}

#[test]
fn damage_to_whatever_a_close_has_saved_costs_nothing() {
    for site in hybrid_sites() {
        let pool = site.open();
        (site
            .map::<u64, u64>(&pool, "ids")
            .bulk_load((0..50_000).map(|key| (key, key))))
        .unwrap();
        let names = site.map::<str, [u8]>(&pool, "names");
        names
            .bulk_load((0..8_000).map(|key| (text_key(key), [1; 9])))
            .unwrap();
        (0..8_000)
            .step_by(2)
            .for_each(|key| assert!(names.remove(&text_key(key)).unwrap()));
        pool.sync().unwrap();
        let (dump, used) = (dumped(&pool), pool.info().used_bytes);
        drop(names);
        site.crash(pool);
        // After the recovery, the close writes nothing else.
        let pool = site.open();
        let unsaved = site.bytes();
        drop(pool);
        let intact = site.bytes();
        let saved = Vec::from_iter(
            changed_pages(&unsaved, &intact)
                .into_iter()
                .filter(|&page| page >= 4),
        );
        assert!(saved.len() >= 5, "{saved:?}");

        for page in saved {
            let mut image = intact.clone();
            image[page * PAGE + 20] ^= 4;
            fs::write(&site.path, image).unwrap();
            let pool = site.open();
            assert!(dumped(&pool) == dump);
            site.map::<u64, u64>(&pool, "ids").insert(&0, &0).unwrap();
            assert!(
                pool.check()
                    .unwrap_err()
                    .to_string()
                    .contains("loses nothing")
            );
            drop(pool);
            let pool = site.open();
            assert_eq!(pool.info().used_bytes, used);
            pool.check().unwrap();
        }
    }
}

#[test]
fn a_full_pool_closes_and_opens_whole() {
    for site in sites() {
        let pool = site.open_capped(256 << 10);
        let map = site.map::<u64, [u8]>(&pool, "map");
        let count = fill(|key| map.insert(&key, &[1; 40]));
        drop(map);
        pool.close().unwrap();
        assert!(site.bytes().len() <= 256 << 10);
        let pool = site.open_capped(256 << 10);
        assert_eq!(
            entries(&site.map::<u64, [u8]>(&pool, "map")).len() as u64,
            count
        );
        pool.check().unwrap();
    }
}

#[test]
fn what_a_close_has_saved_does_not_keep_a_pool_long() {
    for site in hybrid_sites() {
        let pool = site.open();
        (site
            .map::<u64, u64>(&pool, "kept")
            .bulk_load((0..5_000).map(|key| (key, key))))
        .unwrap();
        (site
            .map::<u64, [u8]>(&pool, "gone")
            .bulk_load((0..4_000).map(|key| (key, [1; 1_000]))))
        .unwrap();
        drop(pool);
        assert!(site.open().drop_index("gone").unwrap());
        assert!(site.bytes().len() <= 320 << 10, "{}", site.bytes().len());
        site.open().check().unwrap();
    }
}

#[test]
fn a_pool_of_the_first_release_is_converted_only_by_a_write() {
    const FEATURES: std::ops::Range<usize> = 24..32;
    for site in hybrid_sites() {
        (site
            .map::<u64, u64>(&site.open(), "ids")
            .bulk_load((0..20_000).map(|key| (key, key))))
        .unwrap();
        // That release leaves these words blank, and takes the rest for free space.
        let mut old = site.bytes();
        old[FEATURES].fill(0);
        old[96..112].fill(0);
        fs::write(&site.path, &old).unwrap();
        for read_only in [true, false] {
            site.options()
                .read_only(read_only)
                .open(&site.path)
                .unwrap()
                .check()
                .unwrap();
            assert!(site.bytes() == old);
        }
        let pool = metered(&site);
        assert!(pool.meter().lines_read > 5_000);
        site.map::<u64, u64>(&pool, "ids").insert(&0, &1).unwrap();
        drop(pool);
        assert!(site.bytes()[FEATURES] != [0; 8] && metered(&site).meter().lines_read < 100);
    }
}

#[test]
fn a_directory_that_sinks_over_several_visits_keeps_no_old_block() {
    for site in hybrid_sites() {
        (site
            .map::<u64, u64>(&site.open(), "queue")
            .bulk_load((0..40_000).map(|key| (key, key))))
        .unwrap();
        // The first leaf stays, so a node above it is left with one child, and later becomes the root.
        for end in [36_000, 40_000] {
            site.map::<u64, u64>(&site.open(), "queue")
                .remove_range(..end)
                .unwrap();
            site.open().check().unwrap();
        }
    }
}

#[test]
fn a_value_that_looks_like_a_summary_in_its_place_is_left_alone() {
    for site in hybrid_sites() {
        site.map::<u64, [u8]>(&site.open(), "map");
        let mark = [&b"rm-close"[..], &[0; 8]].concat();
        // Whatever the alignment, one of the two has a mark at the start of each page.
        for value in [
            mark.repeat(4_000),
            [&[0; 8], &mark.repeat(4_000)[..]].concat(),
        ] {
            let pool = site.open();
            site.map::<u64, [u8]>(&pool, "map")
                .insert(&1, &value)
                .unwrap();
            pool.sync().unwrap();
            site.crash(pool);
            let map = site.map::<u64, [u8]>(&site.open(), "map");
            map.insert(&2, &[]).unwrap();
            assert!(map.get(&1).unwrap() == Some(value));
            map.clear().unwrap();
        }
    }
}
