//! One cache line of a leaf: three slots and their commit word.
//!
//! | Word | Holds |
//! |---|---|
//! | 0 | bits 0 to 2: which slots are live; 3 to 8: each slot's cell; 32 to 63: the checksum |
//! | 1 to 3 | the slots' key words |
//! | 4 to 7 | four cells for the three value words, so that an update has one to spare |
//!
//! The checksum covers the line's offset, the low half of the commit word and the live slots. Every
//! change stores what is not yet covered, and then the commit word. Stores to one line become
//! durable in order, so one flush does; the strict protocol does not rely on that.

use super::key::Pair;
use crate::error::Result;
use crate::medium::{LINE_WORDS, Line, Memory, Offset, Span, checksum};

pub(super) const SLOTS: usize = 3;

const COMMIT: usize = 0;
const HEADS: usize = 1;
const CELLS: usize = 4;
const LIVE_MASK: u64 = 0b111;
/// Slot `i` uses cell `i`.
const FIRST_CELLS: u64 = (0b10_01_00) << SLOTS;

/// A copy of a line that has passed its checksum.
#[derive(Clone, Copy)]
pub(super) struct SlotLine<'a> {
    memory: &'a Memory,
    span: Span<'a>,
    words: Line,
}

#[inline]
fn cell(state: u64, slot: usize) -> usize {
    (state >> (SLOTS + 2 * slot)) as usize % 4
}

/// The commit word that puts a line of `words` into `state`.
#[inline(always)]
fn commit_word(at: Offset, state: u64, words: &Line) -> u64 {
    let live = |slot: usize| 0u64.wrapping_sub(state >> slot & 1);
    let head = |slot: usize| words[HEADS + slot] & live(slot);
    let value = |slot: usize| words[CELLS + cell(state, slot)] & live(slot);
    let covered = [
        at.0,
        state,
        head(0),
        value(0),
        head(1),
        value(1),
        head(2),
        value(2),
    ];
    u64::from(checksum::crc32c(!0, &covered)) << 32 | state
}

impl<'a> SlotLine<'a> {
    #[inline(always)]
    pub fn read(memory: &'a Memory, span: Span<'a>) -> Result<Self> {
        let line = Self {
            memory,
            span,
            words: span.load(),
        };
        if !checksum::agree(
            commit_word(span.at(), line.state(), &line.words),
            line.words[COMMIT],
        ) {
            return Err(memory.corrupt(span.at(), "a line of a leaf fails its checksum"));
        }
        Ok(line)
    }

    /// Stores a line that nothing refers to yet, without flushing it.
    #[inline]
    pub fn format(span: Span, pairs: &[Pair]) {
        let mut words = [0; LINE_WORDS];
        for (slot, pair) in pairs.iter().enumerate().take(SLOTS) {
            (words[HEADS + slot], words[CELLS + slot]) = (pair.head, pair.value);
            span.store(HEADS + slot, pair.head);
            span.store(CELLS + slot, pair.value);
        }
        span.store(
            COMMIT,
            commit_word(span.at(), FIRST_CELLS | ((1 << pairs.len()) - 1), &words),
        );
    }

    #[inline]
    fn state(&self) -> u64 {
        u64::from(self.words[COMMIT] as u32)
    }

    /// A bit for each slot that the pool calls live. Some of them may be dead.
    #[inline]
    pub fn live(&self) -> u64 {
        self.state() & LIVE_MASK
    }

    /// Whether the slots have a cell each. Only a forged line passes its checksum without.
    pub fn is_well_formed(&self) -> bool {
        let cells = (0..SLOTS).fold(0u32, |cells, slot| cells | 1 << cell(self.state(), slot));
        cells.count_ones() == SLOTS as u32 && self.state() >> (3 * SLOTS) == 0
    }

    #[inline]
    pub fn pair(&self, slot: usize) -> Pair {
        Pair {
            head: self.words[HEADS + slot],
            value: self.words[CELLS + cell(self.state(), slot)],
        }
    }

    /// Durably fills a slot, and keeps only the slots of `live` beside it.
    #[inline]
    #[track_caller]
    pub fn insert(mut self, slot: usize, pair: Pair, live: u64) {
        if self.live() >> slot & 1 != 0 {
            // A dead entry is here, and the checksum must let go of it before it is overwritten.
            self.commit(self.state(), live);
            self.order_release();
        }
        self.store(HEADS + slot, pair.head);
        self.store(CELLS + cell(self.state(), slot), pair.value);
        self.order_payload();
        self.commit(self.state(), live | 1 << slot);
        self.span.persist();
    }

    /// Durably gives a live slot a new value word, and keeps only the slots of `live`.
    #[inline]
    #[track_caller]
    pub fn update(mut self, slot: usize, value: u64, live: u64) {
        let state = self.state();
        let spare = cell(state, 0) ^ cell(state, 1) ^ cell(state, 2);
        self.store(CELLS + spare, value);
        self.order_payload();
        self.commit(
            state ^ ((cell(state, slot) ^ spare) as u64) << (SLOTS + 2 * slot),
            live,
        );
        self.span.persist();
    }

    /// Keeps only the slots of `live`. That is durable after the next fence.
    #[inline]
    #[track_caller]
    pub fn retain(mut self, live: u64) {
        self.commit(self.state(), live);
        self.span.flush();
    }

    #[inline]
    fn store(&mut self, index: usize, word: u64) {
        self.words[index] = word;
        self.span.store(index, word);
    }

    /// The commit point of every change to a leaf: a crash leaves the old word and with it the old
    /// entries, or the new word and the new entries.
    #[inline]
    fn commit(&mut self, cells: u64, live: u64) {
        self.store(
            COMMIT,
            commit_word(self.span.at(), cells & !LIVE_MASK | live, &self.words),
        );
    }

    #[inline]
    fn order_release(&self) {
        if self.memory.settings().strict {
            self.span.persist();
        }
    }

    #[inline]
    fn order_payload(&self) {
        if self.memory.settings().strict {
            self.span.persist();
        }
    }
}
