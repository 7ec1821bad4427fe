//! From a mapped pool to its indexes: by the summary of its last close, or else by a scan.

use std::sync::Arc;

use super::kinds;
use super::registry::{Indexes, Registry, Unopened};
use super::unopened::UnopenedIndex;
use crate::catalogued;
use crate::error::Result;
use crate::heap::catalog::{self, Catalog, Entry};
use crate::heap::{Heap, MarkBitmap};
use crate::loss::{Flaw, Loss};
use crate::map::Index;
use crate::map::log::{Maps, Pending};

impl Registry {
    /// Finds every index and what is free, and finishes whatever a crash interrupted.
    pub fn recover(heap: Heap) -> Result<Self> {
        let heap = Arc::new(heap);
        let (root, restored) = heap.take_summary()?.unzip();
        let mut reached = MarkBitmap::new(&heap.memory);
        let Catalog {
            marker,
            redo_slots,
            entries,
        } = catalog::read(&heap, &mut reached)?;
        let links = catalog::Links::new(entries.iter().map(|(entry, _)| *entry));
        let mut unopened = describe(&heap, &entries, &mut reached)?;
        let restored = restored.unwrap_or_default();
        let restored = (unopened
            .iter()
            .filter(|index| restored.contains(&index.entry.at)))
        .map(|index| {
            let cause =
                "its catalog entry was damaged, and the copy from the last close has been used";
            Loss::of_index(
                &index.info.name,
                Flaw {
                    offset: index.entry.at.0,
                    cause,
                },
            )
        });
        let restored = restored.collect();

        let root = root.filter(|root| {
            (root.entries.iter().map(|it| it.at)).eq(unopened.iter().map(|it| it.entry.at))
        });
        // Only a scan finds leaked blocks, and only if it meets no damage.
        let wants_scan = root.as_ref().is_none_or(|root| root.has_leaks);
        let indexes = wants_scan
            .then(|| scan(&heap, &mut unopened, &mut reached))
            .transpose()?;
        let by_name = |index: UnopenedIndex| (index.info.name.clone(), index);
        let registry = match (indexes, root) {
            (Some(indexes), root) if root.is_none() || reached.is_complete => {
                let logs = Pending::find(
                    &heap,
                    marker,
                    redo_slots,
                    || maps_in(&indexes),
                    &mut reached,
                )?;
                heap.adopt(&reached);
                let (opened, damaged): (Vec<_>, _) = (unopened.into_iter())
                    .partition(|index| indexes.contains_key(&index.info.name));
                let unopened = Unopened::from_iter(damaged.into_iter().map(by_name));
                let registry = Self::new(heap.clone(), links, indexes, unopened, restored);
                if heap.suspect {
                    registry.check()?;
                }
                opened
                    .into_iter()
                    .try_for_each(|index| registry.repair(index))?;
                logs.finish()?;
                registry
            }
            (scanned, root) => {
                drop(scanned);
                let root = root.unwrap_or_default();
                heap.resume(&root);
                (unopened.iter_mut().zip(&root.entries))
                    .for_each(|(index, saved)| index.take_part(&saved.part));
                let unopened = Unopened::from_iter(unopened.into_iter().map(by_name));
                Self::new(heap.clone(), links, Indexes::new(), unopened, restored)
            }
        };
        heap.finish_opening()?;
        Ok(registry)
    }

    /// Repairs the index that was opened in the place of `unopened`, which takes it back if that meets damage.
    fn repair(&self, mut unopened: UnopenedIndex) -> Result<()> {
        let name = unopened.info.name.clone();
        if let Some(Err(error)) = self.find(&name).map(|index| index.repair()) {
            unopened.set_damaged(Flaw::of(error)?);
            self.indexes.lock().remove(&name);
            self.unopened.lock().insert(name, unopened);
        }
        Ok(())
    }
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
