//! The pools that this process has open. A pool can be opened only once, so all connections share it.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use libsqlite3_sys as ffi;
use remanent::Pool;

use crate::error::{Error, Result};
use crate::stored::catalog;

/// Pools are opened and closed under this lock, so that no open finds one half closed.
static OPEN: Mutex<Vec<OpenPool>> = Mutex::new(Vec::new());

struct OpenPool {
    id: FileId,
    pool: Pool,
    leases: usize,
}

/// Tells a file by whatever path it is reached. A forked child does not share its parent's pools.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileId {
    process: u32,
    device: u64,
    inode: u64,
}

impl FileId {
    fn of(path: &Path) -> std::io::Result<Self> {
        path.metadata().map(|file| Self {
            process: std::process::id(),
            device: file.dev(),
            inode: file.ino(),
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Create,
    Write,
    /// For writing if that is possible, since another table may need it.
    Read,
}

/// A share in an open pool, which closes with the last. Drop the pool's maps and iterators first.
pub struct Lease {
    pub pool: Pool,
    /// After `pool`, so that it is dropped later.
    claim: Claim,
}

struct Claim(FileId);

fn open_pools() -> MutexGuard<'static, Vec<OpenPool>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Lease {
    pub fn take(path: &Path, access: Access) -> Result<Self> {
        let mut pools = open_pools();
        let id = FileId::of(path).ok();
        let known = pools.iter().position(|open| Some(open.id) == id);
        let index = match known {
            Some(index) => index,
            None => {
                let pool = open(path, access)?;
                let id = FileId::of(path).map_err(|cause| {
                    Error::new(ffi::SQLITE_CANTOPEN, format!("{path:?}: {cause}"))
                })?;
                catalog::sweep_all(&pool);
                let leases = 0;
                pools.push(OpenPool { id, pool, leases });
                pools.len() - 1
            }
        };
        let open = &mut pools[index];
        open.leases += 1;
        Ok(Self {
            pool: open.pool.clone(),
            claim: Claim(open.id),
        })
    }

    pub fn id(&self) -> FileId {
        self.claim.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        open_pools().retain_mut(|open| {
            open.leases -= usize::from(open.id == self.0);
            open.leases != 0
        });
    }
}

fn open(path: &Path, access: Access) -> Result<Pool> {
    use remanent::Error::{Io, Locked};
    let read_only = || Pool::options().read_only(true).open(path);
    let opened = match access {
        Access::Create => Pool::open_or_create(path),
        Access::Write | Access::Read => Pool::open(path),
    };
    let opened = opened.or_else(|error| match &error {
        Locked { .. } if access == Access::Read => read_only(),
        Io { source, .. } => match source.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                read_only().or(Err(error))
            }
            _ => Err(error),
        },
        _ => Err(error),
    });
    opened.map_err(|error| match error {
        Io { .. } => Error::new(ffi::SQLITE_CANTOPEN, error.to_string()),
        _ => error.into(),
    })
}
