//! The B+-tree in DRAM that leads from a key to its leaf.
//!
//! Readers couple versions: they see a child's latch, then make sure that the parent is unchanged.
//! Changes are rare, one for some thirty inserts, so they take turns on one mutex. A change holds
//! the latch of every node that it touches until all are consistent again.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use smallvec::{SmallVec, smallvec};

use super::inner::{Branch, Branches, Child, FANOUT, Inner, Shape};
use super::leaf::{self};
use super::seek::Seek;
use super::shadow::Shadow;
use crate::engine::Direction;
use crate::engine::latch::{Held, Latch, Seen};
use crate::engine::slot::{Fence, Hash};
use crate::error::{Error, Result};
use crate::medium::Offset;
use crate::pool::{Arena, NodeId, Store};
use crate::sync::{Backoff, Mutex};

/// Payloads of the root latch that are no node.
const EMPTY: u32 = 0;
const CLOSED: u32 = u32::MAX;
/// How full nodes are built, and left by a split at the far end.
const DENSE: usize = FANOUT - 4;

pub(super) struct Directory {
    root: AtomicU64,
    wide: bool,
    changes: Changes,
}

/// What only changes touch, apart from what every reader does.
#[derive(Default)]
#[repr(align(128))]
struct Changes {
    turn: Mutex<()>,
    leaf_count: AtomicU64,
    abandoned: AtomicBool,
}

/// Where a descent ends.
pub(super) enum Place<'a> {
    Leaf(Shadow<'a>, Seen<'a>),
    /// The map has no leaf.
    Empty,
    Closed,
}

/// A descent that is about to enter `child`.
#[derive(Clone, Copy)]
pub(super) struct Descent<'a> {
    parent: Seen<'a>,
    pub child: Child,
}

/// The nodes from the root down, each with the index of the child taken.
type Path<'a> = SmallVec<[(Inner<'a>, usize); 8]>;

impl Directory {
    pub fn new(wide: bool) -> Self {
        Self {
            root: AtomicU64::new(EMPTY.into()),
            wide,
            changes: Changes::default(),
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

    pub fn abandonment(store: &Store, at: Offset) -> Error {
        (store.memory).corrupt(at, "a change to a map's leaves met a damaged record")
    }

    #[inline(always)]
    pub fn locate<'a>(&'a self, store: &'a Store, seek: &Seek) -> Result<Place<'a>> {
        let mut backoff = Backoff::default();
        loop {
            if let Some((shadow, seen)) = self.try_locate(store, seek)? {
                return Ok(Place::Leaf(shadow, seen));
            }
            match Latch(&self.root).see().map(Seen::payload) {
                Some(EMPTY) => return Ok(Place::Empty),
                Some(CLOSED) => return Ok(Place::Closed),
                _ => backoff.pause(),
            }
        }
    }

    /// One descent, which gives up at the first latch that is held.
    #[inline(always)]
    pub fn try_locate<'a>(
        &'a self,
        store: &'a Store,
        seek: &Seek,
    ) -> Result<Option<(Shadow<'a>, Seen<'a>)>> {
        let mut next = self.start();
        while let Some(descent) = next {
            if let Some(at) = descent.child.leaf_at() {
                seek.hash
                    .inspect(|&hash| leaf::prefetch_home(&store.memory, at, hash));
                return Ok(descent.arrive(&store.arena));
            }
            next = self.step(store, descent, seek)?;
        }
        Ok(None)
    }

    /// [`Directory::try_locate`] for a narrow key below the highest, in as few instructions as can
    /// be: the shorter one lookup is, the more of the next the CPU runs while it waits for memory.
    #[inline(always)]
    pub fn try_locate_narrow<'a>(
        &'a self,
        store: &'a Store,
        head: u64,
        hash: Hash,
    ) -> Option<(Shadow<'a>, Seen<'a>, Offset)> {
        let (above, mut descent) = (head.checked_add(1)?, self.start()?);
        loop {
            descent = descent
                .step_narrow(&store.arena, above, Inner::prefetch_children)?
                .0;
            if let Some(at) = descent.child.leaf_at() {
                // First, since a prefetch that misses the TLB holds up what follows.
                store.arena.prefetch(descent.child.id(), 1);
                leaf::prefetch_home(&store.memory, at, hash);
                return descent
                    .arrive(&store.arena)
                    .map(|(shadow, seen)| (shadow, seen, at));
            }
        }
    }

    /// The same for a forward scan. Also gives a fence up to which the leaf owns every key, unless it
    /// is the last. It may own more by now, if the leaf behind it has gone.
    #[inline(always)]
    pub fn try_locate_to_scan<'a>(
        &'a self,
        store: &'a Store,
        head: u64,
    ) -> Option<(Shadow<'a>, Seen<'a>, Offset, Option<u64>)> {
        let (above, mut descent, mut end) = (head.checked_add(1)?, self.start()?, None);
        loop {
            let (below, node, index) =
                descent.step_narrow(&store.arena, above, Inner::prefetch_children)?;
            descent = below;
            if index + 1 < Shape(descent.parent.payload()).children() {
                end = Some(node.narrow_fence(index + 1));
            }
            if let Some(at) = descent.child.leaf_at() {
                store.arena.prefetch(descent.child.id(), 1);
                store.memory.prefetch(at, leaf::LINES as u64);
                store.arena.prefetch(node.child(index + 1).id(), 1);
                let (shadow, seen) = descent.arrive(&store.arena)?;
                return Some((shadow, seen, at, end));
            }
        }
    }

    /// `None` if there is no root, or it is changing.
    #[inline(always)]
    pub fn start(&self) -> Option<Descent<'_>> {
        let root = Latch(&self.root)
            .see()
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
        store: &'a Store,
        descent: Descent<'a>,
        seek: &Seek,
    ) -> Result<Option<Descent<'a>>> {
        let node = Inner::of(&store.arena, descent.child.id(), self.wide);
        let Some(seen) = node.latch().see().filter(|_| descent.parent.is_current()) else {
            return Ok(None);
        };
        let shape = Shape(seen.payload());
        let index = match node.search(&store.memory, shape, seek) {
            Ok(index) => index,
            Err(error) => {
                return if seen.is_current() {
                    Err(error)
                } else {
                    Ok(None)
                };
            }
        };
        let child = node.child(index);
        match child.leaf_at() {
            None => Inner::prefetch(&store.arena, child.id(), self.wide),
            Some(_) => store.arena.prefetch(child.id(), 1),
        }
        if let Some((direction, at)) = seek.scan.zip(child.leaf_at()) {
            store.memory.prefetch(at, leaf::LINES as u64);
            let neighbour = node.child(if direction == Direction::Forward {
                index + 1
            } else {
                index.wrapping_sub(1)
            });
            store.arena.prefetch(neighbour.id(), 1);
        }
        Ok(Some(Descent {
            parent: seen,
            child,
        }))
    }

    fn path<'a>(&self, store: &'a Store, seek: &Seek) -> Result<Path<'a>> {
        if self.is_abandoned() {
            return Err(Self::abandonment(store, Offset::NONE));
        }
        let (mut path, mut id) = (Path::new(), NodeId(Latch(&self.root).payload()));
        loop {
            let node = Inner::of(&store.arena, id, self.wide);
            let index = node.search(&store.memory, node.shape(), seek)?;
            path.push((node, index));
            if node.shape().height() == 1 {
                return Ok(path);
            }
            id = node.child(index).id();
        }
    }

    /// Adds a leaf to the right of the one that `seek`, its fence, now leads to.
    pub fn insert(&self, store: &Store, seek: &Seek, mut branch: Branch) -> Result<()> {
        let _turn = self.changes.turn.lock();
        let (memory, path) = (&store.memory, self.path(store, seek)?);
        self.changes
            .leaf_count
            .store(self.leaf_count() + 1, Relaxed);
        if path
            .last()
            .is_some_and(|&(node, index)| node.try_insert(index + 1, branch, seek.key))
        {
            return Ok(());
        }
        let mut held = SmallVec::<[Held; 8]>::new();
        for &(node, index) in path.iter().rev() {
            let (mut branches, height) = (node.branches(), node.shape().height());
            branches.insert(index + 1, branch);
            if branches.len() <= FANOUT {
                return node.write(memory, height, &branches).map(drop);
            }
            let (left, right) = branches.split_at(if index + 1 == FANOUT {
                DENSE
            } else {
                FANOUT / 2
            });
            branch = self.create(store, height, right)?;
            held.push(node.write(memory, height, left)?);
        }
        let old_root = Branch {
            fence: Fence::LOWEST,
            child: Child::inner(path[0].0.id),
        };
        let new_root = self.create(store, path[0].0.shape().height() + 1, &[old_root, branch])?;
        Latch(&self.root).lock().payload = new_root.child.id().0;
        Ok(())
    }

    /// Takes out the leaf that `seek` leads to, which is not the first. Its keys go to the leaf
    /// before it.
    pub fn remove(&self, store: &Store, seek: &Seek) -> Result<()> {
        let _turn = self.changes.turn.lock();
        let (memory, mut path) = (&store.memory, self.path(store, seek)?);
        self.changes
            .leaf_count
            .store(self.leaf_count() - 1, Relaxed);
        let mut held = SmallVec::<[Held; 8]>::new();
        let mut emptied = SmallVec::<[Inner; 8]>::new();
        // Set when a node has lost its first child: the fence that the node now begins at.
        let mut new_fence = None;
        while let Some((node, index)) = path.pop() {
            let mut branches = node.branches();
            match new_fence {
                None if branches.len() == 1 => {
                    held.push(node.latch().lock());
                    emptied.push(node);
                    continue;
                }
                None => {
                    branches.remove(index);
                    new_fence = Some(branches[0].fence);
                }
                Some(fence) => branches[index].fence = fence,
            }
            held.push(node.write(memory, node.shape().height(), &branches)?);
            if index != 0 {
                break;
            }
        }
        drop(held);
        emptied.into_iter().for_each(|node| node.free(&store.arena));
        self.shorten(&store.arena);
        Ok(())
    }

    /// Drops roots that have a single inner child.
    fn shorten(&self, arena: &Arena) {
        loop {
            let root = Inner::of(arena, NodeId(Latch(&self.root).payload()), self.wide);
            if root.shape().children() > 1 || root.shape().height() == 1 {
                return;
            }
            Latch(&self.root).lock().payload = root.child(0).id().0;
            drop(root.latch().lock());
            root.free(arena);
        }
    }

    fn create(&self, store: &Store, height: u32, branches: &[Branch]) -> Result<Branch> {
        let node = Inner::allocate(&store.arena, self.wide);
        node.write(&store.memory, height, branches)?;
        Ok(Branch {
            fence: branches[0].fence,
            child: Child::inner(node.id),
        })
    }

    /// Gives an empty directory the leaf that `plant` makes. For any other the result is false.
    pub fn plant(&self, store: &Store, plant: impl FnOnce() -> Result<Child>) -> Result<bool> {
        let _turn = self.changes.turn.lock();
        let empty = Latch(&self.root).payload() == EMPTY;
        if empty {
            self.replace(
                store,
                &[Branch {
                    fence: Fence::LOWEST,
                    child: plant()?,
                }],
            )?;
        }
        Ok(empty)
    }

    /// Replaces all leaves, and returns the old ones. No other change may be under way.
    pub fn replace(&self, store: &Store, leaves: &[Branch]) -> Result<Vec<NodeId>> {
        let (mut level, mut height) = (leaves.to_vec(), 0);
        while height == 0 || level.len() > 1 {
            height += 1;
            level = level
                .chunks(DENSE)
                .map(|branches| self.create(store, height, branches))
                .collect::<Result<_>>()?;
        }
        Ok(self.swap_root(
            &store.arena,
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
            fence: Fence::LOWEST,
            child: Child::inner(NodeId(old))
        }];
        while let Some(branch) = pending.pop().filter(|_| !matches!(old, EMPTY | CLOSED)) {
            let node = Inner::of(arena, branch.child.id(), self.wide);
            drop(node.latch().lock());
            match node.shape().height() {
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
        before: impl Fn(Inner<'a>),
    ) -> Option<(Self, Inner<'a>, usize)> {
        let node = Inner::of(arena, self.child.id(), false);
        before(node);
        let parent = node.latch().see().filter(|_| self.parent.is_current())?;
        let index = node.count_below(above);
        let child = node.child(index);
        Some((Self { parent, child }, node, index))
    }

    /// The leaf, unless it is held or the way to it has changed.
    #[inline(always)]
    pub fn arrive(self, arena: &'a Arena) -> Option<(Shadow<'a>, Seen<'a>)> {
        let shadow = Shadow::of(arena, self.child.id());
        let seen = shadow.latch().see()?;
        self.parent.is_current().then_some((shadow, seen))
    }
}
