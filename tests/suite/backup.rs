//! A backup is the pool at one instant, whatever goes on beside it.

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use remanent::{Engine, Pool};

use crate::child::{self, Child};
use crate::support::*;

fn checked_backup(site: &Site, pool: &Pool) -> Pool {
    let path = site.beside("copy");
    pool.backup(&path).unwrap();
    let copy = Pool::options().read_only(true).open(&path).unwrap();
    fs::remove_file(path).unwrap();
    assert!(!copy.info().recovered);
    copy.check().unwrap();
    copy
}

#[test]
fn a_backup_beside_a_writer_holds_a_gap_free_prefix() {
    for site in sites() {
        let pool = site.open();
        // Scattered keys in two maps, so that copying in key order cannot pass by luck.
        let maps = ["even", "odd"].map(|name| site.map::<u64, u64>(&pool, name));
        let written = AtomicU64::new(0);
        let write = |_, number: u64| {
            maps[number as usize % 2]
                .insert(&scatter(number), &number)
                .unwrap();
            written.store(number + 1, SeqCst);
            if number > 50_000 {
                // Or each backup would have more to copy than the last.
                std::thread::sleep(std::time::Duration::from_micros(50));
            }
        };
        beside(1, write, || {
            for _ in 0..8 {
                let before = written.load(SeqCst);
                let copy = checked_backup(&site, &pool);
                let copied =
                    ["even", "odd"].map(|name| entries(&site.map::<u64, u64>(&copy, name)));
                let mut numbers: Vec<u64> = copied.iter().flatten().map(|entry| entry.1).collect();
                numbers.sort_unstable();
                let count = numbers.len() as u64;
                assert!(count >= before);
                assert_same(numbers, 0..count);
            }
        });
    }
}

#[test]
fn a_backup_is_consistent_beside_batches_clears_drops_and_creates() {
    for site in sites() {
        let pool = site.open();
        let accounts = site.map::<u64, i64>(&pool, "accounts");
        let reloaded = site.map::<u64, u64>(&pool, "reloaded");
        accounts.bulk_load((0..5000).map(|key| (key, 0))).unwrap();
        let work = |thread, round: u64| match thread {
            0 => {
                let mut batch = pool.batch();
                let from = scatter(round) % 5000;
                for (key, change) in [(from, -1), ((from + 2500) % 5000, 1)] {
                    let balance = accounts.get(&key).unwrap().unwrap();
                    batch.insert(&accounts, &key, &(balance + change)).unwrap();
                }
                batch.commit().unwrap();
            }
            1 => {
                reloaded.clear().unwrap();
                reloaded
                    .bulk_load((0..300).map(|key| (key, round)))
                    .unwrap();
            }
            _ => {
                pool.drop_index("recreated").unwrap();
                let map = site.map::<u64, u64>(&pool, "recreated");
                (0..50).for_each(|key| map.insert(&key, &round).unwrap());
            }
        };
        beside(3, work, || {
            for _ in 0..15 {
                let copy = checked_backup(&site, &pool);
                let balances = entries(&site.map::<u64, i64>(&copy, "accounts"));
                assert_eq!(
                    (balances.len(), balances.iter().map(|entry| entry.1).sum()),
                    (5000, 0i64)
                );
                assert!([0, 300].contains(&site.map::<u64, u64>(&copy, "reloaded").len()));
                for map in ["reloaded", "recreated"]
                    .iter()
                    .flat_map(|name| copy.open_map::<u64, u64>(name))
                {
                    let found = entries(&map);
                    assert_same(
                        found.iter().copied(),
                        (0..map.len()).map(|key| (key, found[0].1)),
                    );
                }
            }
        });
        pool.check().unwrap();
    }
}

#[test]
fn a_backup_is_compact_and_replaces_no_file() {
    for site in sites() {
        let pool = site.open();
        let map = site.map::<u64, [u8]>(&pool, "map");
        (0..4000).for_each(|key| map.insert(&key, &[key as u8; 1000]).unwrap());
        (0..4000)
            .filter(|key| key % 40 != 0)
            .for_each(|key| assert!(map.remove(&key).unwrap()));
        let copy = checked_backup(&site, &pool);
        assert!(dumped(&copy) == dumped(&pool));
        assert!(copy.info().size_bytes * 8 <= pool.info().size_bytes);

        fs::write(site.beside("taken"), "precious").unwrap();
        assert_fails!(pool.backup(site.beside("taken")), Io);
        assert_fails!(pool.backup(&site.path), Io);
        assert_eq!(fs::read(site.beside("taken")).unwrap(), b"precious");
    }
}

#[test]
fn a_backup_has_each_bulk_load_that_came_before_a_write_that_it_has() {
    for site in sites() {
        let pool = site.durable().create(&site.path).unwrap();
        let (loaded, marker) = (
            site.map::<u64, u64>(&pool, "loaded"),
            site.map::<u64, u64>(&pool, "marker"),
        );
        let done = std::sync::atomic::AtomicBool::new(false);
        let outcome = std::thread::scope(|scope| {
            scope.spawn(|| {
                // The marker is even while the map is surely loaded, and odd while it may not be.
                for round in (1..).take_while(|_| !done.load(std::sync::atomic::Ordering::SeqCst)) {
                    marker.insert(&0, &(2 * round - 1)).unwrap();
                    loaded.clear().unwrap();
                    loaded.bulk_load([(0, round)]).unwrap();
                    marker.insert(&0, &(2 * round)).unwrap();
                }
            });
            let outcome: remanent::Result<Vec<_>> = (0..30)
                .map(|number| {
                    let path = site.beside(&format!("copy {number}"));
                    pool.backup(&path)?;
                    let copy = remanent::Pool::open(path)?;
                    Ok((
                        copy.map::<u64, u64>("marker")?.get(&0)?,
                        copy.map::<u64, u64>("loaded")?.get(&0)?,
                    ))
                })
                .collect();
            done.store(true, std::sync::atomic::Ordering::SeqCst);
            outcome
        });
        for (marker, loaded) in outcome.unwrap() {
            assert!(marker.is_none_or(|marker| marker % 2 == 1 || loaded == Some(marker / 2)));
        }
    }
}

#[test]
fn a_killed_backup_leaves_no_file() {
    if let Some(site) = child::inherited() {
        let pool = site.open();
        let map = site.map::<u64, u64>(&pool, "map");
        map.bulk_load((0..300_000).map(|key| (key, key))).unwrap();
        child::report(1);
        loop {
            pool.backup(site.beside("copy")).unwrap();
            fs::remove_file(site.beside("copy")).unwrap();
        }
    }
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    for milliseconds in [5, 10, 20] {
        let mut child = Child::spawn(&site);
        assert_eq!(child.next_report(), Some(1));
        std::thread::sleep(std::time::Duration::from_millis(milliseconds));
        child.kill();
        fs::remove_file(&site.path).unwrap();
        if let Ok(copy) = Pool::open(site.beside("copy")) {
            assert_eq!(copy.indexes()[0].entries, 300_000);
            fs::remove_file(site.beside("copy")).unwrap();
        }
        assert_eq!(fs::read_dir(site.beside("")).unwrap().count(), 0);
    }
}

#[test]
fn a_backup_is_right_beside_a_writer_that_outruns_its_notes() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let pool = site.open();
    // The first is copied first, and the second takes long enough for the notes to overflow.
    let map = site.map::<str, u64>(&pool, "a");
    (site.map::<u64, u64>(&pool, "b"))
        .bulk_load((0..1_000_000).map(|key| (key, key)))
        .unwrap();
    let write = |_, round: u64| {
        map.insert(&format!("{:04096}", round % 100), &round)
            .unwrap()
    };
    (0..100).for_each(|round| write(0, round));
    let copy = beside(
        1,
        |thread, round| write(thread, round + 100),
        || checked_backup(&site, &pool),
    );
    let mut rounds = Vec::from_iter(
        entries(&site.map::<str, u64>(&copy, "a"))
            .iter()
            .map(|it| it.1),
    );
    rounds.sort_unstable();
    assert_same(rounds.clone(), rounds[0]..rounds[0] + 100);
}

#[test]
fn a_backup_takes_bounded_memory_beside_a_fast_writer() {
    fn anonymous_kib() -> u64 {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        let field = status.split_once("RssAnon:").unwrap().1;
        field.split_whitespace().next().unwrap().parse().unwrap()
    }
    let Some(site) = child::inherited() else {
        return Child::spawn(&Site::in_memory(Engine::HYBRID, EMULATED)).finish();
    };
    let pool = site.open();
    let map = site.map::<[u8], u64>(&pool, "a");
    (site.map::<u64, u64>(&pool, "b"))
        .bulk_load((0..3_000_000).map(|key| (key, key)))
        .unwrap();
    let (before, most) = (anonymous_kib(), AtomicU64::new(0));
    // The keys are all different, but the map stays small, so only notes of them can pile up.
    let write = |thread: u64, round: u64| {
        let mut key = [0; 4096];
        key[..8].copy_from_slice(&(2 * round + thread).to_be_bytes());
        map.insert(&key, &round).unwrap();
        assert!(map.remove(&key).unwrap());
        if round.is_multiple_of(256) {
            most.fetch_max(anonymous_kib(), SeqCst);
        }
    };
    beside(2, write, || pool.backup(site.beside("copy")).unwrap());
    let grown = most.into_inner().saturating_sub(before);
    assert!(grown < 64 << 10, "{grown} KiB");
}
