//! The entries of one leaf that lie ahead of a cursor: finding them, and loading their records early.
//!
//! All of it is optimistic: `None` means that a writer or damage is in the way.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{Bound, Range};

use remanent_sys::cpu;

use super::Hybrid;
use super::descent::LeafPosition;
use super::geometry::SLOTS;
use super::leaf::{Leaf, LeafLines, Slots};
use super::meta::LeafMeta;
use super::order::Rank;
use super::seek::Seek;
use crate::engine::latch::{SavedVersion, Version};
use crate::engine::slot::{self, Goal, LowKey, Pair, Reference, bits};
use crate::engine::{Direction, KeyBounds, KeyBuf};
use crate::heap::{Arena, NodeId};
use crate::offset::{LINE_BYTES, Offset};

/// Records start to load in bursts, since the processor overlaps the page walks of those that it is asked
/// for together, and waits for each that comes alone.
const FIRST_BURST: usize = 12;
const LATER_BURST: usize = 8;
const LEFT_AT_BURST: usize = 4;
/// How much of each. The rest of a longer one is loaded while an earlier one is copied.
const BYTES_AHEAD: usize = 192;
/// How many empty leaves one step may cross.
const LEAVES_A_STEP: usize = 4;

pub(super) struct Window {
    pub direction: Direction,
    position: LeafPosition,
    leaf: NodeId,
    version: SavedVersion,
    /// A verified copy of the leaf.
    slots: Slots,
    /// The slots in the order of the scan; those in `ahead` are yet to be read.
    order: [u8; SLOTS],
    ahead: Range<usize>,
    /// The records before this place in the order have been asked for.
    prefetched: usize,
    /// Whether no long value has been read from it yet.
    is_new: bool,
}

impl Window {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.ahead.is_empty()
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Pair> {
        let pair = self.slots.pair(self.upcoming(0)?);
        self.ahead.start += 1;
        Some(pair)
    }

    /// The records that the window refers to are in place for as long as this is current.
    #[inline(always)]
    pub fn version<'a>(&self, arena: &'a Arena) -> Version<'a> {
        LeafMeta::of(arena, self.leaf).latch().resume(self.version)
    }

    /// The slot that comes `distance` after the next one.
    #[inline(always)]
    fn upcoming(&self, distance: usize) -> Option<u8> {
        self.order
            .get(..self.ahead.end)?
            .get(self.ahead.start + distance)
            .copied()
    }

    /// Takes slots that are in key order.
    #[inline(always)]
    fn set_order(&mut self, slots: &[u8]) {
        let order = &mut self.order[..slots.len()];
        order.copy_from_slice(slots);
        if self.direction == Direction::Backward {
            order.reverse();
        }
        (self.ahead, self.prefetched, self.is_new) = (0..slots.len(), 0, true);
    }

    /// Leaves behind what comes before `start`, whose key has this rank.
    #[inline(always)]
    fn skip_to(&mut self, start: Bound<&[u8]>, rank: Rank) {
        let (below, up_to) = match rank {
            Rank::At(rank) => (rank, rank + 1),
            Rank::Between(rank) => (rank, rank),
        };
        self.ahead.start = match (self.direction, start) {
            (Direction::Forward, Included(_)) => below,
            (Direction::Forward, _) => up_to,
            (Direction::Backward, Included(_)) => self.ahead.end - up_to,
            (Direction::Backward, _) => self.ahead.end - below,
        };
    }
}

impl Hybrid {
    /// Makes a window or moves it on, until it has entries. False if the map has no more.
    #[inline(never)]
    pub(super) fn advance_window(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        window: &mut Option<Box<Window>>,
    ) -> Option<bool> {
        for _ in 0..LEAVES_A_STEP {
            let low_key;
            let (position, start) = match window.as_deref() {
                None => self.seek_position(bounds, direction)?,
                Some(window) => match window.position.beside(direction) {
                    Some(position) => (position, Unbounded),
                    None => {
                        // The next leaf has another parent, and is found through the low key between them.
                        let Some(between) = self.low_key_ahead(window)? else {
                            return Some(false);
                        };
                        low_key = between;
                        self.seek_position((Included(&low_key), Excluded(&low_key)), direction)?
                    }
                },
            };
            let window = window.get_or_insert_with(|| {
                Box::new(Window {
                    direction,
                    position,
                    leaf: NodeId(0),
                    version: SavedVersion::default(),
                    slots: Slots::EMPTY,
                    order: [0; SLOTS],
                    ahead: 0..0,
                    prefetched: 0,
                    is_new: true,
                })
            });
            cpu::with_extensions(
                #[inline(always)]
                || self.fill_window(window, position, start),
            )?;
            if !window.is_empty() {
                return Some(true);
            }
        }
        None
    }

    /// The leaf in which a scan begins, and the bound from which.
    fn seek_position<'a>(
        &self,
        bounds: KeyBounds<'a>,
        direction: Direction,
    ) -> Option<(LeafPosition, Bound<&'a [u8]>)> {
        let (key, goal) = Goal::of_scan(bounds, direction);
        let position = self
            .directory
            .try_position(&self.heap, &Seek::new(key, goal))?;
        self.directory.prefetch_leaf(&self.heap, position);
        Some((
            position,
            if direction == Direction::Forward {
                bounds.0
            } else {
                bounds.1
            },
        ))
    }

    /// The low key between a window's leaf and the next, if there is one.
    fn low_key_ahead(&self, window: &Window) -> Option<Option<KeyBuf>> {
        let (memory, header) = (&self.heap.memory, window.slots.header());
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
        (window.version(&self.heap.arena).is_current())
            .then(|| (low_key != LowKey::LOWEST).then_some(key))
    }

    /// Gives a window the entries of the leaf at `position`, from `start` on.
    #[inline(always)]
    fn fill_window(
        &self,
        window: &mut Window,
        position: LeafPosition,
        start: Bound<&[u8]>,
    ) -> Option<()> {
        let (meta, version) = self.directory.try_enter(&self.heap, position)?;
        let leaf = Leaf {
            meta,
            lines: LeafLines::try_at(&self.heap.memory, meta.at())?,
            layout: self.layout,
        };
        (window.position, window.leaf, window.version) = (position, meta.id, version.save());
        leaf.lines.copy(&mut window.slots, false).ok()?;
        match self.layout.is_wide() {
            true => self.order_wide(&leaf, version, start, window)?,
            false => self.order_narrow(&leaf, start, window),
        }
        let lsn = meta.lsn();
        (version.is_current() && self.heap.memory.is_durable(lsn)).then_some(())
    }

    #[inline(always)]
    fn order_narrow(&self, leaf: &Leaf, start: Bound<&[u8]>, window: &mut Window) {
        let (heads, occupied) = (&window.slots.heads, leaf.meta.occupied());
        let head = |slot: &u8| heads[usize::from(*slot) % SLOTS];
        let count = occupied.count_ones() as usize;
        let order = cpu::sort_spread(heads, occupied, heads[0]).unwrap_or_else(|| {
            let mut order = [0; SLOTS];
            (order.iter_mut().zip(bits(occupied))).for_each(|(place, slot)| *place = slot as u8);
            order[..count].sort_unstable_by_key(head);
            order
        });
        let rank = start.map(|key| order[..count].binary_search_by_key(&slot::head(key), head));
        window.set_order(&order[..count]);
        if let Included(rank) | Excluded(rank) = rank {
            window.skip_to(start, rank.map_or_else(Rank::Between, Rank::At));
        }
        self.prefetch_first(window);
    }

    #[inline(always)]
    fn order_wide(
        &self,
        leaf: &Leaf,
        version: Version,
        start: Bound<&[u8]>,
        window: &mut Window,
    ) -> Option<()> {
        let cache = leaf.meta.order_cache(&self.heap.arena);
        let (occupied, mut order) = (leaf.meta.occupied(), cache.load());
        if order.slots().len() != occupied.count_ones() as usize {
            leaf.complete_order(&window.slots, &mut order, cache, version)?;
        }
        window.set_order(order.slots());
        let (Included(key) | Excluded(key), false) = (start, window.is_empty()) else {
            self.prefetch_first(window);
            return Some(());
        };
        let tied = window.slots.ranks_of_head(slot::head(key), occupied);
        // The counts can disagree only if the leaf has changed.
        (tied.end <= order.slots().len()).then_some(())?;
        if tied.is_empty() {
            window.skip_to(start, Rank::Between(tied.start));
            self.prefetch_first(window);
            return Some(());
        }
        // The scan seldom starts far from the closest key, so the records behind it load meanwhile.
        let closest = order.closest(key, tied);
        window.skip_to(Included(key), Rank::At(closest));
        self.prefetch_first(window);
        let reference = Reference(window.slots.pair(order.slots()[closest]).value);
        // If that is the first key of the scan, it is about to be read with its checksum.
        if matches!(start, Included(_))
            && reference.key_len() == key.len()
            && reference
                .open(&self.heap.memory)
                .ok()?
                .match_key(key)
                .is_some()
        {
            return Some(());
        }
        window.skip_to(start, leaf.rank(&window.slots, &order, key, closest)?);
        self.prefetch_first(window);
        Some(())
    }

    #[inline(always)]
    fn prefetch_first(&self, window: &mut Window) {
        let value_bytes = self.value_width.unwrap_or(BYTES_AHEAD / 2);
        window.prefetched = window.ahead.start;
        self.prefetch_burst(window, FIRST_BURST, value_bytes);
    }

    /// The last burst of a leaf takes the next leaf with it.
    #[inline(never)]
    fn prefetch_burst(&self, window: &mut Window, records: usize, value_bytes: usize) {
        let (start, end) = (window.prefetched, window.prefetched + records);
        for &slot in &window.order[start..end.min(window.ahead.end)] {
            (window.slots).prefetch_record(&self.heap.memory, slot, value_bytes.min(BYTES_AHEAD));
        }
        window.prefetched = end;
        if end > window.ahead.end {
            window.prefetched = usize::MAX;
            if let Some(position) = window.position.beside(window.direction) {
                self.directory.prefetch_leaf(&self.heap, position);
            }
        }
    }

    /// Keeps the loads going after an entry with so long a value has been taken. For a long one it
    /// says which record is to be loaded while that is copied.
    #[inline(always)]
    pub(super) fn prefetch_behind(&self, window: &mut Window, value_len: usize) -> Option<Offset> {
        if window.prefetched <= window.ahead.start + LEFT_AT_BURST {
            self.prefetch_burst(window, LATER_BURST, value_len);
        }
        if value_len > BYTES_AHEAD && std::mem::take(&mut window.is_new) {
            // No earlier entry has started to load the next two.
            for slot in (0..2).filter_map(|distance| window.upcoming(distance)) {
                let at = Reference(window.slots.pair(slot).value).at();
                self.heap
                    .memory
                    .prefetch_far(at, (value_len as u64 / LINE_BYTES + 2).min(32));
            }
        }
        let later = (value_len > BYTES_AHEAD).then(|| window.upcoming(2))??;
        Some(Reference(window.slots.pair(later).value).at())
    }
}
