//! The slots of an unsorted node with their whole keys, for splitting it and for scanning it.

use std::cmp::Ordering;
use std::ops::Bound::Excluded;
use std::ops::RangeBounds;

use super::slot::{self, Reference, SlotLayout};
use super::slot_words::SlotWords;
use super::{Chunk, Direction, KeyBounds, KeyBuf};
use crate::error::Result;
use crate::memory::Memory;

/// A slot's content with its whole key.
pub(super) struct KeyedSlot {
    pub slot: usize,
    pub words: SlotWords,
    pub key: KeyBuf,
}

impl KeyedSlot {
    #[inline]
    pub fn by_key(&self, other: &Self) -> Ordering {
        (self.words.pair.head.cmp(&other.words.pair.head)).then_with(|| self.key.cmp(&other.key))
    }
}

impl SlotLayout {
    /// Reads and confirms the keys of at most `most` numbered slots.
    #[inline]
    pub(super) fn with_keys(
        self,
        memory: &Memory,
        slots: impl Iterator<Item = (usize, SlotWords)>,
        most: usize,
    ) -> Result<Vec<KeyedSlot>> {
        let (mut entries, mut buffer) = (Vec::with_capacity(most), Vec::new());
        for (slot, words) in slots {
            let key = match self.narrow_width {
                Some(width) => {
                    let mut bytes = [0; _];
                    bytes[..8].copy_from_slice(&words.pair.head.to_be_bytes());
                    KeyBuf::from_buf_and_len(bytes, width)
                }
                None => {
                    buffer.clear();
                    words.read_key(self, memory, &mut buffer)?;
                    KeyBuf::from_slice(&buffer)
                }
            };
            entries.push(KeyedSlot { slot, words, key });
        }
        Ok(entries)
    }

    /// Whether a slot's key, unconfirmed, is below a low key.
    #[inline]
    pub(super) fn is_below(
        self,
        memory: &Memory,
        words: &SlotWords,
        low_key: &[u8],
    ) -> Result<bool> {
        let (pair, head) = (words.pair, slot::head(low_key));
        if pair.head != head || !self.is_wide() {
            return Ok(pair.head < head);
        }
        if let Some(entry) = &words.embedded {
            let mut key = Vec::new();
            entry.read_key(&mut key);
            return Ok(*key < *low_key);
        }
        let record = Reference(pair.value).open(memory)?;
        Ok(record.compare_key(low_key).is_lt())
    }

    /// Fills an empty chunk with a node's entries within `bounds`, in the scan's order, and says whether
    /// it took them all. If not, the chunk says where to go on.
    #[inline]
    pub(super) fn copy_in_order(
        self,
        memory: &Memory,
        entries: &[KeyedSlot],
        (bounds, direction, limit): (KeyBounds, Direction, usize),
        chunk: &mut Chunk,
    ) -> Result<bool> {
        let is_inside = |entry: &&KeyedSlot| RangeBounds::<[u8]>::contains(&bounds, &entry.key[..]);
        let mut order = Vec::with_capacity(entries.len());
        order.extend(entries.iter().filter(is_inside));
        order.sort_unstable_by(|a, b| a.by_key(b));
        if direction == Direction::Backward {
            order.reverse();
        }
        let wanted = (order.iter().take(limit))
            .map(|KeyedSlot { words, key, .. }| (words.pair, words.embedded.as_deref(), &key[..]));
        let copied = self.copy_out(memory, wanted, chunk)?;
        if copied < order.len() {
            chunk.resume = Some(Excluded(order[copied - 1].key.clone()));
        }
        Ok(copied == order.len())
    }

    /// Verifies a node's entries whole, and says whether each of its keys is there only once.
    pub(super) fn are_distinct(self, memory: &Memory, mut entries: Vec<KeyedSlot>) -> Result<bool> {
        for entry in &entries {
            entry.words.verify(self, memory)?;
        }
        entries.sort_unstable_by(KeyedSlot::by_key);
        Ok(entries.windows(2).all(|pair| pair[0].key != pair[1].key))
    }
}
