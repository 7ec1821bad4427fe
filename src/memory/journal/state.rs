//! The journal's state, and what becomes of it after a failure.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use remanent_sys::Mapping;

use super::copies::Outbox;
use super::format::{FRAME_HEADER_BYTES, JournalAnchor};
use super::group::Group;
use super::pages::Pages;
use super::writeback::{FRAME_BYTES, slack_pages};
use crate::error::{Error, Result};
use crate::offset::PAGE_BYTES;
use crate::storage::Storage;
use crate::sync::{Condvar, Mutex, MutexGuard, ThreadId};

/// A log sequence number: the number of lines flushed up to some point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lsn(pub u64);

impl Lsn {
    /// Stands for no flush, so there is never anything to wait for.
    pub const DURABLE: Self = Self(0);
}

pub(crate) struct Journal {
    pub(super) mapping: Arc<Mapping>,
    pub(super) max_file_bytes: u64,
    /// How many pages may be private, and how many more while the disk is behind.
    pub(super) budget_pages: u64,
    pub(super) slack_pages: u64,
    pub(super) state: Mutex<JournalState>,
    pub(super) frame_done: Condvar,
    pub(super) appended: AtomicU64,
    pub(super) durable: AtomicU64,
    /// Whether the journal has failed, or a step of writeback is due.
    pub(super) needs_maintenance: AtomicBool,
    syncs: AtomicU64,
    /// Last, so that the lock outlives the mapping.
    pub(super) storage: Arc<dyn Storage>,
}

pub(super) struct JournalState {
    pub anchor: JournalAnchor,
    /// Whether the file still has the anchor before this one. The next frame replaces it.
    pub is_anchor_pending: bool,
    pub pool_bytes: u64,
    /// The next frame: room for its header, then its entries.
    pub frame: Vec<u8>,
    /// A step is due once it is this long. That is more than usual while the outbox has been left to write it.
    pub frame_limit: usize,
    /// The buffer of the last frame, for the one after the next.
    pub spare_frame: Vec<u8>,
    /// Where in the journal the next frame goes.
    pub position: u64,
    /// How much of the journal has been written at least once.
    pub written: u64,
    /// Whether a thread is writing a frame, with the lock released.
    pub writing: bool,
    pub group: Group,
    pub pages: Pages,
    pub outbox: Outbox,
    /// Pages that the next step gives back, unless they have been written to since they were copied.
    pub leaving: Vec<u64>,
    /// The pages that writeback will come to next, ascending.
    pub sweep: VecDeque<u64>,
    /// While the sweep is for a checkpoint: how far the journal may get before each of its steps.
    pub pace: Option<Pace>,
    pub fresh: Option<Fresh>,
    /// Whether somebody will give the pages back once the pool is idle.
    pub is_watched: bool,
    pub failure: Option<String>,
}

/// A thread whose flushes bypass the journal, and the pages that they have made dirty.
pub(super) struct Fresh {
    pub thread: ThreadId,
    pub pages: Vec<u64>,
}

#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub next: u64,
    pub stride: u64,
}

pub(super) type StateGuard<'a> = MutexGuard<'a, JournalState>;

impl JournalState {
    /// Where the journal would end if the next frame were written now.
    pub fn end(&self) -> u64 {
        self.position + self.frame.len() as u64
    }
}

impl Journal {
    /// A journal that leaves the file alone until the first line is appended.
    pub(in crate::memory) fn new(
        storage: Arc<dyn Storage>,
        mapping: Arc<Mapping>,
        max_file_bytes: u64,
        budget: u64,
    ) -> Self {
        let state = JournalState {
            anchor: JournalAnchor::IDLE,
            is_anchor_pending: false,
            pool_bytes: mapping.exposed(),
            frame: vec![0; FRAME_HEADER_BYTES],
            frame_limit: FRAME_BYTES,
            spare_frame: Vec::new(),
            position: 0,
            written: 0,
            writing: false,
            group: Group::default(),
            pages: Pages::default(),
            outbox: Outbox::default(),
            leaving: Vec::new(),
            sweep: VecDeque::new(),
            pace: None,
            fresh: None,
            is_watched: false,
            failure: None,
        };
        let slack_pages = slack_pages(budget / PAGE_BYTES);
        Self {
            mapping,
            max_file_bytes,
            budget_pages: budget / PAGE_BYTES - slack_pages,
            slack_pages,
            state: Mutex::new(state),
            frame_done: Condvar::default(),
            appended: AtomicU64::new(0),
            durable: AtomicU64::new(0),
            needs_maintenance: AtomicBool::new(false),
            syncs: AtomicU64::new(0),
            storage,
        }
    }

    pub fn lsn(&self) -> Lsn {
        Lsn(self.appended.load(Ordering::Acquire))
    }

    /// Gives the next frame one more LSN. The state is locked.
    pub(super) fn advance(&self) {
        let lsn = self.appended.load(Ordering::Relaxed) + 1;
        self.appended.store(lsn, Ordering::Release);
    }

    pub(in crate::memory) fn syncs(&self) -> u64 {
        self.syncs.load(Ordering::Relaxed)
    }

    /// The memory that written pages, and what is kept about them, take.
    pub fn held_bytes(&self) -> u64 {
        let state = self.state.lock();
        state.pages.private() * PAGE_BYTES
            + state.pages.dram_bytes()
            + state.outbox.bytes()
            + (state.frame.len() + state.spare_frame.capacity()) as u64
            - FRAME_HEADER_BYTES as u64
    }

    #[cfg(all(test, not(shuttle)))]
    pub fn is_anchor_pending(&self) -> bool {
        self.state.lock().is_anchor_pending
    }

    /// Whether a thread is at work on the journal.
    pub fn is_busy(&self) -> bool {
        self.state
            .try_lock()
            .is_none_or(|state| state.writing || matches!(state.outbox, Outbox::Writing))
    }

    /// Runs `work` unless an earlier one failed. The kernel reports a lost write once and then
    /// forgets it, so no later sync can be believed.
    pub(super) fn attempt(
        &self,
        state: &mut JournalState,
        work: impl FnOnce(&mut JournalState) -> io::Result<()>,
    ) -> io::Result<()> {
        if let Some(failure) = &state.failure {
            return Err(io::Error::other(failure.clone()));
        }
        work(state).inspect_err(|error| {
            state.failure = Some(match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    format!("its file system ran out of space in the middle of a write ({error}); free some")
                }
                _ => format!("a write to the disk failed ({error})"),
            });
            // The kernel may now drop pages that were given back, and show their old content. The
            // journal still has the writes, but until it is replayed no reader may trust one.
            if state.pages.unsynced() != 0 || state.is_anchor_pending {
                self.durable.store(0, Ordering::Release);
            }
            self.needs_maintenance.store(true, Ordering::Relaxed);
        })
    }

    pub(super) fn health(&self, state: &JournalState) -> Result<()> {
        match &state.failure {
            Some(cause) => Err(Error::Poisoned {
                path: self.storage.path().into(),
                cause: cause.clone(),
            }),
            None => Ok(()),
        }
    }

    #[track_caller]
    pub(super) fn sync_file(&self) -> io::Result<()> {
        self.syncs.fetch_add(1, Ordering::Relaxed);
        self.storage.sync()
    }

    /// Makes these bytes durable. If `alone`, it does not wait for pages that were written back.
    #[track_caller]
    pub(super) fn write_synced(&self, bytes: &[u8], at: u64, alone: bool) -> io::Result<()> {
        if !alone {
            self.storage.write_at(bytes, at)?;
            return self.sync_file();
        }
        self.syncs.fetch_add(1, Ordering::Relaxed);
        // A page that was lost on its way may have come back old, and these bytes be built on it.
        self.storage.check_writeback(at)?;
        self.storage.write_durably(bytes, at)
    }
}
