//! Moving a stretch from the partitions to the merge index, all or nothing.
//!
//! A move is written to the insertion journal as tentative, its pages are placed, and it is
//! confirmed. Invalidation by journal ends there. By bitmap or flag, the entries are then marked in
//! their partitions, and the move leaves the journal.

use super::Invalidation;
use super::chain::{put_point, take_point, take_word};
use super::entries::Entries;
use super::gather::Source;
use super::index::Core;
use super::partition::Serial;
use super::point::Stretch;
use super::state::State;
use crate::error::Result;
use crate::pool::Writer;

/// A record of the insertion journal: the stretch's two points, then three words for each share.
pub(super) struct Move {
    pub stretch: Stretch,
    pub shares: Vec<Share>,
}

/// The entries that one partition has in a move's stretch.
pub(super) struct Share {
    pub first: Serial,
    pub len: usize,
    /// How many of them had not been deleted.
    pub live: usize,
}

impl Move {
    fn to_bytes(&self) -> Vec<u8> {
        let mut value = Vec::new();
        put_point(&mut value, &self.stretch.start);
        put_point(&mut value, &self.stretch.end);
        for share in &self.shares {
            let words = [share.first.0, share.len as u64, share.live as u64];
            value.extend(words.map(u64::to_le_bytes).as_flattened());
        }
        value
    }

    pub fn parse(mut value: &[u8]) -> Option<Self> {
        let (value, mut shares) = (&mut value, Vec::new());
        let stretch = take_point(value)?..take_point(value)?;
        while !value.is_empty() {
            shares.push(Share {
                first: Serial(take_word(value)?),
                len: take_word(value)? as usize,
                live: take_word(value)? as usize,
            });
        }
        (!stretch.is_empty()).then_some(Self { stretch, shares })
    }
}

/// What [`Core::gather`] found under the lock for reading.
pub(super) struct Gathered {
    pub part: Stretch,
    pub sources: Vec<Source>,
    pub budget: usize,
    /// The state's version at the time.
    pub version: u64,
}

impl Core {
    /// Moves gathered entries or, if the partitions have changed since, what is there now.
    pub(super) fn merge(&self, gathered: Gathered, entries: &mut Entries) -> Result<()> {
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
            let shares = self.shares(state, &part, &sources)?;
            self.apply(
                writer,
                state,
                Move {
                    stretch: part,
                    shares,
                },
                entries,
            )
        })
    }

    fn shares(&self, state: &State, part: &Stretch, sources: &[Source]) -> Result<Vec<Share>> {
        let (memory, mut page, mut shares) = (self.memory(), Entries::new(self.shape), Vec::new());
        for &Source { partition, start } in sources {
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
        state: &mut State,
        step: Move,
        entries: &Entries,
    ) -> Result<()> {
        let memory = self.memory();
        state.moves.push(writer, memory, &step.to_bytes())?;
        if let Err(error) = self.place(writer, &step.stretch, entries) {
            self.or_poison(self.abandon(writer, state, &step, true))?;
            return Err(error);
        }
        // The commit point: before it the pages are free space, after it the originals are dead.
        state.moves.confirm(memory)?;
        state.version += 1;
        state.paged += entries.len() as u64;
        state.note_moved(&step);
        state.merged.insert(step.stretch.clone());
        if self.plan.invalidation != Invalidation::Journal {
            self.or_poison(self.mark_moved(writer, state, &step))?;
        }
        self.or_poison(state.free_exhausted(writer, memory))
    }

    /// Undoes the tentative move. Its pages have an owner unless the pool was opened since.
    pub(super) fn abandon(
        &self,
        writer: &mut Writer,
        state: &mut State,
        step: &Move,
        owned: bool,
    ) -> Result<()> {
        let (memory, Stretch { start, end }) = (self.memory(), &step.stretch);
        self.scan_pages(start, Some(end), usize::MAX, |page| {
            self.pages.remove(writer, &page.stretch.end.0)?;
            if owned {
                page.free(writer, memory);
            }
            Ok(true)
        })?;
        state.moves.pop(writer, memory)
    }

    /// Marks the entries of the latest move as dead, and takes it out of the journal.
    pub(super) fn mark_moved(
        &self,
        writer: &mut Writer,
        state: &mut State,
        step: &Move,
    ) -> Result<()> {
        let memory = self.memory();
        for share in &step.shares {
            if let Some((partition, start)) = state.partition_with(share.first) {
                let end = start.saturating_add(share.len).min(partition.marks.count);
                partition.marks.set(memory, start..end)?;
            }
        }
        memory.fence();
        state.moves.pop(writer, memory)
    }
}
