//! A few entries copied out by a scan.

use std::ops::Bound;

use smallvec::SmallVec;

use super::KeyBounds;
use crate::checksum::word_of;

/// A key that marks a scan's position.
pub(crate) type KeyBuf = SmallVec<[u8; 32]>;

/// Room for this many is made at once, which spares most scans a second allocation.
const USUAL_ENTRIES: usize = 48;
/// A scan may stop at any entry, so its chunks start small and grow with what it has taken.
const FIRST_BYTES: usize = 16 << 10;
const FULL_BYTES: usize = 64 << 10;

/// Entries in the order of the scan that fetched them.
#[derive(Default)]
pub(crate) struct Chunk {
    pub(super) bytes: Vec<u8>,
    /// Where each key starts, where its value starts, and where that ends.
    entries: Vec<[u32; 3]>,
    /// In place of those two, for keys and values of at most eight bytes: each in a half.
    words: Vec<[u8; 16]>,
    word_widths: (usize, usize),
    taken: usize,
    /// The bytes of the earlier fillings.
    earlier_bytes: usize,
    /// Whether the caller has said that it will take every entry up to the scan's limit.
    pub all_wanted: bool,
    /// What replaces the bound at which the scan began; `None` once nothing is left.
    pub resume: Option<Bound<KeyBuf>>,
}

impl Chunk {
    #[inline]
    pub fn reset(&mut self) {
        self.earlier_bytes += self.bytes.len();
        self.bytes.clear();
        self.entries.clear();
        self.words.clear();
        self.taken = 0;
        self.resume = None;
    }

    /// Whether the chunk should end, so that a scan of long values holds only a few.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.bytes.len() > self.budget()
    }

    #[inline]
    fn budget(&self) -> usize {
        if self.all_wanted {
            return FULL_BYTES;
        }
        (self.earlier_bytes / 4).clamp(FIRST_BYTES, FULL_BYTES)
    }

    /// Lets a forward scan go on at the next node's low key, if that is within its bounds.
    #[inline]
    pub(super) fn resume_at(&mut self, low_key: KeyBuf, bounds: KeyBounds) {
        let more = match bounds.1 {
            Bound::Included(end) => *low_key <= *end,
            Bound::Excluded(end) => *low_key < *end,
            Bound::Unbounded => true,
        };
        self.resume = more.then_some(Bound::Included(low_key));
    }

    /// Lets a backward scan go on below this node's low key, if that is within its bounds.
    #[inline]
    pub(super) fn resume_below(&mut self, low_key: KeyBuf, bounds: KeyBounds) {
        let more = match bounds.0 {
            Bound::Included(start) | Bound::Excluded(start) => *start < *low_key,
            Bound::Unbounded => true,
        };
        self.resume = more.then_some(Bound::Excluded(low_key));
    }

    /// Adds the entry whose key and value were appended to `bytes` from `start` on.
    #[inline]
    pub(super) fn add(&mut self, start: usize, key_len: usize) {
        if self.entries.is_empty() {
            self.entries.reserve(USUAL_ENTRIES);
            let usual = USUAL_ENTRIES * (self.bytes.len() - start);
            self.bytes.reserve(usual.min(self.budget()));
        }
        self.entries
            .push([start, start + key_len, self.bytes.len()].map(|at| at as u32));
    }

    /// Adds a copy of an entry, in words if all of its map's entries are `inline`.
    #[inline]
    pub fn push(&mut self, inline: bool, key: &[u8], value: &[u8]) {
        if inline {
            self.word_widths = (key.len(), value.len());
            let words = u128::from(word_of(value)) << 64 | u128::from(word_of(key));
            return self.words.push(words.to_le_bytes());
        }
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        self.add(start, key.len());
    }

    /// Fills an empty chunk with keys and values of at most eight bytes: each key in the high bytes
    /// of a word, each value in the low bytes of one.
    #[inline(always)]
    pub(super) fn fill_with_words(
        &mut self,
        widths: (usize, usize),
        words: impl ExactSizeIterator<Item = (u64, u64)>,
    ) {
        self.word_widths = widths;
        self.words.reserve(USUAL_ENTRIES);
        self.words.resize(words.len(), [0; 16]);
        for (entry, (key, value)) in self.words.iter_mut().zip(words) {
            entry[..8].copy_from_slice(&key.to_be_bytes());
            entry[8..].copy_from_slice(&value.to_le_bytes());
        }
    }

    /// How many entries are left.
    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len() + self.words.len() - self.taken
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether [`Chunk::pop_words`] has an entry.
    #[inline(always)]
    pub fn has_words(&self) -> bool {
        self.taken < self.words.len()
    }

    #[inline]
    pub fn pop_first(&mut self) -> Option<(&[u8], &[u8])> {
        let Some(bounds) = self.entries.get(self.taken) else {
            return self.pop_words(self.word_widths);
        };
        self.taken += 1;
        let [key, value, end] = bounds.map(|at| at as usize);
        Some((&self.bytes[key..value], &self.bytes[value..end]))
    }

    /// [`Chunk::pop_first`] for a caller who knows that keys and values have these widths, which are
    /// at most eight.
    #[inline(always)]
    pub fn pop_words(&mut self, widths: (usize, usize)) -> Option<(&[u8], &[u8])> {
        let (key, value) = self.words.get(self.taken)?.split_at(8);
        self.taken += 1;
        Some((&key[..widths.0], &value[..widths.1]))
    }

    pub fn reverse(&mut self) {
        self.entries
            .get_mut(self.taken..)
            .unwrap_or_default()
            .reverse();
        self.words
            .get_mut(self.taken..)
            .unwrap_or_default()
            .reverse();
    }
}
