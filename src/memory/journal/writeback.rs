//! Writing pages to their places in the file and giving them back, a few at a time.
//!
//! A step runs between writes, so memory holds just what the journal leads to. It only takes
//! [copies](super::copies) of some pages, and gives back those of the step before. They are not synced:
//! the journal still covers them. Only a checkpoint needs them on the disk, and it sweeps them there over
//! many steps.
//!
//! While the disk is behind with the copies, writers are slowed down and not stopped: each waits a little,
//! and goes on into some slack that the budget leaves.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::copies::{Outbox, runs};
use super::format::JournalArea;
use super::state::{Fresh, Journal, JournalState, Pace, StateGuard};
use crate::error::Result;
use crate::offset::PAGE_BYTES;
use crate::sync::thread_id;

/// The most pages of one step, which takes a few milliseconds.
const STEP_PAGES: u64 = 1024;
/// Deferred writes are committed once their frame is this long.
pub(super) const FRAME_BYTES: usize = 2 << 20;
/// An idle pool keeps fewer private pages than this, which are not worth a thread.
const IDLE_PAGES: u64 = 512;
/// Fresh blocks of so many bytes, or an eighth of the budget, are worth a sync of their own.
const BYPASS_BYTES: u64 = 1 << 20;
/// The longest that a writer waits for the disk while there is slack.
const PATIENCE: Duration = Duration::from_millis(20);

/// The part of a budget that is kept as slack.
pub(super) fn slack_pages(budget_pages: u64) -> u64 {
    (budget_pages / 16).min(STEP_PAGES / 4)
}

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
        let private = state.pages.private();
        let checkpoint = match state.pace {
            Some(pace) => state.end() >= pace.next,
            None => is_nearly_full(state),
        };
        checkpoint
            || private > self.budget_pages
            || private >= IDLE_PAGES && !state.is_watched
            || state.frame.len() >= state.frame_limit
            || (state.fresh.as_ref())
                .is_some_and(|fresh| fresh.pages.len() as u64 >= self.step_pages())
    }

    /// Takes the steps that are due. No write may be under way. True if the caller is to see that
    /// [`Journal::write_waiting_copies`] is called soon, and [`Journal::give_back`] once the pool is idle.
    pub fn maintain(&self) -> Result<bool> {
        let mut state = self.state.lock();
        let (has_thread, mut has_stepped) = (state.is_watched, false);
        // After a pause few pages are private, but a checkpoint may still have many to send.
        state.is_watched |= state.pages.private().max(state.pages.unsynced()) >= IDLE_PAGES;
        while state.failure.is_none() && self.is_step_due(&state) {
            if self.has_slack(&state) {
                // Leaving copies to the thread can take a sync more, which a few pages are not worth.
                let is_helped = has_thread
                    && (state.pages.unsynced() > STEP_PAGES / 2 || is_frame_due(&state))
                    && self.may_write_unasked();
                if has_stepped && is_helped {
                    break;
                }
                state = self.wait_a_little(state, is_helped);
                if matches!(state.outbox, Outbox::Writing) {
                    break;
                }
            }
            state = self.quiet(state);
            let _ = self.attempt(&mut state, |state| self.step(state, self.budget_pages));
            has_stepped = true;
        }
        self.health(&state)?;
        self.needs_maintenance.store(false, Relaxed);
        Ok(state.is_watched)
    }

    /// Under shuttle no time passes.
    fn has_slack(&self, state: &JournalState) -> bool {
        state.pages.private() < self.budget_pages + self.slack_pages
            && state.frame.len() < state.frame_limit + FRAME_BYTES
            && state.end() < state.anchor.place.bytes / 16 * 15
            && state.fresh.is_none()
            && !cfg!(shuttle)
    }

    /// Gives another thread some time for the copies. One that `is_helped` may not have begun them yet.
    fn wait_a_little<'a>(&self, mut state: StateGuard<'a>, is_helped: bool) -> StateGuard<'a> {
        let end = Instant::now() + PATIENCE;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            state = match state.outbox {
                Outbox::Done(_) => break,
                Outbox::Waiting(_) if !is_helped => break,
                _ => self.frame_done.wait_timeout(state, left),
            };
        }
        state
    }

    /// Gives some pages of an idle pool back, and says whether there are more. No write may be under way.
    pub fn give_back(&self) -> bool {
        let mut state = self.quiet(self.state.lock());
        let stepped = self.attempt(&mut state, |state| self.step(state, 0));
        let has_more = state.pages.private() != 0 || matches!(state.outbox, Outbox::Waiting(_));
        state.is_watched = stepped.is_ok() && has_more;
        if !state.is_watched {
            state = self.quiet(state);
            (state.outbox, state.spare_frame) = Default::default();
            state.frame.shrink_to_fit();
        }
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

    /// The journal is quiet.
    fn step(&self, state: &mut JournalState, budget_pages: u64) -> io::Result<()> {
        let step_pages = self.step_pages();
        // Pages are copied a step before the budget needs them to go.
        let is_tight = state.pages.private() + step_pages > budget_pages;
        self.free_leaving(state)?;
        if state.frame.len() >= state.frame_limit {
            state.frame_limit = state.frame.len() + FRAME_BYTES;
        }
        let fresh = take_fresh(state);
        if state.pace.is_some() && state.sweep.is_empty() {
            // The next journal has no room for them.
            if !fresh.is_empty() {
                self.commit(state)?;
                self.write_home(state, &fresh)?;
            }
            self.finish_checkpoint(state)?;
        }
        self.begin_checkpoint_if_due(state);

        let (mut copies, mut swept) = (state.outbox.recycle(), Vec::new());
        if is_tight || state.pace.is_some_and(|pace| state.end() >= pace.next) {
            if state.sweep.is_empty() && state.pace.is_none() {
                state.sweep = state.pages.numbers(|page| page.is_private).into();
            }
            let count = step_pages
                .saturating_sub(fresh.len() as u64)
                .max(step_pages * u64::from(state.pace.is_some()));
            swept.extend(state.sweep.drain(..state.sweep.len().min(count as usize)));
            if let Some(pace) = &mut state.pace {
                // After the last pages the checkpoint ends at once.
                pace.next += pace.stride * u64::from(!state.sweep.is_empty());
                copies.sent.extend(extent(&swept));
            }
        }
        copies.sent.extend(extent(&fresh));
        let leaving = fresh.iter().chain(swept.iter().filter(|_| is_tight));
        let leaving = whole_system_pages(
            leaving
                .copied()
                .filter(|&number| state.pages.get(number).is_private),
        );
        self.copy_pages(state, &leaving, &mut copies)?;
        self.copy_pages(state, &swept, &mut copies)?;
        state.outbox = match leaving.is_empty() && swept.is_empty() && !is_frame_due(state) {
            true => Outbox::Done(copies),
            false => Outbox::Waiting(copies),
        };
        state.leaving = leaving;
        Ok(())
    }

    fn begin_checkpoint_if_due(&self, state: &mut JournalState) {
        if state.pace.is_none() && is_nearly_full(state) {
            state.sweep = (state
                .pages
                .numbers(|page| page.is_private || page.is_unsynced))
            .into();
            // What is logged during the sweep is carried over, and so held to an eighth of the journal.
            let steps = (state.sweep.len() as u64)
                .div_ceil(self.step_pages())
                .max(1);
            let stride = (state.anchor.place.bytes / 8 / steps).max(1);
            state.pace = Some(Pace {
                next: state.end(),
                stride,
            });
        }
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
            let pages =
                whole_system_pages(take_fresh(state).into_iter().chain(state.leaving.drain(..)));
            self.write_home(state, &pages)?;
            state.leaving = pages;
            self.free_leaving(state)?;
            self.sync_file()?;
            state.pages.synced(|_| {});
            Ok(())
        });
        state.fresh = None;
        self.health(&state)
    }

    /// Frees the private copies of the pages that were to leave and are still clean. The journal is quiet.
    fn free_leaving(&self, state: &mut JournalState) -> io::Result<()> {
        let leaving = std::mem::take(&mut state.leaving);
        let is_clean = |group: &&[u64]| {
            group
                .iter()
                .all(|&number| state.pages.get(number).dirty == 0)
        };
        let pages = Vec::from_iter(
            leaving
                .chunks(pages_together() as usize)
                .filter(is_clean)
                .flatten()
                .copied(),
        );
        (self.storage).revert(&self.mapping, &Vec::from_iter(runs(&pages)))?;
        (pages.iter())
            .for_each(|&number| state.pages.update(number, |page| page.is_private = false));
        Ok(())
    }
}

/// Whether the next frame is to be written with the copies, if there are any or not.
fn is_frame_due(state: &JournalState) -> bool {
    state.frame_limit != FRAME_BYTES
}

fn is_nearly_full(state: &JournalState) -> bool {
    let place = state.anchor.place;
    place != JournalArea::BUILT_IN && state.end() >= place.bytes / 4 * 3
}

fn take_fresh(state: &mut JournalState) -> Vec<u64> {
    whole_system_pages((state.fresh.iter_mut()).flat_map(|fresh| fresh.pages.drain(..)))
}

/// The bytes from the first of ascending pages to the last.
fn extent(pages: &[u64]) -> Option<Range<u64>> {
    Some(pages.first()? * PAGE_BYTES..(pages.last()? + 1) * PAGE_BYTES)
}

/// The system's pages may be larger than ours, and go as a whole.
fn pages_together() -> u64 {
    (remanent_sys::page_bytes() / PAGE_BYTES).max(1)
}

/// The pages and all that go with them, ascending.
fn whole_system_pages(pages: impl Iterator<Item = u64>) -> Vec<u64> {
    let together = pages_together();
    let mut firsts = Vec::from_iter(pages.map(|number| number - number % together));
    firsts.sort_unstable();
    firsts.dedup();
    Vec::from_iter(firsts.into_iter().flat_map(|first| first..first + together))
}
