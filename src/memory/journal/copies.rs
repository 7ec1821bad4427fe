//! Copies of dirty lines on their way to their places in the file.
//!
//! They are taken between writes, and written beside them, by a thread if there is one. Whoever needs
//! the file to be complete first writes them itself, or waits for that thread.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::cgroup;

use super::pages;
use super::state::{Journal, JournalState, Lsn, StateGuard};
use crate::offset::{LINE_BYTES, PAGE_BYTES};

/// The most that is written with one call.
const RUN_PAGES: u64 = 256;

#[derive(Default)]
pub(super) struct Copies {
    /// The journal must be durable up to this first.
    lsn: Lsn,
    places: Vec<Range<u64>>,
    words: Vec<[u8; 8]>,
    /// These parts of the file are then sent on their way to the disk.
    pub sent: Vec<Range<u64>>,
}

/// Where the copies of the last step are.
pub(super) enum Outbox {
    /// They have been written. Their buffers are kept for the next.
    Done(Copies),
    Waiting(Copies),
    Writing,
}

impl Default for Outbox {
    fn default() -> Self {
        Self::Done(Copies::default())
    }
}

impl Outbox {
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Done(copies) | Self::Waiting(copies) => 8 * copies.words.capacity() as u64,
            Self::Writing => 0,
        }
    }

    /// Empty copies, in the buffers of the last ones, which have been written.
    pub fn recycle(&mut self) -> Copies {
        let Self::Done(mut copies) = std::mem::take(self) else {
            unreachable!("a step begins with the journal quiet");
        };
        copies.places.clear();
        copies.words.clear();
        copies.sent.clear();
        copies
    }
}

impl Journal {
    /// Copies the dirty ones of ascending pages, which then count as written. No write may be under way.
    pub(super) fn copy_pages(
        &self,
        state: &mut JournalState,
        pages: &[u64],
        copies: &mut Copies,
    ) -> io::Result<()> {
        let is_dirty = |&number: &u64| {
            let first = pages::lines(number, state.pages.get(number).dirty).next();
            (first.inspect(|line| self.mapping.prefetch_far(line.0))).is_some()
        };
        let dirty = Vec::from_iter(pages.iter().copied().filter(is_dirty));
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
            (copies.words).extend(words.iter().map(|word| word.load(Relaxed).to_le_bytes()));
            copies.places.push(run);
        }
        for number in dirty {
            state
                .pages
                .update(number, |page| (page.dirty, page.is_unsynced) = (0, true));
        }
        copies.lsn = self.lsn();
        Ok(())
    }

    /// Writes the dirty ones of ascending pages at once. The journal is quiet and durable.
    pub(super) fn write_home(&self, state: &mut JournalState, pages: &[u64]) -> io::Result<()> {
        pages.chunks(RUN_PAGES as usize).try_for_each(|pages| {
            let mut copies = state.outbox.recycle();
            self.copy_pages(state, pages, &mut copies)?;
            self.write_copies(&copies)?;
            state.outbox = Outbox::Done(copies);
            Ok(())
        })
    }

    fn write_copies(&self, copies: &Copies) -> io::Result<()> {
        let mut bytes = copies.words.as_flattened();
        for place in &copies.places {
            let content = bytes.split_off(..(place.end - place.start) as usize);
            (self.storage).write_at(content.unwrap_or_default(), place.start)?;
        }
        (copies.sent.iter()).for_each(|range| self.storage.start_writeback(range.clone()));
        Ok(())
    }

    pub fn has_waiting_copies(&self) -> bool {
        matches!(self.state.lock().outbox, Outbox::Waiting(_))
    }

    /// Writes the copies that are waiting, if any are. Writers go on meanwhile.
    pub fn write_waiting_copies(&self) {
        drop(self.empty_outbox(self.state.lock()));
    }

    fn empty_outbox<'a>(&'a self, mut state: StateGuard<'a>) -> StateGuard<'a> {
        let copies = match std::mem::replace(&mut state.outbox, Outbox::Writing) {
            Outbox::Waiting(copies) => copies,
            other => {
                state.outbox = other;
                return state;
            }
        };
        drop(state);
        let durable = self.wait_durable(copies.lsn).map_err(io::Error::other);
        let written = durable.and_then(|()| self.write_copies(&copies));
        let mut state = self.state.lock();
        let _ = self.attempt(&mut state, |_| written);
        state.outbox = Outbox::Done(copies);
        self.frame_done.notify_all();
        state
    }

    /// Waits until no frame is being written, and all copies have been.
    pub(super) fn quiet<'a>(&'a self, mut state: StateGuard<'a>) -> StateGuard<'a> {
        loop {
            state = match state.outbox {
                Outbox::Waiting(_) => self.empty_outbox(state),
                Outbox::Done(_) if !state.writing => return state,
                _ => self.frame_done.wait(state),
            };
        }
    }
}

/// The ranges of bytes that ascending pages make up.
pub(super) fn runs(pages: &[u64]) -> impl Iterator<Item = Range<u64>> {
    (pages.chunk_by(|a, b| a + 1 == *b && !b.is_multiple_of(RUN_PAGES)))
        .map(|run| run[0] * PAGE_BYTES..(run[run.len() - 1] + 1) * PAGE_BYTES)
}
