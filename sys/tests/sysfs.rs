//! The probes against a mock sysfs tree, whole and garbled.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use remanent_sys::sysfs::Persistence::{Disk, Flushes, Sync, Unstated, Volatile};
use remanent_sys::sysfs::{BadBlocks, DaxDevice, Persistence, Sysfs};

const NFIT: &str = "devices/LNXSYSTM:00/LNXSYBUS:00/ACPI0012:00/ndbus0";
const MEMMAP: &str = "devices/platform/e820_pmem/ndbus1";
const VIRTIO: &str = "devices/pci0000:00/0000:00:03.0/virtio1/ndbus2";
const CXL: &str = "devices/platform/ACPI0017:00/root0/nvdimm-bridge0/ndbus3";
const PAPR: &str = "devices/platform/ibm,persistent-memory:ibm,pmemory@44100001/ndbus4";
const GARBAGE: [&[u8]; 5] = [b"", b"\n", b"-1 -1\n", b"many", b"\xff\xfe"];

fn put(root: &Path, path: &str, content: &[u8]) {
    let path = root.join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// A tree under construction. Its links are relative, as the kernel's are.
struct Tree {
    root: tempfile::TempDir,
    sysfs: Sysfs,
    minors: std::cell::Cell<u32>,
}

/// A device in a [`Tree`].
struct Node {
    path: String,
    class: &'static str,
    numbers: (u32, u32),
}

impl Tree {
    fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        Self {
            sysfs: Sysfs::at(root.path()),
            root,
            minors: 0.into(),
        }
    }

    fn put(&self, directory: &str, name: &str, content: impl AsRef<[u8]>) {
        put(
            self.root.path(),
            &format!("{directory}/{name}"),
            content.as_ref(),
        );
    }

    fn at(&self, directory: &str, name: &str) -> std::path::PathBuf {
        self.root.path().join(directory).join(name)
    }

    fn link(&self, directory: &str, name: &str, target: &str) {
        fs::create_dir_all(self.at(directory, "")).unwrap();
        let up = "../".repeat(directory.split('/').count());
        symlink(up + target, self.at(directory, name)).unwrap();
    }

    fn region(&self, bus: &str, number: u32, domain: Option<&str>) -> String {
        let region = format!("{bus}/region{number}");
        self.put(&region, "devtype", "nd_pmem\n");
        self.put(&region, "badblocks", "");
        self.put(&region, "resource", "0x100000000\n");
        if let Some(domain) = domain {
            self.put(&region, "persistence_domain", format!("{domain}\n"));
        }
        self.link("bus/nd/devices", &format!("region{number}"), &region);
        region
    }

    fn adr_region(&self, number: u32) -> String {
        self.region(NFIT, number, Some("memory_controller"))
    }

    /// Adds DIMM `nmem` as a mapping of the region, and returns the directory of its count.
    fn dimm(&self, region: &str, mapping: u32, nmem: u32, family: &str, id: &str) -> String {
        let dimm = format!("{}/nmem{nmem}", region.rsplit_once('/').unwrap().0);
        let attributes = format!("{dimm}/{family}");
        self.put(
            region,
            &format!("mapping{mapping}"),
            format!("nmem{nmem},0,4096,{mapping}\n"),
        );
        self.put(&attributes, "dirty_shutdown", format!("{nmem}\n"));
        if family != "papr" {
            self.put(&attributes, "id", format!("{id}\n"));
        }
        self.link("bus/nd/devices", &format!("nmem{nmem}"), &dimm);
        attributes
    }

    fn node(&self, class: &'static str, path: String, subsystem: &str) -> Node {
        let minor = self.minors.replace(self.minors.get() + 1);
        self.link(&format!("dev/{class}"), &format!("259:{minor}"), &path);
        self.link(&path, "subsystem", subsystem);
        Node {
            path,
            class,
            numbers: (259, minor),
        }
    }

    fn disk(&self, parent: &str, name: &str) -> Node {
        let disk = self.node("block", format!("{parent}/block/{name}"), "class/block");
        fs::create_dir(self.at(&disk.path, "slaves")).unwrap();
        disk
    }

    fn pmem(&self, region: &str) -> Node {
        let number = region.rsplit_once("region").unwrap().1;
        let disk = self.disk(&format!("{region}/pfn{number}.0"), &format!("pmem{number}"));
        self.put(&disk.path, "badblocks", "");
        disk
    }

    fn sata(&self) -> Node {
        self.disk(
            "devices/pci0000:00/0000:00:1f.2/ata1/host0/target0:0:0/0:0:0:0",
            "sda",
        )
    }

    fn partition(&self, disk: &Node, number: u32, start: u64, sectors: u64) -> Node {
        let path = format!("{}/{}p{number}", disk.path, disk.name());
        self.put(&path, "partition", format!("{number}\n"));
        self.put(&path, "start", format!("{start}\n"));
        self.put(&path, "size", format!("{sectors}\n"));
        self.node("block", path, "class/block")
    }

    fn stack(&self, name: &str, members: &[&Node]) -> Node {
        let stack = self.disk("devices/virtual", name);
        members
            .iter()
            .for_each(|member| self.enslave(&stack, member));
        stack
    }

    fn enslave(&self, stack: &Node, member: &Node) {
        self.link(
            &format!("{}/slaves", stack.path),
            member.name(),
            &member.path,
        );
    }

    /// A DAX device of 1 MiB that starts 2 MiB into its region.
    fn dax(&self, parent: &str) -> Node {
        let path = format!("{parent}/dax0.0/dax0.0");
        self.put(&path, "size", "1048576\n");
        self.put(&path, "resource", "0x100200000\n");
        self.node("char", path, "bus/dax")
    }

    fn persistence(&self, node: &Node) -> Persistence {
        self.sysfs.persistence(node.class, node.numbers)
    }

    fn bad_blocks(&self, node: &Node) -> BadBlocks {
        self.sysfs.bad_blocks(node.class, node.numbers)
    }

    fn deep_flush(&self, node: &Node) -> std::io::Result<bool> {
        self.sysfs.deep_flush(node.class, node.numbers)
    }

    /// The DIMMs as `name=count`, separated by spaces.
    fn shutdowns(&self, node: &Node) -> Option<String> {
        let dimms = self.sysfs.unsafe_shutdowns(node.class, node.numbers)?;
        let dimms: Vec<_> = dimms
            .iter()
            .map(|(name, count)| format!("{name}={count}"))
            .collect();
        Some(dimms.join(" "))
    }
}

impl Node {
    fn name(&self) -> &str {
        self.path.rsplit_once('/').unwrap().1
    }
}

/// The bad blocks with these first and one-past-last sectors.
fn sectors(bounds: &[(u64, u64)]) -> BadBlocks {
    BadBlocks::Listed(
        bounds
            .iter()
            .map(|(start, end)| start * 512..end * 512)
            .collect(),
    )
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
