//! All the words of a slot, wherever its value is: in the value word, in a record, or
//! [embedded](super::embedded). It is what `vlab`, `nv` and the B+-trees find, move and write.

use super::embedded::{Embedded, PAIR_WORDS};
use super::node_list::NodeList;
use super::slot::{Pair, Probe, Reference, SlotLayout};
use super::write::with_new_record;
use super::{Found, Precondition, SlotWrite, WriteOutcome, confirm};
use crate::error::Result;
use crate::heap::{Record, Writer};
use crate::memory::{Memory, Span};
use crate::offset::{LINE_WORDS, Offset};

#[derive(Clone, PartialEq)]
pub(super) struct SlotWords {
    pub pair: Pair,
    pub embedded: Option<Box<Embedded>>,
}

/// For an entry that is not embedded.
impl From<Pair> for SlotWords {
    #[inline(always)]
    fn from(pair: Pair) -> Self {
        let embedded = None;
        Self { pair, embedded }
    }
}

impl SlotWords {
    /// For an entry that its map [embeds](SlotLayout::embeds).
    #[inline(never)]
    pub fn embedding(probe: &Probe, value: &[u8]) -> Self {
        let entry = Embedded::new(probe, value);
        Self {
            pair: entry.pair(),
            embedded: Some(Box::new(entry)),
        }
    }

    /// Completes the pair of the slot at `at`. `tail` gives the words behind that.
    #[inline(always)]
    pub fn read(layout: SlotLayout, at: Offset, pair: Pair, tail: impl Fn(usize) -> u64) -> Self {
        let is_embedded = layout.is_embedded(pair.value);
        let embedded = is_embedded.then(|| Embedded::read(layout, at, pair, tail));
        Self { pair, embedded }
    }

    /// The same for the slot at word `first` of a node that has been counted as read.
    #[inline(always)]
    pub fn peek(layout: SlotLayout, node: Span, first: usize, pair: Pair) -> Self {
        let tail = |index| node.peek(first + PAIR_WORDS + index);
        Self::read(layout, Offset(node.at().0 + 8 * first as u64), pair, tail)
    }

    /// The same where only the pair's line has been counted.
    #[inline(always)]
    pub fn load(layout: SlotLayout, node: Span, first: usize, pair: Pair) -> Self {
        let start = first + PAIR_WORDS;
        let end = start + layout.tail_len(pair.value);
        let uncounted = start.next_multiple_of(LINE_WORDS);
        if uncounted < end {
            node.part(uncounted, end - uncounted).touch();
        }
        Self::peek(layout, node, first, pair)
    }

    /// The words of the tail that are in use.
    #[inline(always)]
    pub fn tail(&self) -> &[u64] {
        self.embedded.as_ref().map_or(&[], |entry| entry.tail())
    }

    /// Stores the words from word `first` of a node on, and says how many they are.
    #[inline(always)]
    pub fn store(&self, node: Span, first: usize) -> usize {
        node.store(first, self.pair.head);
        node.store(first + 1, self.pair.value);
        for (index, &word) in (first + PAIR_WORDS..).zip(self.tail()) {
            node.store(index, word);
        }
        PAIR_WORDS + self.tail().len()
    }

    /// Appends a wide key, held to the slot and confirmed.
    #[inline]
    pub fn read_key(&self, layout: SlotLayout, memory: &Memory, out: &mut Vec<u8>) -> Result<()> {
        if let Some(entry) = &self.embedded {
            return entry.read_confirmed_key(memory, out);
        }
        let start = out.len();
        layout.read_wide_key(memory, self.pair, out)?;
        confirm::sorted_key(memory, self.pair.value, &out[start..])
    }

    /// Verifies whatever of the entry has a checksum of its own.
    pub fn verify(&self, layout: SlotLayout, memory: &Memory) -> Result<()> {
        match (&self.embedded, layout.inline_width) {
            (Some(entry), _) => entry.verify(memory),
            (None, None) => Reference(self.pair.value).open(memory)?.verify(),
            (None, Some(_)) => Ok(()),
        }
    }
}

impl SlotWrite<'_> {
    /// What the slot is to hold, unless this is a remove.
    #[inline]
    pub(super) fn words(&self, layout: SlotLayout, probe: &Probe) -> Option<SlotWords> {
        let (head, value) = (probe.head, self.word?);
        Some(match layout.is_embedded(value) {
            true => SlotWords::embedding(probe, self.value),
            false => Pair { head, value }.into(),
        })
    }
}

/// [`with_new_record`], for an engine that makes none for an entry that it embeds.
#[inline(always)]
#[track_caller]
pub(super) fn with_new_slot(
    map: &impl NodeList,
    writer: &mut Writer,
    probe: &Probe,
    value: Option<&[u8]>,
    change: impl FnOnce(&mut Writer, Option<&SlotWords>) -> Result<WriteOutcome>,
) -> Result<WriteOutcome> {
    let (_, layout, longest_key) = map.parts();
    if let Some(value) = value.filter(|value| layout.embeds(probe.key, value)) {
        longest_key.note(probe.key.len());
        writer.enter()?;
        return change(writer, Some(&SlotWords::embedding(probe, value)));
    }
    with_new_record(map, writer, probe, value, |writer, word| {
        let head = probe.head;
        let words = word.map(|value| Pair { head, value }.into());
        change(writer, words.as_ref())
    })
}

/// The live entry of a key that was looked for.
pub(super) struct FoundEntry<'a> {
    pub words: SlotWords,
    pub record: Option<Record<'a>>,
}

impl<'a> FoundEntry<'a> {
    /// The entry of a slot with the probe's head, if it is the probe's. `whole` reads all of the slot.
    #[inline(always)]
    pub fn of(
        layout: SlotLayout,
        memory: &'a Memory,
        probe: &Probe,
        pair: Pair,
        whole: impl FnOnce() -> SlotWords,
    ) -> Result<Option<Self>> {
        let found = |words, record| Self { words, record };
        if layout.inline_width.is_some() {
            return Ok(Some(found(pair.into(), None)));
        }
        if !layout.is_embedded(pair.value) {
            let record = layout.record_of(memory, probe, pair.value)?;
            return Ok(record.map(|record| found(pair.into(), Some(record))));
        }
        if !layout.is_wide() {
            return Ok(Some(found(whole(), None)));
        }
        if layout.tag_in(pair.value) != probe.tag {
            return Ok(None);
        }
        let (words, mut key) = (whole(), Vec::with_capacity(probe.key.len()));
        words.read_key(layout, memory, &mut key)?;
        Ok((key == probe.key).then(|| found(words, None)))
    }

    /// The answer of a lookup. Without a buffer the value is not copied.
    #[inline(always)]
    pub fn answer(
        &self,
        layout: SlotLayout,
        memory: &Memory,
        key: &[u8],
        buffer: Option<&mut Vec<u8>>,
    ) -> Result<Found> {
        let word = self.words.pair.value;
        match (&self.words.embedded, buffer) {
            (Some(entry), Some(buffer)) => {
                buffer.clear();
                entry.read_value(memory, buffer).map(|()| Found::Buffer)
            }
            (_, buffer) => confirm::found(memory, layout, key, (word, self.record), buffer),
        }
    }
}

impl Precondition<'_> {
    /// Whether the write applies, given the key's entry if the map has one.
    #[inline(always)]
    pub(super) fn is_met_by(
        self,
        layout: SlotLayout,
        memory: &Memory,
        key: &[u8],
        found: Option<&FoundEntry>,
    ) -> Result<bool> {
        if let Self::Holds(Some(expected)) = self
            && let Some(entry) = found.and_then(|found| found.words.embedded.as_ref())
        {
            let mut value = Vec::new();
            return (entry.read_value(memory, &mut value)).map(|()| value == *expected);
        }
        let found = found.map(|found| (found.words.pair.value, found.record));
        self.is_met(layout, key, found)
    }
}
