//! New entries that wait in DRAM to be merged into the leaves, and the log that makes them durable.
//!
//! No new key is in both the buffer and a leaf, except while a merge is under way. So an update or a
//! remove can change the one place where its key is, and needs no space. Under `buffered=all` the
//! buffer also has [changes](super::deferred) to keys that are in the leaves.
//!
//! The log is a list of chunks of [rows](super::log_slot). A row has a sealed word with its generation << 3 and the
//! live ones of its slots, a word that links the chunk in its first row, and the slots. One
//! commit of the anchor's generation empties the whole log. Under `buffered=all` the generation is
//! shifted by 6, over three more bits for the slots that outdate an entry of a leaf.

use std::collections::BTreeMap;
use std::ops::{RangeBounds, RangeInclusive};

use super::Btree;
use super::anchor::{self, Anchor};
use super::commit::{Records, commit};
use super::key::{KeyedValue, SortKey};
use super::log_slot::{self, CHUNK_BYTES, LogSlot};
use super::node::Node;
use crate::engine::embedded::Embedded;
use crate::engine::slot::{Pair, Reference};
use crate::engine::slot_words::SlotWords;
use crate::error::Result;
use crate::heap::{MarkBitmap, NODE_ALIGN, Writer};
use crate::memory::Memory;
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, Offset};

/// The most slots of a row.
const ROW_SLOTS: u64 = 3;
const STATE: usize = 0;
const NEXT: usize = 1;
/// The bits that a generation and the slots' states have between them.
const STATE_BITS: u64 = 47;

/// What a slot of the log is to do to the leaves. The numbers are its bits in the state, for the
/// first slot of a row: one says that it has a value, and one that a leaf has the key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Insert = 1,
    Remove = 1 << ROW_SLOTS,
    Update = 1 << ROW_SLOTS | 1,
}

impl Intent {
    /// How many entries it adds to those of the leaves.
    fn added(self) -> i64 {
        match self {
            Self::Insert => 1,
            Self::Update => 0,
            Self::Remove => -1,
        }
    }
}

/// A live slot of the log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Logged {
    pub word: u64,
    pub intent: Intent,
    place: LogSlot,
}

/// How far a row's generation is shifted.
fn slot_bits(tree: &Btree) -> u64 {
    ROW_SLOTS << u8::from(tree.config.buffers_all)
}

impl LogSlot {
    fn bits(self, intent: Intent) -> u64 {
        (intent as u64) << (self.word() / 2 - 1)
    }

    fn intent_in(self, live: u64) -> Option<Intent> {
        let mut intents = [Intent::Update, Intent::Insert, Intent::Remove].into_iter();
        intents.find(|&intent| live & self.bits(intent) == self.bits(intent))
    }
}

fn records_of(tree: &Btree, word: u64, intent: Intent) -> Records {
    match intent {
        Intent::Remove => Records::Durable,
        Intent::Insert | Intent::Update => tree.new_records(word),
    }
}

#[derive(Default)]
pub(super) struct Buffer {
    pub entries: BTreeMap<SortKey, Logged>,
    /// Those of them that are embedded.
    embedded: BTreeMap<LogSlot, Box<Embedded>>,
    /// The inserts less the removes.
    pub added: i64,
    /// The slots whose keys cannot be read. They stay in the log, so it is never emptied.
    damaged: Vec<(SlotWords, Intent)>,
    /// How many more writes go straight to the leaves, since a merge has failed.
    pub bypasses: usize,
    free: Vec<LogSlot>,
    chunks: Vec<Offset>,
    generation: u64,
}

impl Buffer {
    /// Reads the log, and claims its chunks but not the records of its entries.
    pub fn read(tree: &Btree, anchor: Anchor, reached: &mut MarkBitmap) -> Result<Self> {
        let (memory, line) = (tree.memory(), anchor.line(tree, Purpose::Log)?);
        let mut buffer = Self {
            generation: line.sealed(anchor::GENERATION)?,
            ..Self::default()
        };
        let mut chunk = Offset(line.sealed(anchor::CHUNKS)?);
        // Slots that shared a record could have its key copied without end.
        let mut records = MarkBitmap::new(memory);
        while !chunk.is_none() {
            reached.claim(memory, chunk, CHUNK_BYTES)?;
            let next = Node::open(memory, chunk, LINE_BYTES, Purpose::Log)?.sealed(NEXT)?;
            for place in LogSlot::all_in(tree, chunk).rev() {
                let row = place.row(tree)?;
                let Some(intent) = place.intent_in(buffer.live_in(tree, &row)?) else {
                    buffer.free.push(place);
                    continue;
                };
                let pair = row.pair(place.word())?;
                let words = row.with_tail(tree.layout, place.word(), pair);
                tree.claim_value(&mut records, chunk, pair.value)?;
                let Some(KeyedValue { key, .. }) =
                    KeyedValue::read_if_intact(tree.layout, memory, &words)?
                else {
                    buffer.damaged.push((words, intent));
                    if intent == Intent::Remove
                        && tree.layout.has_record(pair.value)
                        && reached.is_claimed(Reference(pair.value).at())
                    {
                        continue;
                    }
                    tree.claim_value(reached, chunk, pair.value)?;
                    continue;
                };
                let malformed = key.head & tree.layout.unused_head_bits() != 0;
                if malformed || buffer.note(key, words, intent, place).is_some() {
                    return Err(row.corrupt("the entry log holds a key twice, or a malformed one"));
                }
            }
            buffer.chunks.push(chunk);
            chunk = Offset(next);
        }
        buffer.chunks.reverse();
        match buffer.generation < 1 << (STATE_BITS - slot_bits(tree)) {
            true => Ok(buffer),
            false => Err(line.corrupt("the entry log's generation is out of range")),
        }
    }

    /// Fails if a slot that is `wanted` has a key that cannot be read.
    #[inline]
    pub fn ensure_sound(&self, memory: &Memory, wanted: impl Fn(&Pair) -> bool) -> Result<()> {
        match self.damaged.iter().find(|(words, _)| wanted(&words.pair)) {
            Some((
                SlotWords {
                    embedded: Some(entry),
                    ..
                },
                _,
            )) => entry.verify(memory),
            Some((SlotWords { pair, .. }, _)) => {
                Err(memory.corrupt(Reference(pair.value).at(), "a record fails its checksum"))
            }
            None => Ok(()),
        }
    }

    fn live_in(&self, tree: &Btree, row: &Node) -> Result<u64> {
        let state = row.sealed(STATE)?;
        match state >> slot_bits(tree) {
            generation if generation > self.generation => {
                Err(row.corrupt("a line of the entry log is ahead of its anchor"))
            }
            generation if generation < self.generation => Ok(0),
            _ => Ok(state % (1 << slot_bits(tree))),
        }
    }

    fn toggle(&self, tree: &Btree, row: &mut Node, bits: u64) -> Result<()> {
        let live = self.live_in(tree, row)? ^ bits;
        row.draft_sealed(STATE, self.generation << slot_bits(tree) | live);
        Ok(())
    }

    /// Returns what the key had before.
    fn note(
        &mut self,
        key: SortKey,
        words: SlotWords,
        intent: Intent,
        place: LogSlot,
    ) -> Option<Logged> {
        let word = words.pair.value;
        match words.embedded {
            Some(entry) => self.embedded.insert(place, entry),
            None => self.embedded.remove(&place),
        };
        let old = self.entries.insert(
            key,
            Logged {
                word,
                intent,
                place,
            },
        );
        self.added += intent.added() - old.map_or(0, |old| old.intent.added());
        old
    }

    fn forget(&mut self, key: &SortKey) {
        if let Some(old) = self.entries.remove(key) {
            self.added -= old.intent.added();
            self.embedded.remove(&old.place);
            self.free.push(old.place);
        }
    }

    /// The words of the slot that it has for `key`.
    pub fn words(&self, key: &SortKey, slot: Logged) -> SlotWords {
        let (head, value) = (key.head, slot.word);
        SlotWords {
            pair: Pair { head, value },
            embedded: self.embedded.get(&slot.place).cloned(),
        }
    }

    pub fn entry(&self, key: &SortKey, slot: Logged) -> KeyedValue {
        KeyedValue::new(key.clone(), self.words(key, slot))
    }

    pub fn has_same_slots(&self, other: &Self) -> bool {
        self.entries == other.entries && self.embedded == other.embedded
    }

    /// The slots in a range of keys whose intents are `wanted`, in key order.
    pub fn slots(
        &self,
        keys: impl RangeBounds<SortKey>,
        wanted: impl Fn(Intent) -> bool,
    ) -> impl Iterator<Item = (KeyedValue, Intent)> {
        let slots = (self.entries.range(keys)).filter(move |(_, slot)| wanted(slot.intent));
        slots.map(|(key, &slot)| (self.entry(key, slot), slot.intent))
    }

    pub fn inserts(&self) -> Vec<KeyedValue> {
        let inserts = self.slots(.., |intent| intent == Intent::Insert);
        inserts.map(|(entry, _)| entry).collect()
    }

    /// The updates and removes.
    pub fn changes(&self, keys: impl RangeBounds<SortKey>) -> Vec<(KeyedValue, Intent)> {
        self.slots(keys, |intent| intent != Intent::Insert)
            .collect()
    }

    /// The inserts and updates.
    pub fn values(&self) -> impl Iterator<Item = KeyedValue> {
        (self.slots(.., |intent| intent != Intent::Remove)).map(|(entry, _)| entry)
    }

    /// The updates and removes, whether or not their keys can be read.
    pub fn outdating(&self) -> impl Iterator<Item = SlotWords> {
        let sound = (self.slots(.., |_| true)).map(|(entry, intent)| (entry.words(), intent));
        let slots = sound.chain(self.damaged.iter().cloned());
        slots.filter_map(|(words, intent)| (intent != Intent::Insert).then_some(words))
    }

    /// An estimate.
    pub fn dram_bytes(&self) -> u64 {
        let entries = self.entries.len() * size_of::<(SortKey, Logged)>() * 3 / 2;
        let each = size_of::<(LogSlot, Box<Embedded>)>() * 3 / 2 + size_of::<Embedded>();
        (entries + self.embedded.len() * each + self.free.capacity() * size_of::<LogSlot>()) as u64
    }

    fn add_chunk(&mut self, tree: &Btree, writer: &mut Writer, anchor: Anchor) -> Result<LogSlot> {
        let (undo, mut head) = (anchor.undo(tree)?, anchor.line(tree, Purpose::Log)?);
        let at = writer.allocate(CHUNK_BYTES, NODE_ALIGN)?;
        let mut chunk = Node::fresh(tree.memory(), at, CHUNK_BYTES, Purpose::Log)?;
        for row in log_slot::rows(tree) {
            chunk.draft_sealed(row + STATE, 0);
        }
        chunk.draft_sealed(NEXT, self.chunks.last().map_or(0, |next| next.0));
        head.draft_sealed(anchor::CHUNKS, at.0);
        commit(undo, &[chunk, head], Records::Durable);
        self.chunks.push(at);
        self.free.extend(LogSlot::all_in(tree, at).rev());
        Ok(self.free[self.free.len() - 1])
    }

    pub fn insert(
        &mut self,
        tree: &Btree,
        writer: &mut Writer,
        anchor: Anchor,
        entry: &KeyedValue,
        intent: Intent,
    ) -> Result<()> {
        let place = match self.free.last() {
            Some(&place) => place,
            None => self.add_chunk(tree, writer, anchor)?,
        };
        let mut row = place.row(tree)?;
        let words = entry.words();
        row.draft_slot(tree.layout, place.word(), &words, false);
        self.toggle(tree, &mut row, place.bits(intent))?;
        commit(
            anchor.undo(tree)?,
            &[row],
            records_of(tree, entry.value, intent),
        );
        self.free.pop();
        self.note(entry.key.clone(), words, intent, place);
        Ok(())
    }

    /// Gives a key that is in the buffer another value and intent, or takes it out of the log.
    pub fn change(
        &mut self,
        tree: &Btree,
        anchor: Anchor,
        key: &SortKey,
        change: Option<(SlotWords, Intent)>,
    ) -> Result<()> {
        let Some(&Logged {
            intent: old, place, ..
        }) = self.entries.get(key)
        else {
            return Ok(());
        };
        let (undo, mut row) = (anchor.undo(tree)?, place.row(tree)?);
        if let Some((words, intent)) = change {
            row.draft_value(tree.layout, place.word(), &words);
            if intent != old {
                self.toggle(tree, &mut row, place.bits(old) ^ place.bits(intent))?;
            }
            commit(undo, &[row], records_of(tree, words.pair.value, intent));
            self.note(key.clone(), words, intent, place);
        } else {
            self.toggle(tree, &mut row, place.bits(old))?;
            commit(undo, &[row], Records::Durable);
            self.forget(key);
        }
        Ok(())
    }

    /// Removes the keys in a range with a flush for each row that has any, and gives their value words.
    /// All of them are inserts.
    pub fn remove_range(
        &mut self,
        tree: &Btree,
        anchor: Anchor,
        keys: RangeInclusive<&SortKey>,
    ) -> Result<Vec<u64>> {
        let doomed = self.entries.range::<SortKey, _>(keys);
        let mut doomed =
            Vec::from_iter(doomed.map(|(key, slot)| (slot.place, key.clone(), slot.word)));
        doomed.sort_unstable_by_key(|&(place, ..)| place);
        for slots in doomed.chunk_by(|a, b| a.0.row_at() == b.0.row_at()) {
            let mut row = slots[0].0.row(tree)?;
            let bits = slots.iter().map(|(place, ..)| place.bits(Intent::Insert));
            self.toggle(tree, &mut row, bits.sum())?;
            commit(anchor.undo(tree)?, &[row], Records::Durable);
            slots.iter().for_each(|(_, key, _)| self.forget(key));
        }
        Ok(Vec::from_iter(doomed.into_iter().map(|(.., word)| word)))
    }

    /// Forgets every entry, now that the leaves have them all.
    pub fn reset(&mut self, tree: &Btree, anchor: Anchor) -> Result<()> {
        let mut line = anchor.line(tree, Purpose::Log)?;
        line.draft_sealed(anchor::GENERATION, self.generation + 1);
        commit(anchor.undo(tree)?, &[line], Records::Durable);
        self.generation += 1;
        self.entries.clear();
        self.embedded.clear();
        self.added = 0;
        self.free.clear();
        self.free.extend(
            self.chunks
                .iter()
                .flat_map(|&chunk| LogSlot::all_in(tree, chunk))
                .rev(),
        );
        Ok(())
    }
}
