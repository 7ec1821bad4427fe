//! What it takes for a device to keep data without power.

use std::fs;

use remanent_sys::sysfs::Persistence::{Disk, Flushes, Sync, Unstated, Volatile};
use remanent_sys::sysfs::Sysfs;

use crate::tree::{CXL, GARBAGE, MEMMAP, NFIT, Node, Tree, VIRTIO, put, sectors};

#[test]
fn flushes_are_skipped_only_when_every_region_has_persistent_caches() {
    let root = tempfile::tempdir().unwrap();
    let sysfs = Sysfs::at(root.path());
    assert!(!sysfs.caches_are_persistent());
    put(
        root.path(),
        "bus/nd/devices/region0/persistence_domain",
        b"cpu_cache\n",
    );
    assert!(sysfs.caches_are_persistent());
    put(root.path(), "bus/nd/devices/region1/size", b"1\n");
    assert!(!sysfs.caches_are_persistent());
    for domain in [&b"memory_controller\n"[..], b"", b"\xff\xfe"] {
        put(
            root.path(),
            "bus/nd/devices/region1/persistence_domain",
            domain,
        );
        assert!(!sysfs.caches_are_persistent());
    }
}

#[test]
fn a_region_decides_for_its_disk_its_partitions_and_its_dax_device() {
    for (bus, devtype, domain, expected, in_sector_mode) in [
        (NFIT, "nd_pmem", Some("memory_controller"), Flushes, Disk),
        (NFIT, "nd_pmem", Some("cpu_cache"), Flushes, Disk),
        (CXL, "nd_pmem", Some("memory_controller"), Flushes, Disk),
        (NFIT, "nd_volatile", Some("cpu_cache"), Volatile, Volatile),
        (NFIT, "nd_pmem", Some(""), Unstated, Unstated),
        (MEMMAP, "nd_pmem", None, Unstated, Unstated),
        (VIRTIO, "nd_pmem", None, Sync, Disk),
    ] {
        let tree = Tree::new();
        let region = tree.region(bus, 0, domain);
        tree.put(&region, "devtype", format!("{devtype}\n"));
        let disk = tree.pmem(&region);
        for node in [&tree.partition(&disk, 1, 8, 8), &disk, &tree.dax(&region)] {
            assert_eq!(tree.persistence(node), expected, "{}", node.path);
        }
        let btt = tree.disk(&format!("{region}/btt0.1"), "pmem0.1s");
        for node in [&tree.partition(&btt, 1, 8, 8), &btt] {
            assert_eq!(tree.persistence(node), in_sector_mode, "{}", node.path);
        }
    }
}

#[test]
fn a_garbled_region_promises_nothing() {
    for name in ["devtype", "persistence_domain"] {
        let tree = Tree::new();
        let region = tree.adr_region(0);
        let disk = tree.pmem(&region);
        for garbage in GARBAGE {
            tree.put(&region, name, garbage);
            assert_eq!(tree.persistence(&disk), Unstated);
        }
        fs::remove_file(tree.at(&region, name)).unwrap();
        assert_eq!(tree.persistence(&disk), Unstated);
    }
}

#[test]
fn ram_outside_any_nvdimm_bus_is_volatile() {
    let tree = Tree::new();
    let brd = tree.disk("devices/virtual", "ram0");
    for node in [
        tree.partition(&brd, 1, 8, 8),
        brd,
        tree.disk("devices/virtual", "zram1"),
        tree.dax("devices/platform/hmem.0"),
        tree.dax("devices/platform/ACPI0017:00/root0/decoder0.0/region0/dax_region0"),
    ] {
        assert_eq!(tree.persistence(&node), Volatile, "{}", node.path);
    }
}

#[test]
fn disks_and_unknown_devices_have_nothing_to_report() {
    let tree = Tree::new();
    let disk = tree.sata();
    for node in [
        tree.partition(&disk, 1, 8, 8),
        tree.stack("dm-0", &[&disk]),
        disk,
        tree.disk("devices/virtual", "loop0"),
        tree.node("char", "devices/virtual/mem/null".into(), "class/mem"),
        Node {
            path: "tmpfs".into(),
            class: "block",
            numbers: (0, 25),
        },
    ] {
        assert_eq!(tree.persistence(&node), Disk, "{}", node.path);
        assert_eq!(tree.bad_blocks(&node), sectors(&[]));
        assert_eq!(tree.shutdowns(&node), None);
        assert!(!tree.deep_flush(&node).unwrap());
    }
}

#[test]
fn the_weakest_member_of_a_stack_decides() {
    let tree = Tree::new();
    let mut stack = tree.stack("md0", &[&tree.pmem(&tree.adr_region(0))]);
    let weaker_and_weaker = [
        (
            tree.partition(&tree.pmem(&tree.adr_region(1)), 1, 8, 8),
            Flushes,
        ),
        (tree.pmem(&tree.region(VIRTIO, 2, None)), Sync),
        (tree.sata(), Disk),
        (tree.pmem(&tree.region(MEMMAP, 3, None)), Unstated),
        (tree.disk("devices/virtual", "zram0"), Volatile),
    ];
    for (level, (member, expected)) in weaker_and_weaker.iter().enumerate() {
        stack = tree.stack(&format!("dm-{level}"), &[&stack, member]);
        assert_eq!(tree.persistence(&stack), *expected);
        assert_eq!(
            tree.persistence(&tree.partition(&stack, 1, 8, 8)),
            *expected
        );
    }
}

#[test]
fn cycles_and_broken_links_among_slaves_are_harmless() {
    let tree = Tree::new();
    let lower = tree.stack("dm-0", &[]);
    let upper = tree.stack("dm-1", &[&lower]);
    tree.enslave(&lower, &upper);
    assert_eq!(tree.persistence(&upper), Disk);
    tree.enslave(&lower, &tree.pmem(&tree.adr_region(0)));
    assert_eq!(tree.persistence(&upper), Flushes);
    tree.put(&lower.path, "slaves/sdb", "not a link");
    assert_eq!(tree.persistence(&upper), Disk);
}
