//! A transaction that cannot be done says why, and changes nothing.

use std::panic::{AssertUnwindSafe, catch_unwind};

use remanent::{
    Error, Iter, MAX_BATCH_BYTES, MAX_KEY_BYTES, Result, Savepoint, Snapshot, Transaction,
};

use super::{default_site, filled};
use crate::support::*;

const _: () = {
    const fn is_sent<T: Send + 'static>() {}
    const fn is_shared<T: Clone + Send + Sync + 'static>() {}
    is_sent::<Transaction>();
    is_sent::<Iter<str, [u8]>>();
    is_shared::<Snapshot>();
    is_shared::<Savepoint>();
};

#[test]
fn a_write_that_is_too_large_leaves_the_transaction_usable() {
    let site = default_site();
    let pool = site.open();
    let map = site.map::<[u8], [u8]>(&pool, "map");
    let (mut txn, key) = (pool.transaction().unwrap(), [0; MAX_KEY_BYTES + 1]);
    txn.insert(&map, b"kept", b"1").unwrap();
    assert_fails!(txn.insert(&map, &key, b""), TooLarge);
    assert_fails!(txn.remove(&map, &key), TooLarge);
    assert_fails!(txn.get(&map, &key), TooLarge);

    let (savepoint, value) = (txn.savepoint(), vec![0; MAX_BATCH_BYTES / 4]);
    (0..3).for_each(|key| txn.insert(&map, &[key], &value).unwrap());
    assert_fails!(txn.insert(&map, &[3], &value), TooLarge);
    assert_eq!(txn.len(&map).unwrap(), 4);
    txn.rollback_to(&savepoint).unwrap();
    txn.commit().unwrap();
    assert_eq!(entries(&map), [(b"kept".to_vec(), b"1".to_vec())]);
}

#[test]
fn a_map_of_another_pool_is_refused() {
    let sites = [default_site(), default_site()];
    let [pool, other] = sites.each_ref().map(Site::open);
    let map = filled(&sites[1], &other, "map", [0], 0);
    let (snapshot, mut txn) = (pool.snapshot().unwrap(), pool.transaction().unwrap());
    assert_fails!(snapshot.get(&map, &0), InvalidInput);
    assert_fails!(snapshot.len(&map), InvalidInput);
    assert_fails!(snapshot.first(&map), InvalidInput);
    assert_fails!(txn.iter(&map).next().unwrap(), InvalidInput);
    assert_fails!(txn.insert(&map, &1, &1), InvalidInput);
    assert_fails!(txn.remove(&map, &0), InvalidInput);
    txn.commit().unwrap();
    assert_eq!(entries(&map), [(0, 0)]);
}

#[test]
fn a_savepoint_that_has_ended_or_is_anothers_is_refused() {
    let site = default_site();
    let pool = site.open();
    let (mut txn, mut other) = (pool.transaction().unwrap(), pool.transaction().unwrap());
    let (early, late) = (txn.savepoint(), txn.savepoint());
    assert_fails!(other.rollback_to(&early), InvalidInput);
    txn.rollback_to(&early).unwrap();
    assert_fails!(txn.rollback_to(&late), InvalidInput);
}

#[test]
fn a_closure_that_fails_or_panics_writes_nothing() {
    let site = default_site();
    let pool = site.open();
    let map = filled(&site, &pool, "map", [0], 0);
    let failed = pool.transact(
        |txn| -> std::result::Result<(), Box<dyn std::error::Error>> {
            txn.insert(&map, &1, &1)?;
            Err("no funds".into())
        },
    );
    assert_eq!(failed.unwrap_err().to_string(), "no funds");
    // The fifth attempt has a turn.
    for attempts in [1, 5] {
        let work = |txn: &mut Transaction| -> Result<()> {
            let seen = txn.get(&map, &0)?.unwrap();
            txn.insert(&map, &1, &1)?;
            assert!(seen + 1 < attempts, "the closure panics");
            map.insert(&0, &(seen + 1))
        };
        assert!(catch_unwind(AssertUnwindSafe(|| pool.transact(work))).is_err());
        assert_eq!(entries(&map), [(0, attempts - 1)]);
    }
    pool.transact(|txn| txn.remove(&map, &0)).unwrap();
    assert_eq!((map.len(), pool.info().version_bytes), (0, 0));
}

#[test]
fn a_commit_to_a_dropped_map_writes_to_no_other() {
    let site = default_site();
    let pool = site.open();
    let maps = ["kept", "dropped"].map(|name| site.map::<u64, u64>(&pool, name));
    let mut txn = pool.transaction().unwrap();
    maps.iter().for_each(|map| txn.insert(map, &1, &1).unwrap());
    pool.drop_index("dropped").unwrap();
    let again = filled(&site, &pool, "dropped", [2], 2);
    assert_eq!(
        (txn.len(&again).unwrap(), txn.first(&again).unwrap()),
        (0, None)
    );
    assert_fails!(txn.commit(), NotFound);
    assert_eq!((entries(&maps[0]), entries(&again)), (vec![], vec![(2, 2)]));
    let later = pool.snapshot().unwrap();
    assert_fails!(later.get(&maps[1], &1), NotFound);
    assert_fails!(later.len(&maps[1]), NotFound);
    assert_fails!(later.first(&maps[1]), NotFound);
}

#[test]
fn a_read_only_pool_is_read_and_not_written() {
    for site in sites() {
        drop(filled(&site, &site.open(), "map", 0..3, 7));
        let before = site.bytes();
        let pool = site.options().read_only(true).open(&site.path).unwrap();
        let map = pool.open_map::<u64, u64>("map").unwrap();
        assert_eq!(pool.snapshot().unwrap().iter(&map).count(), 3);
        assert_eq!(pool.transact(|txn| txn.len(&map)).unwrap(), 3);
        for count in [1, 2, super::LARGE] {
            let outcome =
                pool.transact(|txn| (0..count).try_for_each(|key| txn.remove(&map, &key)));
            assert_fails!(outcome, ReadOnly);
        }
        assert!(site.bytes() == before);
    }
}

#[test]
fn a_full_pool_refuses_inserts_whole_and_commits_removes() {
    for site in sites() {
        let pool = site.open_capped(256 << 10);
        let map = site.map::<u64, [u8]>(&pool, "map");
        let count = fill(|key| map.insert(&key, &[1; 100]));
        let snapshot = pool.snapshot().unwrap();
        let outcome = pool.transact(|txn| {
            txn.remove(&map, &0)?;
            (count..count + 50).try_for_each(|key| txn.insert(&map, &key, &[2; 1000]))
        });
        assert_fails!(outcome, Full);
        assert_eq!(map.len(), count);
        pool.check().unwrap();
        for keys in [0..10, 10..11, 11..40] {
            pool.transact(|txn| {
                for key in keys.clone() {
                    assert!(txn.contains_key(&map, &key)?);
                    txn.remove(&map, &key)?;
                }
                Ok::<_, Error>(())
            })
            .unwrap();
        }
        assert_eq!(
            (map.len(), snapshot.iter(&map).count() as u64),
            (count - 40, count)
        );
        pool.check().unwrap();
    }
}
