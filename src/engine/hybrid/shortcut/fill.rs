//! Making the shortcut's tables and filling their buckets, which is done by the lookups that miss them.

use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::fork;
use smallvec::SmallVec;

use super::bucket::{Bucket, Kind, LEAVES};
use super::table::Table;
use super::{DEPTH, Lines, MIN_LEAVES, Miss, REACH};
use crate::engine::hybrid::child::Child;
use crate::engine::hybrid::directory::{Directory, Path, bounds};
use crate::engine::hybrid::inner::InnerNode;
use crate::engine::hybrid::saved::SavedNodes;
use crate::engine::hybrid::seek::Seek;
use crate::engine::slot::Goal;
use crate::heap::Heap;

/// About how many children an inner node has.
const USUAL_FANOUT: u64 = 24;

/// With 2.8 low keys to a bucket, few overflow even when the map has grown by a third.
fn buckets_for(leaves: u64) -> u32 {
    (leaves * 5).div_ceil(14).clamp(1, 1 << 30) as u32
}

impl Directory {
    /// Follows a lookup that has had to take the tree.
    #[inline(always)]
    pub fn note_miss(&self, heap: &Heap, key: u64, miss: Miss) {
        if miss == Miss::Unfilled || self.shortcut.runs_out_of_patience() {
            self.tend_shortcut(heap, key, miss);
        }
    }

    /// While another thread has the directory, it leaves the work to a later lookup. It may have to load cold nodes.
    #[inline(never)]
    fn tend_shortcut(&self, heap: &Heap, key: u64, miss: Miss) {
        // A child must not inherit the mutex from a thread that only reads.
        let Some(_delay) = fork::try_delay() else {
            return;
        };
        let Some(mut saved) = self.changes.turn.try_lock() else {
            return;
        };
        let upkeep = &self.shortcut.upkeep.0;
        let is_outgrown = upkeep.changes.load(Relaxed) > upkeep.leaves.load(Relaxed) / 3;
        let mut filler = Filler {
            directory: self,
            heap,
            saved: &mut saved,
        };
        if miss == Miss::Detour || is_outgrown {
            self.shortcut.reset(&heap.tables, 0);
            filler.make_first_table();
        } else {
            filler.fill_way_to(key);
        }
    }
}

/// The holder of the directory's mutex. Whatever fails leaves the keys to the tree, which will report it.
struct Filler<'a> {
    directory: &'a Directory,
    heap: &'a Heap,
    saved: &'a mut SavedNodes,
}

impl<'a> Filler<'a> {
    fn path(&mut self, key: u64) -> Option<Path<'a>> {
        let key = key.to_be_bytes();
        (self
            .directory
            .path(self.heap, self.saved, &Seek::new(&key, Goal::At)))
        .ok()
    }

    /// It leaves out the first leaf and the last, whose keys have no end on one side.
    fn make_first_table(&mut self) -> Option<()> {
        let (shortcut, leaves) = (&self.directory.shortcut, self.directory.leaf_count());
        (leaves >= MIN_LEAVES && self.directory.root_node(self.heap).is_some()).then_some(())?;
        let (first, last) = (bounds(&self.path(0)?).1?.0, self.path(u64::MAX)?);
        let keys = keys_between(first, bounds(&last).0.0)?;
        let buckets = buckets_for(leaves);
        let extent = self.heap.tables.allocate(buckets)?;
        (shortcut.root()).set_table(Table::new(keys, extent.start, buckets));
        shortcut.upkeep.0.lines.lock().extents.push(extent);
        shortcut.upkeep.0.leaves.store(leaves, Relaxed);
        Some(())
    }

    fn fill_way_to(&mut self, key: u64) -> Option<()> {
        let mut table = self.directory.shortcut.first_table()?;
        for depth in 1..=DEPTH {
            let index = table.place(key)?.index;
            let bucket = Bucket(&self.heap.tables.lines()[table.line_of(index)]);
            if bucket.is(Kind::Unfilled) && self.fill(bucket, table, index, depth < DEPTH).is_none()
            {
                bucket.set_leaves(None, &[]);
            }
            table = bucket.is(Kind::Table).then(|| bucket.table())?;
        }
        Some(())
    }

    fn fill(&mut self, bucket: Bucket, table: Table, index: u32, may_refine: bool) -> Option<()> {
        let keys = table.keys_of(index);
        let mut path = self.path(*keys.start())?;
        let is_in_reach =
            (table.place(bounds(&path).0.0)).is_some_and(|low| low.index + REACH >= index);
        let first = leaf_of(&path).filter(|_| is_in_reach);
        let mut later = SmallVec::<[(u64, Child); LEAVES]>::new();
        while let Some(low) = bounds(&path).1.filter(|low| low.0 <= *keys.end()) {
            let offset = table.place(low.0)?.offset;
            let is_tied = later.last().is_some_and(|last| last.0 == offset);
            if later.len() + 1 == LEAVES || is_tied && may_refine {
                bucket.set_table(may_refine.then(|| self.finer_table(keys))??);
                return Some(());
            }
            match path.last_mut() {
                Some((node, index)) if *index + 1 < node.header().children() => *index += 1,
                _ => path = self.path(low.0)?,
            }
            later.push((offset, leaf_of(&path)?));
        }
        bucket.set_leaves(first, &later);
        Some(())
    }

    /// A table for the leaves that lie wholly among some keys.
    fn finer_table(&mut self, keys: RangeInclusive<u64>) -> Option<Table> {
        let (before, last) = (self.path(*keys.start())?, self.path(*keys.end())?);
        let keys = keys_between(bounds(&before).1?.0, bounds(&last).0.0)?;
        let buckets = buckets_for(self.leaves_between(&before, &last));
        let mut lines = self.directory.shortcut.upkeep.0.lines.lock();
        Some(Table::new(keys, self.take(&mut lines, buckets)?, buckets))
    }

    /// All the tables together get about one line for each leaf.
    fn take(&self, lines: &mut Lines, count: u32) -> Option<u32> {
        if lines.unused.len() < count as usize {
            let size = |extents: &[_]| extents.iter().map(ExactSizeIterator::len).sum::<usize>();
            let wanted = count.max(size(&lines.extents[1..]) as u32 / 8);
            let total = size(&lines.extents) as u64 + u64::from(wanted);
            (total <= self.directory.leaf_count()).then_some(())?;
            lines.unused = self.heap.tables.allocate(wanted)?;
            lines.extents.push(lines.unused.clone());
        }
        lines.unused.start += count;
        Some(lines.unused.start - count)
    }

    /// An estimate, which looks only at the children of the nodes on the two paths.
    fn leaves_between(&self, left: &Path, right: &Path) -> u64 {
        let below = |node: InnerNode, index: usize| match node.header().height() {
            1 => 1,
            height => {
                let child = InnerNode::of(&self.heap.arena, node.child(index).id(), false).header();
                let children = match child.is_cold() {
                    true => USUAL_FANOUT,
                    false => child.children() as u64,
                };
                children.saturating_mul(USUAL_FANOUT.saturating_pow(height - 2))
            }
        };
        let mut leaves = 0u64;
        for (&(left, after), &(right, before)) in left.iter().zip(right) {
            let parts = match left.id == right.id {
                true => [(left, after + 1..before), (right, 0..0)],
                false => [
                    (left, after + 1..left.header().children()),
                    (right, 0..before),
                ],
            };
            for (node, indexes) in parts {
                leaves = indexes.fold(leaves, |sum, index| sum.saturating_add(below(node, index)));
            }
        }
        leaves.min(self.directory.leaf_count())
    }
}

fn leaf_of(path: &Path) -> Option<Child> {
    path.last().map(|(node, index)| node.child(*index))
}

fn keys_between(first: u64, end: u64) -> Option<RangeInclusive<u64>> {
    (first < end).then(|| first..=end - 1)
}
