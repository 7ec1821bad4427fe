//! Entries that lie in the nodes, under `entry=`: what fits, what is written, and damage.

use std::collections::BTreeMap;

use remanent::{Engine, Error, Map, Meter, Pool};

use crate::support::*;

const SIZES: [usize; 3] = [32, 64, 128];

fn metered(engine: &str) -> (Site, Pool) {
    let site = Site::in_memory(engine.parse().unwrap(), EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    (site, pool)
}

/// No two of its words are alike, nor like those of another number.
fn value(number: u64, len: usize) -> Vec<u8> {
    let words = (0..).map(|word| scatter(number << 8 | word | 1 << 60));
    words.flat_map(u64::to_le_bytes).take(len).collect()
}

/// A map of one node, whose keys are the first multiples of ten and whose entries have 128 bytes.
fn loaded(engine: &str, count: u64) -> (Site, Pool, Map<u64, [u8]>) {
    let (site, pool) = metered(engine);
    let map = site.map::<u64, [u8]>(&pool, "map");
    (1..=count).for_each(|key| map.insert(&(10 * key), &value(key, 112)).unwrap());
    (site, pool, map)
}

#[test]
fn an_entry_takes_a_record_only_if_it_is_too_long() {
    for name in [
        "vlab",
        "nv",
        "classic,node=4096",
        "wb,node=4096",
        "bb,node=4096",
    ] {
        for size in SIZES {
            let (site, pool) = metered(&format!("{name},entry={size}"));
            let (numbers, texts) = (
                site.map::<u64, [u8]>(&pool, "numbers"),
                site.map::<str, [u8]>(&pool, "texts"),
            );
            numbers.insert(&0, &[]).unwrap();
            texts.insert("first", &[]).unwrap();
            let used = pool.info().used_bytes;
            let has_record = || pool.info().used_bytes != used;
            for extra in [0, 1, 0] {
                let long = value(1, size - 16 + extra);
                numbers.insert(&1, &long).unwrap();
                assert_eq!(
                    (numbers.get(&1).unwrap(), has_record()),
                    (Some(long), extra == 1)
                );
            }
            for key_len in [0, 7, 8, 9, size - 8] {
                for extra in [0, 1, 0] {
                    let (key, long) = (
                        "k".repeat(key_len),
                        value(2, size - 8 - key_len.max(8) + extra),
                    );
                    texts.insert(&key, &long).unwrap();
                    assert_eq!(
                        (texts.get(&key).unwrap(), has_record()),
                        (Some(long), extra == 1)
                    );
                }
                assert!(texts.remove(&"k".repeat(key_len)).unwrap());
            }
            let mut batch = pool.batch();
            batch.insert(&numbers, &2, &value(3, size - 16)).unwrap();
            batch.insert(&texts, "batch", &value(4, size - 16)).unwrap();
            batch.commit().unwrap();
            drop((numbers, texts, pool));
            let pool = site.open();
            pool.check().unwrap();
            assert_eq!(pool.info().used_bytes, used);
        }
    }
}

#[test]
fn a_node_has_room_for_as_many_entries_as_their_size_allows() {
    for (name, capacities) in [
        ("vlab", [123, 61, 30]),
        ("nv", [100, 56, 29]),
        ("classic,node=4096", [127, 63, 31]),
        ("wb,node=4096", [122, 62, 31]),
        ("classic", [15, 7, 3]),
    ] {
        for (size, capacity) in SIZES.into_iter().zip(capacities) {
            let (site, pool) = metered(&format!("{name},entry={size}"));
            site.map::<u64, u64>(&pool, "map").insert(&0, &0).unwrap();
            assert_eq!(pool.indexes()[0].capacity, capacity);
        }
    }
}

#[test]
fn a_write_stores_its_whole_entry_and_little_else() {
    for (name, expected) in [
        ("vlab", [16 + 1, 16 + 1, 1]),
        ("nv", [17 + 1, 3 + 17 + 1, 3 + 1]),
        ("bitmap,node=4096", [16 + 1, 16 + 1, 1]),
        ("wb,node=4096", [16 + 2, 16 + 2, 1]),
    ] {
        let (_site, pool, map) = loaded(&format!("{name},entry=128"), 5);
        let costs = [
            cost_of(&pool, || map.insert(&60, &value(6, 112)).unwrap()),
            cost_of(&pool, || map.insert(&60, &value(7, 112)).unwrap()),
            cost_of(&pool, || assert!(map.remove(&60).unwrap())),
        ];
        let hints = u64::from(name.starts_with("wb"));
        let words = costs.map(|cost| cost.words_written);
        assert_eq!(words, [expected[0], expected[1], expected[2] + hints]);
    }
}

#[test]
fn a_shift_moves_and_logs_whole_entries() {
    let (_site, pool, map) = loaded("classic,node=4096,entry=128", 20);
    let Meter { words_written, .. } = cost_of(&pool, || map.insert(&0, &value(0, 112)).unwrap());
    let (moved, logged) = (21 * 16 + 1, 20 * 16 + 1);
    // The log also has a word for each line, and its header is stored twice.
    assert_eq!(words_written, moved + logged + 41 + 2);
}

#[test]
fn a_split_moves_whole_entries() {
    for name in ["vlab", "nv", "wb,node=4096"] {
        let (_site, pool, map) = loaded(&format!("{name},entry=128"), 28);
        let insert = |key| cost_of(&pool, || map.insert(&key, &value(key, 112)).unwrap());
        let split = (11..20).map(insert).find(|_| pool.indexes()[0].nodes == 2);
        assert!(split.unwrap().words_written > 14 * 16);
    }
}

#[test]
fn entries_in_full_nodes_are_overwritten_in_a_full_pool() {
    for engine in embedding_engines() {
        let site = Site::in_memory(engine, EMULATED);
        let pool = site.open_capped(128 << 10);
        let map = site.map::<u64, [u8]>(&pool, "map");
        let count = fill(|key| map.insert(&scatter(key), &value(key, 16)));
        for key in 0..count {
            map.insert(&scatter(key), &value(key + 1, 16)).unwrap();
            assert_eq!(map.get(&scatter(key)).unwrap(), Some(value(key + 1, 16)));
        }
        pool.check().unwrap();
    }
}

#[test]
fn entries_on_both_sides_of_the_limit_agree_with_a_model() {
    let seed = Seed::get();
    let mut rng = seed.rng();
    let presets = Engine::all().split_off(3);
    let trees = (presets.iter().zip(SIZES.iter().cycle())).map(|(preset, size)| {
        let buffer = if preset.to_string().len() == 2 {
            ",buffer=9"
        } else {
            ""
        };
        format!("{preset},entry={size}{buffer}").parse().unwrap()
    });
    for engine in embedding_engines().into_iter().chain(trees) {
        let (site, mut model) = (Site::in_memory(engine, EMULATED), BTreeMap::new());
        for removes_in_eight in [1, 6] {
            let pool = site.open();
            let map = site.map::<str, [u8]>(&pool, "map");
            let key_of = |number: u64| {
                "shared prefix"[..number as usize % 14].to_owned() + &number.to_string()
            };
            for step in 0..1000 {
                let (key, most) = (key_of(rng.u64(..400)), [8, 48, 128][rng.usize(..3)]);
                let new = (rng.u8(..8) >= removes_in_eight).then(|| value(step, rng.usize(..most)));
                let old = match &new {
                    Some(new) => model.insert(key.clone(), new.clone()),
                    None => model.remove(&key),
                };
                assert_eq!(map.get(&key).unwrap(), old);
                if step % 3 == 0 {
                    let mut txn = pool.transaction().unwrap();
                    txn.insert(&map, "other", &value(step, 16)).unwrap();
                    model.insert("other".into(), value(step, 16));
                    match &new {
                        Some(new) => txn.insert(&map, &key, new).unwrap(),
                        None => txn.remove(&map, &key).unwrap(),
                    }
                    txn.commit().unwrap();
                } else {
                    let swap = |old| map.compare_and_swap(&key, old, new.as_deref()).unwrap();
                    assert!(!swap(Some(&b"never stored"[..])) && swap(old.as_deref()));
                }
            }
            map.remove_range("sh".."shared").unwrap();
            model.retain(|key, _| !("sh".."shared").contains(&&key[..]));
            assert_same(entries(&map), model.clone());
            pool.check().unwrap();
        }
        Pool::compact(&site.path).unwrap();
        let pool = site.open();
        assert_same(entries(&site.map::<str, [u8]>(&pool, "map")), model);
    }
}

/// As in a record, and unlike in the two words of a slot.
#[test]
fn a_bit_of_a_value_that_flips_in_a_closed_pool_costs_that_entry_alone() {
    let flawed = value(20, 16);
    for engine in embedding_engines() {
        let site = Site::in_memory(engine, EMULATED);
        let rows = (0..50).map(|row| (format!("key{row:05}"), value(row, 16)));
        (site.map::<str, [u8]>(&site.open(), "map").bulk_load(rows)).unwrap();
        let mut image = site.bytes();
        let at = image.windows(16).position(|bytes| bytes == flawed);
        image[at.unwrap() + 11] ^= 4;
        std::fs::write(&site.path, image).unwrap();

        let pool = site.open();
        let map = site.map::<str, [u8]>(&pool, "map");
        // Splits move it, and must not make it pass.
        (0..200).for_each(|row| map.insert(&format!("key00020/{row}"), &[]).unwrap());
        assert_fails!(map.get("key00020"), Corrupt);
        assert_fails!(pool.check(), Corrupt);
        assert!(
            map.iter()
                .any(|row| matches!(row, Err(Error::Corrupt { .. })))
        );
        drop((map, pool));
        let report = Pool::salvage(&site.path, site.beside("copy.pool")).unwrap();
        let copy = site.options().open(site.beside("copy.pool")).unwrap();
        assert_eq!((report.losses.len(), copy.indexes()[0].entries), (1, 249));

        let pool = site.open();
        let map = site.map::<str, [u8]>(&pool, "map");
        map.insert("key00020", &flawed).unwrap();
        assert_eq!(map.get("key00020").unwrap(), Some(flawed.clone()));
    }
}

#[test]
fn the_size_is_part_of_an_engines_text() {
    for text in [
        "vlab,entry=128",
        "vlab,alpha=4,entry=32",
        "nv,entry=64",
        "wb,node=4096,entry=64",
    ] {
        let (site, pool) = metered(text);
        site.map::<u64, u64>(&pool, "map");
        drop(pool);
        assert_eq!(site.open().indexes()[0].engine, text);
    }
    for (text, reason) in [
        ("vlab,entry=48", "32, 64 or 128"),
        ("nv,entry=16", "32, 64 or 128"),
        ("wb,entry=256", "32, 64 or 128"),
        ("nv,alpha=4", "only entry="),
        ("vlab,entry=32,entry=64", "twice"),
        ("hybrid,entry=64", "takes no parameters"),
        ("classic,node=256,entry=128", "needs node=448 or more"),
    ] {
        let message = text.parse::<Engine>().unwrap_err().to_string();
        assert!(message.contains(reason), "{text}: {message}");
    }
}

const FIXTURE_ENGINES: [&str; 4] = [
    "vlab,entry=128",
    "nv,entry=64",
    "wb,entry=32",
    "bb,entry=64,buffer=8,buffered=all",
];

/// Made by the release that introduced `entry=`, and never regenerated. Each map was given 40 rows, every
/// fifth was overwritten, and rows 7 and 27 were removed. Some values are too long for their slots.
#[test]
fn the_first_pool_with_such_entries_opens_whole() {
    let site = Site::in_memory(Engine::default(), EMULATED);
    std::fs::write(&site.path, include_bytes!("fixtures/entries-1.pool")).unwrap();
    let pool = site.open();
    let rows = (0..40).filter(|row| row % 20 != 7).map(|row| {
        let version = if row % 5 == 0 { row + 100 } else { row };
        (row, value(version, (version * 7 % 120) as usize))
    });
    for engine in FIXTURE_ENGINES {
        let map = pool
            .map_with::<str, [u8]>(engine, engine.parse().unwrap())
            .unwrap();
        let key = |row| format!("{row:02}{}", "-".repeat(row as usize % 12));
        assert_same(
            entries(&map),
            rows.clone().map(|(row, value)| (key(row), value)),
        );
        (0..60).for_each(|row| map.insert(&key(row), &value(row, 8)).unwrap());
    }
    assert_same(
        entries(&pool.open_map::<u64, [u8]>("numbers").unwrap()),
        rows,
    );
    pool.check().unwrap();
}
