//! Space follows the data: sparse nodes merge, and a close cuts off the free tail.

use remanent::{Engine, Medium, Pool};

use crate::support::{EMULATED, MEDIA, Seed, Site, cost_of, fill, scatter};

/// Those that merge or combine.
const MERGING: [Engine; 4] = [Engine::HYBRID, Engine::VLAB, Engine::NV, Engine::CLASSIC];

fn file_bytes(site: &Site) -> u64 {
    site.path.metadata().unwrap().len()
}

#[test]
fn after_most_keys_are_removed_the_rest_take_at_most_twice_their_space() {
    const KEYS: u64 = 200_000;
    let seed = Seed::get();
    for engine in MERGING {
        for (key_of, in_batches) in [
            (scatter as fn(u64) -> u64, false),
            (|key| key, false),
            (scatter, true),
        ] {
            let site = Site::in_memory(engine.clone(), EMULATED);
            let pool = site.open();
            let (map, empty) = (site.map::<u64, u64>(&pool, "map"), pool.info().used_bytes);
            let mut keys = Vec::from_iter((0..KEYS).map(key_of));
            keys.iter().for_each(|key| map.insert(key, key).unwrap());
            let a_key = |bytes: u64| (bytes - empty) as f64 / map.len() as f64;
            let before = a_key(pool.info().used_bytes);

            seed.rng().shuffle(&mut keys);
            let kept = keys.split_off(KEYS as usize / 20 * 19);
            for keys in keys.chunks(10_000) {
                let mut batch = pool.batch();
                for key in keys {
                    match in_batches {
                        true => batch.remove(&map, key).unwrap(),
                        false => assert!(map.remove(key).unwrap()),
                    }
                }
                batch.commit().unwrap();
            }
            let after = a_key(pool.info().used_bytes);
            println!("{before:.1} to {after:.1} bytes a key");
            assert!(after <= 2.0 * before, "{engine}: {before} to {after}");
            assert!(kept.iter().all(|key| map.get(key).unwrap() == Some(*key)));
            pool.check().unwrap();

            drop((pool, map));
            Pool::compact(&site.path).unwrap();
            let compacted = (file_bytes(&site) - (64 << 10)) as f64 / kept.len() as f64;
            assert!(
                compacted <= 1.3 * before,
                "{engine}: {before} to {compacted}"
            );
        }
    }
}

#[test]
fn ascending_keys_fill_their_nodes_and_a_fiftieth_of_them_keeps_few() {
    for engine in MERGING {
        let site = Site::in_memory(engine.clone(), EMULATED);
        let pool = site.open_capped(4 << 20);
        let map = site.map::<u64, u64>(&pool, "map");
        let count = fill(|key| map.insert(&key, &key));
        let index = &pool.indexes()[0];
        assert!(
            engine == Engine::CLASSIC || index.entries * 10 > index.capacity * 9,
            "{index:?}"
        );
        (0..count)
            .filter(|key| key % 50 != 0)
            .for_each(|key| assert!(map.remove(&key).unwrap()));
        assert!(
            pool.info().used_bytes < (4 << 20) / 16,
            "{engine}: {:?}",
            pool.info()
        );
    }
}

#[test]
fn a_key_that_comes_and_goes_does_not_split_and_merge_each_time() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = site.map::<u64, u64>(&pool, "map");
    for count in 0..200 {
        map.insert(&scatter(count), &0).unwrap();
        let flicker = |_| {
            map.insert(&1, &1)
                .and_then(|()| map.remove(&1))
                .map(drop)
                .unwrap()
        };
        assert!(cost_of(&pool, || (0..50).for_each(flicker)).lines_flushed < 150);
    }
}

#[test]
fn a_close_cuts_off_what_growth_added_and_is_free_again() {
    for medium in MEDIA {
        let site = Site::new(Engine::HYBRID, medium);
        let pool = site
            .options()
            .initial_size(256 << 10)
            .create(&site.path)
            .unwrap();
        let map = site.map::<u64, [u8]>(&pool, "map");
        map.insert(&0, b"kept").unwrap();
        (1..400).for_each(|key| map.insert(&key, &[1; 10_000]).unwrap());
        let used = pool.info().used_bytes;
        drop((pool, map));
        assert!((used..used + (256 << 10)).contains(&file_bytes(&site)));

        let pool = site.open();
        site.map::<u64, [u8]>(&pool, "map")
            .remove_range(1..)
            .unwrap();
        pool.close().unwrap();
        assert_eq!(file_bytes(&site), 256 << 10);
        let pool = site.open();
        assert_eq!(
            site.map::<u64, [u8]>(&pool, "map")
                .get(&0)
                .unwrap()
                .unwrap(),
            b"kept"
        );
        pool.check().unwrap();
    }
}

#[test]
fn a_bounded_pool_that_has_been_full_still_takes_a_write_with_one_sync() {
    let site = Site::new(Engine::HYBRID, Medium::File);
    let options = site.durable().max_size(8 << 20).meter(true);
    let pool = options.create(&site.path).unwrap();
    let map = site.map::<u64, [u8]>(&pool, "map");
    fill(|key| map.insert(&key, &[1; 30_000]));
    map.clear().unwrap();
    // One in a few ends a checkpoint.
    let syncs = [0, 1].map(|key| cost_of(&pool, || map.insert(&key, &[2; 100_000]).unwrap()).syncs);
    assert!(
        syncs.contains(&1) && syncs.iter().all(|&syncs| syncs <= 3),
        "{syncs:?}"
    );
    assert!(file_bytes(&site) <= 8 << 20);
}
