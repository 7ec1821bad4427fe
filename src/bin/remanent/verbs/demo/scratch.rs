//! The demo's pool file, which cannot outlive the demo.
//!
//! The file loses its name as soon as it is formatted and is then reached through `/proc`, so the
//! kernel frees it however the process ends. Without `/proc` it keeps its name until it is dropped.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::{env, process};

use remanent::{Medium, Pool};
use tempfile::TempDir;

use crate::failure::{Failure, Outcome};

const TMPFS: &str = "/dev/shm";
/// Room for all the keys, so that a small tmpfs is found out before the demo starts.
const POOL_BYTES: u64 = 48 << 20;

pub struct Scratch {
    directory: PathBuf,
    path: PathBuf,
    _file: File,
    _name: Option<TempDir>,
}

impl Scratch {
    pub fn create(medium: Medium) -> Outcome<Self> {
        Self::create_in(TMPFS.into(), medium).or_else(|_| Self::create_in(env::temp_dir(), medium))
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// A path that a child process can open too.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn create_in(directory: PathBuf, medium: Medium) -> Outcome<Self> {
        let name = TempDir::with_prefix_in("remanent-demo-", &directory)
            .map_err(|error| Failure::at(&directory, error))?;
        let named = name.path().join("demo.pool");
        let options = Pool::options().medium(medium).initial_size(POOL_BYTES);
        drop(options.create(&named)?);
        let file = File::open(&named).map_err(|error| Failure::at(&named, error))?;
        let unnamed = PathBuf::from(format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()));
        let (path, name) = if unnamed.exists() {
            (unnamed, None)
        } else {
            (named, Some(name))
        };
        Ok(Self {
            directory,
            path,
            _file: file,
            _name: name,
        })
    }
}
