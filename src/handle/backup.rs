//! A consistent copy beside writers.
//!
//! Each index is exported into a new one while it notes what is written. That is then copied
//! again, in rounds, the last with writers paused.

use std::fs::{self, File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Pool;
use super::registry::{Indexes, Registry};
use crate::catalogued::Catalogued;
use crate::error::{Error, Result};
use crate::limits::MAX_POOL_BYTES;
use crate::medium::{Latency, Medium};

/// Rounds of catching up before writers are paused, and how few keys make another pointless.
const ROUNDS: usize = 4;
const FEW_KEYS: usize = 256;

pub(super) fn write(source: &Registry, path: &Path) -> Result<()> {
    let failed = || Error::io(path, "write the backup");
    if path.symlink_metadata().is_ok() {
        return Err(Error::exists(path, "write the backup"));
    }
    let partial = Partial::beside(path, source.store.memory.path()).map_err(failed())?;
    // No journal is needed: the file is synced once, before it gets its name.
    let copy = Pool::options()
        .medium(Medium::Emulated(Latency::NONE))
        .max_size(MAX_POOL_BYTES)
        .create(&partial.path)?;
    copy_indexes(source, &copy.registry)?;
    drop(copy);
    partial.publish(path).map_err(failed())
}

fn copy_indexes(source: &Registry, copy: &Registry) -> Result<()> {
    let _turn = source.backup_turn.lock();
    let watch = Watch::start(source);
    let is_current = |indexes: &Indexes, index: &Arc<dyn Catalogued>| {
        (indexes.get(index.name())).is_some_and(|current| Arc::ptr_eq(current, index))
    };
    for round in 0..=ROUNDS {
        let mut copied = 0;
        for index in &watch.indexes {
            match update(&**index, copy) {
                Ok(count) => copied += count,
                Err(_) if !is_current(&source.indexes.lock(), index) => {}
                Err(error) => return Err(error),
            }
        }
        if round != 0 && copied < FEW_KEYS {
            break;
        }
    }

    let indexes = source.indexes.lock();
    let _quiet = source.store.pause_writers();
    // A poisoned pool may be in the middle of a batch.
    source.store.sync()?;
    for index in &watch.indexes {
        if !is_current(&indexes, index) {
            copy.drop_index(index.name())?;
        }
    }
    indexes
        .values()
        .try_for_each(|index| update(&**index, copy).map(drop))
}

/// Copies what has changed since the last call, or else all, and returns the number of entries.
fn update(index: &dyn Catalogued, copy: &Registry) -> Result<usize> {
    if let Some(target) = copy.find(index.name()) {
        if let Some(count) = index.catch_up(&*target)? {
            return Ok(count);
        }
        copy.drop_index(index.name())?;
    }
    let mut new = copy.unpublished();
    let target = index
        .blueprint()
        .import(&copy.store, &mut |visit| index.export(visit))?;
    let entries = target.info().entries;
    new.push(target);
    new.publish().map(|()| entries as usize)
}

/// Indexes that note their changes until this is dropped.
struct Watch<'a> {
    source: &'a Registry,
    indexes: Vec<Arc<dyn Catalogued>>,
}

impl<'a> Watch<'a> {
    fn start(source: &'a Registry) -> Self {
        let watch = Self {
            source,
            indexes: source.all(),
        };
        watch.set(true);
        watch
    }

    fn set(&self, on: bool) {
        let _quiet = self.source.store.pause_writers();
        self.indexes.iter().for_each(|index| index.watch(on));
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.set(false);
    }
}

/// The copy under a name of its own, which goes when this is dropped.
struct Partial {
    path: PathBuf,
    file: File,
}

impl Partial {
    fn beside(target: &Path, source: &Path) -> std::io::Result<Self> {
        let path = target.with_file_name(format!(".remanent-{:016x}.partial", fastrand::u64(..)));
        // No more readable than the pool that it copies.
        let mode = source
            .metadata()
            .map_or(0, |status| status.permissions().mode() & 0o066)
            | 0o600;
        let file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(&path)?;
        Ok(Self { path, file })
    }

    fn publish(self, target: &Path) -> std::io::Result<()> {
        self.file.sync_all()?;
        let directory = self.path.canonicalize()?.with_file_name("");
        // A link, unlike a rename, refuses to replace a file that has appeared meanwhile.
        match fs::hard_link(&self.path, target) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                fs::rename(&self.path, target)?
            }
            linked => linked?,
        }
        drop(self);
        File::open(directory)?.sync_all()
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
