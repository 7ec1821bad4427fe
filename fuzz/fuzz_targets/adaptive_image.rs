//! As `pool_image`, for half-merged adaptive indexes of each method, on integers and on text.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use remanent::{Adaptive, AdaptiveOptions, AsKey, Key, Pool};
use remanent_fuzz::{Scratch, Seeds, dumped, ends, options};

const ROWS: u64 = 300;

static SEEDS: LazyLock<Seeds> = LazyLock::new(|| Seeds::of(fill));

fn number(row: u64) -> Box<u64> {
    Box::new(row * 37 % 101)
}

fn text(row: u64) -> Box<str> {
    format!("key {:03}", number(row)).into()
}

fn create<K: Key + ?Sized>(
    pool: &Pool,
    name: &str,
    options: AdaptiveOptions,
    key: fn(u64) -> Box<K>,
) where
    for<'a> &'a K: AsKey<K>,
{
    let keys: Vec<_> = (0..ROWS).map(key).collect();
    let column = keys.iter().map(|key| &**key).zip(0..);
    let index = pool
        .create_adaptive::<K, _>(name, options.buffer_bytes(2048), column)
        .unwrap();
    assert!(index.progress().partitions > 1);
    assert!(index.range(&*keys[1]..&*keys[4]).count() > 0);
    index.insert(&keys[5], ROWS).unwrap();
    assert!(index.remove(&keys[2], 2).unwrap());
    assert!(index.update(&keys[3], &keys[8], 3).unwrap());
}

fn fill(pool: &Pool) {
    let methods = [
        AdaptiveOptions::pam(),
        AdaptiveOptions::eam(),
        AdaptiveOptions::am(),
    ];
    for (method, options) in methods.into_iter().enumerate() {
        create(pool, &format!("numbers {method}"), options.clone(), number);
        create(pool, &format!("texts {method}"), options, text);
    }
}

fn exercise<K: Key + ?Sized>(index: &Adaptive<K>, key: fn(u64) -> Box<K>) {
    assert!(ends(index.peek(&*key(0)..)));
    assert!(ends(index.range(&*key(3)..&*key(2))));
    for row in (0..ROWS).step_by(23) {
        let _ = index.update(&key(row), &key(row + 1), row);
        let _ = index.remove(&key(row + 2), row + 2);
        assert!(ends(index.get(&key(row))));
    }
    let _ = (
        index.len(),
        index.progress().to_string(),
        index.finish_merge(),
    );
    assert!(ends(index.range(&*key(0)..)));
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
    for listed in pool.indexes() {
        if let Ok(index) = pool.open_adaptive::<u64>(&listed.name) {
            exercise(&index, number);
        } else if let Ok(index) = pool.open_adaptive::<str>(&listed.name) {
            exercise(&index, text);
        }
        if switches & 16 != 0 {
            let _ = pool.drop_index(&listed.name);
        }
    }
    drop(pool);
    let _ = options.open(file.path()).and_then(|pool| pool.check());
});
