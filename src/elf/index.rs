//! An open Elf, as its pool sees it.
//!
//! `turn` admits one change at a time, and comes before the writers' gate; nothing that runs while
//! writers are paused takes it. `state` comes after the gate. It changes only within a lane, and
//! only once the change is durable.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};

use super::ElfDescriptor;
use super::build::Collector;
use super::cache::LineCache;
use super::state::{ElfState, RowChange, Turn};
use super::tree::{Reading, Tree, TreeReader};
use crate::catalogued::{Descriptor, NoteBudget};
use crate::error::{Error, Result};
use crate::heap::Heap;
use crate::heap::catalog::Entry;
use crate::sync::{Mutex, RwLock};
use crate::table::Column;

pub(crate) struct ElfIndex {
    pub(super) heap: Arc<Heap>,
    pub(super) descriptor: ElfDescriptor,
    pub(super) entry: Entry,
    pub columns: Vec<Column>,
    pub(super) turn: Mutex<Turn>,
    pub(super) state: RwLock<ElfState>,
    pub(super) dropped: AtomicBool,
    /// What the caches of all its handles take.
    pub(super) cache_bytes: AtomicU64,
    /// While a backup runs, what it has yet to repeat.
    pub(super) changes: Mutex<Option<(Vec<RowChange>, NoteBudget)>>,
}

impl ElfIndex {
    pub(super) fn new(heap: &Arc<Heap>, name: &str, entry: Entry, state: ElfState) -> Arc<Self> {
        Arc::new(Self {
            heap: heap.clone(),
            descriptor: ElfDescriptor { name: name.into() },
            entry,
            columns: state.tree.shape.columns.clone(),
            turn: Mutex::default(),
            state: RwLock::new(state),
            dropped: AtomicBool::new(false),
            cache_bytes: AtomicU64::new(0),
            changes: Mutex::default(),
        })
    }

    /// Builds an index that is not in the catalog yet, as [`Descriptor::import`] does.
    pub fn create(heap: &Arc<Heap>, rows: Collector) -> Result<Arc<Self>> {
        let descriptor = ElfDescriptor {
            name: rows.name().into(),
        };
        let tree = rows.build(heap)?;
        let enter = || {
            let mut writer = heap.writer();
            writer.enter()?;
            let entry = Entry::create(&mut writer, &descriptor.to_bytes())?;
            install(heap, entry, &tree).map(|()| entry)
        };
        let entry = enter().inspect_err(|_| tree.free(&mut heap.pause_writers()))?;
        Ok(Self::new(
            heap,
            &descriptor.name,
            entry,
            ElfState::new(tree),
        ))
    }

    pub(super) fn name(&self) -> &str {
        &self.descriptor.name
    }

    #[inline]
    pub(super) fn ensure_exists(&self) -> Result<()> {
        match self.dropped.load(Ordering::Relaxed) {
            true => Err(Error::NotFound {
                path: self.heap.memory.path().into(),
                index: self.name().into(),
            }),
            false => self.heap.ensure_owned(),
        }
    }

    /// Judges what was read from `tree`. A drop frees the tree under its readers, so whatever they
    /// found counts only if the index is still there afterwards.
    #[inline]
    pub(super) fn accept<T>(&self, tree: &Tree, reading: Reading<T>) -> Result<T> {
        fence(Ordering::Acquire);
        self.ensure_exists()?;
        reading.map_err(|damage| damage.into_error(&self.heap.memory, tree))
    }

    /// Reads from the pool alone.
    pub(super) fn read<T>(
        &self,
        tree: &Tree,
        read: impl FnOnce(&mut TreeReader) -> Reading<T>,
    ) -> Result<T> {
        let no_cache = LineCache::default();
        self.accept(
            tree,
            read(&mut TreeReader::new(&self.heap.memory, tree, &no_cache)?),
        )
    }
}

/// Makes a tree that this thread has flushed the content of an index.
pub(super) fn install(heap: &Heap, entry: Entry, tree: &Tree) -> Result<()> {
    let memory = &heap.memory;
    memory.fence();
    // The commit point of a merge: before it the new tree is free space, and after it the old one
    // is, with its appended rows.
    heap.commit_root(entry.root(), tree.at.0)
}
