//! The entries of one leaf, copied out with their whole keys so that they can be sorted.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use remanent_sys::cpu;

use super::geometry::SLOTS;
use super::leaf::{Header, LeafLines, Slots};
use super::order::{CritBit, KeyOrder};
use crate::engine::confirm;
use crate::engine::slot::{self, Pair, Reference, SlotLayout, bits};
use crate::error::Result;
use crate::memory::Memory;

pub(super) struct SortedEntries {
    layout: SlotLayout,
    /// Whether reading a leaf starts to load the next.
    pub reads_ahead: bool,
    slots: Slots,
    /// The slots that were read, and after a sort, their order.
    chosen: u64,
    order: [u8; SLOTS],
    /// Wide keys, and by slot where each starts. Both are empty if the heads stand in for them.
    keys: Vec<u8>,
    key_starts: Vec<u32>,
}

impl SortedEntries {
    #[inline]
    pub fn new(layout: SlotLayout) -> Self {
        Self {
            layout,
            reads_ahead: false,
            slots: Slots::EMPTY,
            chosen: 0,
            order: [0; SLOTS],
            keys: Vec::new(),
            key_starts: Vec::new(),
        }
    }

    /// Reads and sorts the entries in `slots` whose heads are in `heads`.
    pub fn read(
        &mut self,
        lines: &LeafLines,
        slots: u64,
        heads: RangeInclusive<u64>,
    ) -> Result<()> {
        self.copy(lines, slots)?;
        if heads != (0..=u64::MAX) {
            let (lowest, span) = (*heads.start(), heads.end().wrapping_sub(*heads.start()));
            let inside =
                |mask, head: &u64| mask << 1 | u64::from(head.wrapping_sub(lowest) <= span);
            self.chosen &= self.slots.heads.iter().rev().fold(0, inside);
        }
        if self.layout.inline_width.is_none() {
            self.prefetch_records(lines);
        }
        if self.layout.is_wide() {
            self.read_keys(lines)?;
        }
        self.sort();
        Ok(())
    }

    /// Reads and sorts the entries in `slots`. If their heads tell them apart, no record is read, and
    /// [`SortedEntries::key`] gives at most eight bytes: enough to order them, and to separate any two.
    pub fn sort_by_heads_or_keys(&mut self, lines: &LeafLines, slots: u64) -> Result<()> {
        self.copy(lines, slots)?;
        if self.layout.is_wide() {
            if let Some(order) = self.order_of_heads() {
                self.order = order;
                return Ok(());
            }
            self.prefetch_records(lines);
            self.read_keys(lines)?;
        }
        self.sort();
        Ok(())
    }

    #[inline]
    fn copy(&mut self, lines: &LeafLines, slots: u64) -> Result<()> {
        self.chosen = slots;
        self.key_starts.clear();
        cpu::with_extensions(
            #[inline(always)]
            || lines.copy(&mut self.slots, self.reads_ahead),
        )
        .map_err(|line| lines.damage(line))
    }

    fn order_of_heads(&self) -> Option<[u8; SLOTS]> {
        let mut heads = self.chosen().map(|slot| self.pair(slot).head);
        let (first, second) = (heads.next()?, heads.next());
        let lowest = heads.chain(second).fold(first, u64::min);
        (Some(first) != second).then(|| cpu::sort_spread(&self.slots.heads, self.chosen, lowest))?
    }

    fn prefetch_records(&self, lines: &LeafLines) {
        self.chosen()
            .for_each(|slot| lines.memory.prefetch_far(self.reference(slot).at(), 2));
    }

    fn chosen(&self) -> impl Iterator<Item = u8> + use<> {
        bits(self.chosen).map(|slot| slot as u8)
    }

    fn read_keys(&mut self, lines: &LeafLines) -> Result<()> {
        self.keys.clear();
        self.keys.reserve(
            self.chosen()
                .map(|slot| self.reference(slot).key_len() + 8)
                .sum(),
        );
        self.key_starts.resize(SLOTS, 0);
        for slot in self.chosen() {
            self.key_starts[usize::from(slot)] = self.keys.len() as u32;
            self.layout
                .read_wide_key(lines.memory, self.pair(slot), &mut self.keys)?;
        }
        Ok(())
    }

    /// Confirms the wide keys that were read from the records of these slots.
    #[inline(never)]
    pub fn confirm(&self, memory: &Memory, slots: &[u8]) -> Result<()> {
        if self.key_starts.is_empty() {
            return Ok(());
        }
        (slots.iter()).try_for_each(|&slot| {
            confirm::sorted_key(memory, self.pair(slot).value, self.wide_key(slot))
        })
    }

    pub fn header(&self) -> Header {
        Header::in_pair(self.pair(0))
    }

    /// The slots that were read, in key order.
    #[inline]
    pub fn slots(&self) -> &[u8] {
        &self.order[..self.chosen.count_ones() as usize]
    }

    #[inline]
    pub fn pair(&self, slot: u8) -> Pair {
        self.slots.pair(slot)
    }

    #[inline]
    fn reference(&self, slot: u8) -> Reference {
        Reference(self.pair(slot).value)
    }

    #[inline]
    fn wide_key(&self, slot: u8) -> &[u8] {
        &self.keys[self.key_starts[usize::from(slot)] as usize..][..self.reference(slot).key_len()]
    }

    /// A slot's key. One that comes from the head is put into `buffer`.
    #[inline]
    pub fn key<'a>(&'a self, slot: u8, buffer: &'a mut [u8; 8]) -> &'a [u8] {
        if !self.key_starts.is_empty() {
            return self.wide_key(slot);
        }
        *buffer = self.pair(slot).head.to_be_bytes();
        let len = (self.layout.narrow_width).unwrap_or_else(|| self.reference(slot).key_len());
        &buffer[..len.min(8)]
    }

    /// How a slot's key compares with `key`.
    #[inline]
    pub fn compare(&self, slot: u8, key: &[u8]) -> Ordering {
        self.pair(slot)
            .head
            .cmp(&slot::head(key))
            .then_with(|| self.key(slot, &mut [0; 8]).cmp(key))
    }

    fn sort(&mut self) {
        let rough = match self.layout.is_wide() {
            true => cpu::sort_roughly(&self.heads_behind_shared_prefix(), self.chosen),
            false => cpu::sort_spread(&self.slots.heads, self.chosen, self.header().low_key.0),
        };
        self.order = rough.unwrap_or_else(|| {
            let mut order = [0; SLOTS];
            let count = order
                .iter_mut()
                .zip(self.chosen())
                .map(|(place, slot)| *place = slot)
                .count();
            order[..count].sort_unstable_by(|&a, &b| self.compare(a, self.key(b, &mut [0; 8])));
            order
        });
    }

    fn heads_behind_shared_prefix(&self) -> [u64; SLOTS] {
        let keys = self.chosen().map(|slot| self.wide_key(slot));
        let shared = keys
            .reduce(|shared, key| &shared[..slot::common_prefix(shared, key)])
            .map_or(0, <[u8]>::len);
        let mut heads = [0; SLOTS];
        self.chosen()
            .for_each(|slot| heads[usize::from(slot)] = slot::head(&self.wide_key(slot)[shared..]));
        heads
    }

    /// The order with its crit bits, or `None` if two entries have the same key.
    pub fn key_order(&self) -> Option<KeyOrder> {
        let (mut order, mut before) = (KeyOrder::EMPTY, None);
        for &slot in self.slots() {
            let bit = before.replace(slot).map_or(Some(CritBit(0)), |before| {
                CritBit::between(self.key(before, &mut [0; 8]), self.key(slot, &mut [0; 8]))
            });
            order.push(slot, bit?);
        }
        Some(order)
    }
}
