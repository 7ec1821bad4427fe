//! The default engine: a linked list of unsorted leaves in the pool, and a tree over them in DRAM.
//!
//! What always holds:
//! - A leaf owns the keys from its own low key up to the next leaf's. An entry past that is dead: it
//!   is the original that a split has copied, or the copy of a merge that has not committed.
//! - A leaf is changed only under its latch, which is released once the change is durable or has an
//!   LSN. Readers take no latch and validate afterwards; one that fills the shortcut only tries the directory's mutex.
//! - After a quick open, a leaf or inner node is *cold* until it is first needed: its latch is held by nobody.
//! - Latches of leaves come before the directory's mutex, and nobody waits for a leaf while holding
//!   another.

mod batch;
mod child;
mod cursor;
mod descent;
mod directory;
mod entries;
mod geometry;
mod inner;
mod leaf;
mod line;
mod load;
mod merge;
mod meta;
mod order;
mod order_cache;
mod ordering;
mod range;
mod read;
mod records;
mod recovery;
mod saved;
mod scan;
mod seek;
mod shortcut;
mod split;
mod stored;
mod warming;
mod window;
mod words;
mod write;

use std::sync::Arc;

use remanent_sys::cpu::{self, Extensions};

use super::builder::Builder;
use super::node_list::NodeList;
use super::slot::{Pair, SlotLayout};
use super::stored::LongestKey;
use super::{
    Chunk, Direction, Found, KeyBounds, Loader, OnFound, Ordered, Precondition, Setup, SlotWrite,
    Stats, WriteOutcome, confirm,
};
use crate::catalogued::Visit;
use crate::checksum::word_of;
use crate::engine::remains;
use crate::error::{Error, Result};
use crate::heap::summary::Save;
use crate::heap::{Heap, MarkBitmap, Needs, ShardedCounter, Writer};
use crate::loss::Gap;
use crate::offset::Offset;
use crate::sync::Mutex;
pub(crate) use cursor::{Cursor, Step};
use directory::Directory;
pub(super) use geometry::DENSE;
use geometry::ENTRIES;

pub(super) struct Hybrid {
    heap: Arc<Heap>,
    name: String,
    root: Offset,
    layout: SlotLayout,
    value_width: Option<usize>,
    extensions: Option<Extensions>,
    directory: Directory,
    entries: ShardedCounter,
    longest_key: LongestKey,
    /// The low keys of leaves that a crash left empty, or with dead entries that must not stay.
    to_repair: Mutex<Vec<Vec<u8>>>,
    /// Keys of leaves that may be merged once the batch under way has ended.
    to_merge: Mutex<Vec<Vec<u8>>>,
}

impl Hybrid {
    #[cold]
    fn dropped(&self) -> Error {
        if self.directory.is_abandoned() {
            return Directory::abandonment(&self.heap, self.root);
        }
        Error::NotFound {
            path: self.heap.memory.path().into(),
            index: self.name.clone(),
        }
    }
}

impl Ordered for Hybrid {
    fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        let quick = match self.layout.inline_width {
            Some(_) => self
                .get_word(word_of(key))
                .map(|value| value.map(Found::Word)),
            None => self.try_get_record(key, buffer),
        };
        quick.map_or_else(|| self.lookup(key, buffer), Ok)
    }

    fn get_word(&self, key: u64) -> Option<Option<u64>> {
        let head = key.swap_bytes();
        let Some(cpu) = self.extensions else {
            return self.try_get_word(head);
        };
        cpu.run(
            #[inline(always)]
            move || match self.try_get_word_by_shortcut(cpu, head) {
                None => self.try_get_word(head),
                found => found,
            },
        )
    }

    #[inline(never)]
    fn put_word(&self, writer: &mut Writer, key: u64, value: u64) -> Option<WriteOutcome> {
        let head = key.swap_bytes();
        self.try_put_word(writer, Pair { head, value })
    }

    fn get_many(&self, keys: &[&[u8]], each: &mut OnFound) -> Result<()> {
        self.lookup_many(keys, each)
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        let probe = self.layout.probe(key);
        let found = self.read(probe.seek(), |leaf, _| {
            let Some(hit) = leaf.find(&probe)? else {
                return Ok(false);
            };
            let record = hit.record.filter(|_| self.layout.is_wide());
            confirm::found_key(&self.heap.memory, record, key).map(|()| true)
        });
        Ok(found?.unwrap_or(false))
    }

    fn write(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        if let (Some(value), Precondition::Always) = (value, condition)
            && self.layout.inline_width.is_some()
            && let Some(outcome) = self.put_word(writer, word_of(key), word_of(value))
        {
            return Ok(outcome);
        }
        self.write_entry(writer, key, value, condition)
    }

    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        if let (Some(word), Some(_), Precondition::Always) =
            (write.word, self.layout.inline_width, condition)
            && let Some(outcome) = self.put_word(writer, word_of(write.key), word)
        {
            return Ok(outcome);
        }
        self.locate_and_write(writer, &self.layout.probe(write.key), write.word, condition)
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
        let quick = direction == Direction::Forward && limit >= ENTRIES;
        if quick
            && cpu::with_extensions(
                #[inline(always)]
                || self.try_scan_words(bounds, chunk),
            )
            .is_some()
        {
            return Ok(());
        }
        self.scan_leaf(bounds, direction, limit, chunk)
    }

    fn step(&self, bounds: KeyBounds, direction: Direction, cursor: &mut Cursor) -> Step {
        match self.layout.inline_width {
            Some(_) => Step::Declined,
            None => self.step_cursor(bounds, direction, cursor),
        }
    }

    fn stats(&self) -> Stats {
        let nodes = self.directory.leaf_count();
        Stats {
            entries: self.entries.get(),
            nodes,
            capacity: nodes * ENTRIES as u64,
        }
    }

    fn worst_case(&self, inserts: u64) -> Needs {
        // Any leaf may be full now. After that, a split takes at least ten inserts on average.
        self.new_leaves(inserts.min(self.directory.leaf_count() + inserts / 10 + 2))
    }

    fn needs(&self, writes: &[SlotWrite]) -> Needs {
        // Damage that hides a leaf will be met again when the writes are applied.
        (self.count_new_leaves(writes)).map_or_else(
            |_| self.worst_case(writes.len() as u64),
            |count| self.new_leaves(count),
        )
    }

    fn apply(&self, writer: &mut Writer, writes: &[SlotWrite]) -> Result<()> {
        self.apply_sorted(writer, writes)
    }

    fn remove_range(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64> {
        self.remove_between(writer, first, last)
    }

    fn rebalance(&self, writer: &mut Writer) -> Result<()> {
        let keys = std::mem::take(&mut *self.to_merge.lock());
        keys.iter().try_for_each(|key| {
            self.merge_if_sparse(writer, key)?;
            writer.maintain()
        })
    }

    fn loader(&self) -> Box<dyn Loader + '_> {
        Box::new(Builder::new(self))
    }

    fn clear(&self, writer: &mut Writer) -> Result<()> {
        self.replace_content(writer, Vec::new(), 0)
    }

    fn destroy(&self, writer: &mut Writer) {
        let leaves = self.directory.close(&self.heap);
        self.release(writer, &leaves);
        self.entries.add(writer, -(self.entries.get() as i64));
    }

    fn repair(&self) -> Result<()> {
        let low_keys = std::mem::take(&mut *self.to_repair.lock());
        low_keys
            .iter()
            .try_for_each(|low_key| self.purge_leaf(low_key))?;
        let can_wait = low_keys.is_empty() || self.heap.has_pending_batch()?;
        *self.to_merge.lock() = low_keys;
        if can_wait {
            return Ok(());
        }
        self.rebalance(&mut self.heap.sole_writer()?)
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        self.verify(reached)
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        remains::salvage(self, visit)
    }

    fn warm(&self, first: &[u8], last: &[u8]) -> Result<()> {
        match self.directory.is_warm() {
            true => Ok(()),
            false => self.warm_between(first, last),
        }
    }

    fn save(&mut self) -> Option<Save> {
        Some(self.take_for_summary())
    }
}

impl Hybrid {
    /// A map that has yet to be recovered or resumed.
    pub(super) fn new(heap: Arc<Heap>, setup: Setup) -> Self {
        let layout = SlotLayout::new(setup.key_width, setup.value_width);
        Self {
            heap,
            name: setup.name,
            root: setup.root,
            layout,
            value_width: setup.value_width,
            extensions: Extensions::detect(),
            directory: Directory::new(layout),
            entries: ShardedCounter::new(0),
            longest_key: LongestKey::default(),
            to_repair: Mutex::default(),
            to_merge: Mutex::default(),
        }
    }
}
