//! The records behind slots and low keys: making, finding, claiming and freeing them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::embedded::Embedded;
use super::slot::{self, LowKey, Pair, Probe, Reference, SlotLayout};
use super::{Chunk, KeyBuf};
use crate::checksum::word_of;
use crate::error::Result;
use crate::heap::{BLOCK_ALIGN, MarkBitmap, Need, Record, Writer};
use crate::limits::MAX_KEY_BYTES;
use crate::memory::Memory;
use crate::offset::Offset;

impl SlotLayout {
    /// The value word for an entry. If it refers to a record, that has been flushed but not fenced.
    #[inline]
    #[track_caller]
    pub(super) fn make_value(
        self,
        writer: &mut Writer,
        probe: &Probe,
        value: &[u8],
    ) -> Result<u64> {
        if self.inline_width.is_some() {
            return Ok(word_of(value));
        }
        let record = Record::create(writer, self.recorded(probe.key), value)?;
        Ok(Reference::new(record.at(), probe.tag).0)
    }

    /// Frees the record behind a value word, if there is one. A damaged one is left where it is.
    pub fn free_value(self, memory: &Memory, writer: &mut Writer, word: u64) {
        if self.has_record(word) {
            match Reference(word).open(memory) {
                Ok(record) => record.free(writer),
                Err(_) => writer.note_leak(),
            }
        }
    }

    /// The record behind the value word of a slot with the probe's head, if it is the probe's.
    pub(super) fn record_of<'a>(
        self,
        memory: &'a Memory,
        probe: &Probe,
        word: u64,
    ) -> Result<Option<Record<'a>>> {
        let reference = Reference(word);
        if reference.tag() != probe.tag {
            return Ok(None);
        }
        memory.prefetch(reference.at(), 4);
        let record = reference.open(memory)?;
        if record.compare_key(self.recorded(probe.key)).is_eq() {
            return Ok(Some(record));
        }
        // Another key with the same hash, unless it is this key damaged.
        record.verify().map(|()| None)
    }

    /// The low key for `key`. If that takes a record, it has been flushed but not fenced.
    #[track_caller]
    pub(super) fn make_low_key(self, writer: &mut Writer, key: &[u8]) -> Result<LowKey> {
        if !self.is_wide() {
            return Ok(LowKey(slot::head(key)));
        }
        Ok(LowKey(
            Reference::new(Record::create(writer, key, &[])?.at(), slot::tag(key)).0,
        ))
    }

    pub(super) fn free_low_key(self, memory: &Memory, writer: &mut Writer, low_key: LowKey) {
        match self.low_key_record(memory, low_key) {
            Ok(record) => _ = record.map(|record| record.free(writer)),
            Err(_) => writer.note_leak(),
        }
    }

    /// Verifies the low key of the node at `at`, claims its record, and returns its key.
    pub(super) fn claim_low_key(
        self,
        memory: &Memory,
        reached: &mut MarkBitmap,
        at: Offset,
        low_key: LowKey,
    ) -> Result<KeyBuf> {
        if let Some(record) = self.low_key_record(memory, low_key)? {
            record.claim(reached)?;
            record.verify()?;
        }
        let key = self.read_low_key(memory, low_key)?;
        let sound = if self.is_wide() {
            key.len() <= MAX_KEY_BYTES
        } else {
            slot::head(&key) == low_key.0
        };
        if sound {
            Ok(key)
        } else {
            Err(memory.corrupt(at, "a low key is malformed"))
        }
    }

    /// Claims the record of a live slot in the node at `at`, and returns its key's length.
    pub(super) fn claim_value(
        self,
        memory: &Memory,
        reached: &mut MarkBitmap,
        at: Offset,
        word: u64,
    ) -> Result<usize> {
        if self.is_embedded(word) {
            return self.embedded_key_len(memory, at, word);
        }
        let record = self.value_record(memory, at, word)?;
        // No key confirms the reference, and a damaged one would have a write free another index's block.
        if reached.is_for_one_index && !self.is_wide() {
            record.verify()?;
        }
        record.claim(reached)?;
        Ok(Reference(word).key_len())
    }

    /// The record of a live slot in the node at `at`, for a caller that does not trust the slot.
    #[inline]
    pub(super) fn value_record(self, memory: &Memory, at: Offset, word: u64) -> Result<Record<'_>> {
        match self.is_well_formed(word) {
            true => Reference(word).open(memory),
            false => Err(memory.corrupt(at, "a slot is malformed")),
        }
    }

    /// The length of the wide key of an embedded entry in the node at `at`.
    pub(super) fn embedded_key_len(self, memory: &Memory, at: Offset, word: u64) -> Result<usize> {
        match self.has_sound_lengths(word) {
            true => Ok(Reference(self.tag_in(word)).key_len()),
            false => Err(memory.corrupt(at, "a slot is malformed")),
        }
    }

    /// Whether a live slot can have this value word.
    #[inline]
    pub(super) fn is_well_formed(self, word: u64) -> bool {
        match self.is_wide() {
            _ if self.is_embedded(word) => self.has_sound_lengths(word),
            true => Reference(word).key_len() <= MAX_KEY_BYTES,
            false => self.inline_width.is_some() || Reference(word).tag() == 0,
        }
    }

    /// Appends the wide key of a slot, and verifies it against the slot.
    #[inline(always)]
    pub(super) fn read_wide_key(
        self,
        memory: &Memory,
        pair: Pair,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (reference, start) = (Reference(pair.value), out.len());
        reference.open(memory)?.read_key(out);
        let key = &out[start..];
        if slot::tag(key) != reference.tag() || slot::head(key) != pair.head {
            return Err(memory.corrupt(reference.at(), "a record's key does not match its slot"));
        }
        Ok(())
    }

    /// Copies slots, each with its entry if that is embedded and its key if that is wide, into an empty
    /// chunk until it is full, and returns how many.
    pub(super) fn copy_out<'a>(
        self,
        memory: &Memory,
        slots: impl ExactSizeIterator<Item = (Pair, Option<&'a Embedded>, &'a [u8])>,
        chunk: &mut Chunk,
    ) -> Result<usize> {
        let count = slots.len();
        if let Some(widths) = self.narrow_width.zip(self.inline_width) {
            chunk.fill_with_words(widths, slots.map(|(pair, ..)| (pair.head, pair.value)));
            return Ok(count);
        }
        for (copied, (pair, embedded, wide)) in slots.enumerate() {
            if chunk.is_full() {
                return Ok(copied);
            }
            let (start, head) = (chunk.bytes.len(), pair.head.to_be_bytes());
            let key = self.narrow_width.map_or(wide, |width| &head[..width]);
            chunk.bytes.extend_from_slice(key);
            match embedded {
                Some(entry) => entry.read_value(memory, &mut chunk.bytes)?,
                None => (Reference(pair.value).open(memory)?)
                    .read_value(self.recorded(key), &mut chunk.bytes)?,
            }
            chunk.add(start, key.len());
        }
        Ok(count)
    }
}

/// For batches, which make their records before they commit and their slots afterwards.
impl SlotLayout {
    /// The bytes of the record that an entry takes, if any.
    pub fn record_bytes(self, key: &[u8], value: &[u8]) -> u64 {
        match self.inline_width.is_some() || self.embeds(key, value) {
            true => 0,
            false => Record::bytes_for(self.recorded(key).len(), value.len()),
        }
    }

    /// The value word for an entry. Its record has been flushed but not fenced.
    #[track_caller]
    pub fn prepare_value(self, writer: &mut Writer, key: &[u8], value: &[u8]) -> Result<u64> {
        if self.inline_width.is_some() {
            return Ok(word_of(value));
        }
        if self.embeds(key, value) {
            return Ok(self.embedded_word(key, value));
        }
        let record = Record::create_in_pieces(writer, self.recorded(key), value)?;
        Ok(Reference::new(record.at(), self.probe(key).tag).0)
    }

    /// The value word for an entry that is to be embedded.
    #[inline(never)]
    pub fn embedded_word(self, key: &[u8], value: &[u8]) -> u64 {
        Embedded::new(&self.probe(key), value).pair().value
    }

    /// Claims the record behind a prepared word unless a slot has, and then appends a wide key.
    pub fn claim_prepared(
        self,
        memory: &Memory,
        reached: &mut MarkBitmap,
        word: u64,
        key: &mut Vec<u8>,
    ) -> Result<bool> {
        let (at, start) = (Reference(word).at(), key.len());
        if reached.is_claimed(at) {
            return Ok(false);
        }
        let record = self.value_record(memory, at, word)?;
        record.claim(reached)?;
        record.read_key(key);
        match !self.is_wide() || slot::tag(&key[start..]) == Reference(word).tag() {
            true => Ok(true),
            false => Err(memory.corrupt(at, "a record's key does not match its slot")),
        }
    }
}

/// The length of the longest key that a map has had, and so of any low key that it can need.
#[derive(Default)]
pub(crate) struct LongestKey(AtomicUsize);

impl LongestKey {
    /// The most that so many low keys can take.
    pub(super) fn low_keys(&self, layout: SlotLayout, count: u64) -> Need {
        Need::new(
            count * u64::from(layout.is_wide()),
            Record::bytes_for(self.0.load(Relaxed), 0),
            BLOCK_ALIGN,
        )
    }

    pub(super) fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn note(&self, len: usize) {
        if len > self.0.load(Relaxed) {
            self.0.fetch_max(len, Relaxed);
        }
    }
}
