//! What lies behind a device: partitions, stacked devices and NVDIMM regions.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::Sysfs;
use super::attribute::{entries, follow, is_numbered};

/// The directory of a disk, a partition or a character device.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Device(PathBuf);

impl Sysfs {
    pub(super) fn device(&self, class: &str, (major, minor): (u32, u32)) -> Option<Device> {
        follow(&self.root.join(format!("dev/{class}/{major}:{minor}"))).map(Device)
    }

    /// The NVDIMM regions behind a device, each once.
    pub(super) fn regions(&self, class: &str, numbers: (u32, u32)) -> BTreeSet<PathBuf> {
        let device = self.device(class, numbers);
        (device.iter().flat_map(Device::members))
            .filter_map(|member| member.region().map(Path::to_owned))
            .collect()
    }
}

impl Device {
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The NVDIMM region that the device is carved from. CXL names regions of its own alike,
    /// even those of RAM, so the bus above is what tells.
    pub fn region(&self) -> Option<&Path> {
        self.0.ancestors().find(|path| {
            is_numbered(path, "region")
                && path.parent().is_some_and(|bus| is_numbered(bus, "ndbus"))
        })
    }

    /// Whether it is in sector mode, where a translation table moves each block as it is written.
    pub fn is_btt(&self) -> bool {
        let name = self.region().and_then(|region| {
            let namespace = self.0.strip_prefix(region).ok()?.iter().next()?;
            namespace.to_str()
        });
        name.is_some_and(|name| name.starts_with("btt"))
    }

    pub fn is_dax(&self) -> bool {
        follow(&self.0.join("subsystem")).is_some_and(|subsystem| subsystem.ends_with("dax"))
    }

    pub fn is_ram_disk(&self) -> bool {
        (self.virtual_disk())
            .is_some_and(|disk| is_numbered(disk, "ram") || is_numbered(disk, "zram"))
    }

    /// The disk that holds this device, if it is a partition.
    pub fn whole_disk(&self) -> Option<&Path> {
        self.0
            .parent()
            .filter(|_| self.0.join("partition").exists())
    }

    /// The devices at the bottom of the stack, each once: this one, unless it is built of others.
    pub fn members(&self) -> Vec<Device> {
        let mut seen = BTreeSet::new();
        let mut pending = vec![self.clone()];
        let mut members = Vec::new();
        while let Some(device) = pending.pop() {
            if !seen.insert(device.clone()) {
                continue;
            }
            let slaves = device.slaves();
            if slaves.is_empty() {
                members.push(device);
            }
            pending.extend(slaves);
        }
        members
    }

    fn slaves(&self) -> Vec<Device> {
        let links = self
            .virtual_disk()
            .map(|disk| entries(&disk.join("slaves")));
        // An entry that leads nowhere still counts, as a member of which nothing is known.
        (links.into_iter().flatten())
            .map(|link| Device(follow(&link).unwrap_or(link)))
            .collect()
    }

    /// This disk, or the one it is a partition of, if no hardware is its parent. Only such disks
    /// are stacked, so the path alone rules out an ordinary one.
    fn virtual_disk(&self) -> Option<&Path> {
        self.0.ancestors().take(2).find(|disk| {
            disk.parent()
                .is_some_and(|class| class.ends_with("virtual/block"))
        })
    }
}
