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
//! durable in order, so one flush does; `Options::strict` does not rely on that.
//!
//! [`Extensions::unpack_slots`] knows this layout too.

use remanent_sys::cpu::Extensions;

use crate::checksum;
use crate::engine::slot::Pair;
use crate::memory::Span;
use crate::offset::{LINE_WORDS, Line};

pub(super) const SLOTS: usize = 3;

const COMMIT: usize = 0;
const HEADS: usize = 1;
const CELLS: usize = 4;
const LIVE_MASK: u64 = 0b111;
/// Slot `i` uses cell `i`.
const FIRST_CELLS: u64 = (0b10_01_00) << SLOTS;

/// A line that has passed its checksum.
#[derive(Clone, Copy)]
pub(super) struct SlotLine<'a> {
    span: Span<'a>,
    /// The low half of the commit word.
    state: u64,
}

/// For each slot of a leaf, which of the leaf's words is its key word.
pub(super) const KEY_WORDS: [u8; 64] = {
    let (mut words, mut slot) = ([0; 64], 0);
    while slot < words.len() {
        words[slot] = (slot / SLOTS * LINE_WORDS + HEADS + slot % SLOTS) as u8;
        slot += 1;
    }
    words
};

#[inline(always)]
fn cell(state: u64, slot: usize) -> usize {
    (state >> (SLOTS + 2 * slot)) as usize % 4
}

/// What the checksum of a line in `state` covers of its slots: zeroes for one that is not live.
#[inline(always)]
fn covered(span: Span, state: u64) -> [Pair; SLOTS] {
    covered_of(
        #[inline(always)]
        |index| span.peek(index),
        state,
    )
}

#[inline(always)]
fn covered_of(word: impl Fn(usize) -> u64, state: u64) -> [Pair; SLOTS] {
    #[inline(always)]
    fn pair(word: &impl Fn(usize) -> u64, state: u64, slot: usize) -> Pair {
        let live = 0u64.wrapping_sub(state >> slot & 1);
        Pair {
            head: word(HEADS + slot) & live,
            value: word(CELLS + cell(state, slot)) & live,
        }
    }
    [
        pair(&word, state, 0),
        pair(&word, state, 1),
        pair(&word, state, 2),
    ]
}

#[inline(always)]
fn sealed(span: Span, state: u64, [a, b, c]: [Pair; SLOTS]) -> u64 {
    let words = [
        span.at().0,
        state,
        a.head,
        a.value,
        b.head,
        b.value,
        c.head,
        c.value,
    ];
    u64::from(checksum::crc32c(!0, &words)) << 32 | state
}

/// The value word that goes with a key word, if their line passes its checksum. Reading it is not watched.
#[inline(always)]
pub(super) fn try_value(cpu: Extensions, span: Span, key_word: usize) -> Option<u64> {
    let words = cpu.unpack_slots(span.unwatched_line()?);
    let [state, a, b, c, _, x, y, z] = words;
    let sum = cpu.crc32c(!0, &[span.at().0, state, a, x, b, y, c, z]);
    checksum::agree(sum, (span.peek(COMMIT) >> 32) as u32).then(|| words[CELLS + key_word % 4])
}

/// The commit word that puts a line into `state`.
#[inline(always)]
fn commit_word(span: Span, state: u64) -> u64 {
    sealed(span, state, covered(span, state))
}

impl<'a> SlotLine<'a> {
    /// `None` if the line fails its checksum.
    #[inline(always)]
    pub fn read(span: Span<'a>) -> Option<Self> {
        span.touch();
        Self::read_all(span).map(|(line, _)| line)
    }

    /// For a line that has been touched. Also gives the slots, with zeroes for those that are not live.
    #[inline(always)]
    pub fn read_all(span: Span<'a>) -> Option<(Self, [Pair; SLOTS])> {
        let stored = span.peek(COMMIT);
        let state = u64::from(stored as u32);
        let pairs = covered(span, state);
        checksum::agree(sealed(span, state, pairs), stored).then_some((Self { span, state }, pairs))
    }

    /// Slot 0 of a line that would pass its checksum with one bit flipped. No two such bits can.
    pub fn mended_first_pair(span: Span) -> Option<Pair> {
        let words: Line = span.load();
        (0..64 * words.len()).find_map(|bit| {
            let word = |index: usize| words[index] ^ u64::from(index == bit / 64) << (bit % 64);
            let state = u64::from(word(COMMIT) as u32);
            let pairs = covered_of(word, state);
            (sealed(span, state, pairs) == word(COMMIT)).then_some(pairs[0])
        })
    }

    /// Stores a line that nothing refers to yet, without flushing it. The slots of `live` are
    /// filled from `pairs`.
    #[inline(always)]
    pub fn format(span: Span, pairs: &[Pair; SLOTS], live: u64) {
        for (slot, pair) in pairs.iter().enumerate() {
            span.store(HEADS + slot, pair.head);
            span.store(CELLS + slot, pair.value);
        }
        span.store(COMMIT, commit_word(span, FIRST_CELLS | live));
    }

    /// A bit for each slot that the commit word marks: the live ones, and dead ones not yet cleared.
    #[inline(always)]
    pub fn stored(&self) -> u64 {
        self.state & LIVE_MASK
    }

    /// Whether the slots have a cell each. Only a forged line passes its checksum without.
    pub fn is_well_formed(&self) -> bool {
        let cells = (0..SLOTS).fold(0u32, |cells, slot| cells | 1 << cell(self.state, slot));
        cells.count_ones() == SLOTS as u32 && self.state >> (3 * SLOTS) == 0
    }

    #[inline(always)]
    pub fn pair(&self, slot: usize) -> Pair {
        Pair {
            head: self.span.peek(HEADS + slot),
            value: self.span.peek(CELLS + cell(self.state, slot)),
        }
    }

    /// Durably fills a slot, and keeps only the slots of `live` beside it.
    #[inline(always)]
    #[track_caller]
    pub fn insert(self, slot: usize, pair: Pair, live: u64) {
        if self.stored() >> slot & 1 != 0 {
            // A dead entry is here, and the checksum must let go of it before it is overwritten.
            self.commit(self.state, live);
            self.persist_if_strict();
        }
        self.span.store(HEADS + slot, pair.head);
        self.span.store(CELLS + cell(self.state, slot), pair.value);
        self.persist_if_strict();
        self.commit(self.state, live | 1 << slot);
        self.span.persist();
    }

    /// Fills slots that the commit word does not mark. That is durable after the next fence.
    pub fn add(self, pairs: &[Option<Pair>; SLOTS]) {
        let mut stored = self.stored();
        for (slot, pair) in pairs.iter().enumerate() {
            if let Some(pair) = pair {
                self.span.store(HEADS + slot, pair.head);
                self.span.store(CELLS + cell(self.state, slot), pair.value);
                stored |= 1 << slot;
            }
        }
        self.persist_if_strict();
        self.retain(stored);
    }

    /// Durably gives a live slot a new value word, and keeps only the slots of `live`.
    #[inline(always)]
    #[track_caller]
    pub fn update(self, slot: usize, value: u64, live: u64) {
        let state = self.state;
        let spare = cell(state, 0) ^ cell(state, 1) ^ cell(state, 2);
        self.span.store(CELLS + spare, value);
        self.persist_if_strict();
        self.commit(
            state ^ ((cell(state, slot) ^ spare) as u64) << (SLOTS + 2 * slot),
            live,
        );
        self.span.persist();
    }

    /// Keeps only the slots of `live`. That is durable after the next fence.
    #[inline(always)]
    #[track_caller]
    pub fn retain(self, live: u64) {
        self.commit(self.state, live);
        self.span.flush();
    }

    /// The commit point of every change to a leaf: a crash leaves the old word and with it the old
    /// entries, or the new word and the new entries.
    #[inline(always)]
    fn commit(&self, cells: u64, live: u64) {
        self.span
            .store(COMMIT, commit_word(self.span, cells & !LIVE_MASK | live));
    }

    /// Makes the stores so far durable before the next, where the line is not trusted to keep their order.
    /// It is one barrier to the test that drops them, wherever it is called from.
    #[inline(always)]
    fn persist_if_strict(&self) {
        if self.span.memory().settings().strict {
            self.span.persist();
        }
    }
}
