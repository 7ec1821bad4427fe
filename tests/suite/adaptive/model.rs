//! Random operations, against a sorted multiset.

use std::fmt::Debug;
use std::ops::{Bound, RangeBounds};

use fastrand::Rng;
use remanent::AsKey;

use super::*;

fn follow_the_model<K>(
    site: &Site,
    options: AdaptiveOptions,
    rng: &mut Rng,
    key: impl Fn(&mut Rng) -> K::Owned,
) where
    K: Key<Owned: AsKey<K> + Ord + Clone + Debug> + ?Sized,
{
    // Few rows make equal entries, within a partition and across them.
    let rows = [3, 200, u64::MAX][rng.usize(..3)];
    let entry = |rng: &mut Rng| (key(rng), u64::MAX.wrapping_add(rng.u64(..rows)));
    let options = options.buffer_bytes([1 << 10, 12 << 10, 1 << 20][rng.usize(..3)]);
    let mut model: Vec<_> = (0..rng.usize(500..2500)).map(|_| entry(rng)).collect();
    let mut pool = site.open();
    let mut index = pool
        .create_adaptive::<K, _>("index", options, model.clone())
        .unwrap();
    model.sort();
    for _ in 0..400 {
        let (some_key, row) = match model.get(rng.usize(..=model.len() * 5 / 4)) {
            Some(present) => present.clone(),
            None => entry(rng),
        };
        let place = model.binary_search(&(some_key.clone(), row));
        match rng.u8(..40) {
            0..8 => {
                index.insert(some_key.as_key(), row).unwrap();
                model.push((some_key, row));
            }
            8..20 => {
                assert_eq!(index.remove(some_key.as_key(), row).unwrap(), place.is_ok());
                place.map(|at| model.remove(at)).ok();
            }
            20..28 => {
                let new = key(rng);
                assert_eq!(
                    index.update(some_key.as_key(), new.as_key(), row).unwrap(),
                    place.is_ok()
                );
                place.map(|at| model[at].0 = new).ok();
            }
            28..30 => {
                let expected = model.iter().filter(|(key, _)| *key == some_key);
                assert_same(all(index.get(some_key.as_key())), expected.cloned());
            }
            choice @ 30..39 => {
                let near = place.unwrap_or_else(|at| at) + rng.usize(..model.len() / 20 + 1);
                let far = model
                    .get(near)
                    .map_or_else(|| key(rng), |entry| entry.0.clone());
                let [start, end] = [some_key, far].map(|key| match rng.u8(..25) {
                    0 => Bound::Unbounded,
                    1..13 => Bound::Included(key),
                    _ => Bound::Excluded(key),
                });
                let bounds = (start, end);
                let query = if choice < 34 {
                    index.range(bounds.clone())
                } else {
                    index.peek(bounds.clone())
                };
                let limit = if rng.bool() { usize::MAX } else { 20 };
                let expected = model.iter().filter(|(key, _)| bounds.contains(key));
                assert_same(
                    query.take(limit).map(Result::unwrap),
                    expected.take(limit).cloned(),
                );
            }
            _ => {
                let progress = index.progress();
                pool.check().unwrap();
                drop((index, pool));
                pool = site.open();
                index = pool.open_adaptive("index").unwrap();
                assert_eq!(index.progress(), progress);
            }
        }
        model.sort();
        assert_eq!(index.len(), model.len() as u64);
    }
    assert_same(all(index.peek(..)), model.clone());
    index.finish_merge().unwrap();
    assert_eq!(
        (index.progress().partitions, index.progress().share()),
        (0, 1.0)
    );
    assert_same(all(index.range(..)), model);
    pool.check().unwrap();
    assert!(pool.drop_index("index").unwrap());
    pool.check().unwrap();
}

fn every_kind_of_key(site: &Site, options: &AdaptiveOptions, rng: &mut Rng) {
    follow_the_model::<u64>(site, options.clone(), rng, |rng| {
        rng.u64(..6).wrapping_sub(3)
    });
    follow_the_model::<i64>(site, options.clone(), rng, |rng| {
        rng.i64(..) >> rng.u32(..64)
    });
    follow_the_model::<u32>(site, options.clone(), rng, |rng| rng.u32(..300));
    follow_the_model::<str>(site, options.clone(), rng, |rng| text_key(rng.u64(..200)));
    // Keys that begin with each other, and differ only by what would pad them.
    follow_the_model::<[u8]>(site, options.clone(), rng, |rng| {
        let mut key = vec![[0, 255][rng.usize(..2)]; rng.usize(..19)];
        key.extend(rng.bool().then(|| rng.u8(8..11)));
        key
    });
}

#[test]
fn each_method_is_a_sorted_multiset_through_changes_and_reopens() {
    let seed = Seed::get();
    let rng = &mut seed.rng();
    for options in every_method() {
        every_kind_of_key(&site(EMULATED), &options, rng);
        follow_the_model::<(u64, u32)>(&site(Medium::File), options, rng, |rng| {
            (rng.u64(..9), rng.u32(..9))
        });
    }
}

#[test]
fn any_engine_can_be_the_merge_index() {
    let seed = Seed::get();
    let rng = &mut seed.rng();
    let ways = [
        Invalidation::Journal,
        Invalidation::Bitmap,
        Invalidation::Flag,
    ];
    let ways = ways.into_iter().cycle().skip(rng.usize(..3));
    for (engine, way) in every_engine().into_iter().zip(ways) {
        let site = Site::new(engine.clone(), EMULATED);
        let options = AdaptiveOptions::default().engine(engine).invalidation(way);
        follow_the_model::<u32>(&site, options.clone(), rng, |rng| rng.u32(..500));
        let way = [way, Invalidation::Delete][rng.usize(..2)];
        let options = options.merging(Merging::Entries).invalidation(way);
        follow_the_model::<u32>(&site, options, rng, |rng| rng.u32(..500));
    }
}

#[test]
fn an_inserted_entry_hides_no_unmerged_one_and_a_deleted_one_stays_away() {
    for options in every_method() {
        let site = site(EMULATED);
        let pool = site.open();
        let index = pool
            .create_adaptive::<str, _>(
                "index",
                options,
                [("a", 1), ("b", 2), ("b", 3), ("c", 4), ("d", 5)],
            )
            .unwrap();
        index.insert("b", 9).unwrap();
        assert!(index.remove("b", 2).unwrap());
        // Its page is freed with it, and the original is still in the partition.
        assert_eq!(all(index.get("c")).len(), 1);
        assert!(index.remove("c", 4).unwrap());
        drop(index);
        site.crash(pool);
        let index = site.open().open_adaptive::<str>("index").unwrap();
        assert!(!index.remove("c", 4).unwrap());
        let rows: Vec<_> = all(index.range(..))
            .into_iter()
            .map(|(_, row)| row)
            .collect();
        assert_eq!(rows, [1, 3, 9, 5]);
    }
}

#[test]
fn long_runs_of_inserts_and_deletes_and_equal_entries_outlast_a_reopen() {
    every_method().for_each(long_runs);
}

fn long_runs(options: AdaptiveOptions) {
    let site = site(EMULATED);
    let (index, mut model) = scattered(&site.open(), options, 20_000);
    // More than a block of the deletion journal holds, a fetch takes, and `bb` buffers.
    for (key, row) in model.drain(5000..5600) {
        assert!(index.remove(&key, row).unwrap());
    }
    let inserts = (0..9000).map(|number| {
        if number % 4 == 0 {
            (500, 0)
        } else {
            (500, number)
        }
    });
    model.extend(inserts.inspect(|(key, row)| index.insert(key, *row).unwrap()));
    model.sort();
    drop(index);
    let pool = site.open();
    let index = pool.open_adaptive::<u64>("index").unwrap();
    assert_same(all(index.peek(..)), model.clone());
    assert_same(all(index.range(..)), model);
    pool.check().unwrap();
}
