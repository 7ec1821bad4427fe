//! Inserts, removes and updates. A remove needs no free space, wherever its entry is.

use super::Invalidation;
use super::chain::{put_point, take_point, take_word};
use super::entries::Entries;
use super::index::Core;
use super::pages::Page;
use super::point::Point;
use super::state::State;
use crate::error::{Error, Result};
use crate::pool::Writer;

/// Where one copy of an entry is.
enum Place {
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
}

/// The record of an update under way: two points and a word.
pub(super) struct Update {
    /// The key that the new entry is inserted under.
    new: Point,
    old: Point,
    /// How many copies of the old entry there were.
    copies: u64,
}

impl Update {
    fn to_bytes(&self) -> Vec<u8> {
        let mut value = Vec::new();
        put_point(&mut value, &self.new);
        put_point(&mut value, &self.old);
        value.extend(self.copies.to_le_bytes());
        value
    }

    pub fn parse(mut value: &[u8]) -> Option<Self> {
        let value = &mut value;
        Some(Self {
            new: take_point(value)?,
            old: take_point(value)?,
            copies: take_word(value)?,
        })
    }
}

impl Core {
    pub(super) fn point(&self, key: &[u8], row: u64) -> Result<Point> {
        self.plan.admit(key).map(|()| self.shape.point(key, row))
    }

    /// Tells exports and backups of a change that is about to be made.
    fn note_change(&self, state: &mut State, entry: &Point) -> Result<()> {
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
        state: &mut State,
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
    pub(super) fn count(&self, state: &State, entry: &Point) -> Result<u64> {
        Ok(self.find(state, entry, usize::MAX)?.len() as u64)
    }

    /// Finds the live copies of an entry, but may stop once it has `enough`.
    fn find(&self, state: &State, entry: &Point, enough: usize) -> Result<Vec<Place>> {
        let inserted = self.inserted_copies(entry, enough)?;
        let mut places: Vec<_> = inserted.into_iter().map(Place::Inserted).collect();
        if places.len() >= enough {
            return Ok(places);
        }
        let (memory, mut loaded, mut dead) = (self.memory(), Entries::new(self.shape), Vec::new());
        let (stretch, (is_merged, end)) =
            (entry.clone()..entry.clone().after(), state.region(entry));
        if is_merged {
            self.scan_pages(entry, Some(&end), 1, |page| {
                page.load(memory, &mut loaded)?;
                let range = loaded.within(&stretch);
                page.marks.list(memory, 0, range.clone(), &mut dead)?;
                let live = range
                    .filter(|index| dead.binary_search(index).is_err())
                    .take(enough);
                places.extend(live.map(|index| Place::Paged {
                    page: page.clone(),
                    index,
                }));
                Ok(false)
            })?;
            return Ok(places);
        }
        let (_, row) = self.parse_inserted(&entry.0)?;
        for (number, partition) in state.partitions.iter().enumerate() {
            if places.len() < enough
                && partition.rows.contains(&row)
                && partition.bounds.contains(entry)
            {
                let first = partition.load_at(memory, entry, &mut loaded)?;
                let range = loaded.within(&stretch);
                state.list_dead(memory, partition, first, range.clone(), &mut dead)?;
                let live = range
                    .filter(|index| dead.binary_search(index).is_err())
                    .take(enough);
                places.extend(live.map(|index| Place::Unmerged {
                    partition: number,
                    index: first + index,
                }));
            }
        }
        Ok(places)
    }

    /// Removes the copy at `place`, with one commit.
    fn delete(&self, writer: &mut Writer, state: &mut State, place: Place) -> Result<()> {
        let memory = self.memory();
        match place {
            Place::Inserted(key) => self.inserted.remove(writer, &key.0),
            Place::Paged { page, index } => {
                if page.marks.count_live(memory)? == 1 {
                    // The journal or the partitions' marks keep the originals dead without it.
                    self.pages.remove(writer, &page.stretch.end.0)?;
                    page.free(writer, memory);
                } else {
                    page.marks.commit(memory, index)?;
                }
                state.paged = state.paged.saturating_sub(1);
                Ok(())
            }
            Place::Unmerged { partition, index } => {
                let partition = &state.partitions[partition];
                let serial = partition.serial(index);
                // Recovery must not make a read-only pool grow.
                let journalled = (self.plan.invalidation == Invalidation::Journal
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
