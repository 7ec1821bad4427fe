//! What writes cost in flushes, fences, syncs and space. These are counts, so they are exact.

use remanent::{Engine, Map, Medium, Meter, Pool};

use crate::support::*;

const KEYS: u64 = 200_000;

/// The promises about flushes and space are those of the hybrid engine.
fn hybrid() -> (Site, Pool, Map<u64, u64>) {
    let site = sites_on(EMULATED)
        .find(|site| site.engine == Engine::HYBRID)
        .unwrap();
    let pool = site.options().meter(true).create(&site.path).unwrap();
    let map = site.map(&pool, "map");
    (site, pool, map)
}

/// The lines flushed and the fences of `work`.
fn cost(pool: &Pool, work: impl FnOnce()) -> (u64, u64) {
    let cost = cost_of(pool, work);
    (cost.lines_flushed, cost.fences)
}

fn insert_randomly(map: &Map<u64, u64>, count: u64) {
    (0..count).for_each(|number| map.insert(&scatter(number), &number).unwrap());
}

#[test]
fn a_random_insert_costs_little_more_than_one_line_and_one_fence() {
    let (_site, pool, map) = hybrid();
    let (lines, fences) = cost(&pool, || insert_randomly(&map, KEYS));
    assert!(
        (KEYS..=KEYS * 160 / 100).contains(&lines),
        "{lines} lines for {KEYS} keys"
    );
    assert!(
        (KEYS..=KEYS * 115 / 100).contains(&fences),
        "{fences} fences for {KEYS} keys"
    );
}

#[test]
fn an_update_or_remove_in_place_costs_one_line_and_one_fence_and_a_read_none() {
    let (_site, pool, map) = hybrid();
    insert_randomly(&map, 20_000);
    for key in (0..2000).map(scatter) {
        assert_eq!(cost(&pool, || map.insert(&key, &u64::MAX).unwrap()), (1, 1));
        assert_eq!(
            cost(&pool, || assert!(map.get(&key).unwrap().is_some())),
            (0, 0)
        );
        assert_eq!(cost(&pool, || assert!(map.remove(&key).unwrap())), (1, 1));
        assert_eq!(cost(&pool, || assert!(!map.remove(&key).unwrap())), (0, 0));
    }
}

#[test]
fn a_key_takes_at_most_34_bytes_of_pool_and_4_of_dram() {
    let (site, pool, map) = hybrid();
    insert_randomly(&map, KEYS);
    let live = pool.info();
    drop((map, pool));
    for info in [live, site.open().info()] {
        assert!(
            (16 * KEYS..=34 * KEYS).contains(&info.used_bytes),
            "{info:?}"
        );
        assert!((1..=4 * KEYS).contains(&info.dram_bytes), "{info:?}");
    }
}

#[test]
fn ascending_inserts_fill_leaves_to_nine_tenths() {
    let (_site, pool, map) = hybrid();
    (0..50_000).for_each(|key| map.insert(&key, &key).unwrap());
    let index = &pool.indexes()[0];
    assert!(index.entries * 10 >= index.capacity * 9, "{index:?}");
}

#[test]
fn syncs_of_a_batch_or_bulk_load_follow_its_bytes_not_its_operations() {
    for site in sites_on(Medium::File) {
        let pool = site
            .durable()
            .meter(true)
            .initial_size(16 << 20)
            .create(&site.path)
            .unwrap();
        for count in [10, 1000, 50_000] {
            let [batched, loaded] = ["batched", "loaded"]
                .map(|name| site.map::<u64, u64>(&pool, &format!("{name} {count}")));
            let mut batch = pool.batch();
            (0..count)
                .for_each(|number| batch.insert(&batched, &scatter(number), &number).unwrap());
            let start = pool.meter();
            batch.commit().unwrap();
            let middle = pool.meter();
            loaded.bulk_load((0..count).map(|key| (key, key))).unwrap();
            for (before, after) in [(start, middle), (middle, pool.meter())] {
                let mebibytes = ((after.lines_flushed - before.lines_flushed) * 64) >> 20;
                let syncs = after.syncs - before.syncs;
                assert!(
                    (1..=8 + mebibytes).contains(&syncs),
                    "{syncs} syncs for {count} entries"
                );
            }
        }
    }
}

#[test]
fn a_write_on_a_disk_syncs_once_unless_it_is_deferred() {
    for (deferred, expected) in [(false, 200..=220), (true, 0..=20)] {
        for site in sites_on(Medium::File) {
            let pool = site
                .durable()
                .deferred(deferred)
                .meter(true)
                .create(&site.path)
                .unwrap();
            let map = site.map(&pool, "map");
            let before = pool.meter().syncs;
            insert_randomly(&map, 200);
            let syncs = pool.meter().syncs - before;
            assert!(expected.contains(&syncs), "{syncs} syncs");
        }
    }
}

#[test]
fn the_meter_is_off_by_default() {
    for site in sites() {
        let pool = site.open();
        insert_randomly(&site.map(&pool, "map"), 100);
        assert_eq!(pool.meter(), Meter::default());
    }
}
