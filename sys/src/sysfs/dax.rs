//! Recognising and measuring a DAX character device.

use super::Sysfs;
use super::attribute::number;

/// The geometry of a DAX character device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DaxDevice {
    /// Its size in bytes.
    pub size: u64,
    /// The alignment that its mappings need, in bytes.
    pub align: u64,
    /// Whether it is on an NVDIMM bus. Other DAX devices are RAM, such as that of CXL expanders.
    /// [`Sysfs::persistence`] says whether it survives power loss.
    pub persistent: bool,
}

impl Sysfs {
    /// The character device with these numbers, if it is device DAX.
    pub fn dax_device(&self, numbers: (u32, u32)) -> Option<DaxDevice> {
        let device = self
            .device("char", numbers)
            .filter(|device| device.is_dax())?;
        // Kernels before 5.10 keep the alignment with the parent device.
        let align = ["align", "../align", "device/align"]
            .iter()
            .find_map(|name| number(&device.path().join(name)));
        Some(DaxDevice {
            size: number(&device.path().join("size"))?,
            align: align
                .filter(|align| align.is_power_of_two())
                .unwrap_or(crate::HUGE_PAGE_BYTES),
            persistent: device.region().is_some(),
        })
    }
}
