//! The indexes of a pool, kept in step with its catalog.
//!
//! The registry's lock comes before the writers' gate.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use super::unopened::UnopenedIndex;
use crate::catalogued::{Catalogued, IndexInfo};
use crate::error::{Error, Result};
use crate::heap::{Building, Heap, Writer, catalog};
use crate::loss::{Flaw, Loss};
use crate::map::{self, Index, MapDescriptor};
use crate::sync::{Mutex, MutexGuard};

pub(super) type Indexes = BTreeMap<String, Arc<dyn Catalogued>>;

pub(crate) struct Registry {
    pub heap: Arc<Heap>,
    pub(super) indexes: Mutex<Indexes>,
    /// The others. Locked after them.
    pub(super) unopened: Mutex<BTreeMap<String, UnopenedIndex>>,
    /// Catalog entries that were damaged, and have been put right from the summary.
    pub(super) restored: Vec<Loss>,
    /// Locked after the writers' gate.
    links: Mutex<catalog::Links>,
    /// Held for a whole backup, since an index notes its changes for one at a time.
    pub(super) backup_turn: Mutex<()>,
}

impl Registry {
    /// It has no indexes yet.
    pub(super) fn new(heap: Arc<Heap>, links: catalog::Links, restored: Vec<Loss>) -> Self {
        Self {
            heap,
            indexes: Mutex::default(),
            unopened: Mutex::default(),
            links: Mutex::new(links),
            restored,
            backup_turn: Mutex::default(),
        }
    }

    /// The indexes that are open.
    pub fn all(&self) -> Vec<Arc<dyn Catalogued>> {
        (self
            .look()
            .iter()
            .flat_map(|indexes| indexes.values().cloned()))
        .collect()
    }

    /// After a fork that was lost, the lock may be held by a thread that is not there.
    fn look(&self) -> Option<MutexGuard<'_, Indexes>> {
        self.lock().ok().or_else(|| self.indexes.try_lock())
    }

    /// Every index, by name. It opens none.
    pub fn infos(&self) -> Vec<IndexInfo> {
        let Some(indexes) = self.look() else {
            return Vec::new();
        };
        let mut infos = Vec::from_iter(self.unopened.lock().values().map(UnopenedIndex::info));
        let open = Vec::from_iter(indexes.values().cloned());
        drop(indexes);
        infos.extend(open.iter().map(|index| index.info()));
        infos.sort_by(|a, b| a.name.cmp(&b.name));
        infos
    }

    /// The index of that name, opened if it was not.
    fn get(&self, indexes: &mut Indexes, name: &str) -> Result<Option<Arc<dyn Catalogued>>> {
        if !indexes.contains_key(name) {
            let (_loading, mut unopened) = (self.heap.loading(), self.unopened.lock());
            if let Some(index) = unopened.get_mut(name) {
                indexes.insert(name.into(), index.open()?);
                unopened.remove(name);
            }
        }
        Ok(indexes.get(name).cloned())
    }

    /// Opens every index, and gives the damage that keeps any from opening.
    pub(super) fn open_all(&self) -> Result<Vec<Loss>> {
        let (mut indexes, mut losses) = (self.lock()?, Vec::new());
        let names = Vec::from_iter(self.unopened.lock().keys().cloned());
        for name in names {
            if let Err(error) = self.get(&mut indexes, &name) {
                losses.push(Loss::of_index(&name, Flaw::of(error)?));
            }
        }
        Ok(losses)
    }

    /// The same, and fails if there is any.
    pub(super) fn ensure_all_open(&self) -> Result<()> {
        Loss::into_result(self.open_all()?, self.heap.memory.path())
    }

    /// Closes the pool, unless an index still has a handle.
    pub fn close(self) -> Result<()> {
        drop((self.indexes, self.unopened));
        Arc::into_inner(self.heap).map_or(Ok(()), Heap::close)
    }

    /// The indexes, held still. The lock is not one to wait for after a fork has been lost.
    pub(super) fn lock(&self) -> Result<MutexGuard<'_, Indexes>> {
        self.heap.ensure_owned().map(|()| self.indexes.lock())
    }

    pub fn find(&self, name: &str) -> Option<Arc<dyn Catalogued>> {
        self.indexes.lock().get(name).cloned()
    }

    /// The index of that name. Fails with `NotFound`, or with a `TypeMismatch` that quotes
    /// `requested`.
    pub fn open<T: Catalogued>(&self, name: &str, requested: &dyn Display) -> Result<Arc<T>> {
        let missing = || Error::NotFound {
            path: self.heap.memory.path().into(),
            index: name.into(),
        };
        let found = self.get(&mut *self.lock()?, name)?;
        found.ok_or_else(missing)?.into_kind(requested)
    }

    /// The map of that name, whatever its types, or else a new one as described.
    pub fn find_or_create(&self, descriptor: &MapDescriptor) -> Result<Arc<Index>> {
        descriptor.validate()?;
        let mut indexes = self.lock()?;
        if let Some(index) = self.get(&mut indexes, &descriptor.name)? {
            return index.into_kind(descriptor);
        }
        let mut writer = self.heap.sole_writer()?;
        let index = Index::create(&self.heap, &mut writer, descriptor.clone())?;
        self.publish(&mut indexes, &writer, &[index.clone() as _])?;
        Ok(index)
    }

    /// Starts to make indexes out of sight. The thread must hold no writer when the result is
    /// published or dropped.
    pub(super) fn unpublished(&self) -> Unpublished<'_> {
        Unpublished {
            registry: self,
            indexes: Vec::new(),
            names: BTreeSet::new(),
            _building: self.heap.building(),
        }
    }

    /// Adds new indexes to the catalog, all or none.
    fn publish(
        &self,
        indexes: &mut Indexes,
        sole: &Writer,
        new: &[Arc<dyn Catalogued>],
    ) -> Result<()> {
        new.iter()
            .try_for_each(|index| self.ensure_unused(indexes, index.name()))?;
        let entries = new.iter().map(|index| index.entry());
        (self.heap).poison_on_panic(|| self.links.lock().link(sole, entries))?;
        self.heap.memory.wait_durable(self.heap.memory.lsn())?;
        indexes.extend(new.iter().map(|index| (index.name().into(), index.clone())));
        Ok(())
    }

    fn ensure_unused(&self, indexes: &Indexes, name: &str) -> Result<()> {
        match indexes.contains_key(name) || self.unopened.lock().contains_key(name) {
            true => Err(Error::invalid(format!(
                "the pool already has an index {name:?}; drop it first"
            ))),
            false => Ok(()),
        }
    }

    pub fn drop_index(&self, name: &str) -> Result<bool> {
        let mut indexes = self.lock()?;
        let index = self
            .get(&mut indexes, name)
            .or_else(|error| Flaw::of(error).map(|_| None))?;
        let mut writer = self.heap.sole_writer()?;
        let mut unopened = self.unopened.lock();
        let entry = index.as_ref().map(|index| index.entry());
        let Some(entry) = entry.or(unopened.get(name).map(|index| index.entry)) else {
            return Ok(false);
        };
        (self.heap).poison_on_panic(|| self.links.lock().unlink(&writer, entry))?;
        self.heap.memory.wait_durable(self.heap.memory.lsn())?;
        indexes.remove(name);
        self.heap.poison_on_panic(|| {
            index.inspect(|index| index.destroy(&mut writer));
            unopened
                .remove(name)
                .map(|index| index.destroy(&mut writer))
        });
        Ok(true)
    }
}

/// Indexes that are freed again unless they are published.
pub(super) struct Unpublished<'a> {
    registry: &'a Registry,
    indexes: Vec<Arc<dyn Catalogued>>,
    names: BTreeSet<String>,
    _building: Building,
}

impl Unpublished<'_> {
    /// Fails if the name is taken, so that no index is built in vain.
    pub fn ensure_unused(&self, name: &str) -> Result<()> {
        if self.names.contains(name) {
            return Err(Error::invalid(format!("a second index named {name:?}")));
        }
        self.registry.ensure_unused(&*self.registry.lock()?, name)
    }

    pub fn push(&mut self, index: Arc<dyn Catalogued>) {
        self.names.insert(index.name().into());
        self.indexes.push(index);
    }

    /// Adds them to the catalog, all or none.
    pub fn publish(mut self) -> Result<()> {
        let registry = self.registry;
        let (mut indexes, writer) = (registry.lock()?, registry.heap.sole_writer()?);
        registry.publish(&mut indexes, &writer, &self.indexes)?;
        let maps = Vec::from_iter(
            self.indexes
                .iter()
                .filter_map(|index| index.as_kind::<Index>()),
        );
        map::announce(&registry.heap, &maps);
        drop((indexes, writer));
        self.indexes.clear();
        Ok(())
    }
}

impl Drop for Unpublished<'_> {
    fn drop(&mut self) {
        let mut writer = self.registry.heap.pause_writers();
        self.indexes
            .iter()
            .for_each(|index| index.destroy(&mut writer));
    }
}
