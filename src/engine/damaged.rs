//! A map whose recovery has met damage. Its sound keys can be read, and it can be dropped, but not written.

use std::ops::Bound::{Excluded, Included};
use std::ops::RangeBounds;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::remains::{self, Remains};
use super::slot::{Goal, Reference, SlotLayout};
use super::slot_words::{SlotWords, with_new_slot};
use super::stored::LongestKey;
use super::stored_nodes::StoredNodes;
use super::{
    Chunk, Direction, Found, KeyBounds, Loader, Ordered, Precondition, SlotWrite, Stats,
    WriteOutcome,
};
use crate::catalogued::Visit;
use crate::error::{Error, Result};
use crate::heap::{MarkBitmap, Needs, Writer};
use crate::loss::{Flaw, Gap};
use crate::memory::{Lsn, Memory};
use crate::sync::{RwLock, RwLockWriteGuard};

pub(super) struct Damaged<M> {
    /// Not recovered: it only reads nodes.
    map: M,
    name: String,
    flaw: Flaw,
    stats: Stats,
    remains: RwLock<Remains>,
    dropped: AtomicBool,
}

impl<M: StoredNodes + Send + Sync + 'static> Damaged<M> {
    pub fn open(
        map: M,
        name: String,
        flaw: Flaw,
        reached: &mut MarkBitmap,
    ) -> Result<Box<dyn Ordered>> {
        let (remains, (heap, layout, _), mut stats) =
            (Remains::of(&map)?, map.parts(), Stats::default());
        reached.is_complete = false;
        // The recovery that failed has claimed some of these already.
        for (index, segment) in remains.segments.iter().enumerate() {
            (segment.nodes.iter())
                .for_each(|&at| _ = reached.claim(&heap.memory, at, map.node_bytes()));
            let words = remains.read(&map, index)?.words;
            let value_words = words.values().map(|slot| slot.pair.value);
            for word in value_words.filter(|&word| layout.has_record(word)) {
                let _ = Reference(word)
                    .open(&heap.memory)
                    .and_then(|record| record.claim(reached));
            }
            stats.entries += words.len() as u64;
            stats.nodes += segment.nodes.len() as u64;
        }
        stats.capacity = stats.entries;
        Ok(Box::new(Self {
            map,
            name,
            flaw,
            stats,
            remains: RwLock::new(remains),
            dropped: AtomicBool::new(false),
        }))
    }
}

impl<M: StoredNodes> Damaged<M> {
    fn memory(&self) -> &Memory {
        &self.map.parts().0.memory
    }

    fn ensure_exists(&self) -> Result<()> {
        match self.dropped.load(Relaxed) {
            true => Err(Error::NotFound {
                path: self.memory().path().into(),
                index: self.name.clone(),
            }),
            false => Ok(()),
        }
    }

    fn refuse<T>(&self) -> Result<T> {
        self.ensure_exists()
            .and(Err(self.memory().flawed(self.flaw)))
    }

    /// Only the recovery of a read-only pool gets this far with a write. What its logs say is kept in DRAM.
    fn for_log(&self, writer: &mut Writer) -> Result<RwLockWriteGuard<'_, Remains>> {
        writer.enter()?;
        match self.memory().settings().read_only {
            true => Ok(self.remains.write()),
            false => self.refuse(),
        }
    }

    fn log(
        &self,
        writer: &mut Writer,
        key: &[u8],
        slot: Option<SlotWords>,
    ) -> Result<WriteOutcome> {
        self.for_log(writer)?.newer.insert(key.into(), slot);
        Ok(WriteOutcome::new(true, false, Lsn::DURABLE))
    }

    fn slot_of(&self, key: &[u8]) -> Result<Option<SlotWords>> {
        let remains = self.ensure_exists().map(|()| self.remains.read())?;
        let entries = remains.read(&self.map, remains.segment_of(key))?;
        let gap = entries
            .gaps
            .iter()
            .find(|gap| gap.overlaps((Included(key), Included(key))));
        match (entries.words.get(key), gap) {
            (None, Some(gap)) => Err(self.memory().flawed(gap.flaw)),
            (slot, _) => Ok(slot.cloned()),
        }
    }
}

impl<M: StoredNodes + Send + Sync> Ordered for Damaged<M> {
    fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        match self.slot_of(key)? {
            Some(slot) if self.slots().0.inline_width.is_none() => {
                remains::read_value(&self.map, key, &slot, buffer).map(|()| Some(Found::Buffer))
            }
            slot => Ok(slot.map(|slot| Found::Word(slot.pair.value))),
        }
    }

    fn contains(&self, key: &[u8]) -> Result<bool> {
        Ok(self.slot_of(key)?.is_some())
    }

    fn write(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        _: Precondition,
    ) -> Result<WriteOutcome> {
        drop(self.for_log(writer)?);
        with_new_slot(
            &self.map,
            writer,
            &self.slots().0.probe(key),
            value,
            |writer, slot| self.log(writer, key, slot.cloned()),
        )
    }

    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        _: Precondition,
    ) -> Result<WriteOutcome> {
        let layout = self.slots().0;
        self.log(
            writer,
            write.key,
            write.words(layout, &layout.probe(write.key)),
        )
    }

    fn remove_range(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64> {
        let mut remains = self.for_log(writer)?;
        remains
            .newer
            .retain(|key, _| !(first..=last).contains(&&key[..]));
        remains.removed.push((first.into(), last.into()));
        Ok(0)
    }

    fn slots(&self) -> (SlotLayout, &LongestKey) {
        (self.map.parts().1, self.map.parts().2)
    }

    /// Gives the entries up to the first that may be missing, and fails once there are none before that.
    fn scan(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let remains = self.ensure_exists().map(|()| self.remains.read())?;
        let index = match Goal::of_scan(bounds, direction) {
            (key, Goal::At) => remains.segment_of(key),
            (key, Goal::Before) => remains.segments[1..].partition_point(|it| *it.low_key < *key),
            (_, Goal::Last) => remains.segments.len() - 1,
        };
        let (entries, mut value) = (remains.read(&self.map, index)?, Vec::new());
        let gap_within = |bounds| entries.gaps.iter().find(|gap| gap.overlaps(bounds));
        let mut inside = Vec::from_iter(
            entries
                .words
                .iter()
                .filter(|(key, _)| RangeBounds::<[u8]>::contains(&bounds, &key[..])),
        );
        if direction == Direction::Backward {
            inside.reverse();
        }
        chunk.reset();
        for (key, slot) in inside {
            let passed = match direction {
                Direction::Forward => (bounds.0, Included(&key[..])),
                Direction::Backward => (Included(&key[..]), bounds.1),
            };
            if gap_within(passed).is_some() {
                break;
            }
            let read = remains::read_value(&self.map, key, slot, &mut value);
            if !chunk.is_empty() && (read.is_err() || chunk.len() >= limit || chunk.is_full()) {
                return Ok(());
            }
            read?;
            chunk.push(self.slots().0.inline_width.is_some(), key, &value);
            chunk.resume = Some(Excluded(key.clone()));
        }
        match (gap_within(bounds), direction) {
            (Some(gap), _) if chunk.is_empty() => return Err(self.memory().flawed(gap.flaw)),
            (Some(_), _) => {}
            (None, Direction::Forward) => match remains.segments.get(index + 1) {
                Some(next) => chunk.resume_at(next.low_key.clone(), bounds),
                None => chunk.resume = None,
            },
            (None, Direction::Backward) if index == 0 => chunk.resume = None,
            (None, Direction::Backward) => {
                chunk.resume_below(remains.segments[index].low_key.clone(), bounds)
            }
        }
        Ok(())
    }

    fn stats(&self) -> Stats {
        self.ensure_exists()
            .map_or(Stats::default(), |()| self.stats)
    }

    fn note(&self) -> Option<String> {
        Some("damaged: only its sound entries are counted, and it cannot be written".into())
    }

    fn warm(&self, _first: &[u8], _last: &[u8]) -> Result<()> {
        self.refuse()
    }

    fn worst_case(&self, _inserts: u64) -> Needs {
        Needs::new()
    }

    fn loader(&self) -> Box<dyn Loader + '_> {
        Box::new(self)
    }

    fn clear(&self, _writer: &mut Writer) -> Result<()> {
        self.refuse()
    }

    /// Damage may make it seem to own another's blocks, so it frees none.
    fn destroy(&self, writer: &mut Writer) {
        self.dropped.store(true, Relaxed);
        writer.note_leak();
    }

    fn repair(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self, _reached: &mut MarkBitmap) -> Result<()> {
        self.refuse()
    }

    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>> {
        self.remains.read().salvage(&self.map, visit)
    }
}

impl<M: StoredNodes> Loader for &Damaged<M> {
    fn push(&mut self, _previous: &[u8], _key: &[u8], _value: &[u8]) -> Result<()> {
        self.refuse()
    }

    fn publish(&mut self, _writer: &mut Writer) -> Result<()> {
        self.refuse()
    }
}
