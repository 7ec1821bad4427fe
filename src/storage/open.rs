//! Which storage a locked file is.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::sync::Arc;

use remanent_sys::file;

use super::Storage;
use super::device::DeviceStorage;
use super::file::FileStorage;
use super::lock::LockedFile;
use crate::error::{Error, Result};

impl LockedFile {
    /// Examines a file or DAX device, without reading or changing it.
    pub fn into_storage(self) -> Result<Arc<dyn Storage>> {
        let (path, numbers) = (self.path.clone(), file::device_numbers(self.status.rdev()));
        let is_device = self.status.file_type().is_char_device();
        let storage = match is_device.then(|| self.sysfs.dax_device(numbers)).flatten() {
            Some(device) => DeviceStorage::new(self, device, numbers).map(|it| Arc::new(it) as _),
            None if self.status.is_file() => FileStorage::new(self).map(|it| Arc::new(it) as _),
            None => {
                let cause = "it is neither a file nor a DAX device";
                return Err(Error::NotAPool { path, cause });
            }
        };
        storage.map_err(Error::io(&path, "map the pool"))
    }
}
