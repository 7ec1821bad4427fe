//! Bad arguments, and pools that are full or read-only.

use remanent::Error;

use super::*;

#[test]
fn a_name_opens_only_as_what_it_is() {
    let site = site(EMULATED);
    let pool = site.open();
    let (index, _) = scattered(&pool, AdaptiveOptions::default(), 10);
    pool.map::<u64, u64>("map").unwrap();
    assert_fails!(pool.open_adaptive::<u64>("none"), NotFound);
    assert_fails!(pool.open_adaptive::<u64>("map"), TypeMismatch);
    assert_fails!(pool.open_adaptive::<i64>("index"), TypeMismatch);
    assert_fails!(pool.open_map::<u64, u64>("index"), TypeMismatch);
    let message = pool.map::<u64, u64>("index").unwrap_err().to_string();
    assert!(message.contains("is an Adaptive<u64>"), "{message}");
    assert_fails!(
        pool.create_adaptive::<u64, u64>("map", AdaptiveOptions::default(), []),
        InvalidInput
    );
    let kinds: Vec<_> = pool
        .indexes()
        .iter()
        .map(|it| (it.kind, it.entries))
        .collect();
    assert_eq!(kinds, [("adaptive", 10), ("map", 0)]);

    index.insert(&1, 1).unwrap();
    let mut query = index.range(..);
    pool.drop_index("index").unwrap();
    assert_fails!(query.next().unwrap(), NotFound);
    assert!(query.next().is_none());
    assert_fails!(index.insert(&1, 1), NotFound);
    assert_fails!(index.finish_merge(), NotFound);
    assert_eq!(index.len(), 0);
    pool.check().unwrap();
}

#[test]
fn keys_work_up_to_the_limit_and_bounds_beyond_it() {
    const LIMIT: usize = 3584;
    let key = |len| vec![0u8; len];
    for options in every_method() {
        let site = site(EMULATED);
        let pool = site.open();
        let entries: Vec<_> = (LIMIT - 40..=LIMIT)
            .map(|len| (key(len), u64::MAX))
            .collect();
        let index = pool
            .create_adaptive::<[u8], _>("index", options, entries.clone())
            .unwrap();
        assert_fails!(index.insert(&key(LIMIT + 1), 0), TooLarge);
        assert_fails!(
            index.update(&key(LIMIT), &key(LIMIT + 1), u64::MAX),
            TooLarge
        );
        assert_eq!(index.range(key(9000)..).count(), 0);
        assert_same(all(index.range(..=key(9000))), entries);
        (0..2).for_each(|_| index.insert(&key(LIMIT), u64::MAX).unwrap());
        assert_eq!(all(index.get(&key(LIMIT))).len(), 3);
        pool.check().unwrap();
    }
}

#[test]
fn a_creation_that_fails_leaves_nothing() {
    let site = site(EMULATED);
    let pool = site.open_capped(256 << 10);
    let (used, small) = (pool.info().used_bytes, || {
        AdaptiveOptions::default().buffer_bytes(1 << 10)
    });
    let rows = |count| (0..count).map(|row| (text_key(row), row));
    let create = |options, count| pool.create_adaptive::<str, _>("index", options, rows(count));
    assert_fails!(create(small(), 100_000), Full);
    assert_fails!(create(small().buffer_bytes(1023), 1), InvalidInput);
    assert_fails!(
        pool.create_adaptive::<str, _>(&"x".repeat(256), small(), rows(1)),
        TooLarge
    );
    let too_long = rows(100).chain([("x".repeat(5000), 0)]);
    assert_fails!(
        pool.create_adaptive::<str, _>("index", small(), too_long),
        TooLarge
    );

    let failing = rows(100)
        .map(Ok)
        .chain([Err::<_, Box<dyn std::error::Error>>("unreadable".into())]);
    let failure = pool
        .try_create_adaptive::<str, _, _>("index", small(), failing)
        .unwrap_err();
    assert_eq!(failure.to_string(), "unreadable");
    let panicking = rows(100).inspect(|(_, row)| assert!(*row < 99, "a panic on purpose"));
    let attempt = std::panic::AssertUnwindSafe(|| {
        pool.create_adaptive::<str, _>("index", small(), panicking)
    });
    assert!(std::panic::catch_unwind(attempt).is_err());

    assert_eq!((pool.indexes().len(), pool.info().used_bytes), (0, used));
    pool.check().unwrap();
    // The source runs under no lock.
    let checking = rows(100).inspect(|_| pool.check().unwrap());
    assert_eq!(
        pool.create_adaptive::<str, _>("index", small(), checking)
            .unwrap()
            .len(),
        100
    );
}

#[test]
fn a_full_pool_answers_and_removes_and_merges_again_once_it_has_room() {
    for (options, medium) in methods().into_iter().zip(MEDIA.into_iter().cycle()) {
        let site = site(medium);
        let pool = site.open_capped(640 << 10);
        let (index, mut model) = scattered(&pool, options, 20_000);
        let hog = pool.map::<u64, [u8]>("hog").unwrap();
        (0..100).for_each(|key| hog.insert(&key, &[0; 1000]).unwrap());
        // There is room for only a part of this.
        assert_same(all(index.range(..)), model.clone());
        assert!((0.1..0.9).contains(&index.progress().share()));
        assert_fails!(index.finish_merge(), Full);

        let inserted = fill(|row| index.insert(&2000, row));
        model.extend((0..inserted).map(|row| (2000, row)));
        fill(|key| hog.insert(&(100 + key), &[]));
        match index.update(&model[0].0, &3000, model[0].1) {
            Err(Error::Full { .. }) => {}
            updated => panic!("{updated:?}"),
        }
        let mut number = 0..;
        model.retain(|(key, row)| {
            number.next().unwrap() % 50 != 0 || !index.remove(key, *row).unwrap()
        });
        assert_eq!(model.len() as u64, (20_000 + inserted) * 49 / 50);
        pool.check().unwrap();

        drop((index, hog, pool));
        let index = site
            .open_capped(640 << 10)
            .open_adaptive::<u64>("index")
            .unwrap();
        assert_same(all(index.range(..)), model.clone());
        drop(index);
        let index = site.open().open_adaptive::<u64>("index").unwrap();
        index.finish_merge().unwrap();
        assert_same(all(index.range(..)), model);
    }
}

#[test]
fn a_read_only_pool_answers_without_merging() {
    every_method().for_each(read_only);
}

fn read_only(options: AdaptiveOptions) {
    let site = site(Medium::File);
    let (index, model) = scattered(&site.open(), options, 5000);
    let merged = index.range(..100).count() as u64;
    drop(index);
    let (image, pool) = (
        site.bytes(),
        site.options().read_only(true).open(&site.path).unwrap(),
    );
    let index = pool.open_adaptive::<u64>("index").unwrap();
    assert_same(all(index.range(..)), model);
    assert_eq!(index.progress().merged, merged);
    assert_fails!(index.finish_merge(), ReadOnly);
    assert_fails!(index.insert(&1, 1), ReadOnly);
    assert_fails!(index.remove(&key_of(0), 0), ReadOnly);
    assert!(site.bytes() == image);
}
