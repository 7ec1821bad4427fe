//! Appending lines to the journal, and the group commit that makes them durable.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::format::{self, ENTRY_BYTES, FRAME_HEADER_BYTES, JournalAnchor};
use super::pages;
use super::state::{Journal, JournalState, Lsn};
use super::writeback::FRAME_BYTES;
use crate::error::{Error, Result};
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset, PAGE_BYTES};
use crate::sync::thread_id;

/// Syncing a block for the first time also syncs the file system's own log. Writing zeroes this far
/// ahead of small frames makes that rare.
const ZEROED_AHEAD_BYTES: u64 = 256 << 10;

/// A frame on its way to the disk.
struct Frame {
    bytes: Vec<u8>,
    anchor: JournalAnchor,
    position: u64,
    /// The end of the frame and of any zeroes behind it.
    end: u64,
    lsn: Lsn,
    /// Whether the file has other pages to be synced, which can wait.
    alone: bool,
    /// Whether it begins a generation that the file's anchor does not have yet.
    is_first: bool,
}

impl Journal {
    /// Adds the lines of some bytes to the next frame. A failure shows to whoever waits for their LSN.
    pub(in crate::memory) fn append(&self, bytes: Range<u64>) {
        let mut state = self.state.lock();
        let has_room = |state: &JournalState| {
            let end = state.position + format::padded(state.frame.len() + ENTRY_BYTES);
            state.anchor.is_active() && end <= state.anchor.place.bytes
        };
        for (number, mask) in pages::masks(bytes) {
            let bypassing = self.bypass(&mut state, number, mask);
            let note = |state: &mut JournalState, logged: u64| {
                state.pages.update(number, |page| {
                    page.dirty |= logged | bypassing;
                    (page.logged, page.is_private) = (page.logged | logged, true);
                })
            };
            let mut pushed = 0;
            for line in pages::lines(number, mask & !bypassing) {
                if !has_room(&state) {
                    // The first line, or a single write that has outrun the checkpoint. Others may have the
                    // lock meanwhile, and must not bypass a line that a replay will write.
                    note(&mut state, std::mem::take(&mut pushed));
                    state = self.quiet(state);
                    if !has_room(&state) {
                        let _ = self.attempt(&mut state, |state| self.replay_and_restart(state));
                    }
                }
                if state.failure.is_none() {
                    // Copied under the lock, so that of two copies of a line the later is the newer.
                    self.push_entry(&mut state.frame, line);
                }
                pushed |= 1 << (line.0 % PAGE_BYTES / LINE_BYTES);
                self.advance();
            }
            note(&mut state, pushed);
        }
        if self.is_step_due(&state) {
            self.needs_maintenance.store(true, Ordering::Relaxed);
        }
    }

    /// Those of some lines that are of a fresh block and need not be logged, if that is asked for.
    fn bypass(&self, state: &mut JournalState, number: u64, mask: u64) -> u64 {
        // The header is no fresh block, though growth changes it meanwhile.
        let Some(fresh) = state
            .fresh
            .as_mut()
            .filter(|fresh| number != 0 && fresh.thread == thread_id())
        else {
            return 0;
        };
        let bypassing = mask & !state.pages.get(number).logged;
        if bypassing != 0 && fresh.pages.last() != Some(&number) {
            fresh.pages.push(number);
        }
        bypassing
    }

    pub(super) fn push_entry(&self, frame: &mut Vec<u8>, line: Offset) {
        let mut entry = [line.0.to_le_bytes(); ENTRY_BYTES / 8];
        let words = self.mapping.words(line.0, LINE_WORDS).unwrap_or_default();
        for (copy, word) in entry[1..].iter_mut().zip(words) {
            *copy = word.load(Ordering::Relaxed).to_le_bytes();
        }
        frame.extend_from_slice(entry.as_flattened());
    }

    #[inline]
    pub(in crate::memory) fn wait_durable(&self, lsn: Lsn) -> Result<()> {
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
    pub(in crate::memory) fn is_durable(&self, lsn: Lsn) -> bool {
        self.durable.load(Ordering::Acquire) >= lsn.0
    }

    /// The waiter that completes a group, and finds the disk idle, writes one frame for all of them.
    fn wait_for(&self, lsn: Lsn) -> Result<()> {
        let mut state = self.state.lock();
        state.group.waiting += u32::from(lsn > state.group.taken);
        while !self.is_durable(lsn) {
            self.health(&state)?;
            if state.writing {
                state = self.frame_done.wait(state);
                continue;
            }
            if let Some(patience) = state.group.patience() {
                state = self.frame_done.wait_timeout(state, patience);
                continue;
            }
            // Readers and syncs come here too, without having claimed the pool for a write.
            if (self.storage.ownership()).is_some_and(|ownership| ownership.claim().is_none()) {
                return Err(Error::forked(self.storage.path()));
            }
            let mut frame = self.take_frame(&mut state);
            state.writing = true;
            drop(state);
            let start = Instant::now();
            let outcome = self.write_frame(&mut frame);
            state = self.state.lock();
            state.writing = false;
            state.group.finish(start);
            let _ = self.attempt(&mut state, |state| {
                outcome.map(|()| self.retire_frame(state, frame))
            });
            self.frame_done.notify_all();
        }
        Ok(())
    }

    /// Makes every line so far durable, with the lock held and no frame being written.
    pub(super) fn commit(&self, state: &mut JournalState) -> io::Result<()> {
        if state.frame.len() > FRAME_HEADER_BYTES || state.is_anchor_pending {
            let mut frame = self.take_frame(state);
            self.write_frame(&mut frame)?;
            self.retire_frame(state, frame);
            self.frame_done.notify_all();
        }
        Ok(())
    }

    fn take_frame(&self, state: &mut JournalState) -> Frame {
        let bytes = std::mem::replace(&mut state.frame, std::mem::take(&mut state.spare_frame));
        state.frame.resize(FRAME_HEADER_BYTES, 0);
        state.frame_limit = FRAME_BYTES;
        let (position, size) = (state.position, format::padded(bytes.len()));
        state.position += size;
        state.group.take(self.lsn());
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
            alone: state.pages.unsynced() != 0,
            is_first: state.is_anchor_pending,
        }
    }

    fn write_frame(&self, frame: &mut Frame) -> io::Result<()> {
        format::finish_frame(&mut frame.bytes, frame.anchor.generation, frame.position);
        frame.bytes.resize((frame.end - frame.position) as usize, 0);
        let at = frame.anchor.place.start + frame.position;
        if frame.is_first {
            // This also covers the pages that the checkpoint has written back.
            self.write_synced(&frame.bytes, at, false)?;
            // The commit point of the checkpoint, and of this frame.
            return self.write_anchor(frame.anchor, true);
        }
        // The frame's commit point: a crash before the sync ends keeps it whole or not at all.
        self.write_synced(&frame.bytes, at, frame.alone)
    }

    /// Follows a write of the frame that has succeeded.
    fn retire_frame(&self, state: &mut JournalState, frame: Frame) {
        self.durable.store(frame.lsn.0, Ordering::Release);
        state.is_anchor_pending = false;
        // Only the thread would give the buffer back.
        if state.is_watched && frame.bytes.capacity() <= 2 * FRAME_BYTES {
            state.spare_frame = frame.bytes;
        }
    }
}
