//! What a pool asks of an adaptive index: to open, repair, check, copy and drop it.

use std::sync::Arc;

use super::index::claim_root;
use super::state::root;
use super::{AdaptiveDescriptor, AdaptiveIndex, MergeProgress, Merging};
use crate::catalogued::{self, Catalogued, Descriptor, Feed, IndexInfo, NoteBudget, Visit};
use crate::error::Result;
use crate::heap::catalog::Entry;
use crate::heap::{Heap, MarkBitmap, Writer};
use crate::loss::Gap;

/// About how many entries a backup can copy in the time that it takes to repeat one change.
const COPIES_PER_CHANGE: u64 = 128;

impl Descriptor for AdaptiveDescriptor {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> Vec<String> {
        vec![
            Self::KIND.into(),
            self.name.clone(),
            self.engine.to_string(),
            self.key.name.clone(),
            self.key.width_text(),
            self.method(),
            self.buffer_bytes.to_string(),
            self.column_name.clone(),
        ]
    }

    fn open(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        reached: &mut MarkBitmap,
    ) -> Result<Arc<dyn Catalogued>> {
        Ok(Arc::new(AdaptiveIndex::open(heap, entry, self, reached)?))
    }

    fn info(&self) -> IndexInfo {
        IndexInfo::empty(
            &self.name,
            Self::KIND,
            [&self.engine.to_string(), &self.key.name, "u64"],
        )
    }

    fn import(&self, heap: &Arc<Heap>, feed: &mut Feed) -> Result<Arc<dyn Catalogued>> {
        let index = AdaptiveIndex::create(heap, self)?;
        catalogued::fill(heap, index.clone(), || index.import(feed))
    }
}

impl AdaptiveIndex {
    fn info_with(&self, progress: MergeProgress) -> IndexInfo {
        let stats = Vec::from_iter(self.maps().map(|map| map.stats()));
        let merging = match self.descriptor.merging {
            Merging::Pages => "",
            Merging::Entries => "; merging entry by entry",
        };
        IndexInfo {
            entries: progress.entries,
            nodes: stats.iter().map(|map| map.nodes).sum(),
            capacity: stats.iter().map(|map| map.capacity).sum(),
            note: Some(format!(
                "{progress}; invalidation by {}{merging}",
                self.descriptor.invalidation.name()
            )),
            ..self.descriptor.info()
        }
    }
}

impl Drop for AdaptiveIndex {
    fn drop(&mut self) {
        let state = self.state.read();
        if !state.dropped {
            catalogued::leave(&self.heap, self.entry, || {
                (self.info_with(self.progress_in(&state)), None)
            });
        }
    }
}

impl Catalogued for AdaptiveIndex {
    fn descriptor(&self) -> &dyn Descriptor {
        &self.descriptor
    }

    fn entry(&self) -> Entry {
        self.entry
    }

    fn info(&self) -> IndexInfo {
        self.info_with(self.progress())
    }

    fn dram_bytes(&self) -> u64 {
        self.maps().map(|map| map.dram_bytes()).sum::<u64>() + self.state.read().dram_bytes()
    }

    /// A move or an update holds its lane throughout, so no batch can be unfinished beside one, and
    /// what finishing it allocates is nobody's reserve.
    fn repair(&self) -> Result<()> {
        self.maps().try_for_each(|map| map.repair())?;
        let interrupted = std::mem::take(&mut self.state.write().interrupted);
        let memory = self.memory();
        if let Some(step) = interrupted.tentative {
            self.write(|writer, state| self.abandon(writer, state, &step, false))?;
        }
        if let Some(step) = interrupted.unmarked {
            self.write(|writer, state| {
                self.mark_moved(writer, state, &step)?;
                state
                    .partitions
                    .iter_mut()
                    .try_for_each(|partition| partition.recount(memory))
            })?;
        }
        if let Some(update) = interrupted.update {
            self.write(|writer, state| self.finish_update(writer, state, &update))?;
        }
        if self.state.read().has_exhausted() {
            self.write(|writer, state| state.free_exhausted(writer, memory))?;
        }
        Ok(())
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        let known = self.state.read();
        claim_root(self.memory(), self.entry, reached)?;
        self.maps().try_for_each(|map| map.check(reached))?;
        let stored = self.recovery_scan(reached, false)?;
        self.verify(&stored)?;
        if (stored.paged, stored.unmerged()) != (known.paged, known.unmerged())
            || stored.in_tree != known.in_tree
        {
            return Err(self.damage("an index's entries do not add up"));
        }
        Ok(())
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        self.list_sound(visit)
    }

    fn destroy(&self, writer: &mut Writer) {
        let mut state = self.state.write();
        // What is behind damage stays in use until the pool is next opened.
        let freed = self.each_page(|page| {
            page.free(writer, self.memory());
            Ok(())
        });
        if freed.is_err() {
            writer.note_leak();
        }
        self.maps().for_each(|map| map.destroy(writer));
        std::mem::take(&mut *state).free(writer);
        state.dropped = true;
        writer.free(self.root, root::BYTES);
        self.entry.free(writer);
    }

    fn export(&self, visit: &mut Visit) -> Result<()> {
        let noted = Arc::default();
        self.state.write().exports.push(Arc::downgrade(&noted));
        self.list(noted, visit)
    }

    fn export_watched(&self, visit: &mut Visit) -> Result<()> {
        self.list(Arc::default(), visit)
    }

    fn watch(&self, budget: Option<&NoteBudget>) {
        self.state.write().changed = budget.map(|budget| (Default::default(), budget.clone()));
    }

    fn catch_up(&self, copy: &dyn Catalogued) -> Result<Option<usize>> {
        let changed = (self.state.write().changed.as_mut()).map(|(noted, _)| std::mem::take(noted));
        let Some((changed, copy)) = changed.zip(copy.as_kind::<Self>()) else {
            return Ok(None);
        };
        // This also keeps a quick writer from outrunning the backup.
        if changed.len() as u64 * COPIES_PER_CHANGE > self.progress().entries {
            return Ok(None);
        }
        for entry in &changed {
            let wanted = self.count(&*self.read()?, entry)?;
            let held = copy.count(&*copy.read()?, entry)?;
            (held..wanted).try_for_each(|_| copy.insert(entry))?;
            (wanted..held).try_for_each(|_| copy.remove(entry).map(drop))?;
        }
        Ok(Some(changed.len()))
    }
}
