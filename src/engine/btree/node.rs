//! A node of the pool, with changes that are drafted in DRAM until they are committed.
//!
//! A drafted word is *guarded* if it means something to the tree as it stands in the pool, so that
//! a crash must not leave it changed alone. The others lie in free slots or in new nodes.

use std::cell::Cell;

use crate::engine::slot::{Pair, bits};
use crate::error::{Error, Result};
use crate::medium::{LINE_BYTES, LINE_WORDS, Memory, Offset, Purpose, Span, checksum};

pub(super) const MAX_LINES: usize = 64;
/// How much of a node starts to load when it is opened.
const PREFETCHED_LINES: u64 = 16;

pub(super) struct Node<'a> {
    span: Span<'a>,
    words: usize,
    purpose: Purpose,
    /// Whether nothing in the pool refers to the node yet.
    fresh: bool,
    /// The lines that have been counted as read.
    seen: Cell<u64>,
    /// The lines that have a draft.
    drafted: u64,
    drafts: Vec<Draft>,
}

#[derive(Clone, Copy, Default)]
struct Draft {
    words: [u64; LINE_WORDS],
    written: u8,
    guarded: u8,
}

/// One line of a node that has drafted words.
#[derive(Clone, Copy)]
pub(super) struct DraftLine<'a> {
    pub span: Span<'a>,
    pub purpose: Purpose,
    words: &'a [u64; LINE_WORDS],
    pub guarded: u8,
    pub unguarded: u8,
}

impl DraftLine<'_> {
    /// Stores the drafted words that `mask` names.
    pub fn store(&self, mask: u8) {
        bits(mask.into()).for_each(|index| self.span.store(index, self.words[index]));
    }
}

impl<'a> Node<'a> {
    pub fn open(memory: &'a Memory, at: Offset, bytes: u64, purpose: Purpose) -> Result<Self> {
        if !at.0.is_multiple_of(LINE_BYTES) {
            return Err(memory.corrupt(at, "a node is misaligned"));
        }
        memory.prefetch(at, (bytes / LINE_BYTES).min(PREFETCHED_LINES));
        let words = bytes as usize / 8;
        Ok(Self {
            span: memory.span(at, words)?,
            words,
            purpose,
            fresh: false,
            seen: Cell::new(0),
            drafted: 0,
            drafts: Vec::new(),
        })
    }

    /// A node that has just been allocated.
    pub fn fresh(memory: &'a Memory, at: Offset, bytes: u64, purpose: Purpose) -> Result<Self> {
        Ok(Self {
            fresh: true,
            ..Self::open(memory, at, bytes, purpose)?
        })
    }

    pub fn at(&self) -> Offset {
        self.span.at()
    }

    pub fn corrupt(&self, cause: &'static str) -> Error {
        self.span.memory().corrupt(self.at(), cause)
    }

    /// A word as drafted, or else as stored. Each line counts as read once.
    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let (line, word) = (index / LINE_WORDS, index % LINE_WORDS);
        if self.drafted >> line & 1 != 0 && self.drafts[line].written >> word & 1 != 0 {
            return self.drafts[line].words[word];
        }
        if self.seen.get() >> line & 1 == 0 {
            self.seen.set(self.seen.get() | 1 << line);
            self.span.part(line * LINE_WORDS, LINE_WORDS).touch();
        }
        self.span.peek(index)
    }

    /// Drafts a word. A guarded one that the pool has already is not written again.
    #[inline]
    pub fn draft(&mut self, index: usize, word: u64, guarded: bool) {
        let guarded = guarded && !self.fresh;
        let differs = !guarded || self.span.peek(index) != word;
        if self.drafts.is_empty() {
            self.drafts = vec![Draft::default(); self.words / LINE_WORDS];
        }
        let (line, bit) = (index / LINE_WORDS, 1 << (index % LINE_WORDS));
        let draft = &mut self.drafts[line];
        draft.words[index % LINE_WORDS] = word;
        draft.written = draft.written & !bit | if differs { bit } else { 0 };
        draft.guarded = draft.guarded & !bit | if differs && guarded { bit } else { 0 };
        self.drafted |= 1 << line;
    }

    /// Drafts a word that needs no guard, unless the node has it already or any word will do.
    ///
    /// A new node gets every such word: what free space seems to hold may not be durable.
    pub fn draft_hint(&mut self, index: usize, word: Option<u64>) {
        if self.fresh || word.is_some_and(|word| self.get(index) != word) {
            self.draft(index, word.unwrap_or(0), false);
        }
    }

    #[inline]
    pub fn pair(&self, index: usize) -> Pair {
        Pair {
            head: self.get(index),
            value: self.get(index + 1),
        }
    }

    #[inline]
    pub fn draft_pair(&mut self, index: usize, pair: Pair, guarded: bool) {
        self.draft(index, pair.head, guarded);
        self.draft(index + 1, pair.value, guarded);
    }

    #[inline]
    pub fn sealed(&self, index: usize) -> Result<u64> {
        checksum::unseal(self.at() + index as u64 * 8, self.get(index))
            .ok_or_else(|| self.corrupt("a node's header fails its checksum"))
    }

    pub fn draft_sealed(&mut self, index: usize, value: u64) {
        self.draft(
            index,
            checksum::seal(self.at() + index as u64 * 8, value),
            true,
        );
    }

    pub fn drafted_lines(&self) -> impl Iterator<Item = DraftLine<'_>> {
        bits(self.drafted)
            .filter(|&line| self.drafts[line].written != 0)
            .map(|line| {
                let draft = &self.drafts[line];
                DraftLine {
                    span: self.span.part(line * LINE_WORDS, LINE_WORDS),
                    purpose: self.purpose,
                    words: &draft.words,
                    guarded: draft.guarded,
                    unguarded: draft.written & !draft.guarded,
                }
            })
    }
}
