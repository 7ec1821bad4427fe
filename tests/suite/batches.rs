//! Batches and bulk loads happen whole or not at all.

use crate::support::*;

#[test]
fn the_last_write_to_a_key_wins_and_nothing_shows_before_the_commit() {
    for site in sites() {
        let pool = site.open();
        let numbers = site.map::<u64, u64>(&pool, "numbers");
        let names = site.map::<str, str>(&pool, "names");
        names.insert("gone", "soon").unwrap();
        let before = dumped(&pool);
        let prepare = || {
            let mut batch = pool.batch();
            (0..100).for_each(|value| batch.insert(&numbers, &1, &value).unwrap());
            batch.insert(&numbers, &2, &2).unwrap();
            batch.remove(&numbers.clone(), &2).unwrap();
            batch.remove(&names, "gone").unwrap();
            batch.remove(&names, "back").unwrap();
            batch.insert(&names, "back", "again").unwrap();
            batch
        };
        drop(prepare());
        let batch = prepare();
        assert_eq!((batch.len(), dumped(&pool)), (105, before));
        batch.commit().unwrap();
        assert_eq!(entries(&numbers), [(1, 99)]);
        assert_eq!(entries(&names), [("back".into(), "again".into())]);
    }
}

#[test]
fn a_batch_that_does_not_fit_changes_nothing() {
    for size in [1, 7, 60, 400] {
        for site in sites() {
            let pool = site.open_capped(1 << 19);
            let numbers = site.map::<u64, u64>(&pool, "numbers");
            let names = site.map::<str, [u8]>(&pool, "names");
            let committed = fill(|round| {
                let mut batch = pool.batch();
                for number in round * size..(round + 1) * size {
                    batch.insert(&numbers, &scatter(number), &number)?;
                    batch.insert(&names, &text_key(number), &[number as u8; 90])?;
                }
                batch.commit()
            });
            assert!(committed > 0);
            let verify = |pool: &remanent::Pool| {
                pool.check().unwrap();
                assert_eq!(
                    site.map::<u64, u64>(pool, "numbers").len(),
                    committed * size
                );
                let expected =
                    (0..committed * size).map(|number| (text_key(number), vec![number as u8; 90]));
                assert_same(entries(&site.map::<str, [u8]>(pool, "names")), expected);
            };
            verify(&pool);
            drop((numbers, names, pool));
            verify(&site.open());
        }
    }
}

#[test]
fn a_map_of_another_pool_is_refused() {
    for site in sites() {
        let (pool, other) = (
            site.open(),
            site.options().create(site.beside("other")).unwrap(),
        );
        let [own, foreign] = [&pool, &other].map(|pool| site.map::<u64, u64>(pool, "map"));
        let mut batch = pool.batch();
        batch.insert(&own, &1, &1).unwrap();
        assert_fails!(batch.insert(&foreign, &2, &2), InvalidInput);
        assert_fails!(batch.remove(&foreign, &1), InvalidInput);
        batch.commit().unwrap();
        assert_eq!((entries(&own), foreign.len()), (vec![(1, 1)], 0));
    }
}

#[test]
fn a_batch_fails_whole_if_one_of_its_maps_was_dropped() {
    for site in sites() {
        let pool = site.open();
        let [kept, dropped] = ["kept", "dropped"].map(|name| site.map::<u64, u64>(&pool, name));
        let mut batch = pool.batch();
        batch.insert(&kept, &1, &1).unwrap();
        batch.insert(&dropped, &1, &1).unwrap();
        assert!(pool.drop_index("dropped").unwrap());
        let successor = site.map::<u64, u64>(&pool, "dropped");
        assert_fails!(batch.commit(), NotFound);
        assert_eq!((kept.len(), successor.len()), (0, 0));
        pool.check().unwrap();
    }
}

#[test]
fn a_refused_bulk_load_leaves_no_entry_and_takes_no_space() {
    for site in sites() {
        let pool = site.open_capped(1 << 20);
        let map = site.map::<str, u64>(&pool, "map");
        let (used, entry) = (pool.info().used_bytes, |number| (text_key(number), number));
        assert_fails!(
            map.bulk_load((0..3000).chain([2999]).map(entry)),
            InvalidInput
        );
        assert_fails!(map.bulk_load((0..3000).chain([5]).map(entry)), InvalidInput);
        assert_fails!(map.bulk_load((0..1_000_000).map(entry)), Full);
        assert_eq!((map.len(), pool.info().used_bytes), (0, used));
        assert_eq!(map.bulk_load((0..3000).map(entry)).unwrap(), 3000);
        assert_fails!(map.bulk_load([entry(5000)]), InvalidInput);
        assert_same(entries(&map), (0..3000).map(entry));
        pool.check().unwrap();
    }
}

#[test]
fn deferred_writes_are_durable_after_a_sync_or_a_close() {
    for site in sites() {
        for crashing in [true, false] {
            let pool = site.open();
            let map = site.map::<u64, u64>(&pool, "map");
            (0..5000).for_each(|key| map.insert(&key, &crashing.into()).unwrap());
            drop(map);
            if crashing {
                pool.sync().unwrap();
                site.crash(pool);
            } else {
                drop(pool);
            }
            let found = entries(&site.map::<u64, u64>(&site.open(), "map"));
            assert_same(found, (0..5000).map(|key| (key, crashing.into())));
        }
    }
}
