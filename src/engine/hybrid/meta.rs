//! A leaf's line in DRAM: a fingerprint for each slot, zero if it is free or dead; then the latch,
//! whose payload is the leaf's number; then the LSN of the last change. For wide keys the
//! leaf's [`OrderCache`] follows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use remanent_sys::cpu::{self, Extensions};

use super::child::Child;
use super::geometry::{ENTRY_SLOTS, HEADER_SLOT, LEAF_BYTES, SLOTS};
use super::line;
use super::order_cache::{self, OrderCache};
use crate::engine::latch::Latch;
use crate::engine::slot::{Hash, SlotLayout};
use crate::heap::{Arena, NODE_ALIGN, NodeId};
use crate::memory::{Lsn, Memory};
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset};

const FINGERPRINT_WORDS: usize = SLOTS / 8;
const LATCH: usize = FINGERPRINT_WORDS;
const LSN: usize = FINGERPRINT_WORDS + 1;
const _: () = assert!(LEAF_BYTES == NODE_ALIGN && LSN + 1 == LINE_WORDS);

/// The LSN of a leaf that is cold.
const COLD: Lsn = Lsn(u64::MAX);

pub(super) type Fingerprints = [u8; SLOTS];

/// The DRAM line of a leaf.
#[derive(Clone, Copy)]
pub(super) struct LeafMeta<'a> {
    pub id: NodeId,
    words: &'a [AtomicU64; LINE_WORDS],
}

impl<'a> LeafMeta<'a> {
    /// How the directory refers to the leaf.
    pub fn as_child(self) -> Child {
        Child::leaf(self.id, self.latch().payload())
    }

    #[inline]
    pub fn of(arena: &'a Arena, id: NodeId) -> Self {
        Self {
            id,
            words: arena.node(id),
        }
    }

    /// For an id that may be made of anything.
    #[inline(always)]
    pub fn among(lines: &'a [[AtomicU64; LINE_WORDS]], id: NodeId) -> Option<Self> {
        let words = lines.get(id.0 as usize)?;
        Some(Self { id, words })
    }

    /// How many lines of DRAM a leaf takes.
    #[inline]
    pub fn lines(wide: bool) -> usize {
        1 + usize::from(wide) * order_cache::WORDS / LINE_WORDS
    }

    pub fn create(
        arena: &'a Arena,
        layout: SlotLayout,
        at: Offset,
        fingerprints: &Fingerprints,
        lsn: Lsn,
    ) -> Self {
        let meta = Self::of(arena, arena.allocate(Self::lines(layout.is_wide())));
        let mut held = meta.latch().lock();
        meta.trim_order_cache(arena, layout, 0);
        held.payload = (at.0 / LEAF_BYTES) as u32;
        meta.fill(fingerprints, lsn);
        meta
    }

    /// For a leaf that has not been read. Its latch stays held until it is [warmed](LeafMeta::warm).
    pub fn create_cold(arena: &'a Arena, layout: SlotLayout, at: Offset) -> Self {
        let meta = Self::create(arena, layout, at, &[0; SLOTS], COLD);
        meta.latch().lock().leave_held();
        meta
    }

    /// This and [`LeafMeta::warm`] are for the holder of the directory's mutex.
    pub fn is_cold(self) -> bool {
        self.lsn() == COLD
    }

    pub fn warm(self, fingerprints: &Fingerprints) {
        let _held = self.latch().take_over();
        self.fill(fingerprints, Lsn::DURABLE);
    }

    fn fill(self, fingerprints: &Fingerprints, lsn: Lsn) {
        for (word, fingerprints) in self.words.iter().zip(fingerprints.as_chunks().0) {
            word.store(u64::from_le_bytes(*fingerprints), Relaxed);
        }
        self.set_lsn(lsn);
    }

    pub fn free(self, arena: &Arena, layout: SlotLayout) {
        arena.free(self.id, Self::lines(layout.is_wide()));
    }

    /// For a leaf of wide keys.
    #[inline]
    pub fn order_cache(self, arena: &'a Arena) -> OrderCache<'a> {
        OrderCache(arena.node(NodeId(self.id.0 + 1)))
    }

    /// Must be called, under the latch, whenever the leaf loses entries. `mask` has those that stay.
    #[inline]
    pub fn trim_order_cache(self, arena: &'a Arena, layout: SlotLayout, mask: u64) {
        if layout.is_wide() {
            self.order_cache(arena).retain(mask);
        }
    }

    #[inline]
    pub fn latch(self) -> Latch<'a> {
        Latch(&self.words[LATCH])
    }

    #[inline]
    pub fn at(self) -> Offset {
        Offset(u64::from(self.latch().payload()) * LEAF_BYTES)
    }

    #[inline]
    pub fn lsn(self) -> Lsn {
        Lsn(self.words[LSN].load(Relaxed))
    }

    #[inline]
    pub fn set_lsn(self, lsn: Lsn) {
        self.words[LSN].store(lsn.0, Relaxed);
    }

    /// The entry slots with this fingerprint; for zero, the free ones.
    #[inline]
    pub fn matching(self, fingerprint: u8) -> u64 {
        self.words.first_chunk().map_or(0, |fingerprints| {
            cpu::match_bytes(fingerprints, fingerprint)
        }) & ENTRY_SLOTS
    }

    /// A slot with a hash's fingerprint, if possible from the quarter that it prefers.
    #[inline(always)]
    pub fn likeliest_slot(self, cpu: Extensions, hash: Hash) -> Option<u32> {
        let (fingerprint, quarter) = (hash.fingerprint(), hash.quarter());
        match cpu.match_quarter(self.words, quarter, fingerprint) {
            0 => {
                let all = cpu.match_bytes(self.words.first_chunk()?, fingerprint);
                (all != 0).then(|| all.trailing_zeros())
            }
            nearby => Some(nearby.trailing_zeros() + (quarter * SLOTS / 4) as u32),
        }
    }

    #[inline]
    pub fn free_slots(self) -> u64 {
        self.matching(0)
    }

    /// The slots that hold live entries.
    #[inline]
    pub fn occupied(self) -> u64 {
        self.free_slots() ^ ENTRY_SLOTS
    }

    /// The slots of one line that are live, the header among them.
    #[inline]
    pub fn live_in(self, line: usize) -> u64 {
        (self.occupied() | HEADER_SLOT) >> (line * line::SLOTS) & 0b111
    }

    #[inline]
    pub fn set_fingerprint(self, slot: usize, fingerprint: u8) {
        let (word, shift) = (&self.words[slot / 8], slot % 8 * 8);
        word.store(
            word.load(Relaxed) & !(0xff << shift) | u64::from(fingerprint) << shift,
            Relaxed,
        );
    }

    pub fn fingerprints(self) -> Fingerprints {
        std::array::from_fn(|slot| (self.words[slot / 8].load(Relaxed) >> (slot % 8 * 8)) as u8)
    }

    /// Starts to load the line of the first of `slots`.
    #[inline]
    pub fn prefetch(self, memory: &Memory, slots: u64) {
        if slots != 0 {
            memory.prefetch(
                self.at() + u64::from(slots.trailing_zeros()) / line::SLOTS as u64 * LINE_BYTES,
                1,
            );
        }
    }
}
