//! One B+-tree whose leaves, inner nodes, splits, merges and buffer are chosen by small policies.
//!
//! What always holds:
//! - The leaves are a list in key order, each with its low key. A leaf and the overflow leaves behind
//!   it are a *chain*, and the inner nodes lead to the first leaf of every chain.
//! - Policies only draft changes. [`commit`] makes each durable, and leaves a whole tree.
//! - One lock guards the tree. A writer enters the pool before it takes that.

mod anchor;
mod buffer;
mod checks;
mod commit;
mod config;
mod deferred;
mod grow;
mod inner;
mod key;
mod leaf;
mod load;
mod log_slot;
mod model;
mod node;
mod range;
mod read;
mod recovery;
mod shrink;
mod split;
mod stored;
mod survey;
mod undo;
mod write;

use std::sync::Arc;

pub(super) use config::BtreeConfig;
pub use model::{Cost, CostModel};

use super::builder::Builder;
use super::node_list::NodeList;
use super::slot::SlotLayout;
use super::stored::LongestKey;
use super::{
    Chunk, Direction, Found, KeyBounds, Loader, Ordered, Precondition, Setup, SlotWrite, Stats,
    WriteOutcome,
};
use crate::catalogued::Visit;
use crate::engine::remains;
use crate::engine::slot_words::with_new_slot;
use crate::error::{Error, Result};
use crate::heap::{Heap, MarkBitmap, Needs, Writer};
use crate::loss::Gap;
use crate::memory::{Lsn, Memory};
use crate::offset::Offset;
use crate::sync::RwLock;
use anchor::Anchor;
use buffer::Buffer;
use commit::Records;
use inner::InnerLevels;
use leaf::{Format, LeafGeometry};
use split::Splitter;

pub(super) struct Btree {
    heap: Arc<Heap>,
    name: String,
    root: Offset,
    layout: SlotLayout,
    config: BtreeConfig,
    format: &'static dyn Format,
    shape: LeafGeometry,
    longest_key: LongestKey,
    /// False during recovery, which gives each node its [check bits](checks).
    is_open: bool,
    state: RwLock<TreeState>,
}

#[derive(Default)]
struct TreeState {
    /// `None` for a map that has no blocks.
    body: Option<Body>,
    dropped: bool,
    /// Stands for every change so far.
    lsn: Lsn,
}

/// What DRAM knows of a tree.
struct Body {
    anchor: Anchor,
    inner: Box<dyn InnerLevels>,
    splitter: Box<dyn Splitter>,
    buffer: Buffer,
    leaves: u64,
    /// The entries in the leaves.
    entries: u64,
}

impl Btree {
    /// A tree that has yet to be recovered.
    pub(super) fn new(heap: Arc<Heap>, setup: Setup, config: BtreeConfig) -> Self {
        Self {
            heap,
            name: setup.name,
            root: setup.root,
            layout: SlotLayout::new(setup.key_width, setup.value_width).with_size(config.entry),
            config,
            format: config.format(),
            shape: config.shape(),
            longest_key: LongestKey::default(),
            is_open: false,
            state: RwLock::default(),
        }
    }

    #[inline]
    fn memory(&self) -> &Memory {
        &self.heap.memory
    }

    /// The state of the record, if there is one, that the value of a write has just been given.
    fn new_records(&self, word: u64) -> Records {
        match self.layout.has_record(word) {
            false => Records::Durable,
            true => Records::Unfenced,
        }
    }

    fn ensure_exists(&self, state: &TreeState) -> Result<()> {
        match state.dropped {
            true => Err(Error::NotFound {
                path: self.memory().path().into(),
                index: self.name.clone(),
            }),
            false => Ok(()),
        }
    }

    /// The share of the leaves' slots that are in use.
    fn used(&self, body: &Body) -> f64 {
        body.entries as f64 / (body.leaves * self.shape.capacity as u64) as f64
    }
}

impl Ordered for Btree {
    fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        self.lookup(key, Some(buffer))
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        Ok(self.lookup(key, None)?.is_some())
    }

    fn write(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        writer.enter()?;
        let probe = &self.layout.probe(key);
        loop {
            let outcome = with_new_slot(self, writer, probe, value, |writer, new| {
                self.change(writer, probe, new, condition)
            });
            // Changes that wait may hold the space that is missing.
            let is_stuck = self.config.buffers_all && matches!(outcome, Err(Error::Full { .. }));
            if !is_stuck || !self.with_body(|body| self.settle_changes(body, writer, ..))? {
                return outcome;
            }
        }
    }

    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let probe = self.layout.probe(write.key);
        let new = write.words(self.layout, &probe);
        self.change(writer, &probe, new.as_ref(), condition)
    }

    fn slots(&self) -> (SlotLayout, &LongestKey) {
        (self.layout, &self.longest_key)
    }

    fn scan(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        chunk.reset();
        self.read(|body| self.scan_leaf(body, bounds, direction, limit, chunk))
    }

    fn stats(&self) -> Stats {
        self.state
            .read()
            .body
            .as_ref()
            .map_or_else(Stats::default, |body| {
                let added = body.buffer.added;
                Stats {
                    entries: body.entries.saturating_add_signed(added),
                    nodes: body.leaves,
                    capacity: body.leaves * self.shape.capacity as u64 + added.max(0) as u64,
                }
            })
    }

    fn dram_bytes(&self) -> u64 {
        let state = self.state.read();
        state.body.as_ref().map_or(0, |body| {
            body.inner.dram_bytes() + body.buffer.dram_bytes() + body.splitter.dram_bytes()
        })
    }

    fn note(&self) -> Option<String> {
        let state = self.state.read();
        let body = state.body.as_ref().filter(|_| self.config.buffer != 0)?;
        let (buffered, used) = (body.buffer.entries.len(), 100.0 * self.used(body));
        Some(format!(
            "{buffered} entries wait in the buffer; the leaves are {used:.0}% used"
        ))
    }

    fn worst_case(&self, inserts: u64) -> Needs {
        self.worst_case_growth(inserts)
    }

    fn remove_range(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64> {
        self.remove_between(writer, first, last)
    }

    fn loader(&self) -> Box<dyn Loader + '_> {
        Box::new(Builder::new(self))
    }

    fn clear(&self, writer: &mut Writer) -> Result<()> {
        self.replace_content(writer, Vec::new(), 0)
    }

    fn destroy(&self, writer: &mut Writer) {
        let mut state = self.state.write();
        state.dropped = true;
        self.release(writer, state.body.take());
    }

    /// Nothing is left to do: a tree cannot be read before its log has been undone, so opening does all.
    fn repair(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        self.verify(reached)
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        remains::salvage(self, visit)
    }
}
