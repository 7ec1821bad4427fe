//! A pool file for the fuzz targets to work in.

mod seeds;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use remanent::{Latency, Medium, Options, Pool};

pub use seeds::Seeds;

/// A file without a name, so that nothing is left behind when the fuzzer aborts.
pub struct Scratch(File);

impl Scratch {
    /// Makes the file in memory where that is offered, since a disk's syncs would set the pace.
    pub fn holding(image: &[u8]) -> Self {
        let file = tempfile::tempfile_in("/dev/shm")
            .or_else(|_| tempfile::tempfile())
            .unwrap();
        file.write_all_at(image, 0).unwrap();
        Self(file)
    }

    pub fn path(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.0.as_raw_fd()).into()
    }

    pub fn bytes(&self) -> Vec<u8> {
        std::fs::read(self.path()).unwrap()
    }
}

/// The bytes of a pool that `fill` wrote, closed or as a killed process would leave it.
pub fn image(on_disk: bool, crashed: bool, fill: impl FnOnce(&Pool)) -> Vec<u8> {
    // Creating a pool syncs its directory, so this file needs a name.
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("seed.pool");
    let pool = options(on_disk).create(&path).unwrap();
    fill(&pool);
    pool.sync().unwrap();
    let _still_open = crashed.then_some(pool);
    std::fs::read(path).unwrap()
}

pub fn options(on_disk: bool) -> Options {
    let medium = if on_disk {
        Medium::File
    } else {
        Medium::Emulated(Latency::NONE)
    };
    Pool::options()
        .medium(medium)
        .deferred(true)
        .max_size(4 << 20)
}

pub fn dumped(pool: &Pool) -> remanent::Result<Vec<u8>> {
    let mut text = Vec::new();
    pool.dump(&mut text).map(|()| text)
}

/// Whether a scan ends or fails within far more entries than any seed holds.
pub fn ends<T>(scan: impl Iterator<Item = remanent::Result<T>>) -> bool {
    scan.map_while(Result::ok).nth(1 << 20).is_none()
}
