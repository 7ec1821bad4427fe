//! What a pool asks of a map: to open, repair, check, copy and drop it.

use std::ops::Bound::Unbounded;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::changes::ChangedKeys;
use super::versioned::Effect;
use super::{Index, MapDescriptor};
use crate::catalogued::{self, Catalogued, Descriptor, Feed, IndexInfo, NoteBudget, Visit};
use crate::engine::Precondition;
use crate::error::Result;
use crate::heap::catalog::Entry;
use crate::heap::summary::Content;
use crate::heap::{Heap, MarkBitmap, Writer};
use crate::loss::Gap;
use crate::memory::Memory;

impl Descriptor for MapDescriptor {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> Vec<String> {
        let Self {
            name,
            engine,
            key,
            value,
        } = self;
        vec![
            Self::KIND.into(),
            name.clone(),
            engine.to_string(),
            key.name.clone(),
            key.width_text(),
            value.name.clone(),
            value.width_text(),
        ]
    }

    fn open(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        reached: &mut MarkBitmap,
    ) -> Result<Arc<dyn Catalogued>> {
        Ok(Index::open(heap, entry, self.clone(), reached)?)
    }

    fn resume(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        state: &Content,
    ) -> Result<Arc<dyn Catalogued>> {
        match self.engine.resume(heap.clone(), self.setup(entry), state)? {
            Some(engine) => Ok(Index::new(heap, entry, self.clone(), engine)),
            None => catalogued::open_alone(self, heap, entry),
        }
    }

    fn info(&self) -> IndexInfo {
        IndexInfo::empty(
            &self.name,
            Self::KIND,
            [&self.engine.to_string(), &self.key.name, &self.value.name],
        )
    }

    fn note_before_opening(&self, memory: &Memory, note: String) -> String {
        self.engine.note_before_opening(memory, note)
    }

    fn import(&self, heap: &Arc<Heap>, feed: &mut Feed) -> Result<Arc<dyn Catalogued>> {
        let index = Index::create(heap, &mut heap.sole_writer()?, self.clone())?;
        catalogued::fill(heap, index.clone(), || {
            let mut loading = index.start_loading()?;
            feed(&mut |key, value| loading.push(key, value))?;
            loading.finish().map(drop)
        })
    }
}

impl Index {
    fn info_with(&self, entries: u64) -> IndexInfo {
        let stats = self.engine.stats();
        IndexInfo {
            entries,
            nodes: stats.nodes,
            capacity: stats.capacity,
            note: self.engine.note(),
            ..self.descriptor.info()
        }
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        if !self.dropped.load(Relaxed) {
            let (heap, entry) = (self.heap.clone(), self.entry);
            catalogued::leave(&heap, entry, || {
                (
                    self.info_with(self.engine.stats().entries),
                    self.engine.save(),
                )
            });
        }
    }
}

impl Catalogued for Index {
    fn descriptor(&self) -> &dyn Descriptor {
        &self.descriptor
    }

    fn entry(&self) -> Entry {
        self.entry
    }

    fn info(&self) -> IndexInfo {
        self.info_with(self.len())
    }

    fn dram_bytes(&self) -> u64 {
        self.engine.dram_bytes()
    }

    fn repair(&self) -> Result<()> {
        self.engine.repair()
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        self.engine.check(reached)
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        self.engine.salvage(visit)
    }

    fn destroy(&self, writer: &mut Writer) {
        self.as_commit_of_map(Effect::Drops, || {
            self.dropped.store(true, Relaxed);
            self.engine.destroy(writer);
        });
        self.entry.free(writer);
    }

    fn export(&self, visit: &mut Visit) -> Result<()> {
        self.for_each_while((Unbounded, Unbounded), |key, value| {
            visit(key, value).map(|()| true)
        })
    }

    fn watch(&self, budget: Option<&NoteBudget>) {
        self.backup_running.store(budget.is_some(), Relaxed);
        *self.changes.lock() = budget.map(ChangedKeys::new).unwrap_or_default();
    }

    fn catch_up(&self, copy: &dyn Catalogued) -> Result<Option<usize>> {
        let (changes, mut value) = (self.changes.lock().take(), Vec::new());
        let Some((copy, keys)) = copy.as_kind::<Self>().zip(changes.keys()) else {
            return Ok(None);
        };
        for key in &keys {
            let present = self.get_into(key, &mut value)?;
            copy.write(key, present.then_some(&value), Precondition::Always)?;
        }
        Ok(Some(keys.len()))
    }
}
