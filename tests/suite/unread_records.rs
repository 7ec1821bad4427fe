//! The long records that recovery leaves unread, and the space behind them.

use std::collections::BTreeMap;
use std::fs;

use remanent::{Engine, Pool};

use crate::support::*;

#[test]
fn recovery_reads_no_long_value() {
    for site in sites_on(EMULATED) {
        let pool = site.open();
        let map = site.map::<u64, [u8]>(&pool, "map");
        (0..100).for_each(|key| map.insert(&key, &[1; 64 << 10]).unwrap());
        drop(map);
        site.crash(pool);
        let pool = site.options().meter(true).open(&site.path).unwrap();
        assert!(
            pool.info().recovered && pool.meter().lines_read < 1_000,
            "{:?}",
            pool.meter()
        );
    }
}

type Values = BTreeMap<String, Vec<u8>>;

/// A crashed pool of long values behind keys that begin alike, with holes and some short values among them.
fn crashed_with_long_values(site: &Site, max_bytes: u64) -> (Values, u64) {
    let (pool, mut model) = (site.open_capped(max_bytes), BTreeMap::new());
    let map = site.map::<str, [u8]>(&pool, "map");
    let entry = |n: u64| {
        let len = if n % 10 == 9 { 20 } else { 4_000 + n % 3 * 96 };
        (
            format!("the same head {}", scatter(n)),
            vec![n as u8; len as usize],
        )
    };
    let count = fill(|n| map.insert(&entry(n).0, &entry(n).1));
    model.extend((0..count).map(entry));
    for (key, _) in (0..count).step_by(7).map(entry) {
        assert!(map.remove(&key).unwrap() && model.remove(&key).is_some());
    }
    pool.sync().unwrap();
    let used = pool.info().used_bytes;
    drop(map);
    site.crash(pool);
    (model, used)
}

#[test]
fn recovery_leaves_most_long_records_unread_and_their_neighbours_come_back_all_the_same() {
    const MAX_BYTES: u64 = 12 << 20;
    let others = ["vlab", "nv", "classic"].map(|it| Site::in_memory(it.parse().unwrap(), EMULATED));
    let hybrid = MEDIA.map(|medium| Site::in_memory(Engine::HYBRID, medium));
    for site in hybrid.into_iter().chain(others) {
        let (model, used) = crashed_with_long_values(&site, MAX_BYTES);
        let (image, options) = (site.bytes(), site.options().max_size(MAX_BYTES).meter(true));
        let after_the_crash = |work: &dyn Fn(&Pool, &mut Values)| {
            fs::write(&site.path, &image).unwrap();
            let (pool, mut model) = (options.clone().open(&site.path).unwrap(), model.clone());
            work(&pool, &mut model);
            drop(pool);
            let pool = site.open();
            pool.check().unwrap();
            assert_same(entries(&site.map::<str, [u8]>(&pool, "map")), model);
        };
        after_the_crash(&|_, _| {});
        after_the_crash(&|pool, model| {
            let before = pool.meter().lines_read;
            assert_eq!(pool.info().used_bytes, used);
            // Counting the space has read what recovery had not.
            let long = model.values().filter(|value| value.len() > 20).count() as u64;
            assert!(pool.meter().lines_read - before > long * 49 / 50);
        });
        // The pool is full but for the holes, and each is behind a record that may go first.
        after_the_crash(&|pool, model| {
            let map = site.map::<str, [u8]>(pool, "map");
            for key in Vec::from_iter(model.keys().step_by(5).cloned()) {
                assert!(map.remove(&key).unwrap() && model.remove(&key).is_some());
            }
            let holes = model.len() as u64 / 4;
            for key in (0..holes).map(text_key) {
                map.insert(&key, &[1; 4_000]).unwrap();
                model.insert(key, vec![1; 4_000]);
            }
            pool.check().unwrap();
        });
        after_the_crash(&|pool, model| {
            site.map::<str, [u8]>(pool, "map").clear().unwrap();
            model.clear();
            assert!(pool.info().used_bytes < 17 << 10);
        });
    }
}

#[test]
fn an_unread_record_whose_length_has_grown_frees_none_of_its_neighbours() {
    for engine in [Engine::HYBRID, Engine::VLAB, Engine::NV, Engine::CLASSIC] {
        let site = || Site::in_memory(engine.clone(), EMULATED);
        free_a_record_whose_length_has_grown(&site(), |pool| {
            pool.open_map::<u64, [u8]>("damaged")
                .unwrap()
                .clear()
                .unwrap()
        });
        free_a_record_whose_length_has_grown(&site(), |pool| {
            assert!(pool.drop_index("damaged").unwrap())
        });
    }
}

fn free_a_record_whose_length_has_grown(site: &Site, free: impl Fn(&Pool)) {
    let pool = site.open();
    let [damaged, sound] = ["damaged", "sound"].map(|name| site.map::<u64, [u8]>(&pool, name));
    for key in 0..20 {
        damaged.insert(&key, &[key as u8 + 1; 4_096]).unwrap();
        sound.insert(&key, &[99; 4_096]).unwrap();
    }
    let mut image = site.bytes();
    drop((damaged, sound, pool));
    let value = image.windows(4_096).position(|bytes| bytes == [10; 4_096]);
    // Twice the length has as many bits set, and so passes its guard.
    image[value.unwrap() - 3] ^= 0x30;
    fs::write(&site.path, image).unwrap();

    let pool = site.open();
    free(&pool);
    let [other, sound] = ["other", "sound"].map(|name| site.map::<u64, [u8]>(&pool, name));
    (0..40).for_each(|key| other.insert(&key, &[1; 4_096]).unwrap());
    assert_same(entries(&sound), (0..20).map(|key| (key, vec![99; 4_096])));
}

#[test]
fn a_damaged_slot_that_points_into_an_unread_record_frees_none_of_it() {
    // Recovery reads the damaged map's records if they are short.
    [4_096, 100]
        .into_iter()
        .for_each(point_a_slot_into_an_unread_record);
}

fn point_a_slot_into_an_unread_record(value_bytes: usize) {
    let site = Site::in_memory("vlab".parse().unwrap(), EMULATED);
    let pool = site.open();
    let [damaged, sound] = ["damaged", "sound"].map(|name| site.map::<u64, [u8]>(&pool, name));
    // Each word could begin a record of 127 bytes.
    let lookalike = |key: u64| (127 << 32 | key).to_le_bytes().repeat(1_024);
    for key in 0..20 {
        damaged
            .insert(&(key + 0xabcd_0000), &vec![1; value_bytes])
            .unwrap();
        sound.insert(&key, &lookalike(key)).unwrap();
    }
    let crashed = site.bytes();
    drop((damaged, sound, pool));
    let place_of = |bytes: &[u8]| crashed.chunks(8).position(|word| word == bytes).unwrap() * 8;
    // One record of each map is read, and it is not known which.
    for (key, victim) in [(3u64, 5), (4, 6), (5, 7)] {
        let (mut image, slot) = (
            crashed.clone(),
            place_of(&(key + 0xabcd_0000).to_le_bytes()),
        );
        let inside = (place_of(&lookalike(victim)[..8]) + 4_096) as u64 / 16;
        image[slot + 8..][..8].copy_from_slice(&(inside << 26).to_le_bytes());
        fs::write(&site.path, image).unwrap();

        let pool = site.open();
        let (sound, other) = (
            site.map::<u64, [u8]>(&pool, "sound"),
            pool.map::<u64, [u8]>("other").unwrap(),
        );
        assert!(pool.info().recovered);
        (0..2_000).for_each(|key| other.insert(&key, &[2; 100]).unwrap());
        assert_same(entries(&sound), (0..20).map(|key| (key, lookalike(key))));
    }
}
