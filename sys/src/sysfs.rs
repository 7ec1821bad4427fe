//! What sysfs says about persistent memory. A missing or garbled file means "unknown".

use std::fs;
use std::path::{Path, PathBuf};

/// A sysfs tree.
#[derive(Clone, Debug)]
pub struct Sysfs {
    root: PathBuf,
}

/// The geometry of a DAX character device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DaxDevice {
    /// Its size in bytes.
    pub size: u64,
    /// The alignment that its mappings need, in bytes.
    pub align: u64,
    /// Whether it is on an NVDIMM bus. Other DAX devices are RAM, such as that of CXL expanders.
    pub persistent: bool,
}

impl Default for Sysfs {
    fn default() -> Self {
        Self::at("/sys")
    }
}

impl Sysfs {
    /// The tree mounted at `root`.
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// Whether the CPU caches survive power loss (eADR): there are regions, and all say so.
    pub fn caches_are_persistent(&self) -> bool {
        let regions = numbered(&self.root.join("bus/nd/devices"), "region");
        let persistent = |region: &PathBuf| {
            text(&region.join("persistence_domain")).as_deref() == Some("cpu_cache")
        };
        !regions.is_empty() && regions.iter().all(persistent)
    }

    /// The character device with these numbers, if it is device DAX.
    pub fn dax_device(&self, (major, minor): (u32, u32)) -> Option<DaxDevice> {
        let device = self.root.join(format!("dev/char/{major}:{minor}"));
        if fs::read_link(device.join("subsystem")).ok()?.file_name()? != "dax" {
            return None;
        }
        // Kernels before 5.10 keep the alignment with the parent device.
        let align = ["align", "../align", "device/align"]
            .iter()
            .find_map(|name| number(&device.join(name)));
        Some(DaxDevice {
            size: number(&device.join("size"))?,
            align: align
                .filter(|align| align.is_power_of_two())
                .unwrap_or(crate::HUGE_PAGE_BYTES),
            persistent: (fs::canonicalize(&device).ok()?.ancestors())
                .any(|path| is_numbered(path, "ndbus")),
        })
    }

    /// The name and unsafe-shutdown count of each DIMM behind a device, if all report one.
    ///
    /// `class` is `"block"` for the device of a file system, `"char"` for device DAX.
    pub fn unsafe_shutdowns(
        &self,
        class: &str,
        (major, minor): (u32, u32),
    ) -> Option<Vec<(String, u64)>> {
        let device =
            fs::canonicalize(self.root.join(format!("dev/{class}/{major}:{minor}"))).ok()?;
        let region = device
            .ancestors()
            .find(|path| is_numbered(path, "region"))?;
        let dimm = |mapping: &PathBuf| {
            let mapping = text(mapping)?;
            let dimm = self
                .root
                .join("bus/nd/devices")
                .join(mapping.split(',').next()?)
                .join("nfit");
            Some((
                text(&dimm.join("id"))?,
                number(&dimm.join("dirty_shutdown"))?,
            ))
        };
        let dimms: Vec<_> = numbered(region, "mapping")
            .iter()
            .map(dimm)
            .collect::<Option<_>>()?;
        (!dimms.is_empty()).then_some(dimms)
    }
}

fn text(path: &Path) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

fn number(path: &Path) -> Option<u64> {
    text(path)?.parse().ok()
}

fn is_numbered(path: &Path, stem: &str) -> bool {
    let suffix = path
        .file_name()
        .and_then(|name| name.to_str()?.strip_prefix(stem));
    suffix.is_some_and(|digits| digits.parse::<u32>().is_ok())
}

/// The entries of a directory named `stem` and a number, sorted.
fn numbered(directory: &Path, stem: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries
        .map(|entry| entry.path())
        .filter(|path| is_numbered(path, stem))
        .collect();
    paths.sort();
    paths
}
