//! The work on one map does not depend on how many others there are.

use remanent::{Engine, Map};

use crate::support::*;

/// The lines read to create, to write by one batch and to drop, for each of `count` maps.
fn costs(count: u64) -> [u64; 3] {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let mut maps: Vec<Map<u64, u64>> = Vec::new();
    let create = cost_of(&pool, || {
        maps.extend((0..count).map(|number| site.map(&pool, &number.to_string())));
    });
    let write = cost_of(&pool, || {
        let mut batch = pool.batch();
        (maps.iter()).for_each(|map| batch.insert(map, &1, &2).unwrap());
        batch.commit().unwrap();
    });
    assert!(maps.iter().all(|map| map.get(&1).unwrap() == Some(2)));
    Seed::get().rng().shuffle(&mut maps);
    let (dropped, kept) = maps.split_at(maps.len() - 10);
    let drop = cost_of(&pool, || {
        (dropped.iter()).for_each(|map| assert!(pool.drop_index(map.name()).unwrap()));
    });
    pool.check().unwrap();
    assert_eq!(pool.indexes().len(), kept.len());
    [create, write, drop].map(|cost| cost.lines_read / count)
}

#[test]
fn creating_batching_and_dropping_cost_the_same_among_30_000_maps_as_among_300() {
    for (few, many) in costs(300).into_iter().zip(costs(30_000)) {
        assert!(many <= few + 1, "{few} lines became {many}");
    }
}

#[test]
fn a_batch_tells_a_dropped_map_from_the_one_that_took_its_place() {
    let site = Site::in_memory(Engine::HYBRID, EMULATED);
    let pool = site.open();
    let old = site.map::<u64, u64>(&pool, "map");
    pool.drop_index("map").unwrap();
    let new = site.map::<u64, u64>(&pool, "map");
    for maps in [[&old, &new], [&new, &old]] {
        let mut batch = pool.batch();
        (maps.iter()).for_each(|map| batch.insert(map, &1, &2).unwrap());
        assert_fails!(batch.commit(), NotFound);
        assert!(new.is_empty());
    }
}
