//! The open indexes of a pool, kept in step with its catalog.
//!
//! The registry's lock comes before the writers' gate.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::map::log::Pending;
use crate::map::{Description, Index};
use crate::pool::{Census, Store, Writer, catalog};
use crate::sync::Mutex;

pub(super) type Indexes = BTreeMap<String, Arc<Index>>;

pub(crate) struct Registry {
    pub store: Arc<Store>,
    pub(super) indexes: Mutex<Indexes>,
    /// Held for a whole backup, since an index notes its changes for one at a time.
    pub(super) backup_turn: Mutex<()>,
}

impl Registry {
    /// Finds every index and what is free, and finishes whatever a crash interrupted.
    pub fn recover(store: Store) -> Result<Self> {
        let store = Arc::new(store);
        let (memory, mut indexes) = (&store.memory, Indexes::new());
        let mut census = Census::new(memory);
        for (entry, bytes) in catalog::read(memory, &mut census)? {
            let index = Index::open(
                &store,
                entry,
                Description::from_bytes(memory, entry.at, &bytes)?,
                &mut census,
            )?;
            if indexes.insert(index.name().into(), index).is_some() {
                return Err(memory.corrupt(entry.at, "two indexes have one name"));
            }
        }
        let batch = Pending::find(&store, &mut census)?;
        store.adopt(&census);

        let maps: Vec<_> = indexes.values().cloned().collect();
        let registry = Self {
            store: store.clone(),
            indexes: Mutex::new(indexes),
            backup_turn: Mutex::default(),
        };
        if store.suspect {
            registry.check()?;
        }
        maps.iter().try_for_each(|map| map.engine.tidy())?;
        batch.finish(&maps)?;
        store.finish_opening();
        Ok(registry)
    }

    pub fn all(&self) -> Vec<Arc<Index>> {
        self.indexes.lock().values().cloned().collect()
    }

    pub fn find(&self, name: &str) -> Option<Arc<Index>> {
        self.indexes.lock().get(name).cloned()
    }

    /// The index of that name, whatever it is, or else a new one as described.
    pub fn find_or_create(&self, description: &Description) -> Result<Arc<Index>> {
        description.validate()?;
        let mut indexes = self.indexes.lock();
        if let Some(index) = indexes.get(&description.name) {
            return Ok(index.clone());
        }
        let mut writer = self.store.sole_writer()?;
        let index = Index::create(&self.store, &mut writer, description.clone())?;
        self.publish(&mut indexes, &writer, std::slice::from_ref(&index))?;
        Ok(index)
    }

    /// Adds new indexes to the catalog, all or none.
    pub(super) fn publish(
        &self,
        indexes: &mut Indexes,
        sole: &Writer,
        new: &[Arc<Index>],
    ) -> Result<()> {
        new.iter()
            .try_for_each(|index| ensure_unused(indexes, index.name()))?;
        catalog::link(sole, new.iter().map(|index| index.entry))?;
        self.store.memory.settle(self.store.memory.ticket())?;
        indexes.extend(new.iter().map(|index| (index.name().into(), index.clone())));
        Ok(())
    }

    pub fn drop_index(&self, name: &str) -> Result<bool> {
        let mut indexes = self.indexes.lock();
        let mut writer = self.store.sole_writer()?;
        let Some(index) = indexes.get(name).cloned() else {
            return Ok(false);
        };
        catalog::unlink(&writer, index.entry)?;
        self.store.memory.settle(self.store.memory.ticket())?;
        indexes.remove(name);
        index.destroy(&mut writer);
        Ok(true)
    }

    pub fn check(&self) -> Result<()> {
        let (store, memory) = (&*self.store, &self.store.memory);
        let indexes = self.indexes.lock();
        let _quiet = store.pause_writers();
        store.sync()?;
        let mut census = Census::new(memory);
        let entries = catalog::read(memory, &mut census)?;
        for (entry, bytes) in &entries {
            let description = Description::from_bytes(memory, entry.at, bytes)?;
            match indexes
                .get(&description.name)
                .filter(|index| index.entry == *entry)
            {
                Some(index) => index.engine.check(&mut census)?,
                None => return Err(memory.corrupt(entry.at, "the catalog has gained an index")),
            }
        }
        Pending::find(store, &mut census)?;
        store.audit(census)
    }
}

pub(super) fn ensure_unused(indexes: &Indexes, name: &str) -> Result<()> {
    match indexes.contains_key(name) {
        true => Err(Error::invalid(format!(
            "the pool already has an index {name:?}; drop it first"
        ))),
        false => Ok(()),
    }
}
