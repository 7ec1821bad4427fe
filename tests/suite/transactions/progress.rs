//! Transactions end, and hold up no more than they must.

use std::thread;

use remanent::{Engine, Medium, Pool, Result, Transaction};

use super::{LARGE, default_site, filled};
use crate::support::*;

#[test]
fn transact_ends_beside_plain_writes_to_its_key() {
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", 0..2, 0);
    let hammer = |thread, round| map.insert(&0, &(2 * round + thread)).unwrap();
    beside(2, hammer, || {
        for _ in 0..20 {
            pool.transact(|txn| {
                // It gives the others every chance to get in its way.
                let seen = txn.get(&map, &0)?;
                for _ in 0..200 {
                    if map.get(&0)? == seen {
                        thread::yield_now();
                    }
                }
                let count = txn.get(&map, &1)?.unwrap();
                txn.insert(&map, &1, &(count + 1))
            })
            .unwrap();
        }
    });
    assert_eq!(map.get(&1).unwrap(), Some(20));
}

#[test]
fn transact_gives_up_on_a_closure_that_makes_its_own_conflict() {
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", [0], 0);
    let outcome = pool.transact(|txn| {
        map.insert(&0, &(txn.get(&map, &0)?.unwrap() + 1))?;
        txn.insert(&map, &1, &1)
    });
    assert_fails!(outcome, Conflict);
    assert_eq!(entries(&map), [(0, 10)]);
}

#[test]
fn a_closure_that_has_its_turn_may_wait_for_another_threads_write() {
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", [0], 0);
    pool.transact(|txn| -> Result<()> {
        let seen = txn.get(&map, &0)?.unwrap();
        if seen < 4 {
            thread::scope(|scope| scope.spawn(|| map.insert(&0, &(seen + 1))).join().unwrap())?;
        }
        txn.insert(&map, &1, &seen)
    })
    .unwrap();
    assert_eq!(entries(&map), [(0, 4), (1, 4)]);
}

#[test]
fn a_large_batch_lets_others_write_another_map_and_read_other_keys() {
    const COUNT: u64 = 200_000;
    let site = default_site();
    let pool = site.open();
    let other = site.map::<u64, u64>(&pool, "other");
    // The scheduler may keep this thread away for the whole of one commit, but not of all.
    let overlapped = (0..20).any(|round| {
        let big = filled(&site, &pool, &format!("big {round}"), [COUNT], 7);
        let mut batch = pool.batch();
        (0..COUNT).for_each(|key| batch.insert(&big, &key, &key).unwrap());
        // Unlike a get, an iterator does not wait for the commit.
        let has = |key| big.range(key..=key).next().is_some();
        thread::scope(|scope| {
            let commit = scope.spawn(|| batch.commit().unwrap());
            while !has(0) && !commit.is_finished() {
                thread::yield_now();
            }
            other.insert(&round, &0).unwrap();
            assert_eq!(big.get(&COUNT).unwrap(), Some(7));
            !has(COUNT - 1)
        })
    });
    assert!(overlapped);
}

#[test]
fn writers_that_wait_for_large_batches_go_on_under_a_low_memory_budget() {
    let site = Site::in_memory(Engine::default(), Medium::File);
    let pool = site
        .options()
        .memory_budget(256 << 10)
        .create(&site.path)
        .unwrap();
    let map = site.map::<u64, [u8]>(&pool, "map");
    let write = |_, round| map.insert(&(scatter(round) % 5000), &[1; 500]).unwrap();
    beside(2, write, || {
        for round in 0..60 {
            let mut batch = pool.batch();
            for key in 0..LARGE {
                batch
                    .insert(&map, &(5000 + key * 60 + round), &[2; 500])
                    .unwrap();
            }
            batch.commit().unwrap();
        }
    });
    assert_eq!(map.range(5000..).count() as u64, 60 * LARGE);
    pool.check().unwrap();
}

#[test]
fn commits_of_eight_threads_share_syncs() {
    const EACH: u64 = 40;
    // `TMPDIR` may be in memory, where a sync is over before another commit can join it.
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let options = Pool::options().medium(Medium::File).meter(true);
    let pool = &options.create(directory.path().join("test.pool")).unwrap();
    let maps = &[0, 1, 2, 3, 4, 5, 6, 7].map(|map| pool.map::<u64, u64>(&map.to_string()).unwrap());
    let cost = cost_of(pool, || {
        thread::scope(|scope| {
            for map in maps {
                let add = move |txn: &mut Transaction| {
                    let count = txn.get(map, &0)?.unwrap_or(0) + 1;
                    (0..2).try_for_each(|key| txn.insert(map, &key, &count))
                };
                scope.spawn(move || (0..EACH).for_each(|_| pool.transact(add).unwrap()));
            }
        })
    });
    assert!(
        maps.iter()
            .all(|map| entries(map) == [(0, EACH), (1, EACH)])
    );
    assert!(
        (EACH..8 * EACH).contains(&cost.syncs),
        "{} syncs",
        cost.syncs
    );
}

#[test]
fn draining_a_map_in_one_transaction_reads_each_entry_a_few_times() {
    const KEYS: u64 = 3000;
    let site = default_site();
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = filled(&site, &pool, "map", 1..=KEYS, 0);
    let mut txn = pool.transaction().unwrap();
    let cost = cost_of(&pool, || {
        for key in 1..=KEYS / 2 {
            let ends = [txn.first(&map), txn.last(&map)].map(|end| end.unwrap().unwrap().0);
            assert_eq!(ends, [key, KEYS + 1 - key]);
            ends.iter().for_each(|end| txn.remove(&map, end).unwrap());
        }
    });
    assert!(cost.lines_read < 100 * KEYS, "{cost:?}");
    let savepoint = txn.savepoint();
    txn.insert(&map, &7, &1).unwrap();
    assert_eq!(
        [txn.first(&map).unwrap(), txn.last(&map).unwrap()],
        [Some((7, 1)); 2]
    );
    txn.rollback_to(&savepoint).unwrap();
    assert_eq!(txn.first(&map).unwrap(), None);
}
