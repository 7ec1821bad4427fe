//! Opening a path and locking what is there.

use std::fs::{File, Metadata, OpenOptions, TryLockError};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use remanent_sys::cpu::Flusher;
use remanent_sys::file;
use remanent_sys::sysfs::Sysfs;

use super::ownership::Ownership;
use crate::error::{Error, Result};

/// `flock` has no timeout, so a waiter asks again at about this interval.
const POLL_MICROSECONDS: u64 = 2000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// Write, making an empty file if there is none.
    Create,
}

/// An open file under `flock`.
pub(crate) struct LockedFile {
    pub(super) file: File,
    pub(super) status: Metadata,
    pub(super) path: PathBuf,
    pub(super) writable: bool,
    pub(super) sysfs: Sysfs,
    pub(super) ownership: Ownership,
}

impl LockedFile {
    /// Opens and locks a path, waiting up to `patience` for another holder to let go.
    pub fn open(path: &Path, access: Access, patience: Duration) -> Result<Self> {
        let start = Instant::now();
        loop {
            let file = OpenOptions::new()
                .read(true)
                .write(access != Access::Read)
                .create(access == Access::Create)
                .custom_flags(file::OPEN_WITHOUT_WAITING)
                .open(path)
                .map_err(Error::io(path, "open the pool"))?;
            let left = patience.saturating_sub(start.elapsed());
            match Self::new(file, path, access != Access::Read) {
                Ok(locked) if locked.is_replaced() && !left.is_zero() => {}
                Ok(locked) if locked.is_replaced() => {
                    return Err(Error::Locked { path: path.into() });
                }
                Err(Error::Locked { .. }) if !left.is_zero() => {
                    let pause = fastrand::u64(POLL_MICROSECONDS / 2..POLL_MICROSECONDS * 2);
                    std::thread::sleep(left.min(Duration::from_micros(pause)));
                }
                outcome => return outcome,
            }
        }
    }

    /// Locks an open file, which messages will call `path`.
    pub fn new(file: File, path: &Path, writable: bool) -> Result<Self> {
        let ownership = Ownership::new().map_err(Error::io(path, "map the pool"))?;
        let status = (file.metadata()).map_err(Error::io(path, "examine the pool"))?;
        let locking = match writable {
            true => file.try_lock(),
            false => file.try_lock_shared(),
        };
        match locking {
            Ok(()) => Ok(Self {
                file,
                status,
                path: path.into(),
                writable,
                sysfs: Sysfs::default(),
                ownership,
            }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked { path: path.into() }),
            Err(TryLockError::Error(error)) => Err(Error::io(path, "lock the pool")(error)),
        }
    }

    /// Whether the lock's last holder took the file's name away, after it was opened here.
    fn is_replaced(&self) -> bool {
        let identity = |status: &Metadata| (status.dev(), status.ino());
        match self.path.metadata() {
            Ok(named) => identity(&named) != identity(&self.status),
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        }
    }

    pub(super) fn dax_flusher(&self) -> Flusher {
        Flusher::detect()
            .filter(|_| !self.sysfs.caches_are_persistent())
            .unwrap_or(Flusher::NONE)
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough, since children share the descriptor and its lock. For the same
        // reason only the process that has the pool may let go.
        if self.ownership.claim_to_close() {
            let _ = self.file.unlock();
        }
    }
}
