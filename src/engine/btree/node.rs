//! A node of the pool, with changes that are drafted in DRAM until they are committed.
//!
//! A drafted word is *guarded* if it means something to the tree as it stands in the pool, so that
//! a crash must not leave it changed alone. The others lie in free slots or in new nodes.

use std::cell::Cell;

use super::Btree;
use super::checks::NodeChecks;
use crate::checksum;
use crate::engine::embedded::PAIR_WORDS;
use crate::engine::node_list::NodeList;
use crate::engine::slot::{Pair, SlotLayout, bits};
use crate::engine::slot_words::SlotWords;
use crate::error::{Error, Result};
use crate::heap::MAX_TAGGED_LINES;
use crate::memory::{Memory, Span};
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset};

pub(super) const MAX_LINES: usize = MAX_TAGGED_LINES;
/// How much of a node starts to load when it is opened.
const PREFETCHED_LINES: u64 = 16;

pub(super) struct Node<'a> {
    span: Span<'a>,
    words: usize,
    purpose: Purpose,
    /// Whether nothing in the pool refers to the node yet.
    fresh: bool,
    /// The lines that have been counted as read.
    counted: Cell<u64>,
    /// The lines that have a draft.
    drafted: u64,
    drafts: Vec<Draft>,
    /// The anchor and the log have none.
    checks: Option<NodeChecks<'a>>,
    /// False while the tree is being opened, since its nodes are only then given their bits.
    is_verified: bool,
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
    checks: Option<NodeChecks<'a>>,
}

impl DraftLine<'_> {
    /// Stores the drafted words that `mask` names.
    pub fn store(&self, mask: u8) {
        for index in bits(mask.into()) {
            (self.checks).inspect(|checks| checks.set(index, self.words[index]));
            self.span.store(index, self.words[index]);
        }
    }
}

impl<'a> Node<'a> {
    #[inline(always)]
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
            counted: Cell::new(0),
            drafted: 0,
            drafts: Vec::new(),
            checks: None,
            is_verified: false,
        })
    }

    /// A node that has just been allocated.
    pub fn fresh(memory: &'a Memory, at: Offset, bytes: u64, purpose: Purpose) -> Result<Self> {
        Ok(Self {
            fresh: true,
            ..Self::open(memory, at, bytes, purpose)?
        })
    }

    /// A leaf or inner node, whose words are held to their check bits.
    #[inline(always)]
    pub fn checked(tree: &'a Btree, at: Offset, purpose: Purpose) -> Result<Self> {
        let mut node = Self::open(tree.memory(), at, tree.node_bytes(), purpose)?;
        let tags = tree.heap.line_tags.of(at, node.words / LINE_WORDS);
        remanent_sys::cpu::prefetch(tags.as_ptr());
        (node.checks, node.is_verified) = (Some(NodeChecks(tags)), tree.is_open);
        Ok(node)
    }

    /// A leaf or inner node that has just been allocated.
    pub fn fresh_checked(tree: &'a Btree, at: Offset, purpose: Purpose) -> Result<Self> {
        let mut node = Self::checked(tree, at, purpose)?;
        node.checks.inspect(|checks| checks.reset());
        (node.fresh, node.is_verified) = (true, false);
        Ok(node)
    }

    /// While the tree is being opened, gives the node the check bits of its present words.
    pub fn adopt(&self) {
        if let Some(checks) = self.checks.filter(|_| !self.is_verified) {
            (0..self.words).for_each(|index| checks.set(index, self.span.peek(index)));
        }
    }

    pub fn at(&self) -> Offset {
        self.span.at()
    }

    pub fn corrupt(&self, cause: &'static str) -> Error {
        self.span.memory().corrupt(self.at(), cause)
    }

    /// A word as drafted, or else as stored, which is verified.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Result<u64> {
        if let Some(word) = self.drafted_word(index) {
            return Ok(word);
        }
        let word = self.stored_word(index);
        match self.checks {
            Some(checks) if self.is_verified && !checks.agree(index, word) => {
                Err(self.damage(index))
            }
            _ => Ok(word),
        }
    }

    #[cold]
    fn damage(&self, index: usize) -> Error {
        let cause = "a word of a node has changed since the pool was opened";
        (self.span.memory()).corrupt(self.at() + index as u64 * 8, cause)
    }

    #[inline(always)]
    fn drafted_word(&self, index: usize) -> Option<u64> {
        let (line, word) = (index / LINE_WORDS, index % LINE_WORDS);
        (self.drafted >> line & 1 != 0 && self.drafts[line].written >> word & 1 != 0)
            .then(|| self.drafts[line].words[word])
    }

    /// Each line counts as read once.
    #[inline(always)]
    fn stored_word(&self, index: usize) -> u64 {
        let line = index / LINE_WORDS;
        if self.counted.get() >> line & 1 == 0 {
            self.counted.set(self.counted.get() | 1 << line);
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
        if self.fresh || word.is_some_and(|word| !self.get(index).is_ok_and(|had| had == word)) {
            self.draft(index, word.unwrap_or(0), false);
        }
    }

    #[inline]
    pub fn pair(&self, index: usize) -> Result<Pair> {
        Ok(Pair {
            head: self.get(index)?,
            value: self.get(index + 1)?,
        })
    }

    #[inline]
    pub fn draft_pair(&mut self, index: usize, pair: Pair, guarded: bool) {
        self.draft(index, pair.head, guarded);
        self.draft(index + 1, pair.value, guarded);
    }

    /// The slot from word `index` on, which has this pair.
    #[inline]
    pub fn with_tail(&self, layout: SlotLayout, index: usize, pair: Pair) -> SlotWords {
        let tail = |offset| self.tail_word(index + PAIR_WORDS + offset);
        SlotWords::read(layout, Offset(self.at().0 + index as u64 * 8), pair, tail)
    }

    /// It is not held to its check bits. Its entry has a checksum, and so damage costs only that entry.
    #[inline]
    fn tail_word(&self, index: usize) -> u64 {
        self.drafted_word(index)
            .unwrap_or_else(|| self.stored_word(index))
    }

    /// Drafts the tail of the slot from word `index` on. Of a `live` slot, the words that its stored entry
    /// uses are guarded. The others are always written: what they seem to hold may not be durable.
    #[inline]
    fn draft_tail(&mut self, layout: SlotLayout, index: usize, tail: &[u64], live: bool) {
        if tail.is_empty() {
            return;
        }
        let used = usize::from(live) * layout.tail_len(self.span.peek(index + 1));
        for (offset, &word) in tail.iter().enumerate() {
            self.draft(index + PAIR_WORDS + offset, word, offset < used);
        }
    }

    #[inline]
    pub fn draft_slot(&mut self, layout: SlotLayout, index: usize, words: &SlotWords, live: bool) {
        self.draft_pair(index, words.pair, live);
        self.draft_tail(layout, index, words.tail(), live);
    }

    /// Gives a live slot the words of another entry with the same key.
    pub fn draft_value(&mut self, layout: SlotLayout, index: usize, words: &SlotWords) {
        self.draft(index + 1, words.pair.value, true);
        self.draft_tail(layout, index, words.tail(), true);
    }

    #[inline]
    pub fn sealed(&self, index: usize) -> Result<u64> {
        checksum::unseal(self.at() + index as u64 * 8, self.get(index)?)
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
                    checks: self.checks.map(|checks| checks.of_line(line)),
                }
            })
    }
}
