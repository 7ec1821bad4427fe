//! Layouts of leaves, splits, merges and logs.

use remanent::Engine;

use super::{KEYS, Tree, inserting, node_lines, uniform};
use crate::support::*;

#[test]
fn unsorted_leaves_write_less_than_sorted_ones() {
    let classic = inserting("classic");
    for engine in [
        "unsorted",
        "bitmap",
        "wb",
        "sub-balanced",
        "classic,leaf=sections",
    ] {
        let other = inserting(engine);
        assert!(
            node_lines(other) * 10 < node_lines(classic) * 8,
            "{other:?} {classic:?}"
        );
        assert!(other.log_lines_flushed * 3 < classic.log_lines_flushed);
    }
}

#[test]
fn one_word_commits_what_it_can() {
    for engine in ["bitmap", "wb", "ub", "sb"] {
        let tree = Tree::new(engine);
        tree.insert(0..10);
        let insert = tree.insert([10]);
        assert_eq!((insert.fences, insert.log_lines_flushed), (2, 0));
        let update = cost_of(&tree.pool, || tree.map.insert(&3, &0).unwrap());
        assert_eq!((update.lines_flushed, update.fences), (1, 1));
        let remove = cost_of(&tree.pool, || assert!(tree.map.remove(&3).unwrap()));
        assert_eq!((remove.lines_flushed, remove.fences), (1, 1));
    }
}

#[test]
fn a_slot_array_and_a_sorted_section_save_reads() {
    let reads = |engine| {
        let tree = Tree::new(engine);
        tree.map.bulk_load((0..2000).map(|key| (key, key))).unwrap();
        cost_of(&tree.pool, || {
            (0..2000).for_each(|key| assert_eq!(tree.map.get(&key).unwrap(), Some(key)))
        })
        .lines_read
    };
    let unsorted = reads("ub,node=4096");
    assert!(reads("ub,node=4096,leaf=slots") * 2 < unsorted);
    assert!(reads("sb,node=4096") * 2 < unsorted);
}

#[test]
fn inner_nodes_in_dram_cost_no_writes() {
    let (pool, dram) = (inserting("ub,inner=pool"), inserting("ub"));
    assert!(pool.inner_lines_flushed > 2 * pool.splits && dram.inner_lines_flushed <= 2);
    assert_eq!(pool.splits, dram.splits);
}

#[test]
fn overflow_leaves_write_their_parents_less_often() {
    let meters =
        [0, 1, 2, 4].map(|factor| inserting(&format!("overflow,overflow={factor},node=128")));
    assert_eq!(meters[0].parent_updates, meters[0].splits);
    for pair in meters.windows(2) {
        assert!(
            pair[1].parent_updates * 10 < pair[0].parent_updates * 7,
            "{pair:?}"
        );
        assert!(
            pair[1].inner_lines_flushed < pair[0].inner_lines_flushed,
            "{pair:?}"
        );
    }
}

#[test]
fn a_midpoint_split_cuts_by_value_and_leaves_no_side_empty() {
    let moved = |engine, keys: &[u64]| Tree::new(engine).insert(keys.iter().copied()).entries_moved;
    let lopsided: Vec<u64> = (0..24).chain(u64::MAX - 6..=u64::MAX).collect();
    assert_eq!(
        (
            moved("sub-balanced", &lopsided),
            moved("unsorted", &lopsided)
        ),
        (6, 14)
    );
    let outlier: Vec<u64> = [u64::MAX].into_iter().chain(0..30).collect();
    assert_eq!(moved("sub-balanced", &outlier), moved("unsorted", &outlier));

    let tree = Tree::new("unsorted");
    let names = tree
        .pool
        .map_with::<str, ()>("names", Engine::SUB_BALANCED)
        .unwrap();
    let name = |number: u8| {
        format!(
            "a/long/shared/prefix/{}{number:02}",
            if number < 24 { 'a' } else { 'z' }
        )
    };
    let cost = cost_of(&tree.pool, || {
        (0..31).for_each(|number| names.insert(&name(number), &()).unwrap())
    });
    assert_eq!(cost.entries_moved, 6);
}

#[test]
fn a_lower_merging_factor_trades_space_for_writes() {
    let outcomes = ["0.5", "0.25", "0"].map(|factor| {
        let tree = Tree::new(&format!("unsorted,node=256,merge={factor}"));
        tree.insert(uniform(KEYS));
        let cost = cost_of(&tree.pool, || {
            uniform(KEYS * 3 / 4).for_each(|key| assert!(tree.map.remove(&key).unwrap()))
        });
        tree.pool.check().unwrap();
        (node_lines(cost), tree.pool.info().used_bytes, tree.used())
    });
    assert!(outcomes[0].2 >= 0.5, "{outcomes:?}");
    for pair in outcomes.windows(2) {
        assert!(
            pair[1].0 * 100 < pair[0].0 * 95 && pair[1].1 * 100 > pair[0].1 * 105,
            "{outcomes:?}"
        );
    }
}

#[test]
fn wear_tells_the_undo_log_from_the_nodes() {
    let tree = Tree::new("classic");
    tree.insert(uniform(5000));
    let wear = tree.pool.wear();
    assert!(wear.max_writes > 9000, "{wear:?}");
    assert!((16..500).contains(&wear.max_node_writes), "{wear:?}");
}

#[test]
fn a_batch_sets_aside_little_more_than_it_needs() {
    for engine in ["classic", "bp"] {
        let tree = Tree::new(engine);
        let batch_of = |keys: std::ops::Range<u64>| {
            let mut batch = tree.pool.batch();
            keys.for_each(|key| batch.insert(&tree.map, &scatter(key), &key).unwrap());
            batch.commit().unwrap();
            tree.pool.info().size_bytes
        };
        // The log takes 32 bytes for each, and half-full leaves 34.
        let size = batch_of(0..5 * KEYS);
        assert!(size < 5 * KEYS * 90, "{size}");
        assert_eq!(batch_of(5 * KEYS..5 * KEYS + 1), size);
    }
}
