//! Starting the journal afresh, and where in the file it goes.
//!
//! It begins in a small built-in area. When that fills it moves behind the end of the pool, if there
//! is room, and is cut off again on close. A new generation in the anchor retires all earlier frames.

use std::io;

use super::format::{
    self, ANCHOR, FRAME_HEADER_BYTES, JournalAnchor, JournalArea, MAX_JOURNAL_BYTES,
};
use super::pages;
use super::replay::Replay;
use super::state::{Journal, JournalState};
use super::writeback::FRAME_BYTES;
use crate::checksum::SEALED_MAX;
use crate::limits::MIN_POOL_BYTES;
use crate::offset::PAGE_BYTES;

/// The most of a journal that is in memory while it is being moved.
const COPY_BYTES: u64 = 4 << 20;

impl Journal {
    /// Ends a sweep that has written back all that was dirty when it began. The lines that have
    /// changed since become the first frame of the next generation, beside the present one.
    /// That frame is written like any other, so writers need not wait for its syncs.
    pub(super) fn finish_checkpoint(&self, state: &mut JournalState) -> io::Result<()> {
        let (dirty, old) = (
            state.pages.numbers(|page| page.dirty != 0),
            state.anchor.place,
        );
        let wanted = self.larger_bytes(state);
        let start = match state.pool_bytes + wanted <= old.start {
            true => state.pool_bytes,
            false => old.start + old.bytes,
        };
        let fits = start + wanted <= self.max_file_bytes
            && (state.is_watched || dirty.len() as u64 > self.step_pages());
        let Some(place) = fits.then(|| self.place_at(start, wanted)).flatten() else {
            let place = self.place_at(state.pool_bytes, wanted).unwrap_or(old);
            self.commit(state)?;
            self.write_home(state, &dirty)?;
            self.sync_file()?;
            return self.restart(state, place);
        };
        // The lines that it has are dirty ones too.
        state.frame.truncate(FRAME_HEADER_BYTES);
        for number in dirty {
            let lines = pages::lines(number, state.pages.get(number).dirty);
            lines.for_each(|line| self.push_entry(&mut state.frame, line));
        }
        self.advance();
        state.pages.synced(|page| page.logged = page.dirty);
        let generation = state.anchor.generation + 1;
        (state.anchor, state.is_anchor_pending) = (JournalAnchor { generation, place }, true);
        state.frame_limit = state.frame.len() + FRAME_BYTES;
        (state.position, state.written, state.pace) = (0, 0, None);
        Ok(())
    }

    /// A whole checkpoint at once, which works in the middle of a write too.
    pub(super) fn replay_and_restart(&self, state: &mut JournalState) -> io::Result<()> {
        let larger = (state.anchor.is_active())
            .then(|| self.place_at(state.pool_bytes, self.larger_bytes(state)));
        self.replay(state)?;
        self.restart(state, larger.flatten().unwrap_or(state.anchor.place))
    }

    /// Puts every logged line in its place, from the journal rather than from memory.
    fn replay(&self, state: &mut JournalState) -> io::Result<()> {
        self.commit(state)?;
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

    /// Starts an empty journal at `place`. Every logged line is durable in its own.
    fn restart(&self, state: &mut JournalState, place: JournalArea) -> io::Result<()> {
        state
            .pages
            .synced(|page| (page.logged, page.dirty) = (0, page.dirty & !page.logged));
        let generation = match state.anchor.generation {
            // Frames of any earlier use of the file must not pass for ours.
            0 => fastrand::Rng::with_seed(unpredictable()).u64(1..SEALED_MAX / 2),
            last => last + 1,
        };
        if place.start != state.anchor.place.start {
            state.written = 0;
        }
        self.set_anchor(state, JournalAnchor { generation, place })?;
        (state.position, state.pace) = (0, None);
        Ok(())
    }

    fn set_anchor(&self, state: &mut JournalState, anchor: JournalAnchor) -> io::Result<()> {
        self.write_anchor(anchor, state.pages.unsynced() != 0)?;
        state.anchor = anchor;
        Ok(())
    }

    pub(super) fn write_anchor(&self, anchor: JournalAnchor, alone: bool) -> io::Result<()> {
        self.write_synced(&anchor.to_bytes(), ANCHOR.0, alone)
    }

    /// The length for a journal that has filled. A longer one makes checkpoints rarer, but a replay has
    /// all of it in memory.
    fn larger_bytes(&self, state: &JournalState) -> u64 {
        let budget =
            ((self.budget_pages + self.slack_pages) * PAGE_BYTES).clamp(1, MAX_JOURNAL_BYTES);
        let wanted = (state.anchor.place.bytes * 8)
            .min(state.pool_bytes * 4)
            .max(1 << 20);
        wanted.min(budget).next_multiple_of(MIN_POOL_BYTES)
    }

    /// Allocates up to `wanted` bytes from `start` on.
    fn place_at(&self, start: u64, wanted: u64) -> Option<JournalArea> {
        let bytes =
            wanted.min(self.max_file_bytes.saturating_sub(start)) / MIN_POOL_BYTES * MIN_POOL_BYTES;
        (bytes != 0 && self.storage.allocate(start..start + bytes).is_ok())
            .then_some(JournalArea { start, bytes })
    }

    /// Makes room for a pool of `size` bytes, moving the journal out of its way.
    pub(in crate::memory) fn grow(&self, size: u64) -> io::Result<()> {
        let mut state = self.quiet(self.state.lock());
        self.storage.allocate(state.pool_bytes..size)?;
        self.attempt(&mut state, |state| match state.anchor.place {
            // The length must be durable before any frame that speaks of the new space.
            JournalArea::BUILT_IN => self.sync_file(),
            old if size <= old.start => Ok(()),
            old => self.move_behind(state, old, size),
        })
        // Whatever its kind, this is no refusal of space that could be tried again.
        .map_err(io::Error::other)?;
        state.pool_bytes = size;
        Ok(())
    }

    /// Copies the frames, which takes less than writing back every page that they speak of.
    fn move_behind(&self, state: &mut JournalState, old: JournalArea, size: u64) -> io::Result<()> {
        let start = size.max((old.start + state.position).next_multiple_of(MIN_POOL_BYTES));
        let fits = start + old.bytes <= self.max_file_bytes;
        let Some(place) = fits.then(|| self.place_at(start, old.bytes)).flatten() else {
            let place = self.place_at(size, old.bytes);
            self.replay(state)?;
            return self.restart(state, place.unwrap_or(JournalArea::BUILT_IN));
        };
        // At least a sector, for the sake of the length.
        let (bytes, mut buffer) = (state.position.max(format::SECTOR_BYTES), Vec::new());
        for at in (0..bytes).step_by(COPY_BYTES as usize) {
            buffer.resize((bytes - at).min(COPY_BYTES) as usize, 0);
            self.storage.read_at(&mut buffer, old.start + at)?;
            self.write_synced(&buffer, place.start + at, true)?;
        }
        state.written = bytes;
        self.set_anchor(
            state,
            JournalAnchor {
                place,
                ..state.anchor
            },
        )
    }

    /// Leaves a file that is complete without its journal.
    pub fn close(&self) -> io::Result<()> {
        let mut state = self.quiet(self.state.lock());
        if !state.anchor.is_active() {
            return Ok(());
        }
        self.attempt(&mut state, |state| {
            self.replay(state)?;
            state.pages.synced(|_| {});
            self.set_anchor(state, JournalAnchor::IDLE)?;
            self.storage.truncate(state.pool_bytes)
        })
    }
}

fn unpredictable() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::time::SystemTime::now())
}
