//! A way from a narrow key to its leaf by interpolation, in front of the tree.
//!
//! A [`Table`] spreads the map's range of keys over buckets of one line, each with the few leaves that own
//! its keys. Where keys crowd, a bucket holds a finer table instead. Any key may have to take a *detour*
//! through the tree: one outside the range, too close to a low key to tell its side, or among keys too
//! uneven for the memory and the depth that are allowed.
//!
//! A table starts empty. A lookup that meets an unfilled bucket [fills](fill) it from the tree, and a split
//! or a merge empties the buckets of the keys that it moves. Once the map has outgrown its table, or
//! changes have caused many detours, an empty one takes its place.
//!
//! What always holds:
//! - A bucket changes only under the directory's mutex, and is emptied before the latch of a leaf that it
//!   wrongly leads to is released. So readers couple versions as they do in the tree.
//! - A table has a leaf only if it has its low key, and at most [`REACH`] buckets behind that.
//! - Lines are given back only after the root's version has changed.

mod bucket;
mod fill;
mod table;
#[cfg(all(test, not(shuttle)))]
mod tests;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use remanent_sys::cpu;

use super::child::Child;
use super::meta::LeafMeta;
use crate::engine::latch::Version;
use crate::heap::{Arena, TableSpace};
use crate::offset::LINE_WORDS;
use crate::sync::{Mutex, Padded};
use bucket::{Bucket, Kind};
use table::Table;

/// The most tables on the way to a leaf.
const DEPTH: usize = 3;
/// Bounds what a split has to empty, however many buckets its leaf spans.
const REACH: u32 = 8;
/// The tree over fewer leaves is as quick.
const MIN_LEAVES: u64 = if cfg!(shuttle) { 4 } else { 32 };

#[derive(Default)]
pub(super) struct Shortcut {
    /// A bucket that holds the first table, if there is one.
    root: Padded<[AtomicU64; LINE_WORDS]>,
    upkeep: Padded<Upkeep>,
}

/// But for `patience`, this is for the holder of the directory's mutex.
#[derive(Default)]
struct Upkeep {
    /// How many more detours it takes until a new table is worth its cost, or zero if that would be no better.
    /// Threads may overwrite each other's counts.
    patience: AtomicU64,
    /// The leaves when the first table was made, and the splits and merges since.
    leaves: AtomicU64,
    changes: AtomicU64,
    lines: Mutex<Lines>,
}

/// What the tables have of the pool's table space.
#[derive(Default)]
struct Lines {
    extents: Vec<Range<u32>>,
    /// What is left of the last for finer tables.
    unused: Range<u32>,
}

/// Why the shortcut has no leaf for a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Miss {
    Unfilled,
    Detour,
}

/// A key's bucket, which may be made of anything unless both versions are still current.
#[derive(Clone, Copy)]
pub(super) struct Way<'a> {
    bucket: Bucket<'a>,
    offset: u64,
    versions: [Version<'a>; 2],
}

impl<'a> Way<'a> {
    /// The leaf that owns the key.
    #[inline(always)]
    pub fn leaf(self) -> Option<Child> {
        self.bucket.leaf(self.offset)
    }

    /// Leaves of this map that may own a key which is too close to a low key to tell, the likelier first.
    #[inline]
    pub fn leaves_around(self) -> [Option<Child>; 2] {
        self.bucket.leaves_around(self.offset)
    }

    /// One of those leaves, unless it is held or the way to it has changed.
    #[inline(always)]
    pub fn arrive(self, arena: &'a Arena, leaf: Child) -> Option<(LeafMeta<'a>, Version<'a>)> {
        let meta = LeafMeta::among(arena.lines(), leaf.id())?;
        Some((meta, self.version_of(meta)?))
    }

    /// The second half of that.
    #[inline(always)]
    pub fn version_of(self, leaf: LeafMeta<'a>) -> Option<Version<'a>> {
        let (version, [root, bucket]) = (leaf.latch().version()?, self.versions);
        (bucket.is_current() && root.is_current()).then_some(version)
    }
}

impl Shortcut {
    #[inline(always)]
    fn root(&self) -> Bucket<'_> {
        Bucket(&self.root.0)
    }

    #[inline(always)]
    pub fn has_table(&self) -> bool {
        self.root().is(Kind::Table)
    }

    /// Starts to load a key's bucket of the first table.
    #[inline(always)]
    pub fn prefetch(&self, tables: &TableSpace, key: u64) {
        (self.root().step(tables.lines(), key)).inspect(|(bucket, _)| cpu::prefetch(bucket.0));
    }

    #[inline(always)]
    pub fn find<'a>(&'a self, tables: &'a TableSpace, key: u64) -> Result<Way<'a>, Miss> {
        let root = self.root().version_as(Kind::Table).ok_or(Miss::Detour)?;
        let (lines, mut depth) = (tables.lines(), 1);
        let (mut bucket, mut offset) = self.root().step(lines, key).ok_or(Miss::Detour)?;
        loop {
            if let Some(version) = bucket.version_as(Kind::Leaves) {
                let versions = [root, version];
                return Ok(Way {
                    bucket,
                    offset,
                    versions,
                });
            }
            if depth == DEPTH || bucket.version_as(Kind::Table).is_none() {
                return Err(if bucket.is(Kind::Unfilled) {
                    Miss::Unfilled
                } else {
                    Miss::Detour
                });
            }
            (bucket, offset) = bucket.step(lines, key).ok_or(Miss::Detour)?;
            depth += 1;
        }
    }

    /// The way, and the leaf that owns the key.
    #[inline(always)]
    pub fn find_leaf<'a>(
        &'a self,
        tables: &'a TableSpace,
        key: u64,
    ) -> Result<(Way<'a>, Child), Miss> {
        let way = self.find(tables, key)?;
        Ok((way, way.leaf().ok_or(Miss::Detour)?))
    }

    /// Counts a detour, and says whether it is time for a new table.
    #[inline(always)]
    fn runs_out_of_patience(&self) -> bool {
        let patience = &self.upkeep.0.patience;
        let left = patience.load(Relaxed);
        if left > 1 {
            patience.store(left - 1, Relaxed);
        }
        left == 1
    }

    /// Notes that the keys from `first` up to `end` go to another leaf, which leaves so many. The caller
    /// holds the directory's mutex, and the latch of the leaf that had them.
    pub fn forget(&self, tables: &TableSpace, first: u64, end: Option<u64>, leaves: u64) {
        let mut next = Some(self.root());
        while let Some(line) = next.take().filter(|line| line.is(Kind::Table)) {
            let table = line.table();
            let Some(place) = table.place(first) else {
                break;
            };
            let last = table.place(end.map_or(u64::MAX, |end| end - 1).min(table.highest()));
            let last = last.map_or(place.index, |last| last.index);
            let bucket = |index| Bucket(&tables.lines()[table.line_of(index)]);
            // A finer table further on has no leaf that begins before it.
            ((place.index..=last.min(place.index + REACH)).map(bucket))
                .filter(|bucket| bucket.is(Kind::Leaves))
                .for_each(Bucket::empty);
            next = Some(bucket(place.index));
        }
        let upkeep = &self.upkeep.0;
        let changes = upkeep.changes.load(Relaxed) + 1;
        upkeep.changes.store(changes, Relaxed);
        if changes > upkeep.leaves.load(Relaxed) / 64 && upkeep.patience.load(Relaxed) == 0 {
            self.start_counting(leaves);
        }
    }

    /// Filling a table costs about as much as one detour for each leaf.
    fn start_counting(&self, leaves: u64) {
        let patience = if leaves < MIN_LEAVES { 0 } else { leaves };
        self.upkeep.0.patience.store(patience, Relaxed);
    }

    /// Drops every table, for a map that now has so many leaves. The caller holds the directory's mutex.
    pub fn reset(&self, tables: &TableSpace, leaves: u64) {
        self.root().empty();
        let upkeep = &self.upkeep.0;
        let mut lines = upkeep.lines.lock();
        (lines.extents.drain(..)).for_each(|extent| tables.free(extent));
        lines.unused = 0..0;
        upkeep.leaves.store(0, Relaxed);
        upkeep.changes.store(0, Relaxed);
        self.start_counting(leaves);
    }

    fn first_table(&self) -> Option<Table> {
        self.has_table().then(|| self.root().table())
    }
}
