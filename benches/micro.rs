//! Single operations on a map of 100,000 keys, for comparing one revision with another.
//!
//! Pools use `Emulated(NONE)`, so the times include real flushes and fences and no system calls.

use std::borrow::Borrow;
use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion};
use remanent::{Key, Latency, Map, Medium, Pool, Value};
use tempfile::TempDir;

const KEYS: usize = 100_000;
const SCAN_LENGTH: usize = 100;

/// Inserts and removes undo themselves after this many, so that the map keeps its size.
const CHURN_KEYS: usize = KEYS / 10;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut rng = fastrand::Rng::with_seed(1);
    let numbers: Vec<u64> = (0..KEYS + CHURN_KEYS).map(|_| rng.u64(..)).collect();
    let texts: Vec<Vec<u8>> = numbers
        .iter()
        .map(|n| format!("user{n:020}").into())
        .collect();

    operations::<u64, u64>(criterion.benchmark_group("u64"), &numbers, [&1, &2]);
    operations::<[u8], [u8]>(
        criterion.benchmark_group("bytes"),
        &texts,
        [&[1; 100], &[2; 100]],
    );
    criterion.final_summary();
}

fn operations<K: Key + ?Sized, V: Value + ?Sized>(
    mut group: BenchmarkGroup<WallTime>,
    keys: &[impl Borrow<K>],
    values: [&V; 2],
) {
    // On a disk the kernel's write-back would fault the pool's pages again and again.
    let dir = TempDir::new_in("/dev/shm")
        .or_else(|_| TempDir::new())
        .unwrap();
    let options = Pool::options().medium(Medium::Emulated(Latency::NONE));
    let pool = options.create(dir.path().join("pool")).unwrap();
    let map: Map<K, V> = pool.map("bench").unwrap();
    let insert = |key: &K| map.insert(key, values[0]).unwrap();
    let remove = |key: &K| assert!(map.remove(key).unwrap());

    let keys: Vec<&K> = keys.iter().map(Borrow::borrow).collect();
    let (present, absent) = keys.split_at(KEYS);
    present.iter().copied().for_each(insert);
    let mut present = present.to_vec();
    fastrand::Rng::with_seed(2).shuffle(&mut present);
    let mut hits = present.iter().copied().cycle();
    let mut misses = absent.iter().copied().cycle();

    group.bench_function("get", |b| {
        b.iter(|| map.get(hits.next().unwrap()).unwrap().unwrap());
    });
    group.bench_function("get_absent", |b| {
        b.iter(|| assert!(map.get(misses.next().unwrap()).unwrap().is_none()));
    });
    group.bench_function("scan_100", |b| {
        b.iter(|| {
            for entry in map.range(hits.next().unwrap()..).take(SCAN_LENGTH) {
                black_box(entry.unwrap());
            }
        });
    });
    // Each pass over the keys writes the other value, so that every update changes something.
    let mut updates = 0;
    group.bench_function("update", |b| {
        b.iter(|| {
            let value = values[(updates / KEYS + 1) % 2];
            map.insert(present[updates % KEYS], value).unwrap();
            updates += 1;
        });
    });
    group.bench_function("insert", |b| {
        b.iter_custom(|count| time_and_undo(count, absent, insert, remove));
    });
    group.bench_function("remove", |b| {
        b.iter_custom(|count| time_and_undo(count, &present[..CHURN_KEYS], remove, insert));
    });
    group.finish();
}

/// Times `count` calls of `operation`, with the clock stopped while `undo` runs.
fn time_and_undo<K: ?Sized>(
    count: u64,
    keys: &[&K],
    operation: impl Fn(&K),
    undo: impl Fn(&K),
) -> Duration {
    let mut elapsed = Duration::ZERO;
    for done in (0..count as usize).step_by(keys.len()) {
        let keys = &keys[..keys.len().min(count as usize - done)];
        let start = Instant::now();
        keys.iter().copied().for_each(&operation);
        elapsed += start.elapsed();
        keys.iter().copied().for_each(&undo);
    }
    elapsed
}
