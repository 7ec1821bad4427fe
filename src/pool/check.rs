//! The deep check, which goes on after damage.

use super::losses;
use super::opening::maps_in;
use super::registry::{Indexes, Registry};
use crate::error::Result;
use crate::heap::catalog::{self, Catalog};
use crate::heap::{Heap, MarkBitmap, header};
use crate::loss::{Flaw, Loss};
use crate::map::log::Pending;

impl Registry {
    pub fn check(&self) -> Result<()> {
        let (heap, mut losses) = (&*self.heap, self.restored.clone());
        losses.extend(self.open_all()?);
        let indexes = self.lock()?;
        let _quiet = heap.pause_writers();
        heap.sync_all()?;
        heap.memory.set_read_ahead(true);
        heap.reading(|| {
            let mut reached = MarkBitmap::new(&heap.memory);
            reached.is_complete = self.unopened.lock().is_empty();
            for index in indexes.values() {
                if let Err(error) = index.check(&mut reached) {
                    let (flaw, found) = (
                        Flaw::of(error)?,
                        losses::salvage(&**index, &mut |_, _| Ok(()))?,
                    );
                    // Damage may cost no entry, or be such that only the check knows of it.
                    losses.extend(found.is_empty().then(|| Loss::of_index(index.name(), flaw)));
                    losses.extend(found);
                    reached.is_complete = false;
                }
            }
            let catalog = self.check_catalog(&indexes, &mut reached);
            reached.is_complete &= catalog.is_ok();
            for error in [catalog, heap.audit(reached)]
                .into_iter()
                .filter_map(Result::err)
            {
                losses.push(Loss::of_pool(Flaw::of(error)?));
            }
            losses.extend(heap.summary.flaw().map(Loss::of_pool));
            Loss::into_result(losses, heap.memory.path())
        })
    }

    fn check_catalog(&self, indexes: &Indexes, reached: &mut MarkBitmap) -> Result<()> {
        let heap: &Heap = &self.heap;
        let catalog = catalog::read(heap, reached)?;
        heap.audit_mirror(&catalog, reached)?;
        let Catalog {
            marker,
            redo_slots,
            entries,
        } = catalog;
        let unopened = self.unopened.lock();
        let known = (indexes.values().map(|index| index.entry()))
            .chain(unopened.values().map(|index| index.entry));
        let mut known = Vec::from_iter(known.map(|entry| entry.at));
        let mut stored = Vec::from_iter(entries.iter().map(|(entry, _)| entry.at));
        [&mut known, &mut stored]
            .into_iter()
            .for_each(|all| all.sort_unstable());
        if known != stored {
            return Err(heap
                .memory
                .corrupt(header::CATALOG, "the catalog has gained or lost an index"));
        }
        Pending::find(heap, marker, redo_slots, || maps_in(indexes), reached).map(drop)
    }
}
