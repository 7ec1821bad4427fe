//! The maps of a pool as they were at one instant.

use std::ops::Bound::Excluded;
use std::sync::Arc;
use std::sync::atomic::{Ordering::Acquire, fence};

use hashbrown::HashMap;

use super::overlay;
use crate::engine::{Chunk, Cursor, Direction, Found, KeyBounds, Step};
use crate::error::{Error, Result};
use crate::heap::{Heap, Pin};
use crate::map::Index;
use crate::sync::Mutex;
use crate::versions::{MapHistory, MapId, Timestamp, is_empty_range};

pub(super) struct View {
    pub pin: Pin,
    /// The counts that took a look at the history.
    counts: Mutex<Option<Box<HashMap<MapId, u64>>>>,
}

impl View {
    #[inline]
    pub fn new(heap: Arc<Heap>) -> Result<Self> {
        Ok(Self {
            pin: Pin::new(heap, true)?,
            counts: Mutex::default(),
        })
    }

    #[inline]
    pub fn is_too_old(&self) -> bool {
        self.pin.heap.versions().readers.is_too_old(self.pin.at())
    }

    /// What has been read counts only if this succeeds afterwards.
    #[inline]
    pub fn confirm(&self) -> Result<()> {
        let heap = &*self.pin.heap;
        heap.ensure_owned()?;
        // A commit may have stopped half way.
        heap.health()?;
        match self.is_too_old() {
            true => Err(Error::SnapshotTooOld {
                path: heap.memory.path().into(),
                limit: heap.versions().limit(),
            }),
            false => Ok(()),
        }
    }

    /// Shows `look` the map's history, if it has one.
    fn history<T>(&self, map: &Index, look: impl FnOnce(&MapHistory) -> T) -> Result<Option<T>> {
        let heap = &*self.pin.heap;
        heap.versions()
            .history(|history| match history.of(map.versions.id) {
                Some(history) if history.is_damaged(self.pin.at()) => {
                    let cause =
                        "an entry that the snapshot needs could not be read when it was replaced";
                    Err(heap.memory.corrupt(map.entry.at, cause))
                }
                history => Ok(history.map(look)),
            })
    }

    /// Without a buffer the value is not read.
    #[inline]
    pub fn get(
        &self,
        map: &Index,
        key: &[u8],
        mut buffer: Option<&mut Vec<u8>>,
    ) -> Result<Option<Found>> {
        let (at, locks) = (self.pin.at(), [&map.versions.lock, map.lock_of(key)]);
        self.pin.heap.ensure_owned()?;
        locks.iter().for_each(|lock| lock.await_commits(at));
        let mut found = match &mut buffer {
            Some(buffer) => map.engine.get(key, buffer),
            None => (map.engine.contains(key)).map(|found| found.then_some(Found::Buffer)),
        };
        fence(Acquire);
        if !locks.iter().all(|lock| lock.state().is_unchanged_since(at)) {
            self.history(map, |history| {
                if let Some(old) = history.value(key, at) {
                    found = Ok(lend(old, buffer));
                }
            })?;
        }
        self.confirm().and(found)
    }

    /// As [`Index::scan`].
    pub fn scan(
        &self,
        map: &Index,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (at, versions) = (self.pin.at(), self.pin.heap.versions());
        self.await_commits(map, at)?;
        chunk.reset();
        if is_empty_range(bounds) {
            return self.confirm();
        }
        let mut scanned = match take_steps(map, bounds, direction, limit, chunk) {
            true => Ok(()),
            false => map.engine.scan(bounds, direction, limit, chunk),
        };
        fence(Acquire);
        if versions.now() != at {
            self.history(map, |history| {
                if history.emptied_after(at).is_some() {
                    chunk.reset();
                    scanned = Ok(());
                }
                let changes =
                    history.values(overlay::covered(bounds, direction, &chunk.resume), at);
                overlay::apply(map, chunk, direction, changes);
            })?;
        }
        self.confirm().and(scanned)
    }

    fn await_commits(&self, map: &Index, last: Timestamp) -> Result<()> {
        self.pin.heap.ensure_owned()?;
        self.pin.heap.versions().await_commits(last);
        map.versions.lock.await_commits(last);
        Ok(())
    }

    pub fn len(&self, map: &Index) -> Result<u64> {
        let known =
            (self.counts.lock().as_ref()).and_then(|counts| counts.get(&map.versions.id).copied());
        if let Some(count) = known {
            return self.confirm().map(|()| count);
        }
        let (heap, at) = (&*self.pin.heap, self.pin.at());
        let (count, exists, now) = self.count_now(map)?;
        let past = self.history(map, |history| {
            (
                history.added(at, now).unwrap_or(0),
                history.emptied_after(at).is_some(),
            )
        })?;
        let (added, was_emptied) = past.unwrap_or_default();
        heap.memory.wait_durable(heap.memory.lsn())?;
        self.confirm()?;
        if !was_emptied {
            exists?;
        }
        let count = count.saturating_add_signed(-added);
        if now != at {
            self.counts
                .lock()
                .get_or_insert_default()
                .insert(map.versions.id, count);
        }
        Ok(count)
    }

    /// A map's count, and whether it exists, just after the commit that is given with them.
    fn count_now(&self, map: &Index) -> Result<(u64, Result<()>, Timestamp)> {
        let (heap, versions) = (&*self.pin.heap, self.pin.heap.versions());
        let count = |now| (map.engine.stats().entries, map.ensure_exists(), now);
        loop {
            let now = versions.now();
            self.await_commits(map, now)?;
            let counted = count(now);
            fence(Acquire);
            if versions.now() == now {
                return Ok(counted);
            }
            let is_free = || !map.versions.lock.state().is_held();
            if let Some(counted) = heap.between_writes(|| is_free().then(|| count(versions.now())))
            {
                return Ok(counted);
            }
        }
    }
}

/// Fills an empty chunk with a cursor, which reads no more records than are wanted. False if that declines at once.
fn take_steps(
    map: &Index,
    bounds: KeyBounds,
    direction: Direction,
    limit: usize,
    chunk: &mut Chunk,
) -> bool {
    let mut cursor = Cursor::default();
    while chunk.len() < limit && !chunk.is_full() {
        match map.engine.step(bounds, direction, &mut cursor) {
            Step::Entry => chunk.push(false, cursor.entry().0, cursor.entry().1),
            Step::End => return true,
            Step::Declined => break,
        }
    }
    chunk.resume = (cursor.take_progress()).map(|(_, key)| Excluded(key.into()));
    chunk.resume.is_some()
}

/// Gives a value, or its absence, as a lookup does.
pub(super) fn lend(value: Option<&[u8]>, buffer: Option<&mut Vec<u8>>) -> Option<Found> {
    let value = value?;
    buffer
        .into_iter()
        .for_each(|buffer| value.clone_into(buffer));
    Some(Found::Buffer)
}
