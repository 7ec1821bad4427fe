//! The description of a DAX device.

use std::fs;
use std::os::unix::fs::symlink;

use remanent_sys::sysfs::{DaxDevice, Sysfs};

use crate::tree::put;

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
