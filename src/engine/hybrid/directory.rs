//! The B+-tree in DRAM that leads from a key to its leaf.
//!
//! Readers couple versions: they see a child's latch, then make sure that the parent is unchanged.
//! Changes are rare, one for some thirty inserts, so they take turns on one mutex. A change holds
//! the latch of every node that it touches until all are consistent again.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use smallvec::{SmallVec, smallvec};

use super::child::Child;
use super::inner::{Branch, Branches, FANOUT, InnerNode, NodeHeader};
use super::leaf::{self};
use super::meta::LeafMeta;
use super::seek::Seek;
use crate::engine::Direction;
use crate::engine::latch::{Latch, LatchGuard, Version};
use crate::engine::slot::{Hash, LowKey};
use crate::error::{Error, Result};
use crate::heap::{Arena, Heap, NodeId};
use crate::offset::Offset;
use crate::sync::{Backoff, Mutex};

/// Payloads of the root latch that are no node.
const EMPTY: u32 = 0;
const CLOSED: u32 = u32::MAX;
/// How full nodes are built, and left by a split at the far end.
const DENSE: usize = FANOUT - 4;

pub(super) struct Directory {
    root: AtomicU64,
    wide: bool,
    changes: WriterState,
}

/// What only changes touch, apart from what every reader does.
#[derive(Default)]
#[repr(align(128))]
struct WriterState {
    turn: Mutex<()>,
    leaf_count: AtomicU64,
    abandoned: AtomicBool,
}

/// Where a descent ends.
pub(super) enum Destination<'a> {
    Leaf(LeafMeta<'a>, Version<'a>),
    /// The map has no leaf.
    Empty,
    Closed,
}

/// A descent that is about to enter `child`.
#[derive(Clone, Copy)]
pub(super) struct Descent<'a> {
    parent: Version<'a>,
    pub child: Child,
}

/// The nodes from the root down, each with the index of the child taken.
type Path<'a> = SmallVec<[(InnerNode<'a>, usize); 8]>;

impl Directory {
    pub fn new(wide: bool) -> Self {
        Self {
            root: AtomicU64::new(EMPTY.into()),
            wide,
            changes: WriterState::default(),
        }
    }

    pub fn leaf_count(&self) -> u64 {
        self.changes.leaf_count.load(Relaxed)
    }

    pub fn is_closed(&self) -> bool {
        Latch(&self.root).payload() == CLOSED
    }

    /// Closes a directory that has missed a change to the leaves, and would mislead readers. Its
    /// nodes stay allocated.
    pub fn abandon(&self) {
        let _turn = self.changes.turn.lock();
        self.changes.abandoned.store(true, Relaxed);
        Latch(&self.root).lock().payload = CLOSED;
    }

    pub fn is_abandoned(&self) -> bool {
        self.changes.abandoned.load(Relaxed)
    }

    pub fn abandonment(heap: &Heap, at: Offset) -> Error {
        (heap.memory).corrupt(at, "a change to a map's leaves met a damaged record")
    }

    #[inline(always)]
    pub fn locate<'a>(&'a self, heap: &'a Heap, seek: &Seek) -> Result<Destination<'a>> {
        let mut backoff = Backoff::default();
        loop {
            if let Some((meta, version)) = self.try_locate(heap, seek)? {
                return Ok(Destination::Leaf(meta, version));
            }
            match Latch(&self.root).version().map(Version::payload) {
                Some(EMPTY) => return Ok(Destination::Empty),
                Some(CLOSED) => return Ok(Destination::Closed),
                _ => backoff.pause(),
            }
        }
    }

    /// One descent, which gives up at the first latch that is held.
    #[inline(always)]
    pub fn try_locate<'a>(
        &'a self,
        heap: &'a Heap,
        seek: &Seek,
    ) -> Result<Option<(LeafMeta<'a>, Version<'a>)>> {
        let mut next = self.start();
        while let Some(descent) = next {
            if let Some(at) = descent.child.leaf_at() {
                seek.hash
                    .inspect(|&hash| leaf::prefetch_home(&heap.memory, at, hash));
                return Ok(descent.arrive(&heap.arena));
            }
            next = self.step(heap, descent, seek)?;
        }
        Ok(None)
    }

    /// [`Directory::try_locate`] for a narrow key below the highest, in as few instructions as can
    /// be: the shorter one lookup is, the more of the next the CPU runs while it waits for memory.
    #[inline(always)]
    pub fn try_locate_narrow<'a>(
        &'a self,
        heap: &'a Heap,
        head: u64,
        hash: Hash,
    ) -> Option<(LeafMeta<'a>, Version<'a>, Offset)> {
        let (above, mut descent) = (head.checked_add(1)?, self.start()?);
        loop {
            descent = descent
                .step_narrow(&heap.arena, above, InnerNode::prefetch_children)?
                .0;
            if let Some(at) = descent.child.leaf_at() {
                // First, since a prefetch that misses the TLB holds up what follows.
                heap.arena.prefetch(descent.child.id(), 1);
                leaf::prefetch_home(&heap.memory, at, hash);
                return descent
                    .arrive(&heap.arena)
                    .map(|(meta, version)| (meta, version, at));
            }
        }
    }

    /// The same for a forward scan. Also gives a low key up to which the leaf owns every key, unless it
    /// is the last. It may own more by now, if the leaf behind it has gone.
    #[inline(always)]
    pub fn try_locate_to_scan<'a>(
        &'a self,
        heap: &'a Heap,
        head: u64,
    ) -> Option<(LeafMeta<'a>, Version<'a>, Offset, Option<u64>)> {
        let (above, mut descent, mut end) = (head.checked_add(1)?, self.start()?, None);
        loop {
            let (below, node, index) =
                descent.step_narrow(&heap.arena, above, InnerNode::prefetch_children)?;
            descent = below;
            if index + 1 < NodeHeader(descent.parent.payload()).children() {
                end = Some(node.narrow_low_key(index + 1));
            }
            if let Some(at) = descent.child.leaf_at() {
                heap.arena.prefetch(descent.child.id(), 1);
                heap.memory.prefetch(at, super::geometry::LINES as u64);
                heap.arena.prefetch(node.child(index + 1).id(), 1);
                let (meta, version) = descent.arrive(&heap.arena)?;
                return Some((meta, version, at, end));
            }
        }
    }

    /// `None` if there is no root, or it is changing.
    #[inline(always)]
    pub fn start(&self) -> Option<Descent<'_>> {
        let root = Latch(&self.root)
            .version()
            .filter(|root| !matches!(root.payload(), EMPTY | CLOSED))?;
        Some(Descent {
            parent: root,
            child: Child::inner(NodeId(root.payload())),
        })
    }

    /// Goes through one inner node and starts to load the next. `None` if a change got in the way.
    #[inline(always)]
    pub fn step<'a>(
        &self,
        heap: &'a Heap,
        descent: Descent<'a>,
        seek: &Seek,
    ) -> Result<Option<Descent<'a>>> {
        let node = InnerNode::of(&heap.arena, descent.child.id(), self.wide);
        let Some(version) = node
            .latch()
            .version()
            .filter(|_| descent.parent.is_current())
        else {
            return Ok(None);
        };
        let header = NodeHeader(version.payload());
        let index = match node.search(&heap.memory, header, seek) {
            Ok(index) => index,
            Err(error) => {
                return if version.is_current() {
                    Err(error)
                } else {
                    Ok(None)
                };
            }
        };
        let child = node.child(index);
        match child.leaf_at() {
            None => InnerNode::prefetch(&heap.arena, child.id(), self.wide),
            Some(_) => heap.arena.prefetch(child.id(), 1),
        }
        if let Some((direction, at)) = seek.scan.zip(child.leaf_at()) {
            heap.memory.prefetch(at, super::geometry::LINES as u64);
            let neighbour = node.child(if direction == Direction::Forward {
                index + 1
            } else {
                index.wrapping_sub(1)
            });
            heap.arena.prefetch(neighbour.id(), 1);
        }
        Ok(Some(Descent {
            parent: version,
            child,
        }))
    }

    fn path<'a>(&self, heap: &'a Heap, seek: &Seek) -> Result<Path<'a>> {
        if self.is_abandoned() {
            return Err(Self::abandonment(heap, Offset::NONE));
        }
        let (mut path, mut id) = (Path::new(), NodeId(Latch(&self.root).payload()));
        loop {
            let node = InnerNode::of(&heap.arena, id, self.wide);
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
        let _turn = self.changes.turn.lock();
        let (memory, path) = (&heap.memory, self.path(heap, seek)?);
        self.changes
            .leaf_count
            .store(self.leaf_count() + 1, Relaxed);
        if path
            .last()
            .is_some_and(|&(node, index)| node.try_insert(index + 1, branch, seek.key))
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
        let _turn = self.changes.turn.lock();
        let (memory, mut path) = (&heap.memory, self.path(heap, seek)?);
        self.changes
            .leaf_count
            .store(self.leaf_count() - 1, Relaxed);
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
        self.shorten(&heap.arena);
        Ok(())
    }

    /// Drops roots that have a single inner child.
    fn shorten(&self, arena: &Arena) {
        loop {
            let root = InnerNode::of(arena, NodeId(Latch(&self.root).payload()), self.wide);
            if root.header().children() > 1 || root.header().height() == 1 {
                return;
            }
            Latch(&self.root).lock().payload = root.child(0).id().0;
            drop(root.latch().lock());
            root.free(arena);
        }
    }

    fn create(&self, heap: &Heap, height: u32, branches: &[Branch]) -> Result<Branch> {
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
        let _turn = self.changes.turn.lock();
        let empty = Latch(&self.root).payload() == EMPTY;
        if empty {
            self.replace(
                heap,
                &[Branch {
                    low_key: LowKey::LOWEST,
                    child: create_first_leaf()?,
                }],
            )?;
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
        Ok(self.swap_root(
            &heap.arena,
            level.first().map_or(EMPTY, |root| root.child.id().0),
            leaves.len(),
        ))
    }

    /// Like [`Directory::replace`], but for good.
    pub fn close(&self, arena: &Arena) -> Vec<NodeId> {
        self.swap_root(arena, CLOSED, 0)
    }

    fn swap_root(&self, arena: &Arena, root: u32, leaf_count: usize) -> Vec<NodeId> {
        self.changes.leaf_count.store(leaf_count as u64, Relaxed);
        let old = std::mem::replace(&mut Latch(&self.root).lock().payload, root);
        let mut leaves = Vec::new();
        let mut pending: Branches = smallvec![Branch {
            low_key: LowKey::LOWEST,
            child: Child::inner(NodeId(old))
        }];
        while let Some(branch) = pending.pop().filter(|_| !matches!(old, EMPTY | CLOSED)) {
            let node = InnerNode::of(arena, branch.child.id(), self.wide);
            drop(node.latch().lock());
            match node.header().height() {
                1 => leaves.extend(node.branches().iter().map(|leaf| leaf.child.id())),
                _ => pending.extend(node.branches()),
            }
            node.free(arena);
        }
        leaves
    }
}

impl<'a> Descent<'a> {
    /// Goes through a node of narrow keys, towards the key just below `above`. Also gives the node,
    /// and the index of the child taken.
    #[inline(always)]
    pub fn step_narrow(
        self,
        arena: &'a Arena,
        above: u64,
        before: impl Fn(InnerNode<'a>),
    ) -> Option<(Self, InnerNode<'a>, usize)> {
        let node = InnerNode::of(arena, self.child.id(), false);
        before(node);
        let parent = node
            .latch()
            .version()
            .filter(|_| self.parent.is_current())?;
        let index = node.count_below(above);
        let child = node.child(index);
        Some((Self { parent, child }, node, index))
    }

    /// The leaf, unless it is held or the way to it has changed.
    #[inline(always)]
    pub fn arrive(self, arena: &'a Arena) -> Option<(LeafMeta<'a>, Version<'a>)> {
        let meta = LeafMeta::of(arena, self.child.id());
        let version = meta.latch().version()?;
        self.parent.is_current().then_some((meta, version))
    }
}
