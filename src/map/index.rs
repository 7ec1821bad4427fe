//! An open map of bytes: an engine, with the checks and the waiting that every engine shares.

use std::ops::Bound::Unbounded;
use std::sync::Arc;
use std::sync::atomic::{
    AtomicBool, AtomicU64,
    Ordering::{Acquire, Relaxed},
    fence,
};

use super::MapDescriptor;
use super::changes::ChangedKeys;
use super::versioned::{self, Effect, MapVersions};
use crate::catalogued::Descriptor;
use crate::engine::{
    Chunk, Cursor, Direction, Found, KeyBounds, KeyBuf, Ordered, Precondition, SlotWrite, Step,
    WriteOutcome,
};
use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::heap::{Heap, MarkBitmap, Writer};
use crate::limits::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
use crate::loss::Flaw;
use crate::memory::Lsn;
use crate::offset::PAGE_BYTES;
use crate::sync::{Backoff, Mutex};

/// The alignment keeps the count of its `Arc`, which transactions change, off the lines that all calls read.
#[repr(align(128))]
pub(crate) struct Index {
    pub engine: Box<dyn Ordered>,
    pub heap: Arc<Heap>,
    pub entry: Entry,
    pub descriptor: MapDescriptor,
    /// This and `backup_running` change only while writers are paused.
    pub(super) dropped: AtomicBool,
    pub(super) backup_running: AtomicBool,
    pub(super) changes: Mutex<ChangedKeys>,
    /// Counts the starts and ends of removals of a range, so it is odd during one.
    pub(super) removals: AtomicU64,
    pub versions: MapVersions,
}

impl Index {
    /// If its recovery meets damage, the map has what is sound.
    pub fn open(
        heap: &Arc<Heap>,
        entry: Entry,
        descriptor: MapDescriptor,
        reached: &mut MarkBitmap,
    ) -> Result<Arc<Self>> {
        let (kind, setup) = (&descriptor.engine, || descriptor.setup(entry));
        let engine = (kind.open(heap.clone(), setup(), reached))
            .or_else(|error| kind.open_damaged(heap.clone(), setup(), Flaw::of(error)?, reached))?;
        Ok(Self::new(heap, entry, descriptor, engine))
    }

    pub(super) fn new(
        heap: &Arc<Heap>,
        entry: Entry,
        descriptor: MapDescriptor,
        engine: Box<dyn Ordered>,
    ) -> Arc<Self> {
        Arc::new(Self {
            engine,
            heap: heap.clone(),
            entry,
            descriptor,
            dropped: AtomicBool::new(false),
            backup_running: AtomicBool::new(false),
            changes: Mutex::default(),
            removals: AtomicU64::new(0),
            versions: MapVersions::new(),
        })
    }

    /// An empty index that is not in the catalog yet.
    pub fn create(
        heap: &Arc<Heap>,
        writer: &mut Writer,
        descriptor: MapDescriptor,
    ) -> Result<Arc<Self>> {
        let entry = Entry::create(writer, &descriptor.to_bytes())?;
        Self::open(heap, entry, descriptor, &mut MarkBitmap::new(&heap.memory))
    }

    pub fn name(&self) -> &str {
        &self.descriptor.name
    }

    pub fn ensure_exists(&self) -> Result<()> {
        match self.dropped.load(Relaxed) {
            true => Err(Error::NotFound {
                path: self.heap.memory.path().into(),
                index: self.name().into(),
            }),
            false => Ok(()),
        }
    }

    /// Fails unless the map is in the pool of a `user`, such as a batch.
    #[inline]
    pub fn ensure_in(&self, pool: &Heap, user: &str) -> Result<()> {
        if std::ptr::eq(&*self.heap, pool) {
            return Ok(());
        }
        let (name, path) = (self.name(), pool.memory.path());
        Err(Error::invalid(format!(
            "index {name:?} is not in the {user}'s pool, {path:?}"
        )))
    }

    #[inline]
    pub fn check_key_size(&self, key: &[u8]) -> Result<()> {
        self.descriptor
            .key
            .admit(self.name(), "key", key.len(), MAX_KEY_BYTES)
    }

    #[inline]
    pub fn check_entry_size(&self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        self.check_key_size(key)?;
        value.map_or(Ok(()), |value| {
            self.descriptor
                .value
                .admit(self.name(), "value", value.len(), MAX_VALUE_BYTES)
        })
    }

    #[cold]
    pub fn undecodable_key(&self) -> Error {
        Error::undecodable(self.name(), "key", &self.descriptor.key.name)
    }

    #[cold]
    pub fn undecodable_value(&self) -> Error {
        Error::undecodable(self.name(), "value", &self.descriptor.value.name)
    }

    /// Runs a read. One that may have seen part of a range's removal returns only once all is gone.
    #[inline(always)]
    pub fn reading<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let value = self.heap.reading(read)?;
        if self.removals.load(Acquire) % 2 == 1 {
            self.await_removal()?;
        }
        Ok(value)
    }

    /// Runs a read of several keys, or of their order, until no range was removed meanwhile.
    #[inline]
    pub fn between_removals<T>(&self, mut read: impl FnMut() -> Result<T>) -> Result<T> {
        loop {
            let (before, outcome) = (self.removals.load(Acquire), read());
            fence(Acquire);
            if before % 2 == 0 && self.removals.load(Relaxed) == before {
                return outcome;
            }
            self.await_removal()?;
        }
    }

    #[cold]
    fn await_removal(&self) -> Result<()> {
        let (mut backoff, seen) = (Backoff::default(), self.removals.load(Acquire));
        while seen % 2 == 1 && self.removals.load(Acquire) == seen {
            self.heap.ensure_owned()?;
            backoff.pause();
        }
        Ok(())
    }

    #[inline(always)]
    pub fn get(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<Option<Found>> {
        self.check_key_size(key)?;
        self.await_commit_of(key);
        self.reading(|| self.engine.get(key, buffer))
    }

    /// [`Index::get`] for keys and values that fit in a word. It declines at anything unusual.
    #[inline(always)]
    pub fn get_word(&self, key: u64) -> Option<Option<u64>> {
        let heap = &*self.heap;
        if heap.is_tracking() || !heap.is_unforked() {
            return None;
        }
        let value = self.engine.get_word(key)?;
        (heap.is_unforked() && self.removals.load(Acquire).is_multiple_of(2)).then_some(value)
    }

    /// The same for an insert, which is durable once its LSN is.
    #[inline(always)]
    pub fn put_word(&self, key: u64, value: u64, width: usize) -> Option<Lsn> {
        let heap = &*self.heap;
        if heap.is_tracking() || !heap.is_unforked() {
            return None;
        }
        let mut writer = heap.untracked_writer();
        let outcome = heap.poison_on_panic(|| self.engine.put_word(&mut writer, key, value))?;
        if self.backup_running.load(Relaxed) {
            self.note_change(&key.to_le_bytes()[..width]);
        }
        Some(outcome.lsn())
    }

    #[inline(always)]
    pub fn scan(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        self.reading(|| self.engine.scan(bounds, direction, limit, chunk))
    }

    /// Declines where [`Index::scan`] would fail.
    #[inline(always)]
    pub fn step(&self, bounds: KeyBounds, direction: Direction, cursor: &mut Cursor) -> Step {
        if !self.heap.is_owned() {
            return Step::Declined;
        }
        let step = self.engine.step(bounds, direction, cursor);
        let is_settled =
            || self.removals.load(Acquire).is_multiple_of(2) || self.await_removal().is_ok();
        if self.heap.is_owned() && is_settled() {
            step
        } else {
            Step::Declined
        }
    }

    /// One durable insert or, for `None`, remove.
    #[inline(always)]
    pub fn write(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        self.check_entry_size(key, value)?;
        // A write reads the pool before it takes a lane, which is where a fork is otherwise noticed.
        self.heap.ensure_owned()?;
        let outcome = match value {
            Some(value) if value.len() > PAGE_BYTES as usize && self.is_large(value) => {
                self.write_large(key, value, condition)?
            }
            _ if self.heap.is_tracking() => self.write_tracked(key, value, condition)?,
            _ => {
                let mut writer = self.heap.untracked_writer();
                match self.write_as(&mut writer, key, value, condition) {
                    // No transaction is involved: tracking began before the writer had a lane.
                    Err(Error::Conflict { .. }) => self.write_tracked(key, value, condition)?,
                    outcome => outcome?,
                }
            }
        };
        // On `File` this is the group commit. The lane and the latch have been released.
        self.heap.memory.wait_durable(outcome.lsn())?;
        Ok(outcome)
    }

    #[inline(always)]
    pub fn write_as(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let outcome =
            (self.heap).poison_on_panic(|| self.engine.write(writer, key, value, condition))?;
        if self.backup_running.load(Relaxed) {
            self.note_change(key);
        }
        Ok(outcome)
    }

    fn is_large(&self, value: &[u8]) -> bool {
        (self.heap.memory.journal())
            .is_some_and(|journal| journal.is_worth_bypassing(value.len() as u64))
    }

    /// On a disk, a large value is written once and within the memory budget, while other writers wait.
    #[inline(never)]
    fn write_large(
        &self,
        key: &[u8],
        value: &[u8],
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let (heap, (layout, longest_key)) = (&*self.heap, self.engine.slots());
        let mut writer = versioned::sole_writer(heap)?;
        self.ensure_exists()?;
        longest_key.note(key.len());
        let write = |writer: &mut Writer| {
            let word = writer.write_fresh(value.len() as u64, |writer| {
                layout.prepare_value(writer, key, value)
            })?;
            let outcome = self.write_slot(
                writer,
                SlotWrite {
                    key,
                    word: Some(word),
                    value,
                },
                condition,
            );
            layout.free_unless_taken(&heap.memory, writer, word, &outcome);
            outcome
        };
        self.as_commit_of_key(&mut writer, key, Some(value), condition, |writer| {
            heap.poison_on_panic(|| write(writer))
        })
    }

    #[inline]
    fn write_slot(
        &self,
        writer: &mut Writer,
        write: SlotWrite,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let outcome = self.engine.write_slot(writer, write, condition)?;
        if self.backup_running.load(Relaxed) {
            self.note_change(write.key);
        }
        Ok(outcome)
    }

    /// Applies writes beside other writers, and says how many entries they have added.
    pub(super) fn apply_each(&self, writer: &mut Writer, writes: &[SlotWrite]) -> Result<i64> {
        let added = |&write| {
            Ok(self
                .write_slot(writer, write, Precondition::Always)?
                .added(write.word.is_some()))
        };
        writes.iter().map(added).sum()
    }

    /// The same for keys that ascend, while nobody else is writing the map.
    pub(super) fn apply(&self, writer: &mut Writer, writes: &[SlotWrite]) -> Result<i64> {
        let before = self.engine.stats().entries;
        self.engine.apply(writer, writes)?;
        if self.backup_running.load(Relaxed) {
            writes.iter().for_each(|write| self.note_change(write.key));
        }
        Ok(self.engine.stats().entries as i64 - before as i64)
    }

    #[cold]
    pub(super) fn note_change(&self, key: &[u8]) {
        self.changes.lock().note(key);
    }

    /// The encoded value, in `buffer`.
    pub fn get_into(&self, key: &[u8], buffer: &mut Vec<u8>) -> Result<bool> {
        let found = self.get(key, buffer).inspect_err(|_| buffer.clear())?;
        match found {
            Some(Found::Buffer) => {}
            Some(Found::Word(word)) => {
                word.to_le_bytes()[..self.descriptor.value.width.unwrap_or(0)].clone_into(buffer)
            }
            None => buffer.clear(),
        }
        Ok(found.is_some())
    }

    pub fn len(&self) -> u64 {
        let memory = &self.heap.memory;
        let count = || self.engine.stats().entries;
        let entries = (self.between_removals(|| Ok(count()))).unwrap_or_else(|_| count());
        // The count may include writes that are not durable yet. If they fail, their callers are
        // told.
        let _ = self.heap.reading(|| memory.wait_durable(memory.lsn()));
        entries
    }

    pub fn clear(&self) -> Result<()> {
        let mut writer = versioned::sole_writer(&self.heap)?;
        let cleared = self.as_commit_of_map(Effect::Removes((Unbounded, Unbounded)), || {
            self.heap.poison_on_panic(|| self.engine.clear(&mut writer))
        });
        self.note_replacement(&writer);
        cleared
    }

    /// Comes after the new content is in place, or a backup could take the note and copy the old.
    pub(super) fn note_replacement(&self, _sole: &Writer) {
        self.changes.lock().note_everything();
    }

    /// Visits the entries within `bounds` in order, as a scan does, for as long as the visitor says.
    pub fn for_each_while(
        &self,
        bounds: KeyBounds,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<()> {
        let (mut chunk, mut from) = (Chunk::default(), Some(bounds.0.map(KeyBuf::from_slice)));
        while let Some(start) = from {
            self.scan(
                (start.as_ref().map(KeyBuf::as_slice), bounds.1),
                Direction::Forward,
                usize::MAX,
                &mut chunk,
            )?;
            while let Some((key, value)) = chunk.pop_first() {
                if !visit(key, value)? {
                    return Ok(());
                }
            }
            from = chunk.resume.take();
        }
        Ok(())
    }
}
