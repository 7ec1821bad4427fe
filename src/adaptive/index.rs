//! An open adaptive index of bytes.

use std::ops::Deref;
use std::sync::Arc;

use super::point::{KeyFormat, PointRange};
use super::state::{MergeState, root};
use super::tree::MergeIndex;
use super::{AdaptiveDescriptor, Invalidation, MergeProgress};
use crate::engine::{Ordered, Setup};
use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::heap::{Heap, MarkBitmap, Writer};
use crate::memory::{Lsn, Memory};
use crate::offset::Offset;
use crate::sync::RwLock;

pub(crate) struct AdaptiveIndex {
    pub descriptor: AdaptiveDescriptor,
    pub(super) shape: KeyFormat,
    pub(super) root: Offset,
    pub(super) pages: MergeIndex,
    pub(super) inserted: MergeIndex,
    /// The partitions, if they are a [tree](super::partitioned).
    pub(super) partitioned: Option<MergeIndex>,
    pub(super) entry: Entry,
    pub(super) state: RwLock<MergeState>,
    pub(super) heap: Arc<Heap>,
}

impl AdaptiveIndex {
    pub(super) fn open(
        heap: &Arc<Heap>,
        entry: Entry,
        descriptor: &AdaptiveDescriptor,
        reached: &mut MarkBitmap,
    ) -> Result<Self> {
        let root = claim_root(&heap.memory, entry, reached)?;
        let mut tree = |word, value_width| {
            let setup = Setup {
                name: descriptor.name.clone(),
                root: root + word,
                key_width: None,
                value_width,
            };
            descriptor
                .engine
                .open(heap.clone(), setup, reached)
                .map(MergeIndex)
        };
        let index = Self {
            descriptor: descriptor.clone(),
            shape: KeyFormat::of(descriptor.key.width),
            root,
            pages: tree(root::PAGES, None)?,
            inserted: tree(root::INSERTED, Some(0))?,
            partitioned: (descriptor.invalidation == Invalidation::Delete)
                .then(|| tree(root::PARTITIONS, Some(0)))
                .transpose()?,
            entry,
            state: RwLock::default(),
            heap: heap.clone(),
        };
        *index.state.write() = index.recovery_scan(reached, heap.crashed)?;
        Ok(index)
    }

    /// Every map of the engine.
    pub(super) fn maps(&self) -> impl Iterator<Item = &dyn Ordered> {
        let maps = [&self.pages, &self.inserted]
            .into_iter()
            .chain(&self.partitioned);
        maps.map(|map| &*map.0)
    }

    pub(super) fn memory(&self) -> &Memory {
        &self.heap.memory
    }

    #[cold]
    pub(super) fn damage(&self, cause: &'static str) -> Error {
        self.memory().corrupt(self.root, cause)
    }

    fn ensure_exists(&self, state: &MergeState) -> Result<()> {
        match state.dropped {
            true => Err(Error::NotFound {
                path: self.memory().path().into(),
                index: self.descriptor.name.clone(),
            }),
            false => Ok(()),
        }
    }

    /// The state. Nothing learnt from it may be shown before its LSN is durable.
    pub(super) fn read(&self) -> Result<impl Deref<Target = MergeState>> {
        self.heap.ensure_owned()?;
        let state = self.state.read();
        self.ensure_exists(&state).map(|()| state)
    }

    pub(super) fn wait_durable(&self, lsn: Option<Lsn>) -> Result<()> {
        self.heap.ensure_owned()?;
        lsn.map_or(Ok(()), |lsn| self.memory().wait_durable(lsn))
    }

    /// Runs a change under the lock, and waits until it is durable.
    pub(super) fn write<T>(
        &self,
        change: impl FnOnce(&mut Writer, &mut MergeState) -> Result<T>,
    ) -> Result<T> {
        let (outcome, lsn) = self.write_without_waiting(|writer, state| {
            let outcome = change(writer, state);
            state.lsn = Some(self.memory().lsn());
            Ok((outcome, state.lsn))
        })?;
        self.wait_durable(lsn).and(outcome)
    }

    /// Runs a change under the lock, for an index that nobody can see yet.
    pub(super) fn write_without_waiting<T>(
        &self,
        change: impl FnOnce(&mut Writer, &mut MergeState) -> Result<T>,
    ) -> Result<T> {
        let mut writer = self.heap.writer();
        writer.enter()?;
        let mut state = self.state.write();
        self.ensure_exists(&state)?;
        self.heap
            .poison_on_panic(|| change(&mut writer, &mut state))
    }

    /// For the steps that must follow a commit, which fail only in a damaged pool.
    pub(super) fn or_poison(&self, outcome: Result<()>) -> Result<()> {
        outcome.inspect_err(|error| {
            self.heap
                .poison(format!("it was damaged while open ({error})"))
        })
    }

    /// Remembers that a gap has no live entry, if that takes no more memory.
    pub(super) fn close_gap(&self, gap: PointRange) {
        if self.state.read().merged.touches(&gap) {
            self.state.write().merged.insert(gap);
        }
    }

    pub(super) fn progress(&self) -> MergeProgress {
        let state = self.state.read();
        let (progress, lsn) = (self.progress_in(&state), state.lsn);
        drop(state);
        // If the counts include writes that then fail, their callers are told.
        let _ = self.wait_durable(lsn);
        progress
    }

    pub(super) fn progress_in(&self, state: &MergeState) -> MergeProgress {
        let (merged, in_tree) = match state.dropped {
            true => (0, 0),
            false => (
                state.paged + self.inserted.len(),
                self.partitioned.as_ref().map_or(0, MergeIndex::len),
            ),
        };
        MergeProgress {
            entries: merged + in_tree + state.unmerged(),
            merged,
            partitions: state.partitions_left(),
        }
    }
}

pub(super) fn claim_root(
    memory: &Memory,
    entry: Entry,
    reached: &mut MarkBitmap,
) -> Result<Offset> {
    let root = Offset(memory.load_sealed(entry.root())?);
    reached.claim(memory, root, root::BYTES).map(|()| root)
}
