//! The probes against a mock sysfs tree, whole and garbled.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use remanent_sys::sysfs::{DaxDevice, Sysfs};

fn put(root: &Path, path: &str, content: &[u8]) {
    let path = root.join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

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
fn a_device_is_described_only_by_files_that_parse() {
    let root = tempfile::tempdir().unwrap();
    let (root, device) = (root.path(), "devices/ndbus0/region0/dax0.0");
    let sysfs = Sysfs::at(root);
    put(root, &format!("{device}/size"), b"1073741824\n");
    put(root, &format!("{device}/align"), b"4096\n");
    put(root, "devices/ndbus0/region0/mappings", b"1\n");
    put(
        root,
        "devices/ndbus0/region0/mapping0",
        b"nmem3,0,1073741824,0\n",
    );
    put(root, "bus/nd/devices/nmem3/nfit/id", b"8089-a2\n");
    put(root, "bus/nd/devices/nmem3/nfit/dirty_shutdown", b"5\n");
    fs::create_dir_all(root.join("dev/char")).unwrap();
    symlink(root.join(device), root.join("dev/char/250:0")).unwrap();
    assert_eq!(sysfs.dax_device((250, 0)), None);
    symlink("../../../../bus/dax", root.join(device).join("subsystem")).unwrap();

    assert_eq!(
        sysfs.dax_device((250, 0)),
        Some(DaxDevice {
            size: 1 << 30,
            align: 4096,
            persistent: true
        })
    );
    assert_eq!(
        sysfs.unsafe_shutdowns("char", (250, 0)),
        Some(vec![("8089-a2".into(), 5)])
    );
    assert_eq!(sysfs.unsafe_shutdowns("block", (250, 0)), None);
    for garbage in [&b""[..], b"-1\n", b"many", b"\xff"] {
        put(root, &format!("{device}/size"), garbage);
        put(root, "bus/nd/devices/nmem3/nfit/dirty_shutdown", garbage);
        assert_eq!(sysfs.dax_device((250, 0)), None);
        assert_eq!(sysfs.unsafe_shutdowns("char", (250, 0)), None);
    }
}

#[test]
fn a_device_of_ordinary_memory_is_not_persistent() {
    let root = tempfile::tempdir().unwrap();
    let (root, device) = (root.path(), "devices/platform/hmem.0/dax1.0");
    put(root, &format!("{device}/size"), b"1073741824\n");
    fs::create_dir_all(root.join("dev/char")).unwrap();
    symlink(root.join(device), root.join("dev/char/250:1")).unwrap();
    symlink("../../../../bus/dax", root.join(device).join("subsystem")).unwrap();
    assert!(!Sysfs::at(root).dax_device((250, 1)).unwrap().persistent);
}
