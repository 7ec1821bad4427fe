//! Durability on an ordinary disk.
//!
//! The pool is mapped privately, so no store reaches the file by itself. A flush appends a copy of
//! the line to the journal, and one sync serves every writer that waits. Any prefix of the journal
//! is a state that persistent memory could have been left in, so recovery is a replay followed by
//! the usual open.
//!
//! The journal starts in a small built-in area. When that fills it moves behind the end of the
//! pool, if there is room, and is cut off again on close.

mod format;
mod replay;

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use remanent_sys::Mapping;

pub(crate) use format::{ANCHOR, RESERVED_BYTES, SECTOR_BYTES, idle_anchor};
use format::{ENTRY_BYTES, FRAME_HEADER_BYTES, JournalAnchor, JournalArea, MAX_JOURNAL_BYTES};
pub(crate) use replay::Replay;

use crate::checksum::SEALED_MAX;
use crate::error::{Error, Result};
use crate::limits::MIN_POOL_BYTES;
use crate::offset::{Offset, PAGE_BYTES};
use crate::storage::Storage;
use crate::sync::{Condvar, Mutex, MutexGuard};

/// Syncing a block for the first time also syncs the file system's own log. Writing zeroes this far
/// ahead of small frames makes that rare.
const ZEROED_AHEAD_BYTES: u64 = 256 << 10;

/// A point in the journal: the number of lines flushed up to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lsn(pub u64);

impl Lsn {
    pub const DURABLE: Self = Self(0);
}

pub(crate) struct Journal {
    storage: Arc<dyn Storage>,
    max_file_bytes: u64,
    state: Mutex<JournalState>,
    frame_done: Condvar,
    appended: AtomicU64,
    durable: AtomicU64,
    /// Whether the journal has failed, or too many pages are private.
    needs_maintenance: AtomicBool,
    syncs: AtomicU64,
}

struct JournalState {
    anchor: JournalAnchor,
    pool_bytes: u64,
    /// The next frame: room for its header, then its entries.
    frame: Vec<u8>,
    /// Where in the journal the next frame goes.
    position: u64,
    /// How much of the journal has been written at least once.
    written: u64,
    /// Whether a thread is writing a frame, with the lock released.
    writing: bool,
    private_pages: HashSet<u64>,
    failure: Option<String>,
}

type StateGuard<'a> = MutexGuard<'a, JournalState>;

impl Journal {
    /// A journal that leaves the file alone until the first line is appended.
    pub(super) fn new(storage: Arc<dyn Storage>, pool_bytes: u64, max_file_bytes: u64) -> Self {
        let state = JournalState {
            anchor: JournalAnchor::IDLE,
            pool_bytes,
            frame: vec![0; FRAME_HEADER_BYTES],
            position: 0,
            written: 0,
            writing: false,
            private_pages: HashSet::new(),
            failure: None,
        };
        Self {
            storage,
            max_file_bytes,
            state: Mutex::new(state),
            frame_done: Condvar::default(),
            appended: AtomicU64::new(0),
            durable: AtomicU64::new(0),
            needs_maintenance: AtomicBool::new(false),
            syncs: AtomicU64::new(0),
        }
    }

    pub(super) fn lsn(&self) -> Lsn {
        Lsn(self.appended.load(Ordering::Acquire))
    }

    pub(super) fn syncs(&self) -> u64 {
        self.syncs.load(Ordering::Relaxed)
    }

    /// Whether a writer should call [`Memory::trim`](super::Memory::trim) before it starts.
    #[inline]
    pub fn needs_maintenance(&self) -> bool {
        self.needs_maintenance.load(Ordering::Relaxed)
    }

    /// Whether a thread is at work on the journal.
    pub fn is_busy(&self) -> bool {
        self.state.try_lock().is_none_or(|state| state.writing)
    }

    /// Adds a line to the next frame. A failure shows to whoever waits for its LSN.
    pub(super) fn append(&self, line: Offset, words: &[AtomicU64]) {
        let has_room = |state: &JournalState| {
            let end = state.position + format::padded(state.frame.len() + ENTRY_BYTES);
            state.anchor.generation != 0 && end <= state.anchor.place.bytes
        };
        let mut state = self.state.lock();
        if !has_room(&state) {
            state = self.idle(state);
            if !has_room(&state) {
                let _ = self.attempt(&mut state, |state| {
                    self.restart(state, self.larger_place(state))
                });
            }
        }
        if state.failure.is_none() {
            // Copied under the lock, so that of two copies of a line the later is the newer.
            let mut entry = [line.0.to_le_bytes(); ENTRY_BYTES / 8];
            for (copy, word) in entry[1..].iter_mut().zip(words) {
                *copy = word.load(Ordering::Relaxed).to_le_bytes();
            }
            state.frame.extend_from_slice(entry.as_flattened());
            if state.private_pages.insert(line.0 / PAGE_BYTES)
                && state.private_pages.len() as u64 > self.storage.max_private_bytes() / PAGE_BYTES
            {
                self.needs_maintenance.store(true, Ordering::Relaxed);
            }
        }
        self.appended
            .store(self.appended.load(Ordering::Relaxed) + 1, Ordering::Release);
    }

    #[inline]
    pub(super) fn wait_durable(&self, lsn: Lsn) -> Result<()> {
        if self.is_durable(lsn) {
            Ok(())
        } else {
            self.wait_for(lsn)
        }
    }

    /// Makes every line so far durable.
    pub fn sync(&self) -> Result<()> {
        self.wait_durable(self.lsn())?;
        self.health(&self.state.lock())
    }

    #[inline]
    pub(super) fn is_durable(&self, lsn: Lsn) -> bool {
        self.durable.load(Ordering::Acquire) >= lsn.0
    }

    /// The first waiter to find the disk idle writes one frame for all of them.
    fn wait_for(&self, lsn: Lsn) -> Result<()> {
        let mut state = self.state.lock();
        while !self.is_durable(lsn) {
            self.health(&state)?;
            if state.writing {
                state = self.frame_done.wait(state);
                continue;
            }
            // Readers and syncs come here too, without having claimed the pool for a write.
            if (self.storage.ownership()).is_some_and(|ownership| ownership.claim().is_none()) {
                return Err(Error::forked(self.storage.path()));
            }
            let frame = self.take_frame(&mut state);
            state.writing = true;
            drop(state);
            let outcome = self.write_frame(frame);
            state = self.state.lock();
            state.writing = false;
            let _ = self.attempt(&mut state, |_| outcome);
            self.frame_done.notify_all();
        }
        Ok(())
    }

    fn take_frame(&self, state: &mut JournalState) -> Frame {
        let bytes = std::mem::replace(&mut state.frame, vec![0; FRAME_HEADER_BYTES]);
        let (position, size) = (state.position, format::padded(bytes.len()));
        state.position += size;
        let mut end = state.position;
        if end > state.written && size < ZEROED_AHEAD_BYTES / 4 {
            end = state.anchor.place.bytes.min(end + ZEROED_AHEAD_BYTES);
        }
        state.written = state.written.max(end);
        Frame {
            bytes,
            anchor: state.anchor,
            position,
            end,
            lsn: self.lsn(),
        }
    }

    fn write_frame(&self, mut frame: Frame) -> io::Result<()> {
        format::finish_frame(&mut frame.bytes, frame.anchor.generation, frame.position);
        frame.bytes.resize((frame.end - frame.position) as usize, 0);
        self.storage
            .write_at(&frame.bytes, frame.anchor.place.start + frame.position)?;
        // The commit point: a crash before the sync ends keeps the frame whole or not at all.
        self.sync_file()?;
        self.durable.store(frame.lsn.0, Ordering::Release);
        Ok(())
    }

    /// Puts every line in its place in the file, and starts an empty journal at `place`.
    fn restart(&self, state: &mut JournalState, place: JournalArea) -> io::Result<()> {
        self.checkpoint(state)?;
        let generation = match state.anchor.generation {
            // Frames of any earlier use of the file must not pass for ours.
            0 => fastrand::Rng::with_seed(unpredictable()).u64(1..SEALED_MAX / 2),
            last => last + 1,
        };
        self.set_anchor(state, JournalAnchor { generation, place })
    }

    fn checkpoint(&self, state: &mut JournalState) -> io::Result<()> {
        if state.frame.len() > FRAME_HEADER_BYTES {
            self.write_frame(self.take_frame(state))?;
        }
        let (replay, end) = Replay::read(&*self.storage, state.anchor, state.position)?;
        if end != state.position {
            return Err(io::Error::other(
                "the journal does not read back as it was written",
            ));
        }
        replay.write_home(&*self.storage)?;
        // This also covers the length of the file, and whatever was in it before the first frame.
        self.sync_file()
    }

    fn set_anchor(&self, state: &mut JournalState, anchor: JournalAnchor) -> io::Result<()> {
        self.storage.write_at(&anchor.to_bytes(), ANCHOR.0)?;
        self.sync_file()?;
        if anchor.place.start != state.anchor.place.start {
            state.written = 0;
        }
        (state.anchor, state.position) = (anchor, 0);
        Ok(())
    }

    /// Where to go on when the journal has filled. A longer one makes checkpoints rarer.
    fn larger_place(&self, state: &JournalState) -> JournalArea {
        let place = state.anchor.place;
        if state.anchor.generation == 0 {
            return place;
        }
        let wanted = (place.bytes * 8).clamp(
            1 << 20,
            (state.pool_bytes * 4).clamp(1 << 20, MAX_JOURNAL_BYTES),
        );
        self.place_behind(state.pool_bytes, wanted).unwrap_or(place)
    }

    /// Allocates up to `wanted` bytes behind a pool of `start` bytes.
    fn place_behind(&self, start: u64, wanted: u64) -> Option<JournalArea> {
        let bytes =
            wanted.min(self.max_file_bytes.saturating_sub(start)) / MIN_POOL_BYTES * MIN_POOL_BYTES;
        (bytes != 0 && self.storage.allocate(start..start + bytes).is_ok())
            .then_some(JournalArea { start, bytes })
    }

    /// Makes room for a pool of `size` bytes, moving the journal out of its way.
    pub(super) fn grow(&self, size: u64) -> io::Result<()> {
        let mut state = self.idle(self.state.lock());
        self.storage.allocate(state.pool_bytes..size)?;
        self.attempt(&mut state, |state| match state.anchor.place {
            // The length must be durable before any frame that speaks of the new space.
            JournalArea::BUILT_IN => self.sync_file(),
            old => self.restart(
                state,
                self.place_behind(size, old.bytes)
                    .unwrap_or(JournalArea::BUILT_IN),
            ),
        })
        // Whatever its kind, this is no refusal of space that could be tried again.
        .map_err(io::Error::other)?;
        state.pool_bytes = size;
        Ok(())
    }

    pub(super) fn trim(&self, mapping: &Mapping) -> Result<()> {
        let mut state = self.idle(self.state.lock());
        if self.needs_maintenance() {
            let _ = self.attempt(&mut state, |state| {
                self.restart(state, state.anchor.place)?;
                let mut pages = Vec::from_iter(state.private_pages.drain());
                pages.sort_unstable();
                self.storage.revert(mapping, &pages)?;
                self.needs_maintenance.store(false, Ordering::Relaxed);
                Ok(())
            });
        }
        self.health(&state)
    }

    /// Leaves a file that is complete without its journal.
    pub fn close(&self) -> io::Result<()> {
        let mut state = self.idle(self.state.lock());
        if state.anchor.generation == 0 {
            return Ok(());
        }
        self.attempt(&mut state, |state| {
            self.checkpoint(state)?;
            self.set_anchor(state, JournalAnchor::IDLE)?;
            self.storage.truncate(state.pool_bytes)
        })
    }

    fn idle<'a>(&self, mut state: StateGuard<'a>) -> StateGuard<'a> {
        while state.writing {
            state = self.frame_done.wait(state);
        }
        state
    }

    /// Runs `work` unless an earlier one failed. The kernel reports a lost write once and then
    /// forgets it, so no later sync can be believed.
    fn attempt(
        &self,
        state: &mut JournalState,
        work: impl FnOnce(&mut JournalState) -> io::Result<()>,
    ) -> io::Result<()> {
        if let Some(failure) = &state.failure {
            return Err(io::Error::other(failure.clone()));
        }
        work(state).inspect_err(|error| {
            state.failure = Some(match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => format!(
                    "its file system ran out of space in the middle of a write ({error}); free some"
                ),
                _ => format!("a write to the disk failed ({error})"),
            });
            self.needs_maintenance.store(true, Ordering::Relaxed);
        })
    }

    fn health(&self, state: &JournalState) -> Result<()> {
        match &state.failure {
            Some(cause) => Err(Error::Poisoned {
                path: self.storage.path().into(),
                cause: cause.clone(),
            }),
            None => Ok(()),
        }
    }

    #[track_caller]
    fn sync_file(&self) -> io::Result<()> {
        self.syncs.fetch_add(1, Ordering::Relaxed);
        self.storage.sync()
    }
}

/// A frame on its way to the disk.
struct Frame {
    bytes: Vec<u8>,
    anchor: JournalAnchor,
    position: u64,
    /// The end of the frame and of any zeroes behind it.
    end: u64,
    lsn: Lsn,
}

fn unpredictable() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::time::SystemTime::now())
}
