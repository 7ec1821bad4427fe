//! Moving a range from the partitions to the merge index, all or nothing.
//!
//! A move is written to the insertion journal as tentative, its entries are placed, and it is
//! confirmed. Invalidation by journal ends there. Otherwise the entries are then marked in their
//! partitions or deleted from them, and the move leaves the journal if pages have its range.

use super::entries::EntryBuffer;
use super::gather::ShareStart;
use super::index::AdaptiveIndex;
use super::intent::{Move, Share};
use super::point::PointRange;
use super::state::MergeState;
use super::{Invalidation, Merging};
use crate::error::Result;
use crate::heap::Writer;

/// What [`AdaptiveIndex::gather`] found under the lock for reading.
pub(super) struct Gathered {
    pub part: PointRange,
    pub sources: Vec<ShareStart>,
    pub budget: usize,
    /// The state's version at the time.
    pub version: u64,
}

impl AdaptiveIndex {
    /// Moves gathered entries or, if the partitions have changed since, what is there now.
    pub(super) fn merge(&self, gathered: Gathered, entries: &mut EntryBuffer) -> Result<()> {
        let Gathered {
            mut part,
            mut sources,
            budget,
            version,
        } = gathered;
        self.write(|writer, state| {
            if state.version != version {
                let (is_merged, end) = state.region(&part.start);
                if is_merged {
                    return Ok(());
                }
                part.end = end.min(part.end);
                sources = self.gather(state, &mut part, budget, entries)?;
            }
            if entries.is_empty() {
                return Ok(());
            }
            let shares = match self.partitioned {
                Some(_) => Vec::new(),
                None => self.shares(state, &part, &sources)?,
            };
            self.apply(
                writer,
                state,
                Move {
                    range: part,
                    shares,
                },
                entries,
            )
        })
    }

    fn shares(
        &self,
        state: &MergeState,
        part: &PointRange,
        sources: &[ShareStart],
    ) -> Result<Vec<Share>> {
        let (memory, mut page, mut shares) =
            (self.memory(), EntryBuffer::new(self.shape), Vec::new());
        for &ShareStart { partition, start } in sources {
            let partition = &state.partitions[partition];
            let end = partition.load_at(memory, &part.end, &mut page)? + page.rank(&part.end);
            if start < end {
                let journalled = state.deletions.serials.range(partition.serials(start..end));
                let dead = partition.marks.count_dead(memory, start..end)? + journalled.count();
                shares.push(Share {
                    first: partition.serial(start),
                    len: end - start,
                    live: (end - start).saturating_sub(dead),
                });
            }
        }
        if shares.iter().map(|share| share.live).sum::<usize>() == 0 {
            return Err(self.damage("a partition is out of order"));
        }
        Ok(shares)
    }

    fn apply(
        &self,
        writer: &mut Writer,
        state: &mut MergeState,
        step: Move,
        entries: &EntryBuffer,
    ) -> Result<()> {
        let memory = self.memory();
        state.moves.push(writer, memory, &step.to_bytes())?;
        let paged = match self.place(writer, &step.range, entries) {
            Ok(paged) => paged,
            Err(error) => {
                self.or_poison(self.abandon(writer, state, &step, true))?;
                return Err(error);
            }
        };
        // The commit point: before it what was placed is taken out again, after it the originals are dead.
        state.moves.confirm(memory)?;
        state.version += 1;
        state.paged += paged;
        state.note_moved(&step);
        state.merged.insert(step.range.clone());
        if self.descriptor.invalidation != Invalidation::Journal {
            self.or_poison(self.mark_moved(writer, state, &step))?;
        }
        self.or_poison(state.free_exhausted(writer, memory))
    }

    /// Puts sorted entries, all that `range` has, into the merge index, and says how many went into
    /// pages. After a failure some may be there.
    pub(super) fn place(
        &self,
        writer: &mut Writer,
        range: &PointRange,
        entries: &EntryBuffer,
    ) -> Result<u64> {
        match self.descriptor.merging {
            Merging::Pages => {
                (self.place_pages(writer, range, entries)).map(|()| entries.len() as u64)
            }
            Merging::Entries => self.insert_moved(writer, entries).map(|()| 0),
        }
    }

    /// Undoes the tentative move. Its pages have an owner unless the pool was opened since.
    pub(super) fn abandon(
        &self,
        writer: &mut Writer,
        state: &mut MergeState,
        step: &Move,
        owned: bool,
    ) -> Result<()> {
        let (memory, PointRange { start, end }) = (self.memory(), &step.range);
        self.scan_pages(start, Some(end), usize::MAX, |page| {
            self.pages.remove(writer, &page.range.end.0)?;
            if owned {
                page.free(writer, memory);
            }
            Ok(true)
        })?;
        if self.descriptor.merging == Merging::Entries {
            self.remove_moved(writer, &step.range)?;
        }
        state.moves.pop(writer, memory)
    }

    /// Marks the entries of the latest move as dead or deletes them, and takes it out of the journal
    /// unless that keeps it.
    pub(super) fn mark_moved(
        &self,
        writer: &mut Writer,
        state: &mut MergeState,
        step: &Move,
    ) -> Result<()> {
        let memory = self.memory();
        if let Some(tree) = self.partitioned_tree() {
            tree.delete_range(writer, state, &step.range)?;
        }
        for share in &step.shares {
            if let Some((partition, start)) = state.partition_with(share.first) {
                let end = start.saturating_add(share.len).min(partition.marks.count);
                partition.marks.set(memory, start..end)?;
            }
        }
        memory.fence();
        match self.descriptor.keeps_moves() {
            true => Ok(()),
            false => state.moves.pop(writer, memory),
        }
    }
}
