//! The open indexes of a pool, kept in step with its catalog.
//!
//! The registry's lock comes before the writers' gate.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use super::kinds;
use crate::catalogued::{self, Catalogued};
use crate::error::{Error, Result};
use crate::heap::catalog::{self, Catalog};
use crate::heap::{Building, Heap, MarkBitmap, Writer};
use crate::map::log::{Maps, Pending};
use crate::map::{self, Index, MapDescriptor};
use crate::sync::{Mutex, MutexGuard};

pub(super) type Indexes = BTreeMap<String, Arc<dyn Catalogued>>;

pub(crate) struct Registry {
    pub heap: Arc<Heap>,
    pub(super) indexes: Mutex<Indexes>,
    /// Locked after the writers' gate.
    links: Mutex<catalog::Links>,
    /// Held for a whole backup, since an index notes its changes for one at a time.
    pub(super) backup_turn: Mutex<()>,
}

impl Registry {
    /// Finds every index and what is free, and finishes whatever a crash interrupted.
    pub fn recover(heap: Heap) -> Result<Self> {
        let heap = Arc::new(heap);
        let (memory, mut indexes) = (&heap.memory, Indexes::new());
        let mut reached = MarkBitmap::new(memory);
        let Catalog {
            marker,
            redo_slots,
            entries,
        } = catalog::read(memory, &mut reached)?;
        let links = catalog::Links::new(entries.iter().map(|(entry, _)| *entry));
        for (entry, bytes) in entries {
            let descriptor = catalogued::parse_description(memory, entry.at, &bytes, kinds::parse)?;
            let index = descriptor.open(&heap, entry, &mut reached)?;
            if indexes.insert(index.name().into(), index).is_some() {
                return Err(memory.corrupt(entry.at, "two indexes have one name"));
            }
        }
        let logs = Pending::find(
            &heap,
            marker,
            redo_slots,
            || maps_in(&indexes),
            &mut reached,
        )?;
        heap.adopt(&reached);

        let registry = Self {
            heap: heap.clone(),
            indexes: Mutex::new(indexes),
            links: Mutex::new(links),
            backup_turn: Mutex::default(),
        };
        if heap.suspect {
            registry.check()?;
        }
        registry.all().iter().try_for_each(|index| index.repair())?;
        logs.finish()?;
        heap.finish_opening()?;
        Ok(registry)
    }

    pub fn all(&self) -> Vec<Arc<dyn Catalogued>> {
        self.indexes.lock().values().cloned().collect()
    }

    /// Closes the pool, unless an index still has a handle.
    pub fn close(self) -> Result<()> {
        drop(self.indexes);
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
        let found = self.lock()?.get(name).cloned();
        found.ok_or_else(missing)?.into_kind(requested)
    }

    /// The map of that name, whatever its types, or else a new one as described.
    pub fn find_or_create(&self, descriptor: &MapDescriptor) -> Result<Arc<Index>> {
        descriptor.validate()?;
        let mut indexes = self.lock()?;
        if let Some(index) = indexes.get(&descriptor.name) {
            return index.clone().into_kind(descriptor);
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
            .try_for_each(|index| ensure_unused(indexes, index.name()))?;
        let entries = new.iter().map(|index| index.entry());
        (self.heap).poison_on_panic(|| self.links.lock().link(sole, entries))?;
        self.heap.memory.wait_durable(self.heap.memory.lsn())?;
        indexes.extend(new.iter().map(|index| (index.name().into(), index.clone())));
        Ok(())
    }

    pub fn drop_index(&self, name: &str) -> Result<bool> {
        let mut indexes = self.lock()?;
        let mut writer = self.heap.sole_writer()?;
        let Some(index) = indexes.get(name).cloned() else {
            return Ok(false);
        };
        (self.heap).poison_on_panic(|| self.links.lock().unlink(&writer, index.entry()))?;
        self.heap.memory.wait_durable(self.heap.memory.lsn())?;
        indexes.remove(name);
        self.heap.poison_on_panic(|| index.destroy(&mut writer));
        Ok(true)
    }

    pub fn check(&self) -> Result<()> {
        let heap = &*self.heap;
        let indexes = self.lock()?;
        let _quiet = heap.pause_writers();
        heap.sync_all()?;
        heap.reading(|| self.check_paused(&indexes))
    }

    fn check_paused(&self, indexes: &Indexes) -> Result<()> {
        let (heap, memory) = (&*self.heap, &self.heap.memory);
        let mut reached = MarkBitmap::new(memory);
        let Catalog {
            marker,
            redo_slots,
            entries,
        } = catalog::read(memory, &mut reached)?;
        for (entry, bytes) in &entries {
            let descriptor = catalogued::parse_description(memory, entry.at, bytes, kinds::parse)?;
            match indexes
                .get(descriptor.name())
                .filter(|index| index.entry() == *entry)
            {
                Some(index) => index.check(&mut reached)?,
                None => return Err(memory.corrupt(entry.at, "the catalog has gained an index")),
            }
        }
        Pending::find(heap, marker, redo_slots, || maps_in(indexes), &mut reached)?;
        heap.audit(reached)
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

fn ensure_unused(indexes: &Indexes, name: &str) -> Result<()> {
    match indexes.contains_key(name) {
        true => Err(Error::invalid(format!(
            "the pool already has an index {name:?}; drop it first"
        ))),
        false => Ok(()),
    }
}

fn maps_in(indexes: &Indexes) -> Maps {
    let maps =
        (indexes.values()).filter_map(|index| index.clone().into_kind::<Index>(&"a map").ok());
    maps.map(|map| (map.entry.at, map)).collect()
}
