//! Deep flushes of the regions behind a device.

use std::fs;
use std::os::unix::fs::symlink;

use crate::tree::Tree;

#[test]
fn a_deep_flush_reaches_every_region_that_offers_one() {
    let tree = Tree::new();
    let regions = [0, 1, 2].map(|number| tree.adr_region(number));
    let stack = tree.stack("dm-0", &[&tree.pmem(&regions[0]), &tree.pmem(&regions[1])]);
    let file = |region: usize| tree.at(&regions[region], "deep_flush");
    let written = |region| fs::read_to_string(file(region)).unwrap();
    let reset = |region| fs::write(file(region), "").unwrap();

    reset(1);
    reset(2);
    assert!(!tree.deep_flush(&stack).unwrap());
    assert!(!file(0).exists());
    assert_eq!(written(1), "1");

    reset(0);
    assert!(tree.deep_flush(&stack).unwrap());
    assert_eq!([0, 1, 2].map(written), ["1", "1", ""]);

    // Unlike a file without write permission, a directory refuses root too.
    fs::remove_file(file(0)).unwrap();
    fs::create_dir(file(0)).unwrap();
    assert!(!tree.deep_flush(&stack).unwrap());

    fs::remove_dir(file(0)).unwrap();
    symlink("/dev/full", file(0)).unwrap();
    reset(1);
    assert!(tree.deep_flush(&stack).is_err());
    assert_eq!(written(1), "1");
}
