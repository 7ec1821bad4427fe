//! Splits that follow a prediction of the keys.

use super::{KEYS, Tree, uniform};
use crate::support::*;

/// Half of the keys are in the lowest sixteenth of the range.
fn skewed(count: u64) -> impl Iterator<Item = u64> {
    uniform(count).map(|key| {
        ((key as f64 / u64::MAX as f64).powi(4) * (1u64 << 60) as f64) as u64 + key % 1024
    })
}

/// Skewed, around a place that jumps five times.
fn shifting(count: u64) -> impl Iterator<Item = u64> {
    (0..)
        .zip(skewed(count))
        .map(move |(number, key)| key + scatter(1 + number * 5 / count) / 2)
}

#[test]
fn the_predictor_moves_fewer_entries_in_splits() {
    let moved = |split: &str, keys: &[u64]| {
        Tree::new(&format!("bp,buffer=2000,split={split}"))
            .insert(keys.iter().copied())
            .entries_moved
    };
    for keys in [
        Vec::from_iter(uniform(KEYS)),
        Vec::from_iter(skewed(KEYS)),
        Vec::from_iter(shifting(KEYS)),
    ] {
        let (predicted, median) = (moved("predicted", &keys), moved("median", &keys));
        println!("{predicted} against {median}");
        assert!(predicted * 100 < median * 95);
    }
}

#[test]
fn the_predictor_keeps_its_leaves_more_than_half_used() {
    let kinds = [
        (Vec::from_iter(uniform(3 * KEYS)), 3),
        (Vec::from_iter(skewed(3 * KEYS)), 3),
        (Vec::from_iter(shifting(3 * KEYS)), 3),
        // These never come back to fill the skeleton.
        (Vec::from_iter(0..3 * KEYS), 9),
    ];
    for (keys, warm_up_merges) in kinds {
        let tree = Tree::new("bp");
        let uses: Vec<f64> = keys
            .chunks(4096)
            .map(|keys| {
                tree.insert(keys.iter().copied());
                // Without the buffer, which is full.
                let info = &tree.pool.indexes()[0];
                (info.entries - keys.len() as u64) as f64 / (info.nodes * 30) as f64
            })
            .collect();
        println!("{uses:.2?}");
        assert!(uses[1] < 0.4, "the first merge builds a sparse skeleton");
        assert!(uses[warm_up_merges..].iter().all(|&used| used >= 0.55));
    }
}

#[test]
fn the_warm_up_builds_leaves_for_k_times_its_keys() {
    let used = |node: u32, keys: Vec<u64>| {
        let tree = Tree::new(&format!("bp,split=forecast,node={node}"));
        assert_eq!(tree.insert(keys).entries_moved, 0);
        tree.used()
    };
    for (node, k) in [(256, 1.0), (512, 2.0), (1024, 4.0)] {
        let used = used(node, uniform(4097).collect());
        assert!((0.55..0.69).contains(&(used * k)), "{node}: {used}");
    }
    // No key can come between these.
    assert!(used(1024, (0..4097).collect()) > 0.65);
}

#[test]
fn a_forecast_moves_fewer_entries_than_the_median_and_fills_its_leaves() {
    for keys in [
        Vec::from_iter(uniform(KEYS)),
        Vec::from_iter(skewed(KEYS)),
        Vec::from_iter(shifting(KEYS)),
    ] {
        let [(forecast, used), (median, _)] = ["forecast", "median"].map(|split| {
            let tree = Tree::new(&format!("bp,buffer=2000,node=1024,split={split}"));
            (tree.insert(keys.iter().copied()).entries_moved, tree.used())
        });
        println!("{forecast} against {median}, {used:.2} used");
        assert!(forecast * 100 < median * 95 && used > 0.55);
    }
}

#[test]
fn a_forecast_learns_of_the_leaves_that_it_finds_on_opening() {
    let splits = |split: &str| {
        let engine = format!("bp,buffer=200,split={split}");
        let site = Site::new(engine.parse().unwrap(), EMULATED);
        // These leave room for three entries in each leaf, and each round brings one.
        let loaded = (0..5400).map(|key| (key << 20, key));
        let map = site.map::<u64, u64>(&site.open(), "map");
        map.bulk_load(loaded).unwrap();
        drop(map);
        let pool = site.options().meter(true).open(&site.path).unwrap();
        let map = site.map::<u64, u64>(&pool, "map");
        for round in 1..=3 {
            (0..200).for_each(|leaf| map.insert(&((leaf * 27) << 20 | round), &0).unwrap());
        }
        pool.meter().splits
    };
    assert_eq!(splits("median"), 0);
    assert!(splits("forecast") > 100);
}
