//! A commit fails if, and only if, what it has read has been changed.

use remanent::{Error, Pool, Transaction};

use super::{LARGE, Numbers, default_site, filled};
use crate::support::*;

/// What a transaction reads of the keys 10, 20 and so on to 90.
type Read = fn(&Transaction, &Numbers);

/// Each read, the keys whose insert or removal changes its result, and some that do not.
const READS: [(&str, Read, &[u64], &[u64]); 11] = [
    ("nothing", |_, _| (), &[], &[50, 55]),
    (
        "a key",
        |txn, map| assert!(txn.get(map, &50).unwrap().is_some()),
        &[50],
        &[40, 51],
    ),
    (
        "an absent key",
        |txn, map| assert!(txn.get(map, &55).unwrap().is_none()),
        &[55],
        &[50, 56],
    ),
    (
        "presence",
        |txn, map| assert!(txn.contains_key(map, &50).unwrap()),
        &[50],
        &[60],
    ),
    (
        "a range",
        |txn, map| assert_eq!(txn.range(map, 25..60).count(), 3),
        &[25, 40, 45, 59],
        &[20, 24, 60],
    ),
    (
        "an empty range",
        |txn, map| assert_eq!(txn.range(map, 51..=59).rev().count(), 0),
        &[51, 59],
        &[50, 60],
    ),
    (
        "a front",
        |txn, map| assert_eq!(txn.iter(map).take(2).count(), 2),
        &[5, 15, 20],
        &[21, 30, 95],
    ),
    (
        "both ends",
        |txn, map| {
            let mut all = txn.iter(map);
            assert!(all.next().is_some() && all.nth_back(1).is_some());
        },
        &[10, 80, 85, 95],
        &[11, 50, 79],
    ),
    (
        "the count",
        |txn, map| assert_eq!(txn.len(map).unwrap(), 9),
        &[50, 55],
        &[],
    ),
    (
        "the first",
        |txn, map| assert!(txn.first(map).unwrap().is_some()),
        &[5, 10],
        &[11, 20],
    ),
    (
        "the last",
        |txn, map| assert!(txn.last(map).unwrap().is_some()),
        &[90, 95],
        &[80, 89],
    ),
];

const WAYS: [&str; 6] = [
    "plain",
    "swap",
    "transaction",
    "batch",
    "large batch",
    "range",
];

/// Removes the key if the map has it, and inserts it if not.
fn toggle(pool: &Pool, map: &Numbers, key: u64, way: &str) {
    let old = map.get(&key).unwrap();
    match (way, old) {
        ("plain", Some(_)) => assert!(map.remove(&key).unwrap()),
        ("range", Some(_)) => assert_eq!(map.remove_range(key..=key).unwrap(), 1),
        ("plain" | "range", None) => map.insert(&key, &2).unwrap(),
        ("swap", _) => assert!(
            map.compare_and_swap(&key, old.as_ref(), old.xor(Some(2)).as_ref())
                .unwrap()
        ),
        ("transaction", _) => pool
            .transact(|txn| match txn.get(map, &key)? {
                Some(_) => txn.remove(map, &key),
                None => txn.insert(map, &key, &2),
            })
            .unwrap(),
        _ => {
            let (mut batch, other) = (pool.batch(), pool.map::<u64, u64>("other").unwrap());
            for filler in 0..if way == "batch" { 1 } else { LARGE } {
                batch.insert(&other, &filler, &0).unwrap();
            }
            match old {
                Some(_) => batch.remove(map, &key).unwrap(),
                None => batch.insert(map, &key, &2).unwrap(),
            }
            batch.commit().unwrap();
        }
    }
}

/// Whether a transaction that has `read` conflicts with `change`. Commits of one write, of a few and
/// of many take different paths, and must agree.
fn conflicts(site: &Site, pool: &Pool, read: Read, change: impl FnOnce(&Numbers)) -> bool {
    pool.drop_index("read").unwrap();
    let map = filled(site, pool, "read", (10..100).step_by(10), 1);
    let written = site.map::<u64, u64>(pool, "written");
    let all = [1, 2, LARGE].map(|count| {
        let mut txn = pool.transaction().unwrap();
        read(&txn, &map);
        (0..count).for_each(|key| txn.insert(&written, &key, &count).unwrap());
        (txn, count)
    });
    let read_only = pool.transaction().unwrap();
    read(&read_only, &map);
    change(&map);
    read_only.commit().unwrap();
    let verdicts = all.map(|(txn, count)| {
        written.clear().unwrap();
        let conflicts = match txn.commit() {
            Err(Error::Conflict { index, .. }) if index == "read" => true,
            other => other.map(|()| false).unwrap(),
        };
        assert_eq!(written.len(), if conflicts { 0 } else { count });
        conflicts
    });
    assert_eq!(verdicts, [verdicts[0]; 3]);
    verdicts[0]
}

#[test]
fn a_write_conflicts_with_just_the_reads_that_it_changes() {
    for site in sites_on(EMULATED) {
        let pool = site.open();
        for (name, read, changing, harmless) in READS {
            for (way, &key) in WAYS
                .iter()
                .flat_map(|way| changing.iter().chain(harmless).map(move |key| (way, key)))
            {
                let found = conflicts(&site, &pool, read, |map| toggle(&pool, map, key, way));
                assert_eq!(found, changing.contains(&key), "{name}, {way}, {key}");
            }
        }
        pool.check().unwrap();
    }
}

#[test]
fn a_clear_a_drop_and_an_overwrite_conflict_with_reads_of_entries() {
    let site = default_site();
    let pool = site.open();
    for (name, read, changing, _) in READS {
        let has_entry = changing.iter().any(|key| key.is_multiple_of(10));
        let cleared = conflicts(&site, &pool, read, |map| map.clear().unwrap());
        assert_eq!(cleared, has_entry, "{name}");
        let dropped = conflicts(&site, &pool, read, |_| {
            assert!(pool.drop_index("read").unwrap())
        });
        assert_eq!(dropped, !changing.is_empty(), "{name}");
        let overwritten = conflicts(&site, &pool, read, |map| {
            (1..10).for_each(|tens| map.insert(&(10 * tens), &2).unwrap())
        });
        assert_eq!(overwritten, has_entry && name != "the count", "{name}");
    }
}

#[test]
fn a_write_that_changes_nothing_conflicts_with_nothing() {
    let site = default_site();
    let pool = site.open();
    for (name, read, ..) in READS {
        let found = conflicts(&site, &pool, read, |map| {
            assert!(!map.compare_and_swap(&50, Some(&7), Some(&8)).unwrap());
            assert!(!map.compare_and_swap(&55, Some(&7), Some(&8)).unwrap());
            assert!(!map.remove(&55).unwrap());
            assert_eq!(map.remove_range(51..60).unwrap(), 0);
        });
        assert!(!found, "{name}");
    }
}

#[test]
fn a_bulk_load_conflicts_with_reads_of_the_empty_map() {
    let reads: [Read; 4] = [
        |txn, map| assert_eq!(txn.get(map, &5).unwrap(), None),
        |txn, map| assert_eq!(txn.range(map, 3..7).count(), 0),
        |txn, map| assert_eq!(txn.len(map).unwrap(), 0),
        |txn, map| assert_eq!(txn.last(map).unwrap(), None),
    ];
    let site = default_site();
    let pool = site.open();
    let map = site.map::<u64, u64>(&pool, "map");
    for read in reads {
        map.clear().unwrap();
        let mut txn = pool.transaction().unwrap();
        read(&txn, &map);
        txn.insert(&map, &1, &1).unwrap();
        map.bulk_load([(5, 5)]).unwrap();
        assert_fails!(txn.commit(), Conflict);
        assert_eq!(entries(&map), [(5, 5)]);
    }
}

#[test]
fn write_skew_is_refused_in_either_order() {
    let site = default_site();
    let pool = site.open();
    for (name, order) in [("one", [0, 1]), ("two", [1, 0])] {
        let on_call = filled(&site, &pool, name, 0..2, 1);
        let [first, second] = order.map(|doctor| {
            let mut txn = pool.transaction().unwrap();
            assert!(txn.contains_key(&on_call, &(1 - doctor)).unwrap());
            txn.remove(&on_call, &doctor).unwrap();
            txn
        });
        first.commit().unwrap();
        assert_fails!(second.commit(), Conflict);
        assert_eq!(entries(&on_call), [(order[1], 1)]);
    }
}

#[test]
fn of_blind_writes_the_last_commit_wins_and_a_rollback_keeps_reads_protected() {
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", 0..2, 0);
    let (mut blind, mut reader) = (pool.transaction().unwrap(), pool.transaction().unwrap());
    blind.insert(&map, &0, &1).unwrap();
    assert_eq!(blind.get(&map, &0).unwrap(), Some(1));
    let savepoint = reader.savepoint();
    assert_eq!(reader.get(&map, &0).unwrap(), Some(0));
    reader.rollback_to(&savepoint).unwrap();
    reader.insert(&map, &1, &1).unwrap();

    map.insert(&0, &2).unwrap();
    blind.commit().unwrap();
    assert_fails!(reader.commit(), Conflict);
    assert_eq!(entries(&map), [(0, 1), (1, 0)]);
}

#[test]
fn a_failed_commit_changes_nothing_and_leaks_nothing() {
    for site in sites() {
        let pool = site.open();
        let (flag, texts) = (
            filled(&site, &pool, "flag", [0], 0),
            site.map::<str, str>(&pool, "texts"),
        );
        let fail = |count, bytes| {
            let mut txn = pool.transaction().unwrap();
            let seen = txn.get(&flag, &0).unwrap().unwrap();
            (0..count).for_each(|key| {
                txn.insert(&texts, &text_key(key), &"x".repeat(bytes))
                    .unwrap()
            });
            flag.insert(&0, &(seen + 1)).unwrap();
            assert_fails!(txn.commit(), Conflict);
        };
        // The first commit of several writes makes the redo slots, which stay.
        fail(2, 1);
        let used = pool.info().used_bytes;
        for (count, bytes) in [(1, 100), (20, 100), (LARGE, 100), (2, 200_000)] {
            fail(count, bytes);
            assert_eq!(
                (entries(&texts).len(), pool.info().used_bytes),
                (0, used),
                "{count}"
            );
            pool.check().unwrap();
        }
    }
}
