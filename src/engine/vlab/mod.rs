//! VLAB: a sorted list of 4 KiB bitmap buckets, with no tree above it (Sha et al., IEEE
//! Transactions on Computers, 2018).
//!
//! What always holds:
//! - One persistent list has every bucket. The [`BucketList`] in DRAM orders them for searching: most in
//!   the view, and those split off since the last combine in the braid behind their origin.
//! - A bucket of the `BucketList` keeps its place and its low key until that `BucketList` has been replaced.
//! - Locks are taken in the order `changing`, `list`, one stripe, the vacant ranges. Writers share
//!   `changing` and a combine takes it alone, so readers go on while a new view is being mapped.

mod bitmap;
mod bucket;
mod combine;
mod geometry;
mod list;
mod load;
mod range;
mod read;
mod recovery;
mod search;
mod stripe;
mod sums;
mod table;
mod vacant;
mod write;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use smallvec::smallvec;

use super::builder::Builder;
use super::embedded::SlotSize;
use super::node_list::NodeList;
use super::slot::SlotLayout;
use super::stored::LongestKey;
use super::{
    Chunk, Direction, Found, KeyBounds, Loader, OnFound, Ordered, Precondition, Setup, SlotWrite,
    Stats, WriteOutcome,
};
use crate::catalogued::Visit;
use crate::engine::remains;
use crate::error::{Error, Result};
use crate::heap::{Heap, MarkBitmap, Need, Needs, ShardedCounter, Writer};
use crate::loss::Gap;
use crate::offset::Offset;
use crate::sync::{Mutex, RwLock};
use geometry::{BUCKET_BYTES, BucketGeometry};
use list::BucketList;

/// The search looks first within `buckets / 2^alpha` of its estimate, and at least one bucket.
pub(super) const DEFAULT_ALPHA: u32 = 18;

/// How many entries a bulk load puts into a bucket.
pub(super) fn loaded_entries(size: SlotSize) -> usize {
    BucketGeometry::of(size).dense()
}

/// Sets how many kernel mappings the views of all `vlab` maps in this process may take together.
///
/// The default is a quarter of `vm.max_map_count`, since a process that runs out of mappings cannot
/// allocate memory. A map whose view does not fit is searched through a table of offsets instead,
/// with the same results; 0 makes all of them so. Views that exist are kept until they are rebuilt.
pub fn set_view_budget(mappings: usize) {
    remanent_sys::view::set_budget(mappings);
}

pub(super) struct Vlab {
    heap: Arc<Heap>,
    name: String,
    root: Offset,
    layout: SlotLayout,
    shape: &'static BucketGeometry,
    alpha: u32,
    changing: RwLock<()>,
    /// `None` once the map has been dropped.
    list: RwLock<Option<BucketList>>,
    entries: ShardedCounter,
    buckets: AtomicU64,
    /// Buckets without entries, the first aside.
    empty_buckets: AtomicU64,
    /// Sparse buckets are not merged again until there are fewer entries than this.
    merge_below: AtomicU64,
    longest_key: LongestKey,
    /// The positions of buckets whose split a crash interrupted, each with the slots that it has
    /// yet to give up.
    unfinished: Mutex<Vec<(usize, bitmap::Bitmap)>>,
}

impl Vlab {
    /// A map that has yet to be recovered.
    pub(super) fn new(heap: Arc<Heap>, setup: Setup, alpha: u32, size: SlotSize) -> Self {
        Self {
            heap,
            name: setup.name,
            root: setup.root,
            layout: SlotLayout::new(setup.key_width, setup.value_width).with_size(size),
            shape: BucketGeometry::of(size),
            alpha,
            changing: RwLock::default(),
            list: RwLock::new(None),
            entries: ShardedCounter::new(0),
            buckets: AtomicU64::new(0),
            empty_buckets: AtomicU64::new(0),
            merge_below: AtomicU64::new(u64::MAX),
            longest_key: LongestKey::default(),
            unfinished: Mutex::default(),
        }
    }

    /// The list behind a guard of `self.list`, unless the map has been dropped.
    #[inline]
    fn existing<'a>(&self, list: &'a Option<BucketList>) -> Result<&'a BucketList> {
        list.as_ref().ok_or_else(|| Error::NotFound {
            path: self.heap.memory.path().into(),
            index: self.name.clone(),
        })
    }
}

impl Ordered for Vlab {
    fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        self.lookup(key, Some(buffer))
    }

    fn get_many(&self, keys: &[&[u8]], each: &mut OnFound) -> Result<()> {
        let mut buffer = Vec::new();
        for group in keys.chunks(4) {
            let list = self.list.read();
            list.iter().for_each(|list| {
                group
                    .iter()
                    .for_each(|key| list.prefetch(self, &self.layout.probe(key)))
            });
            drop(list);
            group
                .iter()
                .try_for_each(|key| each(self.lookup(key, Some(&mut buffer))?, &mut buffer))?;
        }
        Ok(())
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
        self.freeing_empty_buckets(writer, |writer| self.change(writer, key, value, condition))
    }

    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let probe = self.layout.probe(write.key);
        let new = write.words(self.layout, &probe);
        self.freeing_empty_buckets(writer, |writer| {
            self.locate_and_write(writer, &probe, new.as_ref(), condition)
        })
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
        self.scan_bucket(bounds, direction, limit, chunk)
    }

    fn stats(&self) -> Stats {
        let nodes = self.buckets.load(Relaxed);
        Stats {
            entries: self.entries.get(),
            nodes,
            capacity: nodes * self.shape.capacity as u64,
        }
    }

    fn dram_bytes(&self) -> u64 {
        // After a fork that was lost, a stripe's lock may be held by a thread that is not there.
        let list = self.heap.is_owned().then(|| self.list.read());
        list.and_then(|list| list.as_ref().map(BucketList::dram_bytes))
            .unwrap_or(0)
    }

    fn note(&self) -> Option<String> {
        self.list.read().as_ref().map(BucketList::describe)
    }

    fn worst_case(&self, inserts: u64) -> Needs {
        // Any bucket may be full now, and a split leaves a quarter free in each part that is inserted into.
        let splits = inserts
            .min(self.buckets.load(Relaxed) + inserts / (self.shape.capacity as u64 / 4) + 1);
        smallvec![
            Need::new(splits, BUCKET_BYTES, BUCKET_BYTES),
            self.longest_key.low_keys(self.layout, splits),
        ]
    }

    fn remove_range(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64> {
        self.remove_between(writer, first, last)
    }

    fn rebalance(&self, writer: &mut Writer) -> Result<()> {
        self.combine(writer, false)
    }

    fn loader(&self) -> Box<dyn Loader + '_> {
        Box::new(Builder::new(self))
    }

    fn clear(&self, writer: &mut Writer) -> Result<()> {
        self.replace_content(writer, Vec::new(), 0)
    }

    fn destroy(&self, writer: &mut Writer) {
        let old = self.list.write().take();
        self.buckets.store(0, Relaxed);
        self.entries.add(writer, -(self.entries.get() as i64));
        self.release(writer, old.iter().flat_map(BucketList::all_buckets));
    }

    fn repair(&self) -> Result<()> {
        for (position, moved) in std::mem::take(&mut *self.unfinished.lock()) {
            let mut writer = self.heap.writer();
            writer.enter()?;
            let list = self.list.read();
            let list = self.existing(&list)?;
            let (_stripe, sums) = (list.stripe(position).write(), list.table.sums(position));
            list.bucket(self, position)?.finish_split(sums, moved)?;
        }
        Ok(())
    }

    fn check(&self, reached: &mut MarkBitmap) -> Result<()> {
        self.verify(reached)
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        remains::salvage(self, visit)
    }
}
