//! A mock sysfs tree, and the devices that can be put in it.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use remanent_sys::sysfs::{BadBlocks, Persistence, Sysfs};

pub const NFIT: &str = "devices/LNXSYSTM:00/LNXSYBUS:00/ACPI0012:00/ndbus0";
pub const MEMMAP: &str = "devices/platform/e820_pmem/ndbus1";
pub const VIRTIO: &str = "devices/pci0000:00/0000:00:03.0/virtio1/ndbus2";
pub const CXL: &str = "devices/platform/ACPI0017:00/root0/nvdimm-bridge0/ndbus3";
pub const PAPR: &str = "devices/platform/ibm,persistent-memory:ibm,pmemory@44100001/ndbus4";
pub const GARBAGE: [&[u8]; 5] = [b"", b"\n", b"-1 -1\n", b"many", b"\xff\xfe"];

pub fn put(root: &Path, path: &str, content: &[u8]) {
    let path = root.join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// A tree under construction. Its links are relative, as the kernel's are.
pub struct Tree {
    root: tempfile::TempDir,
    sysfs: Sysfs,
    minors: std::cell::Cell<u32>,
}

/// A device in a [`Tree`].
pub struct Node {
    pub path: String,
    pub class: &'static str,
    pub numbers: (u32, u32),
}

impl Tree {
    pub fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        Self {
            sysfs: Sysfs::at(root.path()),
            root,
            minors: 0.into(),
        }
    }

    pub fn put(&self, directory: &str, name: &str, content: impl AsRef<[u8]>) {
        put(
            self.root.path(),
            &format!("{directory}/{name}"),
            content.as_ref(),
        );
    }

    pub fn at(&self, directory: &str, name: &str) -> std::path::PathBuf {
        self.root.path().join(directory).join(name)
    }

    fn link(&self, directory: &str, name: &str, target: &str) {
        fs::create_dir_all(self.at(directory, "")).unwrap();
        let up = "../".repeat(directory.split('/').count());
        symlink(up + target, self.at(directory, name)).unwrap();
    }

    pub fn region(&self, bus: &str, number: u32, domain: Option<&str>) -> String {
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

    pub fn adr_region(&self, number: u32) -> String {
        self.region(NFIT, number, Some("memory_controller"))
    }

    /// Adds DIMM `nmem` as a mapping of the region, and returns the directory of its count.
    pub fn dimm(&self, region: &str, mapping: u32, nmem: u32, family: &str, id: &str) -> String {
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

    pub fn node(&self, class: &'static str, path: String, subsystem: &str) -> Node {
        let minor = self.minors.replace(self.minors.get() + 1);
        self.link(&format!("dev/{class}"), &format!("259:{minor}"), &path);
        self.link(&path, "subsystem", subsystem);
        Node {
            path,
            class,
            numbers: (259, minor),
        }
    }

    pub fn disk(&self, parent: &str, name: &str) -> Node {
        let disk = self.node("block", format!("{parent}/block/{name}"), "class/block");
        fs::create_dir(self.at(&disk.path, "slaves")).unwrap();
        disk
    }

    pub fn pmem(&self, region: &str) -> Node {
        let number = region.rsplit_once("region").unwrap().1;
        let disk = self.disk(&format!("{region}/pfn{number}.0"), &format!("pmem{number}"));
        self.put(&disk.path, "badblocks", "");
        disk
    }

    pub fn sata(&self) -> Node {
        self.disk(
            "devices/pci0000:00/0000:00:1f.2/ata1/host0/target0:0:0/0:0:0:0",
            "sda",
        )
    }

    pub fn partition(&self, disk: &Node, number: u32, start: u64, sectors: u64) -> Node {
        let path = format!("{}/{}p{number}", disk.path, disk.name());
        self.put(&path, "partition", format!("{number}\n"));
        self.put(&path, "start", format!("{start}\n"));
        self.put(&path, "size", format!("{sectors}\n"));
        self.node("block", path, "class/block")
    }

    pub fn stack(&self, name: &str, members: &[&Node]) -> Node {
        let stack = self.disk("devices/virtual", name);
        members
            .iter()
            .for_each(|member| self.enslave(&stack, member));
        stack
    }

    pub fn enslave(&self, stack: &Node, member: &Node) {
        self.link(
            &format!("{}/slaves", stack.path),
            member.name(),
            &member.path,
        );
    }

    /// A DAX device of 1 MiB that starts 2 MiB into its region.
    pub fn dax(&self, parent: &str) -> Node {
        let path = format!("{parent}/dax0.0/dax0.0");
        self.put(&path, "size", "1048576\n");
        self.put(&path, "resource", "0x100200000\n");
        self.node("char", path, "bus/dax")
    }

    pub fn persistence(&self, node: &Node) -> Persistence {
        self.sysfs.persistence(node.class, node.numbers)
    }

    pub fn bad_blocks(&self, node: &Node) -> BadBlocks {
        self.sysfs.bad_blocks(node.class, node.numbers)
    }

    pub fn deep_flush(&self, node: &Node) -> std::io::Result<bool> {
        self.sysfs.deep_flush(node.class, node.numbers)
    }

    /// The DIMMs as `name=count`, separated by spaces.
    pub fn shutdowns(&self, node: &Node) -> Option<String> {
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
pub fn sectors(bounds: &[(u64, u64)]) -> BadBlocks {
    BadBlocks::Listed(
        bounds
            .iter()
            .map(|(start, end)| start * 512..end * 512)
            .collect(),
    )
}
