//! Draining the queues between the CPU caches and the media.

use std::fs::OpenOptions;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use super::Sysfs;

impl Sysfs {
    /// Has the kernel push what was flushed from the CPU caches on to the media, in each region
    /// behind a device.
    ///
    /// Returns whether there are regions and all were flushed. Only root may ask, and some
    /// regions have no means to, such as virtio-pmem on Linux 6.1. The rest are flushed regardless.
    ///
    /// # Errors
    ///
    /// If a flush was asked for and failed.
    pub fn deep_flush(&self, class: &str, numbers: (u32, u32)) -> io::Result<bool> {
        let regions = self.regions(class, numbers);
        // Collected first, so that one failure keeps no other region from being flushed.
        let outcomes: Vec<_> = regions.iter().map(|region| flush(region)).collect();
        (outcomes.into_iter()).try_fold(!regions.is_empty(), |all, flushed| Ok(flushed? && all))
    }
}

fn flush(region: &Path) -> io::Result<bool> {
    // The kernel refuses even root here if the region needs no flush or has no means of one.
    let Ok(mut file) = OpenOptions::new()
        .write(true)
        .open(region.join("deep_flush"))
    else {
        return Ok(false);
    };
    match file.write_all(b"1") {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
