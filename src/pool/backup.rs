//! A consistent copy beside writers.
//!
//! Each index is exported into a new one while it notes what is written. That is then copied
//! again, in rounds, the last with writers paused.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use super::partial::Partial;
#[cfg(test)]
pub(crate) use super::partial::Replacement;
use super::registry::{Indexes, Registry};
use crate::catalogued::{Catalogued, NoteBudget};
use crate::error::{Error, Result};
use crate::heap::{Heap, Intent, OpenConfig};
use crate::medium::{Latency, Medium};
use crate::storage::{LockedFile, Storage};

/// Rounds of catching up before writers are paused, and how few keys make another pointless.
const ROUNDS: usize = 4;
const FEW_KEYS: usize = 256;

pub(super) fn write(source: &Registry, path: &Path) -> Result<()> {
    ensure_vacant(path)?;
    source.heap.ensure_owned()?;
    write_with(source, path, |copy| copy_indexes(source, copy))
}

pub(super) fn ensure_vacant(path: &Path) -> Result<()> {
    match path.symlink_metadata() {
        Ok(_) => Err(Error::exists(path, "write the copy", None)),
        Err(_) => Ok(()),
    }
}

/// Makes a new pool with what `copy` puts into it. It has its name only once it is whole and durable.
pub(super) fn write_with<T>(
    source: &Registry,
    path: &Path,
    copy: impl FnOnce(&Registry) -> Result<T>,
) -> Result<T> {
    let failed = || Error::io(path, "write the copy");
    // No more readable than the pool that it copies.
    let mode = (source.heap.memory.path().metadata())
        .map_or(0, |status| status.permissions().mode() & 0o066);
    let partial = Partial::create(path, mode | 0o600).map_err(failed())?;
    let locked = storage_of(&partial, path)?;
    let outcome = create_with(locked.clone(), copy)?;
    partial.publish().map_err(failed()).map(|()| outcome)
}

/// It keeps the file locked for as long as it lives.
pub(super) fn storage_of(partial: &Partial, path: &Path) -> Result<Arc<dyn Storage>> {
    let file = (partial.file.try_clone()).map_err(Error::io(path, "write the copy"))?;
    LockedFile::new(file, path, true)?.into_storage()
}

/// Makes a closed and durable copy on blank storage.
pub(crate) fn copy_to(source: &Registry, storage: Arc<dyn Storage>) -> Result<()> {
    create_with(storage, |copy| copy_indexes(source, copy))
}

fn create_with<T>(
    storage: Arc<dyn Storage>,
    fill: impl FnOnce(&Registry) -> Result<T>,
) -> Result<T> {
    let mut config = OpenConfig::default();
    // No journal is needed where it can be avoided: the file is synced before it gets its name.
    config.settings.medium = match storage.suits_shared_mapping() {
        true => Medium::Emulated(Latency::NONE),
        false => Medium::File,
    };
    config.settings.deferred = true;
    let copy = Registry::recover(Heap::open(storage, config, Intent::Create)?)?;
    let outcome = fill(&copy)?;
    copy.close().map(|()| outcome)
}

fn copy_indexes(source: &Registry, copy: &Registry) -> Result<()> {
    let _turn = source.backup_turn.lock();
    source.ensure_all_open()?;
    let watch = Watch::start(source);
    let is_current = |indexes: &Indexes, index: &Arc<dyn Catalogued>| {
        (indexes.get(index.name())).is_some_and(|current| Arc::ptr_eq(current, index))
    };
    let mut before = usize::MAX;
    for round in 0..=ROUNDS {
        let mut copied = 0;
        watch.budget.renew();
        for index in &watch.indexes {
            match update(&**index, copy) {
                Ok(count) => copied += count,
                Err(_) if !is_current(&source.indexes.lock(), index) => {}
                Err(error) => return Err(error),
            }
        }
        // Writers that keep pace with the copying are not caught by more of it.
        if round != 0 && (copied < FEW_KEYS || copied >= before) {
            break;
        }
        before = copied;
    }

    let indexes = source.indexes.lock();
    let _quiet = source.heap.pause_writers();
    // A poisoned pool may be in the middle of a batch.
    source.heap.sync_all()?;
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
        .descriptor()
        .import(&copy.heap, &mut |visit| index.export_watched(visit))?;
    let entries = target.info().entries;
    new.push(target);
    new.publish().map(|()| entries as usize)
}

/// Indexes that note their changes until this is dropped.
struct Watch<'a> {
    source: &'a Registry,
    indexes: Vec<Arc<dyn Catalogued>>,
    budget: NoteBudget,
}

impl<'a> Watch<'a> {
    fn start(source: &'a Registry) -> Self {
        let watch = Self {
            source,
            indexes: source.all(),
            budget: NoteBudget::default(),
        };
        watch.set(true);
        watch
    }

    fn set(&self, on: bool) {
        let _quiet = self.source.heap.pause_writers();
        let budget = on.then_some(&self.budget);
        self.indexes.iter().for_each(|index| index.watch(budget));
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.set(false);
    }
}
