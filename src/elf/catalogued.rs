//! What a pool asks of an Elf: to open, check, copy and drop it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::state::ElfState;
use super::{ElfDescriptor, ElfIndex, export};
use crate::catalogued::{Catalogued, Descriptor, Feed, IndexInfo, NoteBudget, Visit};
use crate::error::Result;
use crate::heap::catalog::Entry;
use crate::heap::{Heap, MarkBitmap, Writer};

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
        let state = ElfState::open(&heap.memory, entry, reached)?;
        Ok(ElfIndex::new(heap, &self.name, entry, state))
    }

    fn import(&self, heap: &Arc<Heap>, feed: &mut Feed) -> Result<Arc<dyn Catalogued>> {
        Ok(ElfIndex::create(heap, export::collect(&self.name, feed)?)?)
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
            name: self.name().into(),
            kind: ElfDescriptor::KIND,
            engine: ElfDescriptor::KIND.into(),
            key_type: columns.collect::<Vec<_>>().join(","),
            value_type: "row".into(),
            entries: state.len(),
            nodes: state.tree.layout.end.0,
            capacity: state.len(),
            note: Some(format!(
                "a tree of {} bytes; {} appends and deletes since it was built",
                state.tree.bytes(),
                state.unmerged()
            )),
        }
    }

    fn repair(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        let (memory, state) = (&self.heap.memory, self.state.read());
        let stored = ElfState::open(memory, self.entry, reached)?;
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
