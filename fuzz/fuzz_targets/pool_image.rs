//! Edits a valid pool, then opens, checks, scans and writes it. Any error is fine; a panic, a
//! signal or a hang is not.
//!
//! The input is a byte of switches and then edits of twelve bytes: kind, place (3), operand (8).

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use remanent::{Engine, Key, Map, Pool, Value};
use remanent_fuzz::{Scratch, dumped, image, options};

const KEYS: u64 = 150;
/// More than any seed holds after the writes below, so reaching it means a scan without an end.
const MOST_ENTRIES: usize = 1 << 20;

struct Seed {
    image: Vec<u8>,
    /// Where the words that are not zero are. Most edits go there.
    occupied: Vec<usize>,
}

/// Closed and crashed, on both media, so that one seed has a journal to replay.
static SEEDS: LazyLock<[Seed; 4]> = LazyLock::new(|| {
    std::array::from_fn(|variant| {
        let image = image(variant & 1 != 0, variant & 2 != 0, fill);
        let occupied = (0..image.len())
            .step_by(8)
            .filter(|&at| image[at..at + 8] != [0; 8])
            .collect();
        Seed { image, occupied }
    })
});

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

fn edited(seed: &Seed, edits: &[u8]) -> Vec<u8> {
    let mut image = seed.image.clone();
    let mut len = image.len();
    for &[kind, low, middle, high, ref operand @ ..] in edits.as_chunks::<12>().0 {
        let pick = |place: usize| seed.occupied[place % seed.occupied.len()];
        let place = u32::from_le_bytes([low, middle, high, 0]) as usize;
        let at = if kind < 224 {
            pick(place)
        } else {
            place * 8 % image.len()
        };
        let word_at = |at: usize| u64::from_le_bytes(*image[at..].first_chunk().unwrap());
        let (old, operand) = (word_at(at), u64::from_le_bytes(*operand));
        let new = match kind % 8 {
            0 => operand,
            1 | 2 => old ^ 1 << (operand % 64),
            3 => old.wrapping_add((operand as i8 as u64) << ((operand >> 8) % 64)),
            4 => word_at(pick(operand as usize)),
            5 => old & !0xffff_ffff | pick(operand as usize) as u64 & !1023,
            6 => {
                let from = pick(operand as usize) & !63;
                image.copy_within(from..from + 64, at & !63);
                continue;
            }
            _ if kind == u8::MAX => {
                len = at;
                continue;
            }
            _ => 0,
        };
        image[at..at + 8].copy_from_slice(&new.to_le_bytes());
    }
    image.truncate(len);
    image
}

fn exercise<K: Key + ?Sized, V: Value + ?Sized>(
    pool: &Pool,
    map: &Map<K, V>,
    key: fn(u64) -> Box<K>,
    value: &V,
) {
    assert!(map.iter().map_while(Result::ok).nth(MOST_ENTRIES).is_none());
    assert!(
        map.iter()
            .rev()
            .map_while(Result::ok)
            .nth(MOST_ENTRIES)
            .is_none()
    );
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
    let file = Scratch::holding(&edited(&SEEDS[usize::from(switches % 4)], edits));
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
