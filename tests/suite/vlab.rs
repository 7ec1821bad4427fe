//! What the `vlab` engine writes and compares.

use remanent::{Engine, Meter, Pool};

use crate::support::*;

fn metered() -> (Site, Pool) {
    let site = sites_on(EMULATED)
        .find(|site| site.engine == Engine::VLAB)
        .unwrap();
    let pool = site.options().meter(true).create(&site.path).unwrap();
    (site, pool)
}

/// The bytes changed, lines flushed and fences of a call; `None` if it added or removed a bucket.
fn cost(pool: &Pool, call: impl FnOnce()) -> Option<(u64, u64, u64)> {
    let (before, buckets) = (pool.meter(), pool.indexes()[0].nodes);
    call();
    let Meter {
        bytes_changed,
        lines_flushed,
        fences,
        ..
    } = pool.meter();
    (pool.indexes()[0].nodes == buckets).then_some((
        bytes_changed - before.bytes_changed,
        lines_flushed - before.lines_flushed,
        fences - before.fences,
    ))
}

#[test]
fn an_insert_changes_at_most_17_bytes_and_a_remove_one() {
    let (site, pool) = metered();
    let map = site.map::<u64, u64>(&pool, "map");
    let inserts = (0..5000).filter_map(|number| {
        cost(&pool, || {
            map.insert(&scatter(number), &!scatter(number)).unwrap()
        })
    });
    let inserts: Vec<_> = inserts.collect();
    assert!(inserts.len() > 4900);
    assert!(
        inserts
            .iter()
            .all(|&(bytes, lines, fences)| bytes <= 17 && (lines, fences) == (2, 2))
    );
    for number in 0..1000 {
        assert_eq!(
            cost(&pool, || assert!(map.remove(&scatter(number)).unwrap())),
            Some((1, 1, 1))
        );
    }
}

#[test]
fn no_order_of_keys_takes_twice_the_comparisons_of_binary_search() {
    let orders: [fn(u64) -> u64; 4] = [
        scatter,
        |number| number,
        |number| (number % 5) << 60 | scatter(number) >> 36,
        |number| u64::MAX / (number + 1) / (number + 1),
    ];
    for key in orders {
        let (site, pool) = metered();
        let map = site.map::<u64, u64>(&pool, "map");
        (0..40_000).for_each(|number| map.insert(&key(number), &0).unwrap());
        let plain = u64::from(pool.indexes()[0].nodes.next_power_of_two().ilog2());
        for number in (0..40_000).step_by(7) {
            let before = pool.meter().bucket_comparisons;
            assert!(map.contains_key(&key(number)).unwrap());
            assert!(pool.meter().bucket_comparisons - before <= 2 * plain);
        }
        assert!(pool.meter().bucket_comparisons > 40_000);
    }
}

#[test]
fn alpha_is_stored_with_the_map() {
    let (site, pool) = metered();
    pool.map_with::<u64, u64>("map", "vlab,alpha=8".parse().unwrap())
        .unwrap();
    drop(pool);
    assert_eq!(site.open().indexes()[0].engine, "vlab,alpha=8");
    for bad in ["vlab,", "vlab,alpha=0", "vlab,alpha=33", "vlab,beta=1"] {
        assert_fails!(bad.parse::<Engine>(), InvalidInput);
    }
}

#[test]
fn damage_to_unguarded_slots_causes_no_panic_or_hang() {
    let (site, pool) = metered();
    let map = site.map::<u32, u64>(&pool, "map");
    (0..900).for_each(|number| map.insert(&(scatter(number) as u32), &number).unwrap());
    drop((pool, map));
    let (intact, mut rng, mut refused) = (site.bytes(), Seed::get().rng(), 0);
    for _ in 0..500 {
        let mut image = intact.clone();
        let (from, to) = (rng.usize(2048..5120) * 8, rng.usize(2048..5120) * 8);
        image.copy_within(from..from + [1, 8, 16][rng.usize(..3)], to);
        std::fs::write(&site.path, image).unwrap();
        let outcome = site
            .options()
            .read_only(true)
            .open(&site.path)
            .and_then(|pool| {
                let map = pool.open_map::<u32, u64>("map")?;
                assert!(map.iter().count() <= 900 && map.iter().rev().count() <= 900);
                pool.check()
            });
        refused += usize::from(outcome.is_err());
    }
    assert!(refused > 50, "{refused}");
}
