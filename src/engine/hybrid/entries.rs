//! The entries of one leaf, copied out and sorted.
//!
//! They are sorted by their heads first. Records are read only for the keys that the heads do not
//! tell apart, unless the caller wants them all.

use std::cmp::Ordering;
use std::ops::{Range, RangeInclusive};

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
    /// The slots whose wide keys were read from their records, those keys, and where each starts.
    keyed: u64,
    keys: Vec<u8>,
    key_starts: [u32; SLOTS],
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
            keyed: 0,
            keys: Vec::new(),
            key_starts: [0; SLOTS],
        }
    }

    /// Reads and sorts the entries in `slots` whose heads are in `heads`, with their whole keys.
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
            self.prefetch_records(lines.memory, self.chosen);
        }
        self.sort_heads();
        if self.layout.is_wide() {
            self.read_keys(lines.memory, self.chosen)?;
        }
        self.break_ties(lines.memory, 0..self.slots().len())
    }

    /// Reads the entries in `slots`, and sorts them by their heads alone.
    pub fn read_heads(&mut self, lines: &LeafLines, slots: u64) -> Result<()> {
        self.copy(lines, slots)?;
        self.sort_heads();
        Ok(())
    }

    #[inline]
    fn copy(&mut self, lines: &LeafLines, slots: u64) -> Result<()> {
        (self.chosen, self.keyed) = (slots, 0);
        self.keys.clear();
        cpu::with_extensions(
            #[inline(always)]
            || lines.copy(&mut self.slots, self.reads_ahead),
        )
        .map_err(|line| lines.damage(line))
    }

    fn sort_heads(&mut self) {
        let floor = match self.layout.is_wide() {
            true => bits(self.chosen)
                .map(|slot| self.slots.heads[slot])
                .min()
                .unwrap_or(0),
            false => self.header().low_key.0,
        };
        if let Some(order) = cpu::sort_spread(&self.slots.heads, self.chosen, floor) {
            self.order = order;
            return;
        }
        (self.order.iter_mut().zip(bits(self.chosen)))
            .for_each(|(place, slot)| *place = slot as u8);
        self.sort_from(0, 0..self.slots().len());
    }

    /// Sorts some ranks by the eight bytes at `depth`. Of equals, a key that ends there comes first.
    fn sort_from(&mut self, depth: usize, ranks: Range<usize>) {
        let mut sort_keys = [0u128; SLOTS];
        let sort_keys = &mut sort_keys[..ranks.len()];
        for (sort_key, &slot) in sort_keys.iter_mut().zip(&self.order[ranks.clone()]) {
            let (word, len) = self.piece(slot, depth);
            *sort_key = u128::from(word) << 64 | (len as u128) << 8 | u128::from(slot);
        }
        sort_keys.sort_unstable();
        (self.order[ranks].iter_mut().zip(sort_keys))
            .for_each(|(slot, sort_key)| *slot = *sort_key as u8);
    }

    /// The eight bytes of a key at `depth`, and how many it has from there on, up to nine.
    #[inline(always)]
    fn piece(&self, slot: u8, depth: usize) -> (u64, usize) {
        let word = match depth {
            0 => self.pair(slot).head,
            _ => slot::head(&self.wide_key(slot)[depth..]),
        };
        (
            word,
            (self.reference(slot).key_len() * usize::from(self.layout.is_wide()) - depth).min(9),
        )
    }

    /// The ranks from `first` on whose keys have the same eight bytes at `depth`.
    #[inline]
    fn tie_from(&self, first: usize, end: usize, depth: usize) -> Range<usize> {
        let word = self.piece(self.order[first], depth).0;
        let tied = |&&slot: &&u8| self.piece(slot, depth).0 == word;
        first..first + 1 + self.order[first + 1..end].iter().take_while(tied).count()
    }

    /// The ranks around this one that have its head.
    pub fn tie_around(&self, rank: usize) -> Range<usize> {
        let tied = |&&slot: &&u8| self.pair(slot).head == self.pair(self.order[rank]).head;
        let first = rank - self.order[..rank].iter().rev().take_while(tied).count();
        self.tie_from(first, self.slots().len(), 0)
    }

    /// Finishes the sort among these ranks, which begin and end with a whole tie.
    pub fn break_ties(&mut self, memory: &Memory, ranks: Range<usize>) -> Result<()> {
        if !self.layout.is_wide() {
            return Ok(());
        }
        let (mut tied, mut first) = (0, ranks.start);
        while first < ranks.end {
            let tie = self.tie_from(first, ranks.end, 0);
            first = tie.end;
            if tie.len() > 1 {
                let long = self.order[tie]
                    .iter()
                    .filter(|&&slot| self.piece(slot, 0).1 > 8);
                tied = long.fold(tied, |mask, slot| mask | 1 << slot);
            }
        }
        if tied != 0 {
            self.prefetch_records(memory, tied & !self.keyed);
            self.read_keys(memory, tied & !self.keyed)?;
            self.sort_ties(0, ranks);
        }
        Ok(())
    }

    /// Sorts each tie at `depth` by what follows the bytes that its keys share.
    fn sort_ties(&mut self, depth: usize, mut ranks: Range<usize>) {
        while !ranks.is_empty() {
            let mut tie = self.tie_from(ranks.start, ranks.end, depth);
            ranks.start = tie.end;
            // Those that end within the eight bytes are in their places already.
            tie.start +=
                self.order[tie.clone()].partition_point(|&slot| self.piece(slot, depth).1 <= 8);
            if tie.len() > 1 {
                let keys = self.order[tie.clone()]
                    .iter()
                    .map(|&slot| &self.wide_key(slot)[depth..]);
                let shared = keys.reduce(|shared, key| &shared[..slot::common_prefix(shared, key)]);
                let deeper = depth + shared.map_or(0, <[u8]>::len);
                // The keys differ there or end, so any tie that remains is a smaller one.
                self.sort_from(deeper, tie.clone());
                self.sort_ties(deeper, tie);
            }
        }
    }

    fn prefetch_records(&self, memory: &Memory, slots: u64) {
        bits(slots).for_each(|slot| {
            // A short value is read too, for the checksum.
            let reference = self.reference(slot as u8);
            memory.prefetch_far(reference.at(), if reference.key_len() > 24 { 3 } else { 2 });
        });
    }

    fn read_keys(&mut self, memory: &Memory, slots: u64) -> Result<()> {
        let lengths = bits(slots).map(|slot| self.reference(slot as u8).key_len() + 8);
        self.keys
            .reserve(lengths.sum::<usize>() + confirm::SHORT_VALUE_BYTES);
        for slot in bits(slots) {
            self.key_starts[slot] = self.keys.len() as u32;
            confirm::read_key(self.layout, memory, self.pair(slot as u8), &mut self.keys)?;
            self.keyed |= 1 << slot;
        }
        Ok(())
    }

    pub fn header(&self) -> Header {
        self.slots.header()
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

    /// A slot's key or, if its record was not read, what the head has of it, in `buffer`. That is
    /// enough to separate it from a neighbour with which it does not tie.
    #[inline]
    pub fn key<'a>(&'a self, slot: u8, buffer: &'a mut [u8; 8]) -> &'a [u8] {
        if self.keyed >> slot & 1 != 0 {
            return self.wide_key(slot);
        }
        *buffer = self.pair(slot).head.to_be_bytes();
        let len = (self.layout.narrow_width).unwrap_or_else(|| self.reference(slot).key_len());
        &buffer[..len.min(8)]
    }

    /// How a slot's key compares with `key`.
    #[inline]
    pub fn compare(&self, slot: u8, key: &[u8]) -> Ordering {
        (self.pair(slot).head.cmp(&slot::head(key)))
            .then_with(|| self.key(slot, &mut [0; 8]).cmp(key))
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
