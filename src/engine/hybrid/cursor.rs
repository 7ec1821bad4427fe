//! Scans that read one record at a time, so that they cost what is taken from them.
//!
//! A cursor remembers a leaf, its version and its order, and holds nothing. At anything unusual (a
//! writer in its leaf, damage, a long value) it declines, and the scan goes on with a chunk. So a loop
//! that inserts just ahead of itself meets one of its own keys for each chunk, not for each step.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{Bound, Range};

use super::Hybrid;
use super::descent::LeafPosition;
use super::entries::SortedEntries;
use super::geometry::SLOTS;
use super::leaf::{Leaf, LeafLines};
use super::line;
use super::meta::LeafMeta;
use super::order::Rank;
use super::read::UNCHECKED_BYTES;
use super::seek::Seek;
use crate::engine::latch::{SavedVersion, Version};
use crate::engine::slot::{self, Goal, LowKey, Reference};
use crate::engine::{Direction, KeyBounds, Scratch};
use crate::heap::NodeId;
use crate::offset::Offset;

/// How many records are being loaded ahead of the one that is read.
const RECORDS_AHEAD: usize = 8;
/// How much of each. The rest of a longer one is loaded while the one before it is copied.
const BYTES_AHEAD: usize = 192;
/// With so many entries left in a leaf, the next leaf starts to load.
const LAST_FEW: usize = 6;
/// A step that finds nothing in so many leaves declines.
const LEAVES_A_STEP: usize = 4;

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
    window: Option<Window>,
    buffer: Scratch,
    /// Where in the buffer the last entry is.
    key: Range<usize>,
    value: Range<usize>,
    /// The way that the cursor has moved since its progress was last taken.
    moved: Option<Direction>,
}

/// The entries of one leaf that lie ahead of a cursor.
struct Window {
    direction: Direction,
    position: LeafPosition,
    leaf: NodeId,
    at: Offset,
    version: SavedVersion,
    /// In the order of the scan; those in `ahead` are yet to be read.
    slots: [u8; SLOTS],
    ahead: Range<usize>,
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

impl Window {
    /// The slot that comes `distance` after the next one.
    #[inline(always)]
    fn upcoming(&self, distance: usize) -> Option<usize> {
        let index = self.ahead.start + distance;
        (index < self.ahead.end).then(|| self.slots[index % SLOTS].into())
    }
}

impl Hybrid {
    #[inline]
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
            .is_none_or(|window| window.ahead.is_empty())
            && !self.fill_window(bounds, direction, cursor)?
        {
            return Some(Step::End);
        }
        let (memory, window) = (&self.heap.memory, cursor.window.as_mut()?);
        let (lines, slot) = (LeafLines::try_at(memory, window.at)?, window.upcoming(0)?);
        let version = LeafMeta::of(&self.heap.arena, window.leaf)
            .latch()
            .resume(window.version);
        let pair = lines.try_line(slot / line::SLOTS)?.pair(slot % line::SLOTS);
        let record = Reference(pair.value).open(memory).ok()?;
        (record.value_len() <= UNCHECKED_BYTES).then_some(())?;

        if let Some(slot) = window.upcoming(RECORDS_AHEAD) {
            lines.prefetch_record(slot, record.value_len().min(BYTES_AHEAD));
        } else if window.ahead.len() == LAST_FEW {
            self.prefetch_next_leaf(window);
        }
        let later = (record.value_len() > BYTES_AHEAD)
            .then(|| Some(lines.peek_reference(window.upcoming(2)?).at()));
        window.ahead.start += 1;

        // A narrow key is not in the record, and goes in front of it.
        let room = cursor.make_room(8 + record.body_bytes());
        let (head, body) = cursor.buffer[room.clone()].split_first_chunk_mut()?;
        *head = pair.head.to_be_bytes();
        let (key, value) = record.copy_body(body, later.flatten())?;
        let in_buffer = |part: Range<usize>| room.start + 8 + part.start..room.start + 8 + part.end;
        let key = match self.layout.narrow_width {
            Some(width) => room.start..room.start + width,
            None => in_buffer(key),
        };
        // The order may have been made from the slots alone, so the record must agree with its slot.
        let agrees = slot::head(&cursor.buffer[key.clone()]) == pair.head;
        (agrees && version.is_current()).then_some(())?;
        if is_past(&cursor.buffer[key.clone()], bounds, direction) {
            return Some(Step::End);
        }
        (cursor.key, cursor.value, cursor.moved) = (key, in_buffer(value), Some(direction));
        Some(Step::Entry)
    }

    /// Gives the cursor a window with something in it, or says that the map has no more.
    #[inline(never)]
    fn fill_window(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        cursor: &mut Cursor,
    ) -> Option<bool> {
        for _ in 0..LEAVES_A_STEP {
            let window = match &cursor.window {
                None => self.seek_window(bounds, direction)?,
                Some(window) => match window.position.beside(direction) {
                    Some(position) => self.open_window(position, Unbounded, direction)?,
                    None => match self.window_under_next_parent(window)? {
                        Some(window) => window,
                        None => return Some(false),
                    },
                },
            };
            if !cursor.window.insert(window).ahead.is_empty() {
                return Some(true);
            }
        }
        None
    }

    fn seek_window(&self, bounds: KeyBounds, direction: Direction) -> Option<Window> {
        let (key, goal) = Goal::of_scan(bounds, direction);
        let position = self
            .directory
            .try_position(&self.heap, &Seek::new(key, goal))?;
        let start = match direction {
            Direction::Forward => bounds.0,
            Direction::Backward => bounds.1,
        };
        self.open_window(position, start, direction)
    }

    /// The window that follows, found through the low key between the two leaves, if there is one.
    fn window_under_next_parent(&self, window: &Window) -> Option<Option<Window>> {
        let memory = &self.heap.memory;
        let header = LeafLines::try_at(memory, window.at)?.header().ok()?;
        let low_key = match window.direction {
            Direction::Forward if header.next.is_none() => LowKey::LOWEST,
            Direction::Forward => {
                LeafLines::try_at(memory, header.next)?
                    .header()
                    .ok()?
                    .low_key
            }
            Direction::Backward => header.low_key,
        };
        let key = self.layout.read_low_key(memory, low_key).ok()?;
        let latch = LeafMeta::of(&self.heap.arena, window.leaf).latch();
        latch.resume(window.version).is_current().then_some(())?;
        let bounds = match window.direction {
            _ if low_key == LowKey::LOWEST => return Some(None),
            Direction::Forward => (Included(&key[..]), Unbounded),
            Direction::Backward => (Unbounded, Excluded(&key[..])),
        };
        self.seek_window(bounds, window.direction).map(Some)
    }

    /// The entries of the leaf at `position`, from `start` on.
    fn open_window(
        &self,
        position: LeafPosition,
        start: Bound<&[u8]>,
        direction: Direction,
    ) -> Option<Window> {
        let (meta, version) = self.directory.try_enter(&self.heap, position)?;
        let leaf = Leaf {
            meta,
            lines: LeafLines::try_at(&self.heap.memory, meta.at())?,
            layout: self.layout,
        };
        let mut window = Window {
            direction,
            position,
            leaf: meta.id,
            at: leaf.lines.offset(),
            version: version.save(),
            slots: [0; SLOTS],
            ahead: 0..0,
        };
        match self.layout.is_wide() {
            true => self.order_wide(&leaf, version, start, &mut window)?,
            false => self.order_narrow(&leaf, start, &mut window)?,
        }
        let lsn = meta.lsn();
        (version.is_current() && self.heap.memory.is_durable(lsn)).then_some(window)
    }

    fn order_narrow(&self, leaf: &Leaf, start: Bound<&[u8]>, window: &mut Window) -> Option<()> {
        let mut entries = SortedEntries::new(self.layout);
        entries
            .sort_by_heads_or_keys(&leaf.lines, leaf.meta.occupied())
            .ok()?;
        let slots = entries.slots();
        let passed = count_passed(start, window.direction, slots.len(), |key| {
            let found = slots.binary_search_by(|&slot| entries.compare(slot, key));
            Some(found.map_or_else(Rank::Between, Rank::At))
        })?;
        self.set_slots(leaf, window, slots, passed);
        Some(())
    }

    fn order_wide(
        &self,
        leaf: &Leaf,
        version: Version,
        start: Bound<&[u8]>,
        window: &mut Window,
    ) -> Option<()> {
        let cache = leaf.meta.order_cache(&self.heap.arena);
        let mut order = cache.load();
        if order.slots().len() != leaf.meta.occupied().count_ones() as usize {
            leaf.complete_order(&mut order, cache, version)?;
        }
        let (slots, direction) = (order.slots(), window.direction);
        let (Included(key) | Excluded(key), [_, ..]) = (start, slots) else {
            self.set_slots(leaf, window, slots, 0);
            return Some(());
        };
        // The scan seldom starts far from the closest key, so the records behind it load meanwhile.
        let closest = order.closest(key);
        let guess = count_passed(Included(key), direction, slots.len(), |_| {
            Some(Rank::At(closest))
        })?;
        self.set_slots(leaf, window, slots, guess);
        let passed = count_passed(start, direction, slots.len(), |key| {
            let slot = slots[closest].into();
            // An included key is about to be read with its checksum.
            if matches!(start, Included(_)) && leaf.holds(slot, key)? {
                return Some(Rank::At(closest));
            }
            let mut closest_key = Scratch::take();
            leaf.read_key(slot, &mut closest_key)?;
            Some(order.rank(key, closest, &closest_key))
        })?;
        if passed != guess {
            self.set_slots(leaf, window, slots, passed);
        }
        Some(())
    }

    /// Puts slots that are in key order into a window, with the first `passed` of the scan's order
    /// behind it, and starts to load the first records.
    #[inline]
    fn set_slots(&self, leaf: &Leaf, window: &mut Window, slots: &[u8], passed: usize) {
        let copy = &mut window.slots[..slots.len()];
        copy.copy_from_slice(slots);
        if window.direction == Direction::Backward {
            copy.reverse();
        }
        window.ahead = passed..slots.len();
        let value_bytes = self.value_width.unwrap_or(BYTES_AHEAD / 2).min(BYTES_AHEAD);
        for &slot in window.slots[window.ahead.clone()]
            .iter()
            .take(RECORDS_AHEAD)
        {
            leaf.lines.prefetch_record(slot.into(), value_bytes);
        }
        if window.ahead.len() < LAST_FEW {
            self.prefetch_next_leaf(window);
        }
    }

    #[inline(never)]
    fn prefetch_next_leaf(&self, window: &Window) {
        if let Some(position) = window.position.beside(window.direction) {
            self.directory.prefetch_leaf(&self.heap, position);
        }
    }
}

/// How many of a leaf's `count` entries come before `start` in the order of the scan.
#[inline(always)]
fn count_passed(
    start: Bound<&[u8]>,
    direction: Direction,
    count: usize,
    rank_of: impl FnOnce(&[u8]) -> Option<Rank>,
) -> Option<usize> {
    let (Included(key) | Excluded(key)) = start else {
        return Some(0);
    };
    let (below, up_to) = match rank_of(key)? {
        Rank::At(rank) => (rank, rank + 1),
        Rank::Between(rank) => (rank, rank),
    };
    Some(match (direction, start) {
        (Direction::Forward, Included(_)) => below,
        (Direction::Forward, _) => up_to,
        (Direction::Backward, Included(_)) => count - up_to,
        (Direction::Backward, _) => count - below,
    })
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
