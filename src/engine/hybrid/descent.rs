//! The way down the directory, for readers and for writers of a single leaf.
//!
//! They couple versions: they see a child's latch, then make sure that the parent is unchanged.

use super::child::Child;
use super::directory::{CLOSED, Directory, EMPTY};
use super::geometry::LINES;
use super::inner::{InnerNode, NodeHeader};
use super::leaf;
use super::meta::LeafMeta;
use super::seek::Seek;
use super::shortcut::Miss;
use crate::engine::Direction;
use crate::engine::latch::{Latch, SavedVersion, Version};
use crate::engine::slot::Hash;
use crate::error::Result;
use crate::heap::{Arena, Heap, NodeId};
use crate::offset::{LINE_WORDS, Offset};
use crate::sync::Backoff;

/// Where a descent ends.
pub(super) enum Destination<'a> {
    Leaf(LeafMeta<'a>, Version<'a>),
    /// The map has no leaf.
    Empty,
    Closed,
}

/// A leaf's line in DRAM, the version at which it owns a key, and its place in the pool.
pub(super) type Located<'a> = (LeafMeta<'a>, Version<'a>, Offset);

/// A descent that is about to enter `child`.
#[derive(Clone, Copy)]
pub(super) struct Descent<'a> {
    parent: Version<'a>,
    pub child: Child,
}

/// A leaf as a child of its parent, for as long as that is unchanged.
#[derive(Clone, Copy)]
pub(super) struct LeafPosition {
    parent: NodeId,
    version: SavedVersion,
    index: usize,
}

impl LeafPosition {
    /// The next leaf in a direction, if it has the same parent.
    #[inline]
    pub fn beside(self, direction: Direction) -> Option<Self> {
        let index = match direction {
            Direction::Forward => self.index + 1,
            Direction::Backward => self.index.checked_sub(1)?,
        };
        (index < NodeHeader(self.version.payload()).children()).then_some(Self { index, ..self })
    }
}

impl Directory {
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
                _ if !self.is_warm() && self.warm(heap, seek)? => {}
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
        if let Some(hash) = seek.hash.filter(|_| !self.wide)
            && let Some((meta, version, _)) = self.try_locate_narrow(heap, seek.head, hash)
        {
            return Ok(Some((meta, version)));
        }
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
    ) -> Option<Located<'a>> {
        match self.shortcut.find_leaf(&heap.tables, head) {
            Ok((way, child)) => {
                let at = child.leaf_at()?;
                leaf::prefetch_home(&heap.memory, at, hash);
                way.arrive(&heap.arena, child)
                    .map(|(meta, version)| (meta, version, at))
            }
            Err(miss) => self.descend_narrow(heap, head, hash, miss),
        }
    }

    #[inline(always)]
    fn descend_narrow<'a>(
        &'a self,
        heap: &'a Heap,
        head: u64,
        hash: Hash,
        miss: Miss,
    ) -> Option<Located<'a>> {
        let (above, mut descent) = (head.checked_add(1)?, self.start()?);
        loop {
            descent = descent
                .step_narrow(&heap.arena, above, InnerNode::prefetch_children)?
                .0;
            if let Some(at) = descent.child.leaf_at() {
                // First, since a prefetch that misses the TLB holds up what follows.
                heap.arena.prefetch(descent.child.id(), 1);
                leaf::prefetch_home(&heap.memory, at, hash);
                self.note_miss(heap, head, miss);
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
                heap.memory.prefetch(at, LINES as u64);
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
        Ok(self
            .step_to_child(heap, descent, seek)?
            .map(|(below, _)| below))
    }

    /// The same, with the index of the child taken.
    #[inline(always)]
    fn step_to_child<'a>(
        &self,
        heap: &'a Heap,
        descent: Descent<'a>,
        seek: &Seek,
    ) -> Result<Option<(Descent<'a>, usize)>> {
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
            heap.memory.prefetch(at, LINES as u64);
            let neighbour = node.child(if direction == Direction::Forward {
                index + 1
            } else {
                index.wrapping_sub(1)
            });
            heap.arena.prefetch(neighbour.id(), 1);
        }
        Ok(Some((
            Descent {
                parent: version,
                child,
            },
            index,
        )))
    }

    /// Where the leaf is that `seek` leads to.
    #[inline]
    pub fn try_position(&self, heap: &Heap, seek: &Seek) -> Option<LeafPosition> {
        let mut above = self.start()?;
        loop {
            let (below, index) = self.step_to_child(heap, above, seek).ok()??;
            if below.child.leaf_at().is_some() {
                return Some(LeafPosition {
                    parent: above.child.id(),
                    version: below.parent.save(),
                    index,
                });
            }
            above = below;
        }
    }

    /// Starts to load all of a leaf.
    #[inline]
    pub fn prefetch_leaf(&self, heap: &Heap, position: LeafPosition) {
        let child = InnerNode::of(&heap.arena, position.parent, self.wide).child(position.index);
        heap.arena
            .prefetch(child.id(), LeafMeta::lines(self.wide) * LINE_WORDS);
        child
            .leaf_at()
            .inspect(|&at| heap.memory.prefetch(at, LINES as u64));
    }

    /// The leaf at a position, unless it is held or its parent has changed.
    #[inline]
    pub fn try_enter<'a>(
        &self,
        heap: &'a Heap,
        position: LeafPosition,
    ) -> Option<(LeafMeta<'a>, Version<'a>)> {
        let node = InnerNode::of(&heap.arena, position.parent, self.wide);
        let descent = Descent {
            parent: node.latch().resume(position.version),
            child: node.child(position.index),
        };
        // An abandoned directory keeps its nodes, though they lack a leaf.
        descent.arrive(&heap.arena).filter(|_| !self.is_closed())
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
