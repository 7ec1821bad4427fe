//! NV-Tree: leaves that are append-only logs, under inner nodes that are never flushed (Yang et al.,
//! FAST 2015).
//!
//! What always holds:
//! - One persistent list has every leaf, and [`Inner`] has the same leaves in the same order.
//! - Nothing in a linked leaf is overwritten but its count and its link. Any other change writes a new
//!   leaf, which one store links in.
//! - Locks are taken in the order `tree`, one leaf. Reads and appends share `tree`. Whoever changes the
//!   list has it alone, and then needs no leaf's lock.

mod anchor;
mod geometry;
mod inner;
mod leaf;
mod load;
mod range;
mod read;
mod recovery;
mod reshape;
mod write;

use std::sync::Arc;

use smallvec::smallvec;

use super::builder::Builder;
use super::embedded::SlotSize;
use super::node_list::NodeList;
use super::slot::{Goal, SlotLayout};
use super::slot_words::with_new_slot;
use super::stored::LongestKey;
use super::{
    Chunk, Direction, Found, KeyBounds, Loader, Ordered, Precondition, Setup, SlotWrite, Stats,
    WriteOutcome, remains,
};
use crate::catalogued::Visit;
use crate::error::{Error, Result};
use crate::heap::{BLOCK_ALIGN, Heap, MarkBitmap, NODE_ALIGN, Need, Needs, ShardedCounter, Writer};
use crate::loss::Gap;
use crate::offset::Offset;
use crate::sync::RwLock;
use anchor::{ANCHOR_BYTES, Anchor};
use geometry::{LEAF_BYTES, LogGeometry};
use inner::{Inner, Position};
use leaf::Leaf;

/// How many entries a bulk load puts into a leaf.
pub(super) fn loaded_entries(size: SlotSize) -> usize {
    LogGeometry::of(size).dense()
}

pub(super) struct NvTree {
    heap: Arc<Heap>,
    name: String,
    root: Offset,
    layout: SlotLayout,
    shape: LogGeometry,
    tree: RwLock<Tree>,
    entries: ShardedCounter,
    longest_key: LongestKey,
}

#[derive(Default)]
struct Tree {
    /// `None` while there are no leaves.
    anchor: Option<Anchor>,
    inner: Inner,
    is_dropped: bool,
}

impl NvTree {
    /// A map that has yet to be recovered.
    pub(super) fn new(heap: Arc<Heap>, setup: Setup, size: SlotSize) -> Self {
        Self {
            layout: SlotLayout::new(setup.key_width, setup.value_width).with_size(size),
            shape: LogGeometry::of(size),
            root: setup.root,
            name: setup.name,
            tree: RwLock::default(),
            entries: ShardedCounter::new(0),
            longest_key: LongestKey::default(),
            heap,
        }
    }

    #[inline]
    fn leaf(&self, at: Offset) -> Result<Leaf<'_>> {
        Leaf::open(&self.heap.memory, self.layout, self.shape, at)
    }

    #[inline]
    fn ensure_exists(&self, tree: &Tree) -> Result<()> {
        match tree.is_dropped {
            false => Ok(()),
            true => Err(Error::NotFound {
                path: self.heap.memory.path().into(),
                index: self.name.clone(),
            }),
        }
    }

    /// 0 after a fork that was lost, when the lock may be held by a thread that is not there.
    fn measure(&self, of: impl FnOnce(&Inner) -> u64) -> u64 {
        match self.heap.is_owned() {
            true => of(&self.tree.read().inner),
            false => 0,
        }
    }

    /// The leaf that `goal` leads to, unless the map has none.
    #[inline]
    fn locate(&self, tree: &Tree, key: &[u8], goal: Goal) -> Result<Option<Position>> {
        (self.ensure_exists(tree)).map(|()| tree.inner.find(self.layout, key, goal))
    }
}

impl Ordered for NvTree {
    fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        self.look_up(key, Some(buffer))
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        self.look_up(key, None).map(|found| found.is_some())
    }

    fn scan(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        self.scan_leaf((bounds, direction, limit), chunk)
    }

    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let probe = self.layout.probe(write.key);
        let new = write.words(self.layout, &probe);
        self.write_one(writer, &probe, new.as_ref(), condition)
    }

    fn write(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let probe = self.layout.probe(key);
        with_new_slot(self, writer, &probe, value, |writer, new| {
            self.write_one(writer, &probe, new, condition)
        })
    }

    fn apply(&self, writer: &mut Writer, mut writes: &[SlotWrite]) -> Result<()> {
        while !writes.is_empty() {
            writes = &writes[self.write_run(writer, writes)?..];
            writer.maintain()?;
        }
        Ok(())
    }

    fn worst_case(&self, inserts: u64) -> Needs {
        let leaves = self.tree.read().inner.len() as u64;
        // Any leaf may be full now. One that a batch has split, or merged, is at most three quarters
        // full, and the batch splits it again only once its live entries do not fit.
        let splits = inserts.min(leaves + inserts / (self.shape.entries as u64 / 4));
        let anchors = u64::from(leaves == 0 && inserts != 0);
        // Others may fill a first leaf before this writer's one key arrives.
        let splits = splits.max(anchors);
        smallvec![
            Need::new(splits + 2 * anchors, LEAF_BYTES, NODE_ALIGN),
            Need::new(anchors, ANCHOR_BYTES, BLOCK_ALIGN),
            self.longest_key.low_keys(self.layout, splits),
        ]
    }

    fn remove_range(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64> {
        let before = self.entries.get();
        self.remove_between(writer, first, last)?;
        Ok(before - self.entries.get())
    }

    fn slots(&self) -> (SlotLayout, &LongestKey) {
        (self.layout, &self.longest_key)
    }

    fn stats(&self) -> Stats {
        let leaves = self.measure(|inner| inner.len() as u64);
        Stats {
            nodes: leaves,
            capacity: leaves * self.shape.entries as u64,
            entries: self.entries.get(),
        }
    }

    fn dram_bytes(&self) -> u64 {
        self.measure(Inner::dram_bytes)
    }

    fn clear(&self, writer: &mut Writer) -> Result<()> {
        self.replace_content(writer, Vec::new(), 0)
    }

    fn destroy(&self, writer: &mut Writer) {
        let dropped = Tree {
            is_dropped: true,
            ..Tree::default()
        };
        self.install(writer, dropped, 0);
    }

    fn repair(&self) -> Result<()> {
        self.record_spare()
    }

    fn loader(&self) -> Box<dyn Loader + '_> {
        Box::new(Builder::new(self))
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        remains::salvage(self, visit)
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        self.verify(reached)
    }
}
