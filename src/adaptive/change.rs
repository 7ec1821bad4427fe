//! Inserts, removes and updates. A remove needs no free space, wherever its entry is.

use super::Invalidation;
use super::entries::EntryBuffer;
use super::index::AdaptiveIndex;
use super::intent::Update;
use super::pages::Page;
use super::partitioned::{PartitionNumber, PartitionedTree};
use super::point::Point;
use super::state::MergeState;
use crate::error::{Error, Result};
use crate::heap::Writer;

/// Where one copy of an entry is.
enum EntryLocation<'a> {
    /// Under this key of the inserted entries.
    Inserted(Point),
    Paged {
        page: Page,
        index: usize,
    },
    Unmerged {
        partition: usize,
        index: usize,
    },
    /// Under this key of the partitioned B+-tree.
    InTree(PartitionedTree<'a>, PartitionNumber, Point),
}

impl AdaptiveIndex {
    pub(super) fn point(&self, key: &[u8], row: u64) -> Result<Point> {
        self.descriptor
            .admit(key)
            .map(|()| self.shape.point(key, row))
    }

    /// Tells exports and backups of a change that is about to be made.
    fn note_change(&self, state: &mut MergeState, entry: &Point) -> Result<()> {
        match &mut state.changed {
            Some((changed, budget)) if budget.spend(2 * size_of::<Point>() + entry.0.len()) => {
                changed.insert(entry.clone());
            }
            unnoted => *unnoted = None,
        }
        self.preserve(state, entry)
    }

    pub(super) fn insert(&self, entry: &Point) -> Result<()> {
        self.write(|writer, state| {
            self.note_change(state, entry)?;
            if !self.inserted.insert(writer, &entry.0, &[])? {
                self.inserted
                    .insert(writer, &self.next_copy(entry)?.0, &[])?;
            }
            Ok(())
        })
    }

    /// Removes one copy of an entry, and says whether there was one.
    pub(super) fn remove(&self, entry: &Point) -> Result<bool> {
        self.write(|writer, state| match self.find(state, entry, 1)?.pop() {
            Some(place) => {
                self.note_change(state, entry)?;
                self.delete(writer, state, place).map(|()| true)
            }
            None => Ok(false),
        })
    }

    /// Replaces one copy of `old` by `new`, and says whether there was one.
    pub(super) fn update(&self, old: &Point, new: &Point) -> Result<bool> {
        let memory = self.memory();
        self.write(|writer, state| {
            let copies = self.count(state, old)?;
            if copies == 0 || old == new {
                return Ok(copies != 0);
            }
            let update = Update {
                new: self.next_copy(new)?,
                old: old.clone(),
                copies,
            };
            self.note_change(state, old)?;
            self.note_change(state, new)?;
            state.update.push(writer, memory, &update.to_bytes())?;
            // The commit point: after it the old entry will be removed, if need be by the next open.
            let inserted = self.inserted.insert(writer, &update.new.0, &[]);
            self.or_poison(self.finish_update(writer, state, &update))?;
            inserted.map(|_| true)
        })
    }

    /// Removes an update's old entry if its new one is there, and then its record.
    pub(super) fn finish_update(
        &self,
        writer: &mut Writer,
        state: &mut MergeState,
        update: &Update,
    ) -> Result<()> {
        if self.inserted.0.contains(&update.new.0)? {
            let mut places = self.find(state, &update.old, usize::MAX)?;
            if places.len() as u64 == update.copies
                && let Some(place) = places.pop()
            {
                self.delete(writer, state, place)?;
            }
        }
        state.update.pop(writer, self.memory())
    }

    /// The number of copies of an entry.
    pub(super) fn count(&self, state: &MergeState, entry: &Point) -> Result<u64> {
        Ok(self.find(state, entry, usize::MAX)?.len() as u64)
    }

    /// Finds the live copies of an entry, but may stop once it has `enough`.
    fn find(
        &self,
        state: &MergeState,
        entry: &Point,
        enough: usize,
    ) -> Result<Vec<EntryLocation<'_>>> {
        let inserted = self.inserted_copies(entry, enough)?;
        let mut places: Vec<_> = inserted.into_iter().map(EntryLocation::Inserted).collect();
        if places.len() >= enough {
            return Ok(places);
        }
        let (memory, mut loaded, mut dead) =
            (self.memory(), EntryBuffer::new(self.shape), Vec::new());
        let (range, (is_merged, end)) = (entry.clone()..entry.clone().after(), state.region(entry));
        if is_merged {
            self.scan_pages(entry, Some(&end), 1, |page| {
                page.load(memory, &mut loaded)?;
                let positions = loaded.within(&range);
                page.marks.list(memory, 0, positions.clone(), &mut dead)?;
                let live = positions
                    .filter(|index| dead.binary_search(index).is_err())
                    .take(enough);
                places.extend(live.map(|index| EntryLocation::Paged {
                    page: page.clone(),
                    index,
                }));
                Ok(false)
            })?;
            return Ok(places);
        }
        if let Some(tree) = self.partitioned_tree() {
            for &number in &state.in_tree {
                let keys = tree.last_keys(number, &range, enough)?.into_iter();
                places.extend(keys.map(|key| EntryLocation::InTree(tree, number, key)));
                if places.len() >= enough {
                    break;
                }
            }
        }
        let (_, row) = self.parse_inserted(&entry.0)?;
        for (number, partition) in state.partitions.iter().enumerate() {
            if places.len() < enough
                && partition.rows.contains(&row)
                && partition.bounds.contains(entry)
            {
                let first = partition.load_at(memory, entry, &mut loaded)?;
                let range = loaded.within(&range);
                state.list_dead(memory, partition, first, range.clone(), &mut dead)?;
                let live = range
                    .filter(|index| dead.binary_search(index).is_err())
                    .take(enough);
                places.extend(live.map(|index| EntryLocation::Unmerged {
                    partition: number,
                    index: first + index,
                }));
            }
        }
        Ok(places)
    }

    /// Removes the copy at `place`, with one commit.
    fn delete(
        &self,
        writer: &mut Writer,
        state: &mut MergeState,
        place: EntryLocation,
    ) -> Result<()> {
        let memory = self.memory();
        match place {
            EntryLocation::Inserted(key) => self.inserted.remove(writer, &key.0),
            EntryLocation::Paged { page, index } => {
                if page.marks.count_live(memory)? == 1 {
                    // The journal or the partitions' marks keep the originals dead without it.
                    self.pages.remove(writer, &page.range.end.0)?;
                    page.free(writer, memory);
                } else {
                    page.marks.commit(memory, index)?;
                }
                state.paged = state.paged.saturating_sub(1);
                Ok(())
            }
            EntryLocation::InTree(tree, number, key) => {
                state.version += 1;
                tree.delete(writer, state, number, [&key; 2])?;
                self.or_poison(state.free_exhausted(writer, memory))
            }
            EntryLocation::Unmerged { partition, index } => {
                let partition = &state.partitions[partition];
                let serial = partition.serial(index);
                // Recovery must not make a read-only pool grow.
                let journalled = (self.descriptor.invalidation == Invalidation::Journal
                    && !memory.settings().read_only)
                    .then(|| state.deletions.append(writer, memory, serial));
                match journalled {
                    None | Some(Err(Error::Full { .. })) => {
                        partition.marks.commit(memory, index)?
                    }
                    Some(outcome) => outcome?,
                }
                state.version += 1;
                state.note_dead(serial, 1);
                self.or_poison(state.free_exhausted(writer, memory))
            }
        }
    }
}
