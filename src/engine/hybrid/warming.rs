//! Building the directory of a map that was opened from a summary, a node or a leaf at a time.
//!
//! What is cold has its latch held, so the short ways give up on it as they do on a writer, and pay nothing
//! for it. It is warmed under the directory's mutex. A leaf that is damaged stays cold, and fails each time.

use std::sync::atomic::Ordering::Relaxed;

use super::Hybrid;
use super::child::Child;
use super::directory::{Directory, Path, bounds};
use super::geometry::SLOTS;
use super::inner::{Branch, FANOUT, InnerNode};
use super::leaf::{Header, LeafLines};
use super::meta::{Fingerprints, LeafMeta};
use super::saved::{SavedBranch, SavedBranches, SavedChild, SavedNodes};
use super::seek::Seek;
use crate::engine::KeyBuf;
use crate::engine::latch::Latch;
use crate::engine::slot::{Goal, LowKey, bits};
use crate::engine::stored_nodes::KnownNode;
use crate::error::{Error, Result};
use crate::heap::Heap;
use crate::heap::summary::Link;
use crate::offset::Offset;

/// No less than a node or a leaf takes in the arena.
const CHILD_BYTES: u64 = 2048;

impl Directory {
    #[inline]
    pub fn is_warm(&self) -> bool {
        self.changes.cold.load(Relaxed) == 0
    }

    /// Warms the way to a leaf, and the leaf. False if that was warm.
    #[cold]
    pub fn warm(&self, heap: &Heap, seek: &Seek) -> Result<bool> {
        let (_loading, mut saved) = (heap.loading(), self.changes.turn.lock());
        let path = self
            .root_node(heap)
            .map(|_| self.path(heap, &mut saved, seek))
            .transpose()?;
        let leaf = |path: &Path| path.last().map(|(node, index)| node.child(*index).id());
        let meta = path
            .as_ref()
            .and_then(leaf)
            .map(|id| LeafMeta::of(&heap.arena, id));
        let Some((meta, path)) = meta.filter(|meta| meta.is_cold()).zip(path) else {
            return Ok(false);
        };
        let (at, bounds, latch) = (meta.at(), bounds(&path), meta.latch().peek());
        // Others need not wait for the disk.
        drop(saved);
        let fingerprints = self.read_fingerprints(heap, at, bounds);
        let _turn = self.changes.turn.lock();
        if meta.latch().peek() == latch {
            self.warm_leaf(meta, &fingerprints?);
        }
        Ok(true)
    }

    fn warm_leaf(&self, meta: LeafMeta, fingerprints: &Fingerprints) {
        meta.warm(fingerprints);
        self.changes.cold.fetch_sub(1, Relaxed);
    }

    /// Warms all that can be, and says whether that was everything.
    pub fn warm_all(&self, heap: &Heap, saved: &mut SavedNodes) -> bool {
        if !self.is_warm() {
            // What is left is counted below.
            let _ = self.each_leaf(heap, saved, &mut |path, at, meta| {
                if let Some(meta) = meta.filter(|meta| meta.is_cold())
                    && let Ok(fingerprints) = self.read_fingerprints(heap, at, bounds(path))
                {
                    self.warm_leaf(meta, &fingerprints);
                }
            });
        }
        self.is_warm()
    }

    /// Every leaf, but only the first of those below a node that cannot be loaded.
    pub fn all_leaves(&self, heap: &Heap) -> Result<Vec<KnownNode>> {
        let (_loading, mut leaves) = (heap.loading(), Vec::new());
        self.each_leaf(
            heap,
            &mut self.changes.turn.lock(),
            &mut |path, at, meta| {
                leaves.push(KnownNode {
                    low_key: bounds(path).0,
                    at,
                    must_follow: meta.is_none(),
                })
            },
        )?;
        Ok(leaves)
    }

    fn each_leaf(
        &self,
        heap: &Heap,
        saved: &mut SavedNodes,
        visit: &mut dyn FnMut(&Path, Offset, Option<LeafMeta>),
    ) -> Result<()> {
        let (mut path, mut next) = (Path::new(), self.root_node(heap));
        while let Some(node) = next.take() {
            match self.load_if_cold(heap, saved, &path, node) {
                Ok(()) => path.push((node, usize::MAX)),
                Err(Error::Corrupt { .. }) => visit(&path, saved.0[&node.id.0].first_leaf, None),
                Err(other) => return Err(other),
            }
            while next.is_none()
                && let Some((node, index)) = path.pop()
            {
                let index = index.wrapping_add(1);
                if index < node.header().children() {
                    path.push((node, index));
                    let child = node.child(index);
                    match child.leaf_at() {
                        Some(at) => visit(&path, at, Some(LeafMeta::of(&heap.arena, child.id()))),
                        None => next = Some(InnerNode::of(&heap.arena, child.id(), self.wide)),
                    }
                }
            }
        }
        Ok(())
    }

    /// The low key behind the leaf that `seek` leads to.
    pub fn end_of_leaf(&self, heap: &Heap, seek: &Seek) -> Result<Option<LowKey>> {
        let (_loading, mut saved) = (heap.loading(), self.changes.turn.lock());
        let path = self
            .root_node(heap)
            .map(|_| self.path(heap, &mut saved, seek))
            .transpose()?;
        Ok(path.and_then(|path| bounds(&path).1))
    }

    /// No record is read: a pool that was closed has no dead entry with a wide key.
    fn read_fingerprints(
        &self,
        heap: &Heap,
        at: Offset,
        (low, end): (LowKey, Option<LowKey>),
    ) -> Result<Fingerprints> {
        let (memory, layout, mut fingerprints) = (&heap.memory, self.layout, [0; SLOTS]);
        memory.note_first_read();
        let (pairs, stored) = LeafLines::at(memory, at)?.stored_pairs()?;
        let header = Header::in_pair(pairs[0]);
        let mut is_sound = header.low_key == low && header.next.is_none() == end.is_none();
        for slot in bits(stored) {
            let pair = pairs[slot];
            is_sound &= layout.is_well_formed(pair.value)
                && (self.wide || pair.head >= low.0 && pair.head & layout.unused_head_bits() == 0);
            let is_live = self.wide || end.is_none_or(|end| pair.head < end.0);
            fingerprints[slot] = layout.hash(pair).fingerprint() * u8::from(is_live);
        }
        match is_sound {
            true => Ok(fingerprints),
            false => {
                Err(memory.corrupt(at, "a leaf is not the one that was there at the last close"))
            }
        }
    }

    /// A leaf, for height 0, or a node.
    pub fn create_cold(
        &self,
        heap: &Heap,
        saved: &mut SavedNodes,
        height: u32,
        child: SavedChild,
    ) -> Child {
        self.changes.cold.fetch_add(1, Relaxed);
        if height == 0 {
            return LeafMeta::create_cold(&heap.arena, self.layout, child.first_leaf).as_child();
        }
        let node = InnerNode::allocate_cold(&heap.arena, self.wide, height);
        saved.0.insert(node.id.0, child);
        Child::inner(node.id)
    }

    /// For the node that `path` leads to.
    #[inline]
    pub fn load_if_cold(
        &self,
        heap: &Heap,
        saved: &mut SavedNodes,
        path: &Path,
        node: InnerNode,
    ) -> Result<()> {
        match node.header().is_cold() {
            true => self.load(heap, saved, path, node),
            false => Ok(()),
        }
    }

    #[cold]
    fn load(
        &self,
        heap: &Heap,
        saved: &mut SavedNodes,
        path: &Path,
        node: InnerNode,
    ) -> Result<()> {
        heap.ensure_arena_room(FANOUT as u64 * CHILD_BYTES)?;
        let height = node.header().height();
        let SavedChild {
            first_leaf,
            branches,
        } = &saved.0[&node.id.0];
        let (first_leaf, parse) = (*first_leaf, |content: &_| {
            let (low, end) = bounds(path);
            let is_inside = |branch: &SavedBranch| {
                self.wide
                    || branch.low_key.0 > low.0 && end.is_none_or(|end| branch.low_key.0 < end.0)
            };
            (self.parse_branches(content, height))
                .filter(|branches| branches[1..].iter().all(is_inside))
        });
        let branches = match branches {
            Some(SavedBranches::Inline(content)) => parse(content),
            Some(SavedBranches::Block(link)) => heap.read_block(*link, parse),
            None => None,
        };
        let Some(branches) = branches else {
            saved.forget_path(heap, path);
            // Its block has been released, and must not be read again.
            let lost = (height > 1).then_some(SavedBranches::Block(Link::default()));
            (saved.0.entry(node.id.0))
                .and_modify(|child| child.branches = lost.or(child.branches.take()));
            return self.rebuild(heap, saved, node, first_leaf, bounds(path).1);
        };
        let (mut created, mut keys) = (Vec::new(), Vec::new());
        for SavedBranch {
            low_key,
            key,
            child,
        } in branches
        {
            let child = self.create_cold(heap, saved, height - 1, child);
            created.push(Branch { low_key, child });
            keys.push(key);
        }
        let read_key = |index: usize, key: &mut Vec<u8>| {
            key.extend_from_slice(&keys[index]);
            Ok(())
        };
        node.write_with(height, &created, read_key, Latch::take_over)?;
        if height == 1 {
            saved.forget(heap, node.id);
        }
        self.changes.cold.fetch_sub(1, Relaxed);
        Ok(())
    }

    /// Builds all that is below a cold node from the links of its leaves, which are cold too.
    fn rebuild(
        &self,
        heap: &Heap,
        saved: &mut SavedNodes,
        node: InnerNode,
        first: Offset,
        end: Option<LowKey>,
    ) -> Result<()> {
        let (memory, height) = (&heap.memory, node.header().height());
        let (mut leaves, mut at, mut last) = (Vec::new(), first, KeyBuf::new());
        memory.set_read_ahead(true);
        while !at.is_none() {
            let header = LeafLines::at(memory, at)?.unlatched_header()?;
            if Some(header.low_key) == end && !leaves.is_empty() {
                break;
            }
            let key = self.layout.read_low_key(memory, header.low_key)?;
            if !leaves.is_empty() && key <= last || leaves.len() == FANOUT.saturating_pow(height) {
                return Err(memory.corrupt(at, "the leaves are out of order"));
            }
            leaves.push((header.low_key, at));
            (at, last) = (header.next, key);
        }
        heap.ensure_arena_room((leaves.len() as u64 / 4 + u64::from(height)) * CHILD_BYTES)?;
        let mut level = Vec::from_iter(leaves.into_iter().map(|(low_key, first_leaf)| Branch {
            low_key,
            child: self.create_cold(
                heap,
                saved,
                0,
                SavedChild {
                    first_leaf,
                    branches: None,
                },
            ),
        }));
        for height in 1..height {
            level = (level
                .chunks(FANOUT)
                .map(|branches| self.create(heap, height, branches)))
            .collect::<Result<_>>()?;
        }
        let read_key = |index: usize, key: &mut Vec<u8>| {
            key.extend_from_slice(&self.layout.read_low_key(memory, level[index].low_key)?);
            Ok(())
        };
        node.write_with(height, &level, read_key, Latch::take_over)?;
        saved.forget(heap, node.id);
        self.changes.cold.fetch_sub(1, Relaxed);
        Ok(())
    }
}

impl Hybrid {
    pub(super) fn warm_between(&self, first: &[u8], last: &[u8]) -> Result<()> {
        self.heap.ensure_owned()?;
        self.locate(&Seek::new(first, Goal::At))?;
        let mut next = (first < last).then(|| KeyBuf::from_slice(first));
        while let Some(key) = next.filter(|key| **key <= *last) {
            next = self.next_low_key(&key)?;
        }
        Ok(())
    }
}
