//! A pool file that cannot outlive the process.
//!
//! The file loses its name as soon as it is formatted and is then reached through `/proc`, so the
//! kernel frees it however the process ends. Without `/proc` it keeps its name until it is dropped.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process;

use remanent::Options;
use tempfile::TempDir;

use crate::failure::{Failure, Outcome};

pub const TMPFS: &str = "/dev/shm";

pub struct Scratch {
    directory: PathBuf,
    path: PathBuf,
    _file: File,
    name: Option<TempDir>,
}

impl Scratch {
    pub fn create(directory: PathBuf, options: Options) -> Outcome<Self> {
        let name = TempDir::with_prefix_in("remanent-", &directory)
            .map_err(|error| Failure::at(&directory, error))?;
        let named = name.path().join("scratch.pool");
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
            name,
        })
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// A path that a child process can open too.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The folder that holds the file, if it has had to keep its name.
    pub fn folder(&self) -> Option<&Path> {
        self.name.as_ref().map(TempDir::path)
    }
}
