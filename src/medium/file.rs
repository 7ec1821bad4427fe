//! Opening and locking a path, and the storage of an ordinary or fsdax file.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use remanent_sys::cpu::Flusher;
use remanent_sys::sysfs::Sysfs;
use remanent_sys::view::{Refusal, View};
use remanent_sys::{HUGE_PAGE_BYTES, Mapping, Sharing, file};

use super::device::DeviceStorage;
use super::storage::copy_of;
use super::{Latency, Medium, Shutdowns, Storage};
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// Write, making an empty file if there is none.
    Create,
}

/// An open file under `flock`.
pub(super) struct LockedFile {
    pub file: File,
    pub path: PathBuf,
    pub sysfs: Sysfs,
}

impl LockedFile {
    pub fn dax_flusher(&self) -> Flusher {
        Flusher::detect()
            .filter(|_| !self.sysfs.caches_are_persistent())
            .unwrap_or(Flusher::NONE)
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the descriptor and its lock.
        let _ = self.file.unlock();
    }
}

/// Opens and locks a file or DAX device, without reading or changing it.
pub(crate) fn open_storage(path: &Path, access: Access, sysfs: Sysfs) -> Result<Arc<dyn Storage>> {
    let writable = access != Access::Read;
    let file = OpenOptions::new()
        .read(true)
        .write(writable)
        .create(access == Access::Create)
        .custom_flags(file::OPEN_WITHOUT_WAITING)
        .open(path)
        .map_err(Error::io(path, "open the pool"))?;
    let status = file
        .metadata()
        .map_err(Error::io(path, "examine the pool"))?;
    let numbers = file::device_numbers(status.rdev());
    let device = status
        .file_type()
        .is_char_device()
        .then(|| sysfs.dax_device(numbers))
        .flatten();
    if device.is_none() && !status.is_file() {
        return Err(Error::NotAPool {
            path: path.into(),
            cause: "it is neither a file nor a DAX device",
        });
    }
    match if writable {
        file.try_lock()
    } else {
        file.try_lock_shared()
    } {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Err(Error::Locked { path: path.into() }),
        Err(TryLockError::Error(error)) => return Err(Error::io(path, "lock the pool")(error)),
    }
    let locked = LockedFile {
        file,
        path: path.into(),
        sysfs,
    };
    let storage: io::Result<Arc<dyn Storage>> = match device {
        Some(device) => {
            DeviceStorage::new(locked, device, numbers, writable).map(|it| Arc::new(it) as _)
        }
        None => FileStorage::new(locked, status.dev(), writable).map(|it| Arc::new(it) as _),
    };
    storage.map_err(Error::io(path, "map the pool"))
}

struct FileStorage {
    locked: LockedFile,
    best_medium: Medium,
    file_system_device: u64,
    writable: bool,
}

impl FileStorage {
    fn new(locked: LockedFile, file_system_device: u64, writable: bool) -> io::Result<Self> {
        let best_medium = if file::is_in_memory(&locked.file)? {
            Medium::Emulated(Latency::NONE)
        } else if Flusher::detect().is_some() && Mapping::offers_dax(&locked.file, writable)? {
            Medium::Dax
        } else {
            Medium::File
        };
        Ok(Self {
            locked,
            best_medium,
            file_system_device,
            writable,
        })
    }

    fn is_in_memory(&self) -> bool {
        matches!(self.best_medium, Medium::Emulated(_))
    }

    /// For file systems without `fallocate`: writing is the other way to be given blocks.
    fn extend_with_zeroes(&self, end: u64) -> io::Result<()> {
        let zeroes = vec![0; 1 << 20];
        (self.len()?..end)
            .step_by(zeroes.len())
            .try_for_each(|at| self.write_at(&zeroes[..zeroes.len().min((end - at) as usize)], at))
    }
}

impl Storage for FileStorage {
    fn path(&self) -> &Path {
        &self.locked.path
    }

    fn best_medium(&self) -> Medium {
        self.best_medium
    }

    fn dax_flusher(&self) -> Flusher {
        self.locked.dax_flusher()
    }

    fn shutdowns(&self) -> Option<Shutdowns> {
        self.locked
            .sysfs
            .unsafe_shutdowns("block", file::device_numbers(self.file_system_device))
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.locked.file.metadata()?.len())
    }

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<()> {
        self.locked.file.read_exact_at(bytes, at)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.locked.file.write_all_at(bytes, at)
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let shortfall = range
            .end
            .saturating_sub(self.locked.file.metadata()?.blocks() * 512);
        // Asking for more than there is would fill the disk for everybody until it is refused.
        if shortfall > 64 << 20 && shortfall > file::free_bytes(&self.locked.file)? {
            return Err(io::ErrorKind::StorageFull.into());
        }
        match file::allocate(&self.locked.file, range.clone()) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                self.extend_with_zeroes(range.end)
            }
            // Some file systems, when full, refuse even blocks that the file has already.
            Err(error)
                if error.kind() == io::ErrorKind::StorageFull
                    && range.start == 0
                    && shortfall == 0
                    && range.end <= self.len()? =>
            {
                Ok(())
            }
            other => other,
        }
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.locked.file.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.locked.file.sync_data()
    }

    fn sync_name(&self) -> io::Result<()> {
        let path = self.path().canonicalize()?;
        File::open(path.parent().unwrap_or(&path))?.sync_all()
    }

    fn map(&self, capacity: u64, len: u64, sharing: Sharing) -> io::Result<Mapping> {
        // On tmpfs even reading a hole takes a page, and is SIGBUS if there is none to be had.
        if !self.writable
            && self.is_in_memory()
            && self.locked.file.metadata()?.blocks() * 512 < len
        {
            return copy_of(self, len);
        }
        Mapping::file(&self.locked.file, capacity, 0, sharing)
    }

    fn view(&self, offsets: &[u64], sharing: Sharing) -> Result<View, Refusal> {
        View::new(&self.locked.file, offsets, sharing)
    }

    fn use_huge_pages(&self, mapping: &Mapping, range: Range<u64>) {
        let (start, end) = (range.start / HUGE_PAGE_BYTES, range.end / HUGE_PAGE_BYTES);
        if !self.is_in_memory() {
            return;
        }
        for page in (start..end).map(|page| page * HUGE_PAGE_BYTES) {
            // tmpfs collapses only a range that is inside the file and not all hole. Allocating
            // just its last byte saves making 512 small pages only to copy them.
            let page = page..page + HUGE_PAGE_BYTES;
            if self
                .allocate(page.end - 1..page.end)
                .and_then(|()| mapping.collapse(page))
                .is_err()
            {
                return;
            }
        }
    }
}
