//! Bad blocks, and where on a device they lie.

use std::fs;

use remanent_sys::sysfs::BadBlocks;

use crate::tree::{GARBAGE, Tree, sectors};

#[test]
fn bad_blocks_are_sorted_merged_and_counted_from_the_start_of_a_partition() {
    let tree = Tree::new();
    let disk = tree.pmem(&tree.adr_region(0));
    let partition = tree.partition(&disk, 1, 100, 100);
    tree.put(
        &disk.path,
        "badblocks",
        "150 2\n8 1\n96 8\n152 4\n153 1\n199 5\n300 1\n",
    );
    assert_eq!(
        tree.bad_blocks(&disk),
        sectors(&[(8, 9), (96, 104), (150, 156), (199, 204), (300, 301)])
    );
    assert_eq!(
        tree.bad_blocks(&partition),
        sectors(&[(0, 4), (50, 56), (99, 100)])
    );
    tree.put(&partition.path, "start", "many");
    assert_eq!(tree.bad_blocks(&partition), BadBlocks::Unplaced);
}

#[test]
fn bad_blocks_of_device_dax_are_placed_by_address() {
    for hidden_by_region in [false, true] {
        let tree = Tree::new();
        let region = tree.adr_region(0);
        let dax = tree.dax(&region);
        tree.put(
            &region,
            "badblocks",
            "1 1\n4095 2\n5000 8\n6143 9\n7000 1\n",
        );
        assert_eq!(
            tree.bad_blocks(&dax),
            sectors(&[(0, 1), (904, 912), (2047, 2048)])
        );
        let owner = if hidden_by_region { &region } else { &dax.path };
        fs::remove_file(tree.at(owner, "resource")).unwrap();
        assert_eq!(tree.bad_blocks(&dax), BadBlocks::Unplaced);
        tree.put(&region, "badblocks", "");
        assert_eq!(tree.bad_blocks(&dax), sectors(&[]));
    }
}

#[test]
fn bad_blocks_under_a_stack_are_unplaced_unless_they_miss_its_members() {
    let tree = Tree::new();
    let disk = tree.pmem(&tree.adr_region(0));
    let stack = tree.stack("dm-0", &[&tree.partition(&disk, 1, 100, 100), &tree.sata()]);
    tree.put(&disk.path, "badblocks", "99 1\n200 1\n");
    assert_eq!(tree.bad_blocks(&stack), sectors(&[]));
    tree.put(&disk.path, "badblocks", "100 1\n");
    assert_eq!(tree.bad_blocks(&stack), BadBlocks::Unplaced);
}

#[test]
fn a_list_that_the_kernel_cut_off_is_not_taken_for_whole() {
    let tree = Tree::new();
    let disk = tree.pmem(&tree.adr_region(0));
    let list: String = (0..500)
        .map(|n| format!("{} 1\n", 1_000_000 + 2 * n))
        .collect();
    tree.put(&disk.path, "badblocks", &list[..4095]);
    assert_eq!(tree.bad_blocks(&disk), BadBlocks::Unplaced);
}

#[test]
fn garbled_lines_hide_no_other_bad_block() {
    let tree = Tree::new();
    let disk = tree.pmem(&tree.adr_region(0));
    for garbage in GARBAGE
        .into_iter()
        .chain([&b"18446744073709551615 1"[..], b"3 0", b"3"])
    {
        tree.put(&disk.path, "badblocks", garbage);
        assert_eq!(tree.bad_blocks(&disk), sectors(&[]));
        tree.put(&disk.path, "badblocks", [garbage, b"\n8 1\n"].concat());
        assert_eq!(tree.bad_blocks(&disk), sectors(&[(8, 9)]));
    }
}
