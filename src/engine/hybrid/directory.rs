//! The B+-tree in DRAM that leads from a key to its leaf.
//!
//! Changes are rare, one for some thirty inserts, so they take turns on one mutex. A change holds
//! the latch of every node that it touches until all are consistent again.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use smallvec::{SmallVec, smallvec};

use super::child::Child;
use super::geometry::SLOTS;
use super::inner::{Branch, Branches, FANOUT, InnerNode};
use super::meta::LeafMeta;
use super::saved::SavedNodes;
use super::seek::Seek;
use super::shortcut::Shortcut;
use crate::engine::latch::{Latch, LatchGuard};
use crate::engine::slot::{LowKey, SlotLayout};
use crate::error::{Error, Result};
use crate::heap::{Heap, NodeId};
use crate::offset::Offset;
use crate::sync::Mutex;

/// Payloads of the root latch that are no node.
pub(super) const EMPTY: u32 = 0;
pub(super) const CLOSED: u32 = u32::MAX;
/// How full nodes are built, and left by a split at the far end.
const DENSE: usize = FANOUT - 4;

pub(super) struct Directory {
    /// A latch whose payload is the root node.
    pub root: AtomicU64,
    pub wide: bool,
    pub layout: SlotLayout,
    /// Unused if the keys are wide.
    pub shortcut: Shortcut,
    pub changes: WriterState,
}

/// What only changes touch, apart from what every reader does.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct WriterState {
    pub turn: Mutex<SavedNodes>,
    pub leaf_count: AtomicU64,
    /// How many nodes and leaves are cold.
    pub cold: AtomicU64,
    abandoned: AtomicBool,
}

/// The nodes from the root down, each with the index of the child taken.
pub(super) type Path<'a> = SmallVec<[(InnerNode<'a>, usize); 8]>;

/// The low key of what a path leads to, and that of the next leaf if there is one.
pub(super) fn bounds(path: &Path) -> (LowKey, Option<LowKey>) {
    let low = path.iter().rfind(|(_, index)| *index != 0);
    let end = path
        .iter()
        .rfind(|(node, index)| index + 1 < node.header().children());
    (
        low.map_or(LowKey::LOWEST, |(node, index)| node.low_key(*index)),
        end.map(|(node, index)| node.low_key(index + 1)),
    )
}

impl Directory {
    pub fn new(layout: SlotLayout) -> Self {
        Self {
            root: AtomicU64::new(EMPTY.into()),
            wide: layout.is_wide(),
            layout,
            shortcut: Shortcut::default(),
            changes: WriterState::default(),
        }
    }

    pub fn leaf_count(&self) -> u64 {
        self.changes.leaf_count.load(Relaxed)
    }

    pub fn is_closed(&self) -> bool {
        Latch(&self.root).payload() == CLOSED
    }

    /// For the holder of the mutex.
    pub fn root_node<'a>(&self, heap: &'a Heap) -> Option<InnerNode<'a>> {
        let root = Latch(&self.root).payload();
        (!matches!(root, EMPTY | CLOSED))
            .then(|| InnerNode::of(&heap.arena, NodeId(root), self.wide))
    }

    /// Closes a directory that has missed a change to the leaves, and would mislead readers. Its
    /// nodes stay allocated.
    pub fn abandon(&self, heap: &Heap) {
        let _turn = self.changes.turn.lock();
        self.shortcut.reset(&heap.tables, 0);
        self.changes.abandoned.store(true, Relaxed);
        Latch(&self.root).lock().payload = CLOSED;
    }

    pub fn is_abandoned(&self) -> bool {
        self.changes.abandoned.load(Relaxed)
    }

    pub fn abandonment(heap: &Heap, at: Offset) -> Error {
        (heap.memory).corrupt(at, "a change to a map's leaves met a damaged record")
    }

    /// Loads the nodes on the way that are cold.
    pub fn path<'a>(
        &self,
        heap: &'a Heap,
        saved: &mut SavedNodes,
        seek: &Seek,
    ) -> Result<Path<'a>> {
        if self.is_abandoned() {
            return Err(Self::abandonment(heap, Offset::NONE));
        }
        let (mut path, mut id) = (Path::new(), NodeId(Latch(&self.root).payload()));
        loop {
            let node = InnerNode::of(&heap.arena, id, self.wide);
            self.load_if_cold(heap, saved, &path, node)?;
            let index = node.search(&heap.memory, node.header(), seek)?;
            path.push((node, index));
            if node.header().height() == 1 {
                return Ok(path);
            }
            id = node.child(index).id();
        }
    }

    /// Adds a leaf to the right of the one that `seek`, its low key, now leads to.
    pub fn insert(&self, heap: &Heap, seek: &Seek, mut branch: Branch) -> Result<()> {
        let mut saved = self.changes.turn.lock();
        let (memory, path) = (&heap.memory, self.path(heap, &mut saved, seek)?);
        saved.forget_path(heap, &path);
        self.changes
            .leaf_count
            .store(self.leaf_count() + 1, Relaxed);
        self.note_moved_keys(heap, branch.low_key, &path);
        if path
            .last()
            .is_some_and(|&(node, index)| node.try_insert(index + 1, branch, seek))
        {
            return Ok(());
        }
        let mut held = SmallVec::<[LatchGuard; 8]>::new();
        for &(node, index) in path.iter().rev() {
            let (mut branches, height) = (node.branches(), node.header().height());
            branches.insert(index + 1, branch);
            if branches.len() <= FANOUT {
                return node.write(memory, height, &branches).map(drop);
            }
            let (left, right) = branches.split_at(if index + 1 == FANOUT {
                DENSE
            } else {
                FANOUT / 2
            });
            branch = self.create(heap, height, right)?;
            held.push(node.write(memory, height, left)?);
        }
        let old_root = Branch {
            low_key: LowKey::LOWEST,
            child: Child::inner(path[0].0.id),
        };
        let new_root = self.create(heap, path[0].0.header().height() + 1, &[old_root, branch])?;
        Latch(&self.root).lock().payload = new_root.child.id().0;
        Ok(())
    }

    /// Takes out the leaf that `seek` leads to, which is not the first. Its keys go to the leaf
    /// before it.
    pub fn remove(&self, heap: &Heap, seek: &Seek) -> Result<()> {
        let mut saved = self.changes.turn.lock();
        let (memory, mut path) = (&heap.memory, self.path(heap, &mut saved, seek)?);
        saved.forget_path(heap, &path);
        (self.changes.leaf_count).store(self.leaf_count().saturating_sub(1), Relaxed);
        self.note_moved_keys(heap, bounds(&path).0, &path);
        let mut held = SmallVec::<[LatchGuard; 8]>::new();
        let mut emptied = SmallVec::<[InnerNode; 8]>::new();
        // Set when a node has lost its first child: the low key that the node now begins at.
        let mut new_low_key = None;
        while let Some((node, index)) = path.pop() {
            let mut branches = node.branches();
            match new_low_key {
                None if branches.len() == 1 => {
                    held.push(node.latch().lock());
                    emptied.push(node);
                    continue;
                }
                None => {
                    branches.remove(index);
                    new_low_key = Some(branches[0].low_key);
                }
                Some(low_key) => branches[index].low_key = low_key,
            }
            held.push(node.write(memory, node.header().height(), &branches)?);
            if index != 0 {
                break;
            }
        }
        drop(held);
        emptied.into_iter().for_each(|node| node.free(&heap.arena));
        self.shorten(heap, &mut saved);
        Ok(())
    }

    /// The leaf at the end of a path is losing its keys from `first` on.
    fn note_moved_keys(&self, heap: &Heap, first: LowKey, path: &Path) {
        if !self.wide {
            let end = bounds(path).1.map(|end| end.0);
            (self.shortcut).forget(&heap.tables, first.0, end, self.leaf_count());
        }
    }

    /// Drops roots that have a single inner child. A cold one counts none.
    fn shorten(&self, heap: &Heap, saved: &mut SavedNodes) {
        let arena = &heap.arena;
        loop {
            let root = InnerNode::of(arena, NodeId(Latch(&self.root).payload()), self.wide);
            if root.header().children() != 1 || root.header().height() == 1 {
                return;
            }
            Latch(&self.root).lock().payload = root.child(0).id().0;
            drop(root.latch().lock());
            saved.forget(heap, root.id);
            root.free(arena);
        }
    }

    pub fn create(&self, heap: &Heap, height: u32, branches: &[Branch]) -> Result<Branch> {
        let node = InnerNode::allocate(&heap.arena, self.wide);
        node.write(&heap.memory, height, branches)?;
        Ok(Branch {
            low_key: branches[0].low_key,
            child: Child::inner(node.id),
        })
    }

    /// Gives an empty directory the leaf that `create_first_leaf` makes. For any other the result is false.
    pub fn create_first_leaf(
        &self,
        heap: &Heap,
        create_first_leaf: impl FnOnce() -> Result<Child>,
    ) -> Result<bool> {
        let mut saved = self.changes.turn.lock();
        let empty = Latch(&self.root).payload() == EMPTY;
        if empty {
            let leaf = Branch {
                low_key: LowKey::LOWEST,
                child: create_first_leaf()?,
            };
            self.swap_root(
                heap,
                &mut saved,
                self.create(heap, 1, &[leaf])?.child.id().0,
                1,
            );
        }
        Ok(empty)
    }

    /// Replaces all leaves, and returns the old ones. No other change may be under way.
    pub fn replace(&self, heap: &Heap, leaves: &[Branch]) -> Result<Vec<NodeId>> {
        let (mut level, mut height) = (leaves.to_vec(), 0);
        while height == 0 || level.len() > 1 {
            height += 1;
            level = level
                .chunks(DENSE)
                .map(|branches| self.create(heap, height, branches))
                .collect::<Result<_>>()?;
        }
        let root = level.first().map_or(EMPTY, |root| root.child.id().0);
        Ok(self.swap_root(heap, &mut self.changes.turn.lock(), root, leaves.len()))
    }

    /// Like [`Directory::replace`], but for good.
    pub fn close(&self, heap: &Heap) -> Vec<NodeId> {
        self.swap_root(heap, &mut self.changes.turn.lock(), CLOSED, 0)
    }

    /// A leaf that cannot be read comes back as an empty one.
    fn swap_root(
        &self,
        heap: &Heap,
        saved: &mut SavedNodes,
        root: u32,
        leaf_count: usize,
    ) -> Vec<NodeId> {
        let arena = &heap.arena;
        if !self.warm_all(heap, saved) {
            heap.note_leak();
        }
        self.shortcut.reset(&heap.tables, leaf_count as u64);
        self.changes.leaf_count.store(leaf_count as u64, Relaxed);
        let old = std::mem::replace(&mut Latch(&self.root).lock().payload, root);
        let mut leaves = Vec::new();
        let mut pending: Branches = smallvec![Branch {
            low_key: LowKey::LOWEST,
            child: Child::inner(NodeId(old))
        }];
        while let Some(branch) = pending.pop().filter(|_| !matches!(old, EMPTY | CLOSED)) {
            let node = InnerNode::of(arena, branch.child.id(), self.wide);
            drop(if node.header().is_cold() {
                node.latch().take_over()
            } else {
                node.latch().lock()
            });
            match node.header().height() {
                1 => leaves.extend(node.branches().iter().map(|leaf| leaf.child.id())),
                _ => pending.extend(node.branches()),
            }
            saved.forget(heap, node.id);
            node.free(arena);
        }
        if self.changes.cold.swap(0, Relaxed) != 0 {
            let metas = leaves.iter().map(|&id| LeafMeta::of(arena, id));
            metas
                .filter(|meta| meta.is_cold())
                .for_each(|meta| meta.warm(&[0; SLOTS]));
        }
        leaves
    }
}
