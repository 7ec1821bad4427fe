//! What it takes for a store to a device to survive power loss.

use std::path::{Path, PathBuf};

use super::Sysfs;
use super::attribute::{is_numbered, numbered, text};
use super::topology::Device;

/// What makes a write to a device survive power loss, if anything does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistence {
    /// Flushing cache lines: every region is non-volatile and states its persistence domain.
    Flushes,
    /// `fsync`, or a deep flush if one is offered: the memory is the host's page cache
    /// (virtio-pmem).
    Sync,
    /// Perhaps nothing: a region states no persistence domain, like RAM set aside with `memmap=`.
    Unstated,
    /// Nothing: a volatile region, a DAX device on no NVDIMM bus, or a RAM disk.
    Volatile,
    /// `fsync`: some or all of it is a disk or persistent memory in sector mode, or sysfs does not
    /// know the device.
    Disk,
}

impl Persistence {
    /// Ranks the promises. A disk is below virtio-pmem, since no deep flush can reach it.
    fn strength(self) -> u8 {
        match self {
            Self::Volatile => 0,
            Self::Unstated => 1,
            Self::Disk => 2,
            Self::Sync => 3,
            Self::Flushes => 4,
        }
    }
}

impl Sysfs {
    /// Whether the CPU caches survive power loss (eADR): there are regions, and all say so.
    pub fn caches_are_persistent(&self) -> bool {
        let regions = numbered(&self.nvdimm_devices(), "region");
        let persistent = |region: &PathBuf| domain(region).as_deref() == Some("cpu_cache");
        !regions.is_empty() && regions.iter().all(persistent)
    }

    /// What makes writes to a device durable. Of a stacked device, the weakest member decides.
    pub fn persistence(&self, class: &str, numbers: (u32, u32)) -> Persistence {
        let device = self.device(class, numbers);
        (device.iter().flat_map(Device::members))
            .map(|member| of_member(&member, class))
            .min_by_key(|persistence| persistence.strength())
            .unwrap_or(Persistence::Disk)
    }
}

fn of_member(member: &Device, class: &str) -> Persistence {
    match member.region().map(of_region) {
        Some(Persistence::Flushes | Persistence::Sync) if member.is_btt() => Persistence::Disk,
        Some(persistence) => persistence,
        None if member.is_ram_disk() => Persistence::Volatile,
        None if class == "char" && member.is_dax() => Persistence::Volatile,
        None => Persistence::Disk,
    }
}

fn of_region(region: &Path) -> Persistence {
    // A volatile region inherits the domain of its platform, so the type comes first.
    let devtype = text(&region.join("devtype"));
    if devtype.as_deref() == Some("nd_volatile") {
        return Persistence::Volatile;
    }
    if region.parent().is_some_and(is_virtio_bus) {
        return Persistence::Sync;
    }
    match (devtype.as_deref(), domain(region).as_deref()) {
        (Some("nd_pmem"), Some("memory_controller" | "cpu_cache")) => Persistence::Flushes,
        _ => Persistence::Unstated,
    }
}

fn is_virtio_bus(bus: &Path) -> bool {
    (bus.parent()).is_some_and(|parent| is_numbered(parent, "virtio"))
}

fn domain(region: &Path) -> Option<String> {
    text(&region.join("persistence_domain"))
}
