//! What sysfs says about persistent memory. A missing or garbled file means "unknown".
//!
//! A device is named by a `class` and its `numbers`, major and minor. The class is `"block"` for
//! the device of a file system and `"char"` for device DAX.

mod attribute;
mod bad_blocks;
mod dax;
mod deep_flush;
mod persistence;
mod shutdowns;
mod topology;

use std::path::PathBuf;

pub use bad_blocks::BadBlocks;
pub use dax::DaxDevice;
pub use persistence::Persistence;

/// A sysfs tree.
#[derive(Clone, Debug)]
pub struct Sysfs {
    root: PathBuf,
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

    /// The directory that links to every NVDIMM region and DIMM.
    fn nvdimm_devices(&self) -> PathBuf {
        self.root.join("bus/nd/devices")
    }
}
