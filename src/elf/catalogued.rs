//! What a pool asks of an Elf: to open, check, copy and drop it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::state::ElfState;
use super::tree::Position;
use super::{ElfDescriptor, ElfIndex, export};
use crate::catalogued::{self, Catalogued, Descriptor, Feed, IndexInfo, NoteBudget, Visit};
use crate::error::Result;
use crate::heap::catalog::Entry;
use crate::heap::summary::{Content, Save};
use crate::heap::{Heap, MarkBitmap, Writer};
use crate::loss::Gap;

impl Descriptor for ElfDescriptor {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> Vec<String> {
        vec![Self::KIND.into(), self.name.clone()]
    }

    fn open(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        reached: &mut MarkBitmap,
    ) -> Result<Arc<dyn Catalogued>> {
        let state = ElfState::open(&heap.memory, entry, None, reached)?;
        Ok(ElfIndex::new(heap, &self.name, entry, state))
    }

    /// The state leads to the deleted rows, if there are any, which spares reading the marks of all.
    fn resume(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        state: &Content,
    ) -> Result<Arc<dyn Catalogued>> {
        let (memory, link) = (&heap.memory, state.reader().link());
        let deleted = link.and_then(|link| heap.read_block(link, parse_deleted));
        let state = ElfState::open(
            memory,
            entry,
            deleted,
            &mut MarkBitmap::for_one_index(memory),
        );
        link.inspect(|&link| heap.release_block(link));
        memory.set_read_ahead(true);
        Ok(ElfIndex::new(heap, &self.name, entry, state?))
    }

    fn info(&self) -> IndexInfo {
        IndexInfo::empty(&self.name, Self::KIND, [Self::KIND, "", "row"])
    }

    fn import(&self, heap: &Arc<Heap>, feed: &mut Feed) -> Result<Arc<dyn Catalogued>> {
        Ok(ElfIndex::create(heap, export::collect(&self.name, feed)?)?)
    }
}

/// Each row is saved as its distance from the one before.
fn parse_deleted(content: &Content) -> Option<BTreeSet<Position>> {
    let (mut fields, mut rows, mut row) = (content.reader(), Vec::new(), 0);
    while !fields.is_empty() {
        row = Position::try_from(u64::from(row) + fields.number()?).ok()?;
        rows.push(row);
    }
    Some(rows.into_iter().collect())
}

fn save_deleted(deleted: Arc<BTreeSet<Position>>) -> Save {
    Box::new(move |saver| {
        let (mut rows, mut state, mut last) = (Content::default(), Content::default(), 0);
        deleted
            .iter()
            .for_each(|&row| rows.push_number((row - std::mem::replace(&mut last, row)).into()));
        state.push_link(saver.write(&rows)?);
        Ok(state)
    })
}

impl Drop for ElfIndex {
    fn drop(&mut self) {
        if !self.dropped.load(Ordering::Relaxed) {
            catalogued::leave(&self.heap, self.entry, || {
                let (info, state) = (self.info(), self.state.read());
                (state.retired.iter())
                    .for_each(|tree| self.heap.free_unseen(tree.at, tree.bytes()));
                (
                    info,
                    (!state.deleted.is_empty()).then(|| save_deleted(state.deleted.clone())),
                )
            });
        }
    }
}

impl Catalogued for ElfIndex {
    fn descriptor(&self) -> &dyn Descriptor {
        &self.descriptor
    }

    fn entry(&self) -> Entry {
        self.entry
    }

    fn info(&self) -> IndexInfo {
        let state = self.state.read();
        let columns = self
            .columns
            .iter()
            .map(|it| format!("{}:{}", it.name, it.column_type));
        IndexInfo {
            key_type: columns.collect::<Vec<_>>().join(","),
            entries: state.len(),
            nodes: state.tree.layout.end.0,
            capacity: state.len(),
            note: Some(format!(
                "a tree of {} bytes; {} appends and deletes since it was built",
                state.tree.bytes(),
                state.unmerged()
            )),
            ..self.descriptor.info()
        }
    }

    fn dram_bytes(&self) -> u64 {
        self.cache_bytes.load(Ordering::Relaxed) + self.state.read().dram_bytes()
    }

    fn repair(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        let (memory, state) = (&self.heap.memory, self.state.read());
        let stored = ElfState::open(memory, self.entry, None, reached)?;
        let tree = &stored.tree;
        self.read(tree, |reader| reader.verify(&tree.shape))?;
        let agrees = tree.at == state.tree.at
            && tree.marks().read(memory)?.iter().eq(&*state.deleted)
            && stored.deleted == state.deleted
            && stored.side.has_same_rows(&state.side);
        if !agrees {
            return Err(memory.corrupt(tree.at, "an elf index has gained or lost rows"));
        }
        (state.retired.iter()).try_for_each(|tree| reached.claim(memory, tree.at, tree.bytes()))
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        export::salvage(self, visit)
    }

    fn destroy(&self, writer: &mut Writer) {
        self.dropped.store(true, Ordering::SeqCst);
        let state = self.state.read();
        state
            .retired
            .iter()
            .chain([&state.tree])
            .for_each(|tree| tree.free(writer));
        state.side.free(writer);
        self.entry.free(writer);
    }

    fn export(&self, visit: &mut Visit) -> Result<()> {
        export::list(self, visit)
    }

    fn watch(&self, budget: Option<&NoteBudget>) {
        *self.changes.lock() = budget.map(|budget| (Vec::new(), budget.clone()));
    }

    fn catch_up(&self, copy: &dyn Catalogued) -> Result<Option<usize>> {
        let changes = (self.changes.lock().as_mut()).map(|(changes, _)| std::mem::take(changes));
        let both = copy.as_kind::<Self>().zip(changes);
        both.map(|(copy, changes)| copy.repeat(changes)).transpose()
    }
}
