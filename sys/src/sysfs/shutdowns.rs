//! How often each DIMM lost power without saving its queues.
//!
//! Pools store a hash of the names, so a DIMM's name and its place in the list must never change.

use std::collections::BTreeSet;
use std::path::Path;

use super::Sysfs;
use super::attribute::{number, numbered, text};

impl Sysfs {
    /// The name and unsafe-shutdown count of each DIMM behind a device, if all report one.
    pub fn unsafe_shutdowns(&self, class: &str, numbers: (u32, u32)) -> Option<Vec<(String, u64)>> {
        // Ordered by their DIMMs' names, since regions may be numbered otherwise at the next boot.
        let regions: BTreeSet<_> = (self.regions(class, numbers).iter())
            .map(|region| self.dimms(region))
            .collect::<Option<_>>()?;
        (!regions.is_empty()).then(|| regions.into_iter().flatten().collect())
    }

    fn dimms(&self, region: &Path) -> Option<Vec<(String, u64)>> {
        let dimms: Vec<_> = (numbered(region, "mapping").iter())
            .map(|mapping| self.dimm(region, text(mapping)?.split(',').next()?))
            .collect::<Option<_>>()?;
        (!dimms.is_empty()).then_some(dimms)
    }

    fn dimm(&self, region: &Path, nmem: &str) -> Option<(String, u64)> {
        let dimm = self.nvdimm_devices().join(nmem);
        ["nfit", "cxl", "papr"].into_iter().find_map(|family| {
            let count = number(&dimm.join(family).join("dirty_shutdown"))?;
            let name = match family {
                // These have no id, but each has a bus of its own, under a device that firmware
                // names.
                "papr" => region.ancestors().nth(2)?.file_name()?.to_str()?.to_owned(),
                _ => text(&dimm.join(family).join("id"))?,
            };
            Some((name, count))
        })
    }
}
