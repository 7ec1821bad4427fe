//! What DRAM knows of an index: its partition set and its journals.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Weak;

use super::chain::Chain;
use super::deletions::Deletions;
use super::intent::{Move, Update};
use super::merged_ranges::MergedRanges;
use super::partition::{Partition, Serial};
use super::partitioned::PartitionNumber;
use super::point::{Point, PointRange};
use crate::catalogued::NoteBudget;
use crate::error::Result;
use crate::footprint;
use crate::heap::Writer;
use crate::memory::{Lsn, Memory};
use crate::offset::Offset;
use crate::sync::Mutex;

/// The sealed words of the root block.
pub(super) mod root {
    pub const PARTITIONS: u64 = 0;
    pub const MOVES: u64 = 8;
    pub const DELETIONS: u64 = 16;
    pub const UPDATE: u64 = 24;
    pub const PAGES: u64 = 32;
    pub const INSERTED: u64 = 40;
    pub const BYTES: u64 = 48;
}

/// The earlier number of copies of each entry that has changed.
pub(super) type Earlier = Mutex<BTreeMap<Point, u64>>;

#[derive(Default)]
pub(super) struct MergeState {
    pub root: Offset,
    /// Oldest first, and so by serial.
    pub partitions: Vec<Partition>,
    /// The partitions of a partitioned B+-tree, in their place.
    pub in_tree: Vec<PartitionNumber>,
    pub merged: MergedRanges,
    pub moves: Chain,
    pub deletions: Deletions,
    pub update: Chain,
    /// The live entries in pages.
    pub paged: u64,
    /// Changes whenever an entry of a partition dies.
    pub version: u64,
    /// Stands for the latest change.
    pub lsn: Option<Lsn>,
    pub interrupted: Interrupted,
    /// The entries inserted or removed, while a backup watches.
    pub changed: Option<(BTreeSet<Point>, NoteBudget)>,
    pub exports: Vec<Weak<Earlier>>,
    pub dropped: bool,
}

/// What a crash left unfinished.
#[derive(Default)]
pub(super) struct Interrupted {
    pub tentative: Option<Move>,
    /// Confirmed, but perhaps not yet marked in the partitions.
    pub unmarked: Option<Move>,
    pub update: Option<Update>,
}

impl MergeState {
    pub fn partitions_left(&self) -> usize {
        self.partitions.len() + self.in_tree.len()
    }

    /// Whether `point` is in a merged range or in a gap, and where that ends.
    pub fn region(&self, point: &Point) -> (bool, Point) {
        if self.partitions_left() == 0 {
            (true, Point::everything().end)
        } else {
            self.merged.at(point)
        }
    }

    pub fn unmerged(&self) -> u64 {
        self.partitions.iter().map(|it| it.left as u64).sum()
    }

    /// An estimate.
    pub fn dram_bytes(&self) -> u64 {
        let sets = footprint::tree::<PointRange>(self.merged.len())
            + footprint::tree::<Serial>(self.deletions.serials.len());
        let partition = |it: &Partition| size_of::<Partition>() + it.pages * size_of::<u32>();
        (self.partitions.iter().map(partition).sum::<usize>() + sets) as u64
            + size_of_val(&self.in_tree[..]) as u64
            + self.moves.dram_bytes()
    }

    /// The partition that holds an entry, unless it has been freed, and the entry's index in it.
    pub fn partition_with(&mut self, serial: Serial) -> Option<(&mut Partition, usize)> {
        let after = self.partitions.partition_point(|it| it.serial(0) <= serial);
        let partition = &mut self.partitions[after.checked_sub(1)?];
        partition.index_of(serial).map(|index| (partition, index))
    }

    /// Counts `count` entries out of the partition that holds `serial`.
    pub fn note_dead(&mut self, serial: Serial, count: usize) {
        if let Some((partition, _)) = self.partition_with(serial) {
            partition.left = partition.left.saturating_sub(count);
        }
    }

    pub fn note_moved(&mut self, step: &Move) {
        step.shares
            .iter()
            .for_each(|share| self.note_dead(share.first, share.live));
    }

    /// Lists the marked or deleted among a partition's entries `first + range`, as ascending indexes
    /// in `range`.
    pub fn list_dead(
        &self,
        memory: &Memory,
        partition: &Partition,
        first: usize,
        range: Range<usize>,
        dead: &mut Vec<usize>,
    ) -> Result<()> {
        partition.marks.list(memory, first, range.clone(), dead)?;
        let serials = partition.serials(first + range.start..first + range.end);
        let journalled = self.deletions.serials.range(serials);
        dead.extend(journalled.filter_map(|&serial| Some(partition.index_of(serial)? - first)));
        dead.sort_unstable();
        dead.dedup();
        Ok(())
    }

    /// Whether [`MergeState::free_exhausted`] has anything to free.
    pub fn has_exhausted(&self) -> bool {
        match self.partitions_left() {
            0 => !self.moves.is_empty() || !self.deletions.serials.is_empty(),
            _ => self.partitions.iter().any(|it| it.left == 0),
        }
    }

    /// Frees the partitions that have no entry left, and after the last of them the journals.
    pub fn free_exhausted(&mut self, writer: &mut Writer, memory: &Memory) -> Result<()> {
        while let Some(index) = self.partitions.iter().rposition(|it| it.left == 0) {
            let later = self.partitions.get(index + 1);
            let link = later.map_or(self.root + root::PARTITIONS, Partition::link);
            memory.commit_sealed(
                link,
                self.partitions[..index].last().map_or(0, |it| it.at.0),
            )?;
            self.partitions.remove(index).free(writer);
        }
        if self.partitions_left() == 0 {
            self.merged = MergedRanges::default();
            self.moves.truncate(writer, memory, 0)?;
            self.deletions.clear(writer, memory)?;
        }
        Ok(())
    }

    /// Frees all that the state of an unreachable index owns.
    pub fn free(self, writer: &mut Writer) {
        self.partitions.into_iter().for_each(|it| it.free(writer));
        self.moves.free(writer);
        self.deletions.free(writer);
        self.update.free(writer);
    }
}
