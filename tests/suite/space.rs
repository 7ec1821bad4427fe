//! Full pools, the reuse of space, and awkward sizes.

use std::fs;

use remanent::MIN_POOL_BYTES;

use crate::support::*;

#[test]
fn capacity_survives_filling_emptying_and_crashing() {
    for site in sites() {
        let mut first = None;
        for round in 0..100 {
            let pool = site.open_capped(2 * MIN_POOL_BYTES);
            assert_eq!(pool.info().recovered, round > 0);
            let map = site.map::<u64, [u8]>(&pool, "map");
            assert!(map.is_empty());
            let count = fill(|number| map.insert(&scatter(number), &[7; 200]));
            let first = *first.get_or_insert(count);
            assert!(
                count > 100 && count * 100 >= first * 97,
                "round {round}: {count} after {first}"
            );
            (0..count).for_each(|number| assert!(map.remove(&scatter(number)).unwrap()));
            pool.check().unwrap();
            pool.sync().unwrap();
            drop(map);
            site.crash(pool);
        }
    }
}

#[test]
fn pools_of_awkward_sizes_fill_and_reopen() {
    let units = [
        MIN_POOL_BYTES,
        2 * MIN_POOL_BYTES,
        3 * MIN_POOL_BYTES,
        2 << 20,
    ];
    for size in units
        .into_iter()
        .flat_map(|unit| [unit - 1, unit, unit + 1])
    {
        for (site, grows) in [true, false]
            .into_iter()
            .flat_map(|grows| sites().map(move |site| (site, grows)))
        {
            let options = site.options().max_size(size);
            let created = if grows {
                options
            } else {
                options.initial_size(size)
            }
            .create(&site.path);
            if size < MIN_POOL_BYTES {
                assert_fails!(created, InvalidInput);
                assert!(!site.path.exists());
                continue;
            }
            let map = site.map::<u64, [u8]>(&created.unwrap(), "map");
            let count = fill(|key| map.insert(&key, &[key as u8; 500]));
            assert!(
                count * 500 > size / 4,
                "only {count} entries in {size} bytes"
            );
            assert!(fs::metadata(&site.path).unwrap().len() <= size);
            drop(map);
            let pool = site.open_capped(size);
            pool.check().unwrap();
            let expected = (0..count).map(|key| (key, vec![key as u8; 500]));
            assert_same(entries(&site.map::<u64, [u8]>(&pool, "map")), expected);
        }
    }
}

#[test]
#[ignore = "writes more than 4 GiB; docs/testing.md has the command"]
fn offsets_past_two_and_four_gibibytes_work() {
    const BLOBS: u64 = 4200;
    let blob = |number: u64| scatter(number).to_le_bytes().repeat(1 << 17);
    for site in sites() {
        for writing in [true, false] {
            let pool = site.open();
            let blobs = site.map::<u64, [u8]>(&pool, "blobs");
            let names = site.map::<str, u64>(&pool, "names");
            // The small entries put leaves and short records all through the pool.
            for number in (0..BLOBS).filter(|_| writing) {
                blobs.insert(&number, &blob(number)).unwrap();
                (number * 50..number * 50 + 50)
                    .for_each(|key| names.insert(&text_key(key), &key).unwrap());
            }
            assert!(pool.info().used_bytes > 1 << 32);
            pool.check().unwrap();
            assert!((0..BLOBS).all(|number| blobs.get(&number).unwrap() == Some(blob(number))));
            assert_same(
                entries(&names),
                (0..BLOBS * 50).map(|key| (text_key(key), key)),
            );
        }
    }
}

#[test]
fn a_full_pool_reopens_scans_removes_and_takes_inserts_again() {
    for site in sites() {
        let map = site.map::<u64, u64>(&site.open_capped(1 << 18), "map");
        let count = fill(|key| map.insert(&key, &!key));
        assert_eq!((map.len(), map.get(&count).unwrap()), (count, None));
        drop(map);

        let pool = site.open_capped(1 << 18);
        let map = site.map::<u64, u64>(&pool, "map");
        assert_same(entries(&map), (0..count).map(|key| (key, !key)));
        (0..count / 2).for_each(|key| assert!(map.remove(&key).unwrap()));
        let more = fill(|number| map.insert(&(count + number), &!(count + number)));
        assert!(
            more > count / 3,
            "{more} fitted after removing half of {count}"
        );
        assert_same(
            entries(&map),
            (count / 2..count + more).map(|key| (key, !key)),
        );
        pool.check().unwrap();
    }
}

#[test]
fn a_full_pool_keeps_the_old_value_and_can_be_cleared_and_dropped() {
    for site in sites() {
        let pool = site.open_capped(1 << 18);
        let map = site.map::<str, [u8]>(&pool, "map");
        let refill = || fill(|number| map.insert(&text_key(number), &[1; 20]));
        let count = refill();
        assert_fails!(map.insert(&text_key(0), &[2; 50_000]), Full);
        assert_eq!(map.get(&text_key(0)).unwrap(), Some(vec![1; 20]));
        map.clear().unwrap();
        assert!(refill() * 10 >= count * 9);
        assert!(pool.drop_index("map").unwrap());
        assert_fails!(map.get("key"), NotFound);
        site.map::<u64, [u8]>(&pool, "next")
            .insert(&0, &[3; 100_000])
            .unwrap();
        pool.check().unwrap();
    }
}

#[test]
fn space_freed_by_one_value_size_serves_another() {
    const POOL_BYTES: u64 = 1 << 20;
    for site in sites() {
        let pool = site.open_capped(POOL_BYTES);
        let map = site.map::<u64, [u8]>(&pool, "map");
        for size in [100, 5000, 300, 50_000, 1000, 100] {
            let value = vec![size as u8; size];
            let count = fill(|number| map.insert(&scatter(number), &value));
            assert!(
                count * size as u64 > POOL_BYTES / 2,
                "only {count} values of {size} bytes"
            );
            (0..count).for_each(|number| assert!(map.remove(&scatter(number)).unwrap()));
            pool.check().unwrap();
        }
    }
}

#[test]
fn a_sliding_window_of_keys_levels_off() {
    const WINDOW: u64 = 3000;
    for site in sites() {
        let pool = site.open();
        let inline = site.map::<u64, u64>(&pool, "inline");
        let records = site.map::<str, u64>(&pool, "records");
        let slide = |keys: std::ops::Range<u64>| {
            for key in keys {
                inline.insert(&key, &key).unwrap();
                records.insert(&text_key(key), &key).unwrap();
                if let Some(old) = key.checked_sub(WINDOW) {
                    assert!(
                        inline.remove(&old).unwrap() && records.remove(&text_key(old)).unwrap()
                    );
                }
            }
            pool.info()
        };
        let (early, late) = (slide(0..4 * WINDOW), slide(4 * WINDOW..30 * WINDOW));
        assert!(
            late.used_bytes <= early.used_bytes * 5 / 4,
            "{early:?} became {late:?}"
        );
        assert!(
            late.size_bytes <= early.size_bytes * 2,
            "{early:?} became {late:?}"
        );
        assert!(
            late.dram_bytes <= early.dram_bytes * 2,
            "{early:?} became {late:?}"
        );
        pool.check().unwrap();
    }
}

#[test]
fn a_pool_of_very_many_small_maps_opens_in_the_least_address_space() {
    let site = sites_on(EMULATED).next().unwrap();
    let pool = site.open();
    (0..10_000).for_each(|number| {
        site.map::<str, ()>(&pool, &number.to_string())
            .insert("key", &())
            .unwrap()
    });
    drop(pool);
    assert_eq!(
        site.options()
            .read_only(true)
            .open(&site.path)
            .unwrap()
            .indexes()
            .len(),
        10_000
    );
}
