//! New entries that wait in DRAM to be merged into the leaves, and the log that makes them durable.
//!
//! No key is in both the buffer and a leaf, except while a merge is under way. So an update or a
//! remove changes the one place where its key is, and needs no space.
//!
//! The log is a list of chunks of lines. A line has a sealed word with its generation << 3 and the
//! live ones of its three slots, a word that links the chunk in its first line, and the slots. One
//! commit of the anchor's generation empties the whole log.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::Btree;
use super::anchor::{self, Anchor};
use super::commit::{Records, commit};
use super::key::{KeyedValue, SortKey};
use super::node::Node;
use crate::engine::slot::{Pair, Reference};
use crate::error::Result;
use crate::heap::{MarkBitmap, NODE_ALIGN, Writer};
use crate::memory::Memory;
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset};

pub(super) const CHUNK_BYTES: u64 = 1024;
pub(super) const CHUNK_ENTRIES: u64 = CHUNK_BYTES / LINE_BYTES * LINE_SLOTS;
const LINE_SLOTS: u64 = 3;
const STATE: usize = 0;
const NEXT: usize = 1;

/// The offset of a slot of the log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct LogSlot(Offset);

impl LogSlot {
    fn all_in(chunk: Offset) -> impl DoubleEndedIterator<Item = Self> {
        let places = (0..CHUNK_BYTES / 16).filter(|pair| pair % 4 != 0);
        places.map(move |pair| Self(chunk + pair * 16))
    }

    fn line(self, tree: &Btree) -> Result<Node<'_>> {
        Node::open(
            tree.memory(),
            Offset(self.0.0 - self.0.0 % LINE_BYTES),
            LINE_BYTES,
            Purpose::Log,
        )
    }

    fn word(self) -> usize {
        (self.0.0 % LINE_BYTES / 8) as usize
    }

    fn bit(self) -> u64 {
        1 << (self.word() / 2 - 1)
    }
}

#[derive(Default)]
pub(super) struct Buffer {
    /// Each key's value word and place.
    pub entries: BTreeMap<SortKey, (u64, LogSlot)>,
    /// The slots whose keys cannot be read. They stay in the log, so it is never emptied.
    damaged: Vec<Pair>,
    /// How many more inserts go straight to the leaves, since a merge has failed.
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
            for place in LogSlot::all_in(chunk).rev() {
                let line = place.line(tree)?;
                if buffer.live_in(&line)? & place.bit() == 0 {
                    buffer.free.push(place);
                    continue;
                }
                let pair = line.pair(place.word())?;
                tree.claim_value(&mut records, chunk, pair.value)?;
                let Some(KeyedValue { key, value }) =
                    KeyedValue::read_if_intact(tree.layout, memory, pair)?
                else {
                    tree.claim_value(reached, chunk, pair.value)?;
                    buffer.damaged.push(pair);
                    continue;
                };
                let malformed = key.head & tree.layout.unused_head_bits() != 0;
                if malformed || buffer.entries.insert(key, (value, place)).is_some() {
                    return Err(line.corrupt("the entry log holds a key twice, or a malformed one"));
                }
            }
            buffer.chunks.push(chunk);
            chunk = Offset(next);
        }
        buffer.chunks.reverse();
        match buffer.generation < 1 << 44 {
            true => Ok(buffer),
            false => Err(line.corrupt("the entry log's generation is out of range")),
        }
    }

    /// Fails if a slot that is `wanted` has a key that cannot be read.
    #[inline]
    pub fn ensure_sound(&self, memory: &Memory, wanted: impl Fn(&Pair) -> bool) -> Result<()> {
        match self.damaged.iter().find(|pair| wanted(pair)) {
            Some(pair) => {
                Err(memory.corrupt(Reference(pair.value).at(), "a record fails its checksum"))
            }
            None => Ok(()),
        }
    }

    fn live_in(&self, line: &Node) -> Result<u64> {
        let state = line.sealed(STATE)?;
        match state >> LINE_SLOTS {
            generation if generation > self.generation => {
                Err(line.corrupt("a line of the entry log is ahead of its anchor"))
            }
            generation if generation < self.generation => Ok(0),
            _ => Ok(state % (1 << LINE_SLOTS)),
        }
    }

    fn toggle(&self, line: &mut Node, place: LogSlot) -> Result<()> {
        let live = self.live_in(line)? ^ place.bit();
        line.draft_sealed(STATE, self.generation << LINE_SLOTS | live);
        Ok(())
    }

    pub fn to_vec(&self) -> Vec<KeyedValue> {
        let entry = |(key, &(value, _)): (&SortKey, &(u64, LogSlot))| KeyedValue {
            key: key.clone(),
            value,
        };
        self.entries.iter().map(entry).collect()
    }

    /// An estimate.
    pub fn dram_bytes(&self) -> u64 {
        let entries = self.entries.len() * size_of::<(SortKey, u64, LogSlot)>() * 3 / 2;
        (entries + self.free.capacity() * size_of::<LogSlot>()) as u64
    }

    fn add_chunk(&mut self, tree: &Btree, writer: &mut Writer, anchor: Anchor) -> Result<LogSlot> {
        let (undo, mut head) = (anchor.undo(tree)?, anchor.line(tree, Purpose::Log)?);
        let at = writer.allocate(CHUNK_BYTES, NODE_ALIGN)?;
        let mut chunk = Node::fresh(tree.memory(), at, CHUNK_BYTES, Purpose::Log)?;
        for line in (0..CHUNK_BYTES as usize / 8).step_by(LINE_WORDS) {
            chunk.draft_sealed(line + STATE, 0);
        }
        chunk.draft_sealed(NEXT, self.chunks.last().map_or(0, |next| next.0));
        head.draft_sealed(anchor::CHUNKS, at.0);
        commit(undo, &[chunk, head], Records::Durable);
        self.chunks.push(at);
        self.free.extend(LogSlot::all_in(at).rev());
        Ok(self.free[self.free.len() - 1])
    }

    pub fn insert(
        &mut self,
        tree: &Btree,
        writer: &mut Writer,
        anchor: Anchor,
        entry: &KeyedValue,
    ) -> Result<()> {
        let place = match self.free.last() {
            Some(&place) => place,
            None => self.add_chunk(tree, writer, anchor)?,
        };
        let mut line = place.line(tree)?;
        line.draft_pair(place.word(), entry.pair(), false);
        self.toggle(&mut line, place)?;
        commit(anchor.undo(tree)?, &[line], tree.new_records());
        self.free.pop();
        self.entries.insert(entry.key.clone(), (entry.value, place));
        Ok(())
    }

    /// Gives a key that is in the buffer another value word, or removes it.
    pub fn change(
        &mut self,
        tree: &Btree,
        anchor: Anchor,
        key: &SortKey,
        value: Option<u64>,
    ) -> Result<()> {
        let Some(&(_, place)) = self.entries.get(key) else {
            return Ok(());
        };
        let (undo, mut line) = (anchor.undo(tree)?, place.line(tree)?);
        if let Some(value) = value {
            line.draft(place.word() + 1, value, true);
            commit(undo, &[line], tree.new_records());
            self.entries.insert(key.clone(), (value, place));
        } else {
            self.toggle(&mut line, place)?;
            commit(undo, &[line], Records::Durable);
            self.entries.remove(key);
            self.free.push(place);
        }
        Ok(())
    }

    /// Removes the keys in a range with a flush for each line that has any, and gives their value words.
    pub fn remove_range(
        &mut self,
        tree: &Btree,
        anchor: Anchor,
        keys: RangeInclusive<&SortKey>,
    ) -> Result<Vec<u64>> {
        let doomed = self.entries.range::<SortKey, _>(keys);
        let mut doomed =
            Vec::from_iter(doomed.map(|(key, &(word, place))| (place, key.clone(), word)));
        doomed.sort_unstable_by_key(|(place, ..)| place.0);
        for slots in doomed.chunk_by(|a, b| a.0.0.0 / LINE_BYTES == b.0.0.0 / LINE_BYTES) {
            let mut line = slots[0].0.line(tree)?;
            let live =
                (slots.iter()).fold(self.live_in(&line)?, |live, (place, ..)| live ^ place.bit());
            line.draft_sealed(STATE, self.generation << LINE_SLOTS | live);
            commit(anchor.undo(tree)?, &[line], Records::Durable);
            for (place, key, _) in slots {
                self.entries.remove(key);
                self.free.push(*place);
            }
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
        self.free.clear();
        self.free.extend(
            self.chunks
                .iter()
                .flat_map(|&chunk| LogSlot::all_in(chunk))
                .rev(),
        );
        Ok(())
    }
}
