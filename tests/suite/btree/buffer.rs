//! The buffer of changes.

use super::{KEYS, Tree, inserting, node_lines};
use crate::support::*;

#[test]
fn the_buffer_flushes_fewer_leaf_lines() {
    let (direct, buffered) = (inserting("sb"), inserting("bb"));
    assert!(
        node_lines(buffered) * 10 < node_lines(direct) * 6,
        "{buffered:?} {direct:?}"
    );
    assert!(buffered.log_lines_flushed >= KEYS);
}

#[test]
fn buffered_updates_and_removes_leave_the_leaves_alone_until_a_merge() {
    let costs = ["inserts", "all"].map(|buffered| {
        let tree = Tree::new(&format!("bb,buffer=1000,merge=0,buffered={buffered}"));
        tree.map.bulk_load((0..2000).map(|key| (key, key))).unwrap();
        let waiting = cost_of(&tree.pool, || {
            (0..10)
                .for_each(|round| (0..100).for_each(|key| tree.map.insert(&key, &round).unwrap()));
            (100..1000).for_each(|key| assert!(tree.map.remove(&key).unwrap()));
        });
        let merging = tree.insert([2000]);
        assert_eq!(tree.map.len(), 1101);
        assert_eq!(tree.map.range(99..).nth(1).unwrap().unwrap(), (1000, 1000));
        assert_eq!(tree.map.get(&99).unwrap(), Some(9));
        [waiting, merging].map(node_lines)
    });
    // Growing the pool for the log takes a line.
    assert!(
        matches!(costs, [[1900..2000, 0], [0..=1, 100..300]]),
        "{costs:?}"
    );
}

#[test]
fn a_full_pool_gets_the_space_of_removes_that_wait() {
    let site = Site::new("bb,buffered=all".parse().unwrap(), EMULATED);
    let pool = site.open_capped(512 << 10);
    let map = site.map::<u64, [u8]>(&pool, "map");
    map.bulk_load((0..300).map(|key| (key, [1; 900]))).unwrap();
    (0..200).for_each(|key| assert!(map.remove(&key).unwrap()));
    let count = fill(|number| map.insert(&(1000 + number), &[2; 900]));
    assert!(100 + count > 450, "{count}");
    (200..300).for_each(|key| assert!(map.remove(&key).unwrap()));
    assert_eq!(map.len(), count);
    pool.check().unwrap();
}
