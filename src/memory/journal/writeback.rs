//! Writing pages to their places in the file and giving them back, a few at a time.
//!
//! A step runs between writes, so memory holds just what the journal leads to, and pages can be copied
//! from there once the journal is durable. They are not synced: the journal still covers them. Only a
//! checkpoint needs them on the disk, and it sweeps them there over many steps.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::cgroup;

use super::format::JournalArea;
use super::state::{Fresh, Journal, JournalState, Pace};
use crate::error::Result;
use crate::offset::{LINE_BYTES, PAGE_BYTES};
use crate::sync::thread_id;

/// The most pages of one step, which takes a few milliseconds.
const STEP_PAGES: u64 = 1024;
/// The most that is written with one call.
const RUN_PAGES: u64 = 256;
/// Deferred writes are committed once their frame is this long.
const FRAME_BYTES: usize = 2 << 20;
/// An idle pool keeps fewer private pages than this, which are not worth a thread.
const IDLE_PAGES: u64 = 512;
/// Fresh blocks of so many bytes, or an eighth of the budget, are worth a sync of their own.
const BYPASS_BYTES: u64 = 1 << 20;

impl Journal {
    /// Whether a writer should pause the others and call [`Journal::maintain`] before it starts.
    #[inline]
    pub fn needs_maintenance(&self) -> bool {
        self.needs_maintenance.load(Relaxed)
    }

    pub(super) fn step_pages(&self) -> u64 {
        (self.budget_pages / 4).clamp(1, STEP_PAGES)
    }

    #[inline]
    pub(super) fn is_step_due(&self, state: &JournalState) -> bool {
        let (private, place) = (state.pages.private(), state.anchor.place);
        let checkpoint = match state.pace {
            Some(pace) => state.end() >= pace.next,
            None => place != JournalArea::BUILT_IN && state.end() >= place.bytes / 4 * 3,
        };
        checkpoint
            || private > self.budget_pages
            || private >= IDLE_PAGES && !state.is_watched
            || state.frame.len() >= FRAME_BYTES
            || (state.fresh.as_ref())
                .is_some_and(|fresh| fresh.pages.len() as u64 >= self.step_pages())
    }

    /// Takes the steps that are due. No write may be under way. True if the caller is to see that
    /// [`Journal::give_back`] is called once the pool is idle.
    pub fn maintain(&self) -> Result<bool> {
        let mut state = self.quiet(self.state.lock());
        state.is_watched |= state.pages.private() >= IDLE_PAGES;
        let _ = self.attempt(&mut state, |state| {
            while self.is_step_due(state) {
                self.step(state, self.budget_pages)?;
            }
            self.needs_maintenance.store(false, Relaxed);
            Ok(())
        });
        self.health(&state).map(|()| state.is_watched)
    }

    /// Gives some pages of an idle pool back, and says whether there are more. No write may be under way.
    pub fn give_back(&self) -> bool {
        let mut state = self.quiet(self.state.lock());
        let stepped = self.attempt(&mut state, |state| self.step(state, 0));
        state.is_watched = stepped.is_ok() && state.pages.private() != 0;
        state.is_watched
    }

    /// Whether pages may be written with no write to ask for it. Not after a fork, since the other side
    /// may carry on, and not while that would fail for lack of space.
    pub fn may_write_unasked(&self) -> bool {
        let storage = &*self.storage;
        storage
            .ownership()
            .is_some_and(|ownership| ownership.is_exclusive())
            && (!storage.may_copy_on_write() || storage.has_room_to_overwrite())
    }

    fn step(&self, state: &mut JournalState, budget_pages: u64) -> io::Result<()> {
        self.commit(state)?;
        self.write_fresh(state)?;
        let (place, step_pages) = (state.anchor.place, self.step_pages());
        if state.pace.is_none()
            && place != JournalArea::BUILT_IN
            && state.end() >= place.bytes / 4 * 3
        {
            // What is logged during the sweep is carried over, and so held to an eighth of the journal.
            state.sweep = (state
                .pages
                .numbers(|page| page.is_private || page.is_unsynced))
            .into();
            let stride = place.bytes / 8 / (state.sweep.len() as u64).div_ceil(step_pages).max(1);
            state.pace = Some(Pace {
                next: state.end(),
                stride: stride.max(1),
            });
        }
        let is_over_budget = state.pages.private() > budget_pages;
        if !is_over_budget && state.pace.is_none_or(|pace| state.end() < pace.next) {
            return Ok(());
        }
        if state.sweep.is_empty() && state.pace.is_none() {
            state.sweep = state.pages.numbers(|page| page.is_private).into();
        }
        let pages = Vec::from_iter(
            state
                .sweep
                .drain(..state.sweep.len().min(step_pages as usize)),
        );
        match state.pages.private() + step_pages > budget_pages {
            true => self.evict(state, &pages)?,
            false => self.write_home(state, &pages)?,
        }
        if let Some(pace) = &mut state.pace {
            pace.next += pace.stride;
            self.start_writeback(&pages);
            if state.sweep.is_empty() {
                self.finish_checkpoint(state)?;
            }
        }
        Ok(())
    }

    /// Whether fresh blocks of so many bytes are better written straight to their places.
    pub fn is_worth_bypassing(&self, bytes: u64) -> bool {
        bytes >= BYPASS_BYTES.min(self.budget_pages * PAGE_BYTES / 8)
    }

    /// From now on, this thread's flushes are of fresh blocks of about so many bytes. Says whether they
    /// bypass the journal, which they do if that pays. One thread at a time may call this.
    pub fn begin_fresh(&self, bytes: u64) -> bool {
        let mut state = self.state.lock();
        // Their sync would have to wait for every other page that has been written back.
        let pays =
            self.is_worth_bypassing(bytes) && bytes >= state.pages.unsynced() * PAGE_BYTES / 4;
        state.fresh = pays.then(|| Fresh {
            thread: thread_id(),
            pages: Vec::new(),
        });
        pays
    }

    /// Makes the fresh blocks durable, and flushes go to the journal again. No write may be under way.
    pub fn end_fresh(&self) -> Result<()> {
        let mut state = self.quiet(self.state.lock());
        let _ = self.attempt(&mut state, |state| {
            // The blocks may have been freed by a write that is not yet durable.
            self.commit(state)?;
            self.write_fresh(state)?;
            self.sync_file()?;
            state.pages.synced(|_| {});
            Ok(())
        });
        state.fresh = None;
        self.health(&state)
    }

    fn write_fresh(&self, state: &mut JournalState) -> io::Result<()> {
        let mut pages = (state.fresh.as_mut())
            .map(|fresh| std::mem::take(&mut fresh.pages))
            .unwrap_or_default();
        pages.sort_unstable();
        pages.dedup();
        self.evict(state, &pages)?;
        self.start_writeback(&pages);
        Ok(())
    }

    fn start_writeback(&self, pages: &[u64]) {
        if let Some((first, last)) = pages.first().zip(pages.last()) {
            self.storage
                .start_writeback(first * PAGE_BYTES..(last + 1) * PAGE_BYTES);
        }
    }

    /// Writes ascending pages to their places, and frees their private copies.
    fn evict(&self, state: &mut JournalState, pages: &[u64]) -> io::Result<()> {
        // The system's pages may be larger than ours, and go as a whole.
        let group = (remanent_sys::page_bytes() / PAGE_BYTES).max(1);
        let private = pages
            .iter()
            .filter(|&&number| state.pages.get(number).is_private);
        let mut groups = Vec::from_iter(private.map(|number| number - number % group));
        groups.dedup();
        let pages = Vec::from_iter(groups.into_iter().flat_map(|first| first..first + group));
        self.write_home(state, &pages)?;
        self.storage
            .revert(&self.mapping, &Vec::from_iter(runs(&pages)))?;
        (pages.iter())
            .for_each(|&number| state.pages.update(number, |page| page.is_private = false));
        Ok(())
    }

    /// Writes the dirty ones of ascending pages to their places. The journal must be durable.
    pub(super) fn write_home(&self, state: &mut JournalState, pages: &[u64]) -> io::Result<()> {
        let dirty = Vec::from_iter(
            (pages.iter().copied()).filter(|&number| state.pages.get(number).dirty != 0),
        );
        let mut bytes = Vec::new();
        // Part of a page is quicker to write, unless the kernel has to read the rest first.
        let is_cached = state.pool_bytes < cgroup::usable_memory() / 2;
        for mut run in runs(&dirty) {
            if is_cached {
                let mask = |at: u64| state.pages.get(at / PAGE_BYTES).dirty;
                run.start += u64::from(mask(run.start).trailing_zeros()) * LINE_BYTES;
                run.end -= u64::from(mask(run.end - 1).leading_zeros()) * LINE_BYTES;
            }
            let words = self
                .mapping
                .words(run.start, (run.end - run.start) as usize / 8);
            let words = words.ok_or(io::ErrorKind::InvalidInput)?;
            bytes.resize(words.len(), [0; 8]);
            (bytes.iter_mut().zip(words))
                .for_each(|(bytes, word)| *bytes = word.load(Relaxed).to_le_bytes());
            self.storage.write_at(bytes.as_flattened(), run.start)?;
        }
        for number in dirty {
            state
                .pages
                .update(number, |page| (page.dirty, page.is_unsynced) = (0, true));
        }
        Ok(())
    }
}

/// The ranges of bytes that ascending pages make up.
fn runs(pages: &[u64]) -> impl Iterator<Item = Range<u64>> {
    (pages.chunk_by(|a, b| a + 1 == *b && !b.is_multiple_of(RUN_PAGES)))
        .map(|run| run[0] * PAGE_BYTES..(run[run.len() - 1] + 1) * PAGE_BYTES)
}
