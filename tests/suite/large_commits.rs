//! Batches that write each record once, and set aside only what they can need.

use std::collections::BTreeMap;

use remanent::{Engine, Medium};

use crate::support::{
    EMULATED, MEDIA, Seed, Site, assert_fails, cost_of, entries, fill, scatter, sites, sites_on,
    text_key,
};

#[test]
fn large_batches_of_every_shape_agree_with_a_model() {
    let seed = Seed::get();
    for site in sites() {
        let (pool, mut rng) = (
            site.options()
                .memory_budget(1 << 20)
                .create(&site.path)
                .unwrap(),
            seed.rng(),
        );
        let (texts, numbers) = (
            site.map::<str, [u8]>(&pool, "texts"),
            site.map::<u64, u64>(&pool, "numbers"),
        );
        let mut model = BTreeMap::new();
        for round in 0..12 {
            let mut batch = pool.batch();
            // Runs in gaps and behind the end, keys all over, and keys that come twice.
            for _ in 0..rng.usize(1..5) {
                let (first, step) = (
                    rng.u64(..round * 100_000 + 1),
                    [1, 7, 1_000][rng.usize(..3)],
                );
                let removes_one_in = [1, 3, 500, u32::MAX][rng.usize(..4)];
                for key in (first..).step_by(step).take(rng.usize(..2_500)) {
                    let text = format!("key/{key:09}");
                    if rng.u32(..removes_one_in) == 0 {
                        (batch
                            .remove(&texts, &text)
                            .and(batch.remove(&numbers, &key)))
                        .unwrap();
                        model.remove(&key);
                    } else {
                        batch
                            .insert(&texts, &text, &vec![1; round as usize])
                            .unwrap();
                        batch.insert(&numbers, &key, &round).unwrap();
                        model.insert(key, round);
                    }
                }
            }
            batch.commit().unwrap();
            pool.check().unwrap();
        }
        drop((texts, numbers));
        pool.sync().unwrap();
        site.crash(pool);
        let pool = site.open();
        let as_text =
            |(key, &round): (&u64, &u64)| (format!("key/{key:09}"), vec![1; round as usize]);
        assert!(
            entries(&site.map::<str, [u8]>(&pool, "texts"))
                .into_iter()
                .eq(model.iter().map(as_text))
        );
        assert!(
            entries(&site.map::<u64, u64>(&pool, "numbers"))
                .into_iter()
                .eq(model)
        );
    }
}

#[test]
fn a_large_batch_writes_each_record_once_and_packs_its_leaves() {
    const COUNT: u64 = 20_000;
    for medium in MEDIA {
        let site = Site::new(Engine::HYBRID, medium);
        let pool = site.options().meter(true).create(&site.path).unwrap();
        let (map, mut batch) = (site.map::<str, [u8]>(&pool, "map"), pool.batch());
        (0..COUNT).for_each(|number| batch.insert(&map, &text_key(number), &[9; 1_000]).unwrap());
        let lines = cost_of(&pool, || batch.commit().unwrap()).lines_flushed;
        assert!(lines * 64 < COUNT * 1_250, "{lines} lines");
        // On a disk the journal would be behind the pool, and as long as what has gone through it.
        assert!(site.path.metadata().unwrap().len() < COUNT * 1_350);
        let index = &pool.indexes()[0];
        assert!(index.entries * 10 > index.capacity * 9, "{index:?}");
    }
}

#[test]
fn overwrites_commit_in_a_pool_whose_free_space_is_all_gaps() {
    let seed = Seed::get();
    for site in sites() {
        let (pool, mut rng) = (site.open_capped(1 << 20), seed.rng());
        let map = site.map::<u64, [u8]>(&pool, "map");
        let count = fill(|number| map.insert(&scatter(number), &[1; 100]));
        let (gone, kept): (Vec<_>, Vec<_>) = (0..count).map(scatter).partition(|_| rng.bool());
        gone.iter()
            .for_each(|key| assert!(map.remove(key).unwrap()));
        for overwrites in [5, 500] {
            let mut batch = pool.batch();
            kept[..overwrites]
                .iter()
                .for_each(|key| batch.insert(&map, key, &[2; 100]).unwrap());
            batch.commit().unwrap();
            assert_eq!(map.get(&kept[overwrites - 1]).unwrap().unwrap(), [2; 100]);
        }
        pool.check().unwrap();
    }
}

#[test]
fn a_batch_may_fill_most_of_a_pool_and_one_that_does_not_fit_leaves_nothing() {
    for site in sites_on(EMULATED) {
        let pool = site.open_capped(8 << 20);
        let map = site.map::<u64, [u8]>(&pool, "map");
        let commit = |count| {
            let mut batch = pool.batch();
            (0..count).for_each(|key| batch.insert(&map, &key, &[3; 4_000]).unwrap());
            batch.commit()
        };
        let used = pool.info().used_bytes;
        assert_fails!(commit(2_100), Full);
        assert_eq!((map.len(), pool.info().used_bytes), (0, used));
        commit(1_900).unwrap();
        pool.check().unwrap();
    }
}

#[test]
fn overwriting_every_pair_in_one_batch_leaves_no_growth() {
    for medium in [EMULATED, Medium::File] {
        let site = Site::new(Engine::HYBRID, medium);
        let size_after = |value: u64| {
            let pool = site.open();
            let (map, mut batch) = (site.map::<u64, u64>(&pool, "map"), pool.batch());
            (0..200_000).for_each(|key| batch.insert(&map, &scatter(key), &value).unwrap());
            batch.commit().unwrap();
            drop((pool, map));
            site.path.metadata().unwrap().len()
        };
        let (loaded, overwritten) = (size_after(1), size_after(2));
        assert!(
            loaded < 200_000 * 25 && overwritten == loaded,
            "{loaded}, {overwritten}"
        );
    }
}
