//! Scans that read one record at a time, so that they cost what is taken from them.
//!
//! A cursor remembers a leaf, its version and its order, and holds nothing. At anything unusual (a
//! writer in its leaf, damage, a long value) it declines, and the scan goes on with a chunk. So a loop
//! that inserts just ahead of itself meets one of its own keys for each chunk, not for each step.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;

use super::Hybrid;
use super::read::UNCHECKED_BYTES;
use super::window::Window;
use crate::engine::slot::Reference;
use crate::engine::{Direction, KeyBounds, Scratch};

/// What came of asking a cursor for an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// It is in [`Cursor::entry`].
    Entry,
    /// No more are within the bounds.
    End,
    /// The scan must go on from [`Cursor::take_progress`] with a chunk.
    Declined,
}

/// One end of a scan.
#[derive(Default)]
pub(crate) struct Cursor {
    window: Option<Box<Window>>,
    buffer: Scratch,
    /// Where in the buffer the last entry is.
    key: Range<usize>,
    value: Range<usize>,
    /// The way that the cursor has moved since its progress was last taken.
    moved: Option<Direction>,
}

impl Cursor {
    #[inline]
    pub fn entry(&self) -> (&[u8], &[u8]) {
        (
            &self.buffer[self.key.clone()],
            &self.buffer[self.value.clone()],
        )
    }

    /// If the cursor has moved since the last call: which way, and the last key that it passed.
    pub fn take_progress(&mut self) -> Option<(Direction, &[u8])> {
        Some((self.moved.take()?, self.entry().0))
    }

    /// Room for `bytes` beside the last key, which must outlast a step that fails.
    #[inline(always)]
    fn make_room(&mut self, bytes: usize) -> Range<usize> {
        let start = if bytes <= self.key.start {
            0
        } else {
            self.key.end.next_multiple_of(8)
        };
        if self.buffer.len() < start + bytes {
            self.grow(start + bytes);
        }
        start..start + bytes
    }

    #[inline(never)]
    fn grow(&mut self, bytes: usize) {
        if self.buffer.capacity() == 0 {
            self.buffer = Scratch::take();
        }
        if self.buffer.len() < bytes {
            self.buffer.resize(2 * bytes, 0);
        }
    }
}

impl Hybrid {
    #[inline(always)]
    pub(super) fn step_cursor(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        cursor: &mut Cursor,
    ) -> Step {
        if cursor
            .window
            .as_ref()
            .is_some_and(|window| window.direction != direction)
        {
            return Step::Declined;
        }
        let step = self
            .try_step(bounds, direction, cursor)
            .unwrap_or(Step::Declined);
        if step != Step::Entry {
            cursor.window = None;
        }
        step
    }

    #[inline(always)]
    fn try_step(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        cursor: &mut Cursor,
    ) -> Option<Step> {
        if cursor
            .window
            .as_ref()
            .is_none_or(|window| window.is_empty())
            && !self.advance_window(bounds, direction, &mut cursor.window)?
        {
            return Some(Step::End);
        }
        let window = cursor.window.as_deref_mut()?;
        let (pair, version) = (window.pop()?, window.version(&self.heap.arena));
        let record = Reference(pair.value).open_to_verify(&self.heap.memory)?;
        (record.value_len() <= UNCHECKED_BYTES).then_some(())?;
        let later = self.prefetch_behind(window, record.value_len());

        // A narrow key is not in the record, and goes in front of it.
        let room = cursor.make_room(8 + record.body_bytes());
        let (head, body) = cursor.buffer[room.clone()].split_first_chunk_mut()?;
        *head = pair.head.to_be_bytes();
        let (key, value) = record.copy_body(body, later)?;
        // The order may have been made from the slots alone, so the record must agree with its slot.
        let agrees = !self.layout.is_wide()
            || *body[..key.end.next_multiple_of(8)]
                .first_chunk()
                .unwrap_or(&[0; 8])
                == *head;
        (agrees && version.is_current()).then_some(())?;

        let in_buffer = |part: Range<usize>| room.start + 8 + part.start..room.start + 8 + part.end;
        let key = match self.layout.narrow_width {
            Some(width) => room.start..room.start + width,
            None => in_buffer(key),
        };
        if is_past(&cursor.buffer[key.clone()], bounds, direction) {
            return Some(Step::End);
        }
        (cursor.key, cursor.value, cursor.moved) = (key, in_buffer(value), Some(direction));
        Some(Step::Entry)
    }
}

/// Whether a key lies beyond the far end of a scan.
#[inline(always)]
fn is_past(key: &[u8], bounds: KeyBounds, direction: Direction) -> bool {
    match (direction, bounds) {
        (Direction::Forward, (_, Included(end))) => key > end,
        (Direction::Forward, (_, Excluded(end))) => key >= end,
        (Direction::Backward, (Included(start), _)) => key < start,
        (Direction::Backward, (Excluded(start), _)) => key <= start,
        (Direction::Forward, (_, Unbounded)) | (Direction::Backward, (Unbounded, _)) => false,
    }
}
