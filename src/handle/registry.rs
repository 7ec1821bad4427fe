//! The open indexes of a pool, kept in step with its catalog.
//!
//! The registry's lock comes before the writers' gate.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use super::kinds;
use crate::catalogued::{self, Catalogued};
use crate::error::{Error, Result};
use crate::map::log::{Maps, Pending};
use crate::map::{Description, Index};
use crate::pool::{Building, Census, Store, Writer, catalog};
use crate::sync::{Mutex, MutexGuard};

pub(super) type Indexes = BTreeMap<String, Arc<dyn Catalogued>>;

pub(crate) struct Registry {
    pub store: Arc<Store>,
    pub(super) indexes: Mutex<Indexes>,
    /// Locked after the writers' gate.
    links: Mutex<catalog::Links>,
    /// Held for a whole backup, since an index notes its changes for one at a time.
    pub(super) backup_turn: Mutex<()>,
}

impl Registry {
    /// Finds every index and what is free, and finishes whatever a crash interrupted.
    pub fn recover(store: Store) -> Result<Self> {
        let store = Arc::new(store);
        let (memory, mut indexes) = (&store.memory, Indexes::new());
        let mut census = Census::new(memory);
        let entries = catalog::read(memory, &mut census)?;
        let links = catalog::Links::new(entries.iter().map(|(entry, _)| *entry));
        for (entry, bytes) in entries {
            let blueprint = catalogued::parse_description(memory, entry.at, &bytes, kinds::parse)?;
            let index = blueprint.open(&store, entry, &mut census)?;
            if indexes.insert(index.name().into(), index).is_some() {
                return Err(memory.corrupt(entry.at, "two indexes have one name"));
            }
        }
        let batch = Pending::find(&store, &mut census)?;
        store.adopt(&census);

        let registry = Self {
            store: store.clone(),
            indexes: Mutex::new(indexes),
            links: Mutex::new(links),
            backup_turn: Mutex::default(),
        };
        if store.suspect {
            registry.check()?;
        }
        registry.all().iter().try_for_each(|index| index.tidy())?;
        batch.finish(&registry.maps())?;
        store.finish_opening()?;
        Ok(registry)
    }

    pub fn all(&self) -> Vec<Arc<dyn Catalogued>> {
        self.indexes.lock().values().cloned().collect()
    }

    fn maps(&self) -> Maps {
        let all = self.all().into_iter();
        let maps = all.filter_map(|index| index.into_kind::<Index>(&"a map").ok());
        maps.map(|map| (map.entry.at, map)).collect()
    }

    /// Closes the pool, unless an index still has a handle.
    pub fn close(self) -> Result<()> {
        drop(self.indexes);
        Arc::into_inner(self.store).map_or(Ok(()), Store::close)
    }

    /// The indexes, held still. The lock is not one to wait for after a fork has been lost.
    pub(super) fn lock(&self) -> Result<MutexGuard<'_, Indexes>> {
        self.store.ensure_owned().map(|()| self.indexes.lock())
    }

    pub fn find(&self, name: &str) -> Option<Arc<dyn Catalogued>> {
        self.indexes.lock().get(name).cloned()
    }

    /// The index of that name. Fails with `NotFound`, or with a `TypeMismatch` that quotes
    /// `requested`.
    pub fn open<T: Catalogued>(&self, name: &str, requested: &dyn Display) -> Result<Arc<T>> {
        let missing = || Error::NotFound {
            path: self.store.memory.path().into(),
            index: name.into(),
        };
        let found = self.lock()?.get(name).cloned();
        found.ok_or_else(missing)?.into_kind(requested)
    }

    /// The map of that name, whatever its types, or else a new one as described.
    pub fn find_or_create(&self, description: &Description) -> Result<Arc<Index>> {
        description.validate()?;
        let mut indexes = self.lock()?;
        if let Some(index) = indexes.get(&description.name) {
            return index.clone().into_kind(description);
        }
        let mut writer = self.store.sole_writer()?;
        let index = Index::create(&self.store, &mut writer, description.clone())?;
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
            _building: self.store.building(),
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
            .try_for_each(|index| ensure_unused(indexes, index.name()))?;
        let entries = new.iter().map(|index| index.entry());
        (self.store).changing(|| self.links.lock().link(sole, entries))?;
        self.store.memory.settle(self.store.memory.ticket())?;
        indexes.extend(new.iter().map(|index| (index.name().into(), index.clone())));
        Ok(())
    }

    pub fn drop_index(&self, name: &str) -> Result<bool> {
        let mut indexes = self.lock()?;
        let mut writer = self.store.sole_writer()?;
        let Some(index) = indexes.get(name).cloned() else {
            return Ok(false);
        };
        (self.store).changing(|| self.links.lock().unlink(&writer, index.entry()))?;
        self.store.memory.settle(self.store.memory.ticket())?;
        indexes.remove(name);
        self.store.changing(|| index.destroy(&mut writer));
        Ok(true)
    }

    pub fn check(&self) -> Result<()> {
        let store = &*self.store;
        let indexes = self.lock()?;
        let _quiet = store.pause_writers();
        store.settle_all()?;
        store.reading(|| self.check_paused(&indexes))
    }

    fn check_paused(&self, indexes: &Indexes) -> Result<()> {
        let (store, memory) = (&*self.store, &self.store.memory);
        let mut census = Census::new(memory);
        let entries = catalog::read(memory, &mut census)?;
        for (entry, bytes) in &entries {
            let blueprint = catalogued::parse_description(memory, entry.at, bytes, kinds::parse)?;
            match indexes
                .get(blueprint.name())
                .filter(|index| index.entry() == *entry)
            {
                Some(index) => index.check(&mut census)?,
                None => return Err(memory.corrupt(entry.at, "the catalog has gained an index")),
            }
        }
        Pending::find(store, &mut census)?;
        store.audit(census)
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
        ensure_unused(&*self.registry.lock()?, name)
    }

    pub fn push(&mut self, index: Arc<dyn Catalogued>) {
        self.names.insert(index.name().into());
        self.indexes.push(index);
    }

    /// Adds them to the catalog, all or none.
    pub fn publish(mut self) -> Result<()> {
        let registry = self.registry;
        registry.publish(
            &mut *registry.lock()?,
            &registry.store.sole_writer()?,
            &self.indexes,
        )?;
        self.indexes.clear();
        Ok(())
    }
}

impl Drop for Unpublished<'_> {
    fn drop(&mut self) {
        let mut writer = self.registry.store.pause_writers();
        self.indexes
            .iter()
            .for_each(|index| index.destroy(&mut writer));
    }
}

fn ensure_unused(indexes: &Indexes, name: &str) -> Result<()> {
    match indexes.contains_key(name) {
        true => Err(Error::invalid(format!(
            "the pool already has an index {name:?}; drop it first"
        ))),
        false => Ok(()),
    }
}
