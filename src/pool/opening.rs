//! From a mapped pool to its indexes: by the summary of its last close, or else by a scan.

use std::sync::Arc;

use super::kinds;
use super::registry::{Indexes, Registry};
use super::unopened::UnopenedIndex;
use crate::catalogued;
use crate::error::Result;
use crate::heap::catalog::{self, Catalog, Entry};
use crate::heap::summary::Root;
use crate::heap::{Heap, MarkBitmap};
use crate::loss::{Flaw, Loss};
use crate::map::Index;
use crate::map::log::{Maps, Pending};
use crate::offset::Offset;

const RESTORED: &str = "its catalog entry was damaged, and a copy of it has been used";

impl Registry {
    /// Finds every index and what is free, and finishes whatever a crash interrupted.
    pub fn recover(heap: Heap) -> Result<Self> {
        let heap = Arc::new(heap);
        let (root, restored) = heap.take_summary()?.unzip();
        let restored = restored.map_or_else(|| heap.restore_catalog(), Ok)?;
        let mut reached = MarkBitmap::for_recovery(&heap.memory);
        let catalog = catalog::read(&heap, &mut reached)?;
        let mut all = describe(&heap, &catalog.entries, &mut reached)?;
        let links = catalog::Links::new(catalog.entries.iter().map(|(entry, _)| *entry));
        let registry = Self::new(heap.clone(), links, as_losses(&all, &restored));

        let is_of_all = |root: &Root| {
            (root.entries.iter().map(|it| it.at)).eq(all.iter().map(|it| it.entry.at))
        };
        let (root, mut indexes) = (root.filter(is_of_all), None);
        // Only a scan finds leaked blocks, and only if it meets no damage.
        if root.as_ref().is_none_or(|root| root.has_leaks) {
            indexes = Some(scan(&heap, &mut all, &mut reached)?)
                .filter(|_| root.is_none() || reached.is_complete);
        }
        match indexes {
            Some(indexes) => registry.finish_scan(indexes, all, &catalog, reached)?,
            None => registry.resume(&root.unwrap_or_default(), all),
        }
        heap.finish_opening()?;
        Ok(registry)
    }

    fn resume(&self, root: &Root, all: Vec<UnopenedIndex>) {
        self.heap.resume(root);
        for (mut index, saved) in all.into_iter().zip(&root.entries) {
            index.take_part(&saved.part);
            self.add_unopened(index);
        }
    }

    fn add_unopened(&self, index: UnopenedIndex) {
        self.unopened.lock().insert(index.info.name.clone(), index);
    }

    /// `indexes` are those of `all` that the scan has opened.
    fn finish_scan(
        &self,
        indexes: Indexes,
        all: Vec<UnopenedIndex>,
        catalog: &Catalog,
        mut reached: MarkBitmap,
    ) -> Result<()> {
        let (heap, maps) = (&*self.heap, || maps_in(&indexes));
        let logs = Pending::find(heap, catalog.marker, catalog.redo_slots, maps, &mut reached)?;
        heap.adopt(reached);
        let (opened, damaged): (Vec<_>, _) =
            (all.into_iter()).partition(|index| indexes.contains_key(&index.info.name));
        *self.indexes.lock() = indexes;
        damaged
            .into_iter()
            .for_each(|index| self.add_unopened(index));
        if heap.suspect {
            self.check()?;
        }
        (opened.into_iter()).try_for_each(|index| self.repair(index))?;
        logs.finish()
    }

    /// Repairs the index that was opened in the place of `unopened`, which takes it back if that meets damage.
    fn repair(&self, mut unopened: UnopenedIndex) -> Result<()> {
        let name = unopened.info.name.clone();
        if let Some(Err(error)) = self.find(&name).map(|index| index.repair()) {
            unopened.set_damaged(Flaw::of(error)?);
            self.indexes.lock().remove(&name);
            self.add_unopened(unopened);
        }
        Ok(())
    }
}

fn as_losses(all: &[UnopenedIndex], restored: &[Offset]) -> Vec<Loss> {
    let loss = |index: &UnopenedIndex| {
        let (offset, cause) = (index.entry.at.0, RESTORED);
        Loss::of_index(&index.info.name, Flaw { offset, cause })
    };
    let is_restored = |index: &&UnopenedIndex| restored.contains(&index.entry.at);
    all.iter().filter(is_restored).map(loss).collect()
}

fn describe(
    heap: &Arc<Heap>,
    entries: &[(Entry, Vec<u8>)],
    reached: &mut MarkBitmap,
) -> Result<Vec<UnopenedIndex>> {
    let (memory, mut indexes, mut names) = (&heap.memory, Vec::new(), hashbrown::HashSet::new());
    for (entry, bytes) in entries {
        let descriptor = catalogued::parse_description(memory, entry.at, bytes, kinds::parse)
            .and_then(
                |descriptor| match names.insert(descriptor.name().to_owned()) {
                    true => Ok(descriptor),
                    false => Err(memory.corrupt(entry.at, "two indexes have one name")),
                },
            );
        let descriptor = heap.unless_damaged(descriptor, reached)?;
        indexes.extend(descriptor.map(|descriptor| UnopenedIndex::new(heap, *entry, descriptor)));
    }
    Ok(indexes)
}

/// Opens those that damage does not keep from it.
fn scan(heap: &Arc<Heap>, all: &mut [UnopenedIndex], reached: &mut MarkBitmap) -> Result<Indexes> {
    let mut indexes = Indexes::new();
    heap.memory.use_huge_pages();
    for index in all {
        match index.descriptor.open(heap, index.entry, reached) {
            Ok(opened) => _ = indexes.insert(index.info.name.clone(), opened),
            Err(error) => {
                index.set_damaged(Flaw::of(error)?);
                reached.is_complete = false;
            }
        }
    }
    heap.memory.set_read_ahead(true);
    Ok(indexes)
}

pub(super) fn maps_in(indexes: &Indexes) -> Maps {
    let maps =
        (indexes.values()).filter_map(|index| index.clone().into_kind::<Index>(&"a map").ok());
    maps.map(|map| (map.entry.at, map)).collect()
}
