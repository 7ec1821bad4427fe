//! Old versions stay within `Options::version_budget`.

use remanent::{Pool, Result};

use super::{Numbers, default_site, filled};
use crate::support::*;

const BUDGET: u64 = 256 << 10;
/// Their old values take several times the budget.
const KEYS: u64 = 10_000;

fn open(site: &Site) -> (Pool, Numbers) {
    let pool = site
        .options()
        .version_budget(BUDGET)
        .create(&site.path)
        .unwrap();
    let map = filled(site, &pool, "map", 0..KEYS, 0);
    (pool, map)
}

#[test]
fn only_the_oldest_snapshot_expires_and_writers_go_on() {
    let site = default_site();
    let (pool, map) = open(&site);
    let (oldest, mut txn) = (pool.snapshot().unwrap(), pool.transaction().unwrap());
    let (mut scan, mut newer, mut most) = (oldest.iter(&map), oldest.clone(), 0);
    assert!(txn.last(&map).unwrap().is_some());
    txn.insert(&map, &KEYS, &0).unwrap();
    for key in 0..KEYS - 1 {
        if key % 300 == 0 {
            newer = pool.snapshot().unwrap();
        }
        map.insert(&key, &1).unwrap();
        assert_eq!(newer.get(&map, &key).unwrap(), Some(0));
        most = most.max(pool.info().version_bytes);
    }
    assert!((BUDGET / 2..BUDGET / 8 * 9).contains(&most), "{most}");
    assert_fails!(oldest.get(&map, &0), SnapshotTooOld);
    assert_fails!(oldest.len(&map), SnapshotTooOld);
    assert_fails!(oldest.first(&map), SnapshotTooOld);
    assert_fails!(scan.next().unwrap(), SnapshotTooOld);
    assert!(scan.next().is_none());
    assert_fails!(txn.commit(), SnapshotTooOld);
    assert_eq!(map.len(), KEYS);
    // One that has expired holds nothing, though it is still open.
    drop(newer);
    assert_eq!(pool.info().version_bytes, 0);
}

#[test]
fn one_write_past_the_budget_succeeds_and_expires_the_snapshot() {
    let writes: [fn(&Pool, &Numbers); 3] = [
        |_, map| map.clear().unwrap(),
        |_, map| assert_eq!(map.remove_range(..).unwrap(), KEYS),
        |pool, map| {
            pool.transact(|txn| (0..KEYS).try_for_each(|key| txn.remove(map, &key)))
                .unwrap()
        },
    ];
    for write in writes {
        let site = default_site();
        let (pool, map) = open(&site);
        let snapshot = pool.snapshot().unwrap();
        write(&pool, &map);
        assert_fails!(snapshot.get(&map, &(KEYS - 1)), SnapshotTooOld);
        assert_eq!(pool.snapshot().unwrap().len(&map).unwrap(), 0);
        assert_eq!(pool.info().version_bytes, 0);
    }
}

#[test]
fn a_hot_key_expires_no_snapshot() {
    let site = default_site();
    let (pool, map) = open(&site);
    let snapshots = [1, 2, 3].map(|round| {
        let held = (map.get(&0).unwrap(), pool.snapshot().unwrap());
        (0..30_000).for_each(|value| map.insert(&0, &(value * round)).unwrap());
        held
    });
    assert!(pool.info().version_bytes <= BUDGET);
    for (value, snapshot) in snapshots {
        assert_eq!(snapshot.get(&map, &0).unwrap(), value);
    }
    assert_eq!(pool.info().version_bytes, 0);
}

#[test]
fn transact_runs_again_when_it_has_grown_too_old() {
    let site = default_site();
    let (pool, map) = open(&site);
    let mut attempts = 0;
    let count = pool.transact(|txn| -> Result<u64> {
        attempts += 1;
        map.clear()?;
        txn.len(&map)
    });
    assert_eq!((count.unwrap(), attempts), (0, 2));
}
