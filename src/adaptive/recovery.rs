//! Reading an index from the pool, and verifying it.

use std::ops::Bound::Unbounded;

use super::Invalidation;
use super::chain::Chain;
use super::deletions::Deletions;
use super::entries::EntryBuffer;
use super::index::AdaptiveIndex;
use super::intent::{Move, Update};
use super::partition::Partition;
use super::point::{Point, PointRange};
use super::state::{Interrupted, MergeState, root};
use crate::engine::Direction;
use crate::error::Result;
use crate::heap::MarkBitmap;
use crate::offset::Offset;

impl AdaptiveIndex {
    /// Reads the state from the pool, and claims every block but those of the maps.
    pub(super) fn recovery_scan(
        &self,
        reached: &mut MarkBitmap,
        crashed: bool,
    ) -> Result<MergeState> {
        let (memory, root) = (self.memory(), self.root);
        let mut state = MergeState {
            root,
            ..MergeState::default()
        };
        let mut at = Offset::NONE;
        match self.partitioned_tree() {
            Some(tree) => state.in_tree = tree.numbers()?,
            None => at = Offset(memory.load_sealed(root + root::PARTITIONS)?),
        }
        while !at.is_none() {
            let partition =
                Partition::open(memory, reached, at, self.shape, self.descriptor.spacing())?;
            at = Offset(memory.load_sealed(partition.link())?);
            state.partitions.push(partition);
        }
        state.partitions.reverse();
        if !state
            .partitions
            .is_sorted_by(|a, b| a.serial(a.marks.count) <= b.serial(0))
        {
            return Err(self.damage("the partitions are out of order"));
        }

        let deletions = Deletions::open(memory, reached, root + root::DELETIONS)?;
        deletions
            .serials
            .iter()
            .for_each(|&serial| state.note_dead(serial, 1));
        state.deletions = deletions;
        state.moves = Chain::open(
            memory,
            reached,
            root + root::MOVES,
            |value, is_tentative| {
                let step = Move::parse(value)?;
                if is_tentative {
                    state.interrupted.tentative = Some(step);
                    return Some(());
                }
                state.merged.insert(step.range.clone());
                if self.descriptor.invalidation == Invalidation::Journal {
                    state.note_moved(&step);
                } else if self.descriptor.keeps_moves() {
                    // Only the newest can be unfinished, and finishing it twice does no harm.
                    if crashed {
                        state.interrupted.unmarked.get_or_insert(step);
                    }
                } else if state.interrupted.unmarked.replace(step).is_some() {
                    return None;
                }
                Some(())
            },
        )?;
        state.update = Chain::open(memory, reached, root + root::UPDATE, |value, _| {
            let earlier = state.interrupted.update.replace(Update::parse(value)?);
            earlier.is_none().then_some(())
        })?;
        self.recover_pages(reached, &mut state)?;
        Ok(state)
    }

    fn recover_pages(&self, reached: &mut MarkBitmap, state: &mut MergeState) -> Result<()> {
        // Neighbours are joined here, which spares the set most of its work.
        let (memory, mut joined) = (self.memory(), PointRange::default());
        self.each_page(|page| {
            if state.interrupted.holds(&page.range) {
                return Ok(());
            }
            reached.claim(memory, page.marks.at, page.bytes(memory)?)?;
            state.paged += page.marks.count_live(memory)? as u64;
            if page.range.start < joined.end {
                return Err(self.damage("two pages overlap"));
            } else if page.range.start == joined.end {
                joined.end = page.range.end;
            } else {
                state
                    .merged
                    .insert(std::mem::replace(&mut joined, page.range));
            }
            Ok(())
        })?;
        state.merged.insert(joined);
        Ok(())
    }

    /// Verifies what the recovery scan does not read: every entry, its order, and the counts.
    pub(super) fn verify(&self, state: &MergeState) -> Result<()> {
        let (memory, mut entries) = (self.memory(), EntryBuffer::new(self.shape));
        (self.partitioned_tree()).map_or(Ok(()), |tree| tree.verify(state))?;
        for partition in &state.partitions {
            let live = self.verify_partition(state, partition)?;
            if live != partition.left && state.interrupted.unmarked.is_none() {
                return Err(memory.corrupt(partition.at, "a partition's entries do not add up"));
            }
        }
        self.each_page(|page| {
            if !state.interrupted.holds(&page.range) {
                page.load(memory, &mut entries)?;
                if !entries.are_sorted_within(&page.range) {
                    return Err(memory.corrupt(page.marks.at, "a page is out of order"));
                }
            }
            Ok(())
        })?;
        let all = (Unbounded, Unbounded);
        self.inserted
            .scan(all, Direction::Forward, usize::MAX, |key, _| {
                self.parse_inserted(key).map(|_| true)
            })
    }

    /// Returns the number of live entries that the partition has in gaps.
    fn verify_partition(&self, state: &MergeState, partition: &Partition) -> Result<usize> {
        let (memory, mut page, mut dead) =
            (self.memory(), EntryBuffer::new(self.shape), Vec::new());
        let (mut rest, mut live) = (Point::everything(), 0);
        for number in 0..partition.pages {
            let first = partition.load(memory, number, &mut page)?;
            let sound = page.are_sorted_within(&rest)
                && page.head(page.len() - 1) == partition.table_row(memory, number)?.0
                && (0..page.len()).all(|index| partition.rows.contains(&page.row(index)));
            if !sound {
                return Err(memory.corrupt(partition.at, "a partition is out of order"));
            }
            let mut start = 0;
            while start < page.len() {
                let (is_merged, end) = state.region(&page.point(start));
                let range = start..page.rank(&end).max(start + 1);
                start = range.end;
                if !is_merged {
                    state.list_dead(memory, partition, first, range.clone(), &mut dead)?;
                    live += range.len() - dead.len();
                }
            }
            rest.start = page.bounds().end;
        }
        Ok(live)
    }
}

impl Interrupted {
    /// Whether a page with this range belongs to the tentative move, and so is not to be read.
    fn holds(&self, page: &PointRange) -> bool {
        (self.tentative.as_ref())
            .is_some_and(|step| step.range.start < page.end && page.end <= step.range.end)
    }
}
