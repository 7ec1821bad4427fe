//! How a map's plain calls take part in [versioning](crate::versions), while that is on.
//!
//! A write of one key is then a small commit of its own. `clear` and the like are commits to the whole map.

use std::ops::Bound::Unbounded;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Index;
use super::writes::SortedKeys;
use crate::engine::{Found, KeyBounds, Precondition, Scratch, WriteOutcome};
use crate::error::Result;
use crate::heap::{Heap, Writer};
use crate::sync::{Mutex, MutexGuard};
use crate::versions::{Change, Commit, LockWord, MapId};

pub(crate) struct MapVersions {
    pub id: MapId,
    /// Held by a commit to the whole map.
    pub lock: LockWord,
    /// Whether a large commit has the map to itself. It becomes so only while writers are paused.
    pub(super) in_large_commit: AtomicBool,
    pub(super) being_written: Mutex<Option<SortedKeys>>,
}

impl MapVersions {
    pub(super) fn new() -> Self {
        Self {
            id: MapId::unique(),
            lock: LockWord::default(),
            in_large_commit: AtomicBool::new(false),
            being_written: Mutex::default(),
        }
    }
}

/// A lane in which some maps may be written. While `long_writes_paused` is filled, no long write is under way.
pub(super) fn admit<'a>(
    heap: &'a Heap,
    in_large_commit: impl Fn() -> bool,
    long_writes_paused: &mut Option<MutexGuard<'a, ()>>,
) -> Result<Writer<'a>> {
    let turn = &heap.versions().turn;
    loop {
        let mut writer = heap.writer();
        writer.enter()?;
        let must_wait = turn.is_another_threads();
        if !must_wait && !in_large_commit() {
            return Ok(writer);
        }
        drop(writer);
        *long_writes_paused = None;
        match must_wait {
            true => turn.wait(),
            false => *long_writes_paused = Some(heap.pause_long_writes()),
        }
    }
}

/// A sole writer, once no other thread's transaction has its turn.
pub(super) fn sole_writer(heap: &Heap) -> Result<Writer<'_>> {
    loop {
        let writer = heap.sole_writer()?;
        if !heap.is_tracking() || !heap.versions().turn.is_another_threads() {
            return Ok(writer);
        }
        drop(writer);
        heap.versions().turn.wait();
    }
}

/// Makes maps that were filled out of sight empty in every snapshot so far. Their loads have been counted
/// too, which is harmless, since no count falls below zero. The writer is the sole one.
pub(crate) fn announce(heap: &Heap, maps: &[&Index]) {
    if heap.is_tracking() {
        let mut commit =
            (heap.versions()).lock_maps(0, maps.iter().map(|map| &map.versions.lock), 0);
        for map in maps {
            commit.record(map.versions.id, Change::Emptied);
            commit.record(
                map.versions.id,
                Change::Count(map.engine.stats().entries as i64),
            );
        }
    }
}

impl Index {
    #[inline]
    pub fn lock_of(&self, key: &[u8]) -> &LockWord {
        self.heap.versions().locks.of(self.versions.id, key)
    }

    /// Comes before a plain read. A commit that has locked the key has its place in the serial order, and
    /// the caller may have seen its other writes.
    #[inline(always)]
    pub(super) fn await_commit_of(&self, key: &[u8]) {
        if self.heap.is_tracking() {
            self.await_holders(key);
        }
    }

    #[inline(never)]
    fn await_holders(&self, key: &[u8]) {
        // After a fork that was lost, the holder may not be there. The read then fails.
        if !self.heap.is_owned() {
            return;
        }
        self.lock_of(key).await_holder();
        let MapVersions {
            lock,
            being_written,
            ..
        } = &self.versions;
        if lock.state().is_held()
            && (being_written.lock().as_ref()).is_some_and(|keys| keys.contains(key))
        {
            lock.await_commits(self.heap.versions().now());
        }
        self.heap.note_tracked_call();
    }

    #[inline(never)]
    pub(super) fn write_tracked(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        self.heap.note_tracked_call();
        remanent_sys::cpu::prefetch(self.lock_of(key));
        let mut writer = admit(
            &self.heap,
            || self.versions.in_large_commit.load(Relaxed),
            &mut None,
        )?;
        self.as_commit_of_key(&mut writer, key, value, condition, |writer| {
            self.write_as(writer, key, value, condition)
        })
    }

    /// Runs `write`, which does what the other arguments say, with a writer that has been admitted.
    #[inline]
    pub(super) fn as_commit_of_key<'a>(
        &self,
        writer: &mut Writer<'a>,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
        write: impl FnOnce(&mut Writer<'a>) -> Result<WriteOutcome>,
    ) -> Result<WriteOutcome> {
        if !self.heap.is_tracking() {
            return write(writer);
        }
        let mut commit =
            (self.heap.versions()).lock_keys(writer.lane(), [self.lock_of(key)].into_iter(), 0);
        // The lock's last holder may have left a log that the next open will replay over this key.
        self.heap.health()?;
        self.keep_old_value(&mut commit, key, |old| {
            condition.allows(old) && old.or(value).is_some()
        });
        let outcome = write(writer)?;
        commit.record(
            self.versions.id,
            Change::Count(outcome.added(value.is_some())),
        );
        Ok(outcome)
    }

    /// Records the value of a locked key, if a snapshot may need it and it `will_change`.
    #[inline]
    pub(super) fn keep_old_value(
        &self,
        commit: &mut Commit,
        key: &[u8],
        will_change: impl FnOnce(Option<&[u8]>) -> bool,
    ) {
        if !commit.keeps_old_values() {
            return;
        }
        let (mut buffer, word) = (Scratch::take(), &mut [0; 8]);
        let old = match self.engine.get(key, &mut buffer) {
            Ok(None) => None,
            Ok(Some(Found::Buffer)) => Some(&buffer[..]),
            Ok(Some(Found::Word(found))) => {
                *word = found.to_le_bytes();
                Some(&word[..self.descriptor.value.width.unwrap_or(0)])
            }
            // Damage must not stand in the way of the write that replaces it.
            Err(_) => return commit.record(self.versions.id, Change::Damaged),
        };
        if will_change(old) {
            commit.record(
                self.versions.id,
                Change::Value(key.into(), old.map(Into::into)),
            );
        }
    }

    /// Runs `change`, which does what `effect` says, as one commit. The writer is the sole one.
    pub(super) fn as_commit_of_map<T>(&self, effect: Effect, change: impl FnOnce() -> T) -> T {
        if !self.heap.is_tracking() {
            return change();
        }
        let (id, before) = (self.versions.id, self.engine.stats().entries);
        let mut commit = (self.heap.versions()).lock_maps(0, [&self.versions.lock].into_iter(), 0);
        let removed = match effect {
            Effect::Removes(bounds) => Some(bounds),
            Effect::Drops => Some((Unbounded, Unbounded)),
            Effect::Loads => None,
        };
        if let Some(bounds) = removed.filter(|_| commit.keeps_old_values()) {
            let kept = self.for_each_while(bounds, |key, value| {
                commit.record(id, Change::Value(key.into(), Some(value.into())));
                Ok(commit.keeps_old_values())
            });
            kept.unwrap_or_else(|_| commit.record(id, Change::Damaged));
        }
        if !matches!(effect, Effect::Removes(_)) {
            commit.record(id, Change::Emptied);
        }
        let outcome = change();
        commit.record(
            id,
            Change::Count(self.engine.stats().entries as i64 - before as i64),
        );
        outcome
    }
}

/// What a commit to a whole map does.
#[derive(Clone, Copy)]
pub(super) enum Effect<'a> {
    Removes(KeyBounds<'a>),
    /// It fills an empty map.
    Loads,
    Drops,
}
