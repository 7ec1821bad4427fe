//! Edits a valid pool, then opens, checks, scans and writes it. Any error is fine; a panic, a
//! signal or a hang is not.
//!
//! The input is a byte of switches and then [`Seeds::edited`]'s edits.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use remanent::{Engine, Key, Map, Pool, Value};
use remanent_fuzz::{Scratch, Seeds, dumped, ends, options};

const KEYS: u64 = 150;

static SEEDS: LazyLock<Seeds> = LazyLock::new(|| Seeds::of(fill));

fn number(index: u64) -> u64 {
    index * 37 % 211
}

fn text(index: u64) -> String {
    format!("{}{}", "prefix/".repeat(index as usize % 3), number(index))
}

fn fill(pool: &Pool) {
    for engine in Engine::all() {
        let name = |kind| format!("{kind} {engine}");
        let inline = pool
            .map_with::<u64, u64>(&name("inline"), engine.clone())
            .unwrap();
        let narrow = pool
            .map_with::<u64, str>(&name("narrow"), engine.clone())
            .unwrap();
        let wide = pool
            .map_with::<str, str>(&name("wide"), engine.clone())
            .unwrap();
        for index in 0..KEYS {
            inline.insert(&number(index), &index).unwrap();
            narrow.insert(&number(index), &text(index)).unwrap();
            wide.insert(&text(index), "value").unwrap();
        }
        let mut batch = pool.batch();
        for index in (0..KEYS).step_by(9) {
            batch.insert(&inline, &index, &0).unwrap();
            batch.remove(&wide, &text(index)).unwrap();
        }
        batch.commit().unwrap();
    }
}

fn exercise<K: Key + ?Sized, V: Value + ?Sized>(
    pool: &Pool,
    map: &Map<K, V>,
    key: fn(u64) -> Box<K>,
    value: &V,
) {
    assert!(ends(map.iter()) && ends(map.iter().rev()));
    let keys: Vec<_> = (0..211).map(key).collect();
    let _ = map.get_many(keys.iter().map(|key| &**key));
    let _ = map.range(&*keys[1]..&*keys[5]).next_back();
    let mut batch = pool.batch();
    for (index, key) in keys.iter().enumerate() {
        let _ = map.get(key);
        let _ = if index % 8 == 0 {
            batch.insert(map, key, value)
        } else {
            map.insert(key, value)
        };
    }
    let _ = batch.commit();
    for key in &keys[3..] {
        let _ = map.remove(key);
    }
}

fuzz_target!(|input: &[u8]| {
    let Some((&switches, edits)) = input.split_first() else {
        return;
    };
    let file = Scratch::holding(&SEEDS.edited(switches, edits));
    let options = options(switches & 4 != 0).read_only(switches & 8 != 0);
    let Ok(pool) = options.clone().open(file.path()) else {
        return;
    };
    let _ = (pool.check(), pool.info(), dumped(&pool));
    for index in pool.indexes() {
        if let Ok(map) = pool.open_map::<u64, u64>(&index.name) {
            exercise(&pool, &map, |index| number(index).into(), &1);
        } else if let Ok(map) = pool.open_map::<u64, str>(&index.name) {
            exercise(&pool, &map, |index| number(index).into(), "another value");
            let _ = map.clear();
        } else if let Ok(map) = pool.open_map::<str, str>(&index.name) {
            exercise(&pool, &map, |index| text(index).into(), "");
        }
        if switches & 16 != 0 {
            let _ = pool.drop_index(&index.name);
        }
    }
    let _ = pool.check();
    drop(pool);
    let _ = options.open(file.path()).and_then(|pool| pool.check());
});
