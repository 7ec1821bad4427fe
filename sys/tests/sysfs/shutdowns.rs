//! The unsafe-shutdown counts of the DIMMs behind a device.

use std::fs;

use crate::tree::{CXL, PAPR, Tree};

#[test]
fn nfit_dimms_keep_the_names_and_order_that_pools_have_hashed() {
    let tree = Tree::new();
    let region = tree.adr_region(0);
    for (mapping, id) in [(0, "z"), (1, "y"), (2, "x"), (10, "w")] {
        tree.dimm(&region, mapping, mapping, "nfit", id);
    }
    assert_eq!(
        tree.shutdowns(&tree.pmem(&region)).unwrap(),
        "z=0 y=1 w=10 x=2"
    );
}

#[test]
fn cxl_and_papr_dimms_report_their_counts() {
    for (bus, family, expected) in [
        (CXL, "cxl", "77=3"),
        (PAPR, "papr", "ibm,persistent-memory:ibm,pmemory@44100001=3"),
    ] {
        let tree = Tree::new();
        let region = tree.region(bus, 0, Some("memory_controller"));
        let attributes = tree.dimm(&region, 0, 3, family, "77");
        let disk = tree.pmem(&region);
        assert_eq!(tree.shutdowns(&disk).unwrap(), expected);
        tree.put(&attributes, "dirty_shutdown", "-1\n");
        assert_eq!(tree.shutdowns(&disk), None);
    }
}

#[test]
fn a_stack_lists_each_region_once_however_they_are_numbered() {
    for (first, second) in [(0, 1), (1, 0)] {
        let tree = Tree::new();
        let regions = [tree.adr_region(first), tree.adr_region(second)];
        tree.dimm(&regions[0], 0, 4, "nfit", "a");
        let attributes = tree.dimm(&regions[1], 0, 5, "nfit", "b");
        let split = tree.pmem(&regions[0]);
        let halves = [1, 2].map(|number| tree.partition(&split, number, 8 * u64::from(number), 8));
        let stack = tree.stack("dm-0", &[&halves[0], &halves[1], &tree.pmem(&regions[1])]);
        assert_eq!(tree.shutdowns(&stack).unwrap(), "a=4 b=5");
        fs::remove_file(tree.at(&attributes, "dirty_shutdown")).unwrap();
        assert_eq!(tree.shutdowns(&stack), None);
    }
}
