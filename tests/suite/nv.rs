//! What the `nv` engine writes and reads, and how its leaves change shape.

use std::collections::BTreeMap;

use remanent::{Engine, Map, Pool};

use crate::support::*;

/// The entries that a leaf has room for, and those that a bulk load gives it.
const ENTRIES: u64 = 168;
const LOADED: u64 = 164;

/// A map whose keys are the first `count` multiples of ten.
fn loaded(count: u64) -> (Site, Pool, Map<u64, u64>) {
    let site = Site::in_memory(Engine::NV, EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = site.map::<u64, u64>(&pool, "map");
    map.bulk_load((0..count).map(|key| (key * 10, 0))).unwrap();
    (site, pool, map)
}

fn leaves(pool: &Pool) -> u64 {
    pool.indexes()[0].nodes
}

#[test]
fn a_write_appends_its_entries_and_changes_nothing_else_but_the_count() {
    let (site, pool, map) = loaded(10);
    let changed_words = |write: &dyn Fn()| {
        let before = site.bytes();
        assert_eq!(cost_of(&pool, write).fences, 2);
        let after = site.bytes();
        let pairs = before.chunks(8).zip(after.chunks(8));
        Vec::from_iter((0..).zip(pairs).filter(|(_, (a, b))| a != b).map(|it| it.0))
    };
    let insert = changed_words(&|| map.insert(&5, &1).unwrap());
    let count = insert[0];
    let appended = |entries: std::ops::Range<u64>| {
        let words = count + 8 + 3 * entries.start..count + 8 + 3 * entries.end;
        Vec::from_iter([count].into_iter().chain(words))
    };
    assert_eq!(insert, appended(10..11));
    let overwrite = changed_words(&|| map.insert(&5, &2).unwrap());
    assert_eq!(overwrite, appended(11..13));
    let remove = changed_words(&|| assert!(map.remove(&5).unwrap()));
    assert_eq!(remove, appended(13..14));
}

#[test]
fn a_search_reads_backwards_as_far_as_the_newest_entry_of_its_key() {
    let (_site, pool, map) = loaded(150);
    let lines =
        |key, value| cost_of(&pool, || assert_eq!(map.get(&key).unwrap(), value)).lines_read;
    assert!(lines(1490, Some(0)) <= 3 && lines(0, Some(0)) > 150 * 24 / 64);
    map.insert(&0, &7).unwrap();
    assert!(lines(0, Some(7)) <= 3);
    map.remove(&0).unwrap();
    assert!(lines(0, None) <= 3);
}

#[test]
fn a_full_leaf_is_split_if_most_of_it_is_live_and_else_replaced() {
    for (live, expected) in [(132, 1), (133, 2)] {
        let (_site, pool, map) = loaded(live);
        let used = pool.info().used_bytes;
        (0..10 * ENTRIES).for_each(|round| map.insert(&0, &round).unwrap());
        assert_eq!(leaves(&pool), expected);
        assert_eq!(pool.info().used_bytes, used + (expected - 1) * 4096);
        assert_eq!(
            (map.len(), map.get(&0).unwrap()),
            (live, Some(10 * ENTRIES - 1))
        );
        pool.check().unwrap();
    }
}

#[test]
fn neighbours_merge_once_their_live_entries_leave_room_in_one_leaf() {
    let (_site, pool, map) = loaded(2 * LOADED);
    for key in (63..LOADED).chain(LOADED + 63..2 * LOADED) {
        assert_eq!(leaves(&pool), 2);
        assert!(map.remove(&(key * 10)).unwrap());
    }
    assert_eq!((leaves(&pool), map.len()), (1, 126));
    pool.check().unwrap();
}

#[test]
fn a_key_that_comes_and_goes_seldom_has_its_leaf_rewritten() {
    for (live, key) in (100..=ENTRIES).flat_map(|live| [(live, 5), (live, u64::MAX)]) {
        let (_site, pool, map) = loaded(1);
        (1..live).for_each(|key| map.insert(&(key * 10), &0).unwrap());
        let flicker = |_| assert!(map.insert(&key, &1).and(map.remove(&key)).unwrap());
        let lines = cost_of(&pool, || (0..100).for_each(flicker)).lines_flushed;
        assert!(lines < 200 * 5, "{lines} lines with {live} entries");
    }
}

#[test]
fn a_pool_without_a_free_leaf_takes_overwrites_and_removes_and_then_inserts() {
    let site = Site::in_memory(Engine::NV, EMULATED);
    let pool = site.open_capped(256 << 10);
    let map = site.map::<u64, u64>(&pool, "map");
    let count = fill(|number| map.insert(&scatter(number), &0));
    (0..count).for_each(|number| map.insert(&scatter(number), &number).unwrap());
    drop(map);
    site.crash(pool);

    let pool = site.open_capped(256 << 10);
    let map = site.map::<u64, u64>(&pool, "map");
    let kept = || (0..count).filter(|number| number % 4 == 0);
    for number in (0..count).filter(|number| number % 4 != 0) {
        assert!(map.remove(&scatter(number)).unwrap());
    }
    let model = BTreeMap::from_iter(kept().map(|number| (scatter(number), number)));
    assert_same(entries(&map), model);
    assert!(fill(|number| map.insert(&scatter(count + number), &0)) > count / 2);
    pool.check().unwrap();
}

#[test]
fn a_large_batch_rewrites_a_leaf_for_many_keys_at_once() {
    let (_site, pool, map) = loaded(20 * LOADED);
    let mut batch = pool.batch();
    (0..20 * LOADED).for_each(|key| batch.insert(&map, &(key * 10), &1).unwrap());
    assert!(cost_of(&pool, || batch.commit().unwrap()).fences < 20 * 10);
    assert!(leaves(&pool) == 20 && map.iter().all(|entry| entry.unwrap().1 == 1));
}

/// Enough leaves for several parents, which are rebuilt as they fill and as they empty.
#[test]
fn keys_are_found_across_rebuilds_and_after_reopening() {
    let (seed, site) = (Seed::get(), Site::in_memory(Engine::NV, EMULATED));
    let (mut rng, mut model) = (seed.rng(), BTreeMap::new());
    for _ in 0..2 {
        let pool = site.open();
        let map = site.map::<str, u64>(&pool, "map");
        for value in 0..25_000 {
            let key = text_key(rng.u64(..1 << 20));
            map.insert(&key, &value).unwrap();
            model.insert(key, value);
        }
        assert!(leaves(&pool) > 128);
        let start = rng.u64(..1 << 19);
        let doomed = text_key(start)..text_key(start + (1 << 19));
        model.retain(|key, _| !doomed.contains(key));
        map.remove_range(doomed).unwrap();
        assert!((model.iter()).all(|(key, value)| map.get(key).unwrap() == Some(*value)));
        assert_same(
            map.iter().rev().map(Result::unwrap),
            model.clone().into_iter().rev(),
        );
        pool.check().unwrap();
    }
}

/// Unlike `vlab` and the B+-trees, it has checksums on word-sized entries in the pool.
#[test]
fn a_flipped_bit_in_a_closed_pool_brings_back_no_cancelled_entry() {
    const KEY: u64 = 0x0123_4567_89ab_cdef;
    let (site, pool, map) = loaded(3);
    (1..=2).for_each(|value| map.insert(&KEY, &value).unwrap());
    map.remove(&KEY).unwrap();
    map.insert(&1, &1).unwrap();
    drop((pool, map));
    let intact = site.bytes();
    let newest = (intact.chunks(8)).rposition(|word| word == KEY.to_le_bytes());
    let negative = (newest.unwrap() - 1) * 64;
    for bit in negative..negative + 3 * 64 {
        let mut image = intact.clone();
        image[bit / 8] ^= 1 << (bit % 8);
        std::fs::write(&site.path, image).unwrap();
        let pool = site.options().read_only(true).open(&site.path).unwrap();
        let map = pool.open_map::<u64, u64>("map").unwrap();
        assert_fails!(map.get(&KEY), Corrupt);
        assert_eq!(map.get(&1).unwrap(), Some(1));
        assert_fails!(pool.check(), Corrupt);
    }
}

/// Made by the release that introduced `nv`, and never regenerated. Each map was loaded with 170 rows,
/// every twentieth was overwritten, and rows 7, 57, 107 and 157 were removed.
#[test]
fn the_first_pool_with_this_engine_opens_whole() {
    let site = Site::in_memory(Engine::NV, EMULATED);
    std::fs::write(&site.path, include_bytes!("fixtures/nv-1.pool")).unwrap();
    let pool = site.open();
    let words = site.map::<u64, u64>(&pool, "words");
    let names = site.map::<str, str>(&pool, "names");
    let kept = (0..170).filter(|row| row % 50 != 7);
    let rows = kept.map(|row| (row * 10, if row % 20 == 0 { row + 1000 } else { row }));
    assert_same(entries(&words), rows.clone());
    let texts = rows.map(|(key, value)| (text_key(key), value.to_string()));
    assert_same(entries(&names), texts);
    for key in 0..400 {
        words.insert(&key, &0).unwrap();
        names.insert(&text_key(key), "").unwrap();
    }
    pool.check().unwrap();
}
