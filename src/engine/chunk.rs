//! A few entries copied out by a scan.

use std::ops::Bound;

use smallvec::SmallVec;

use super::KeyBounds;

/// A key that marks a scan's position.
pub(crate) type KeyBuf = SmallVec<[u8; 32]>;

/// Entries in the order of the scan that fetched them.
#[derive(Default)]
pub(crate) struct Chunk {
    pub(super) bytes: Vec<u8>,
    /// Where each key starts, where its value starts, and where that ends.
    entries: Vec<[u32; 3]>,
    taken: usize,
    /// What replaces the bound at which the scan began; `None` once nothing is left.
    pub resume: Option<Bound<KeyBuf>>,
}

impl Chunk {
    pub(super) fn reset(&mut self, entries: usize) {
        self.bytes.clear();
        self.bytes.reserve(entries * 16);
        self.entries.clear();
        self.entries.reserve(entries);
        self.taken = 0;
        self.resume = None;
    }

    /// Whether the chunk should end, so that a scan of long values holds only a few.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() > 64 << 10
    }

    /// Lets a forward scan go on at the next node's fence, if that is within its bounds.
    #[inline]
    pub(super) fn resume_at(&mut self, fence: KeyBuf, bounds: KeyBounds) {
        let more = match bounds.1 {
            Bound::Included(end) => *fence <= *end,
            Bound::Excluded(end) => *fence < *end,
            Bound::Unbounded => true,
        };
        self.resume = more.then_some(Bound::Included(fence));
    }

    /// Lets a backward scan go on below this node's fence, if that is within its bounds.
    #[inline]
    pub(super) fn resume_below(&mut self, fence: KeyBuf, bounds: KeyBounds) {
        let more = match bounds.0 {
            Bound::Included(start) | Bound::Excluded(start) => *start < *fence,
            Bound::Unbounded => true,
        };
        self.resume = more.then_some(Bound::Excluded(fence));
    }

    /// Adds the entry whose key and value were appended to `bytes` from `start` on.
    #[inline]
    pub(super) fn add(&mut self, start: usize, key_len: usize) {
        self.entries
            .push([start, start + key_len, self.bytes.len()].map(|at| at as u32));
    }

    /// Fills an empty chunk with keys and values of at most eight bytes: each key in the high bytes
    /// of a word, each value in the low bytes of one.
    #[inline]
    pub(super) fn fill_with_words(
        &mut self,
        (key_width, value_width): (usize, usize),
        words: impl ExactSizeIterator<Item = (u64, u64)>,
    ) {
        let middles = (0..words.len() as u32).map(|index| 16 * index + 8);
        self.entries.extend(middles.map(|middle| {
            [
                middle - key_width as u32,
                middle,
                middle + value_width as u32,
            ]
        }));
        self.bytes.resize(16 * words.len(), 0);
        for (bytes, (key, value)) in self.bytes.as_chunks_mut::<16>().0.iter_mut().zip(words) {
            bytes[..8].copy_from_slice(&key.rotate_left(8 * key_width as u32).to_be_bytes());
            bytes[8..].copy_from_slice(&value.to_le_bytes());
        }
    }

    #[inline]
    fn entry(&self, bounds: [u32; 3]) -> (&[u8], &[u8]) {
        let [key, value, end] = bounds.map(|at| at as usize);
        (&self.bytes[key..value], &self.bytes[value..end])
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.taken == self.entries.len()
    }

    #[inline]
    pub fn pop_first(&mut self) -> Option<(&[u8], &[u8])> {
        let bounds = *self.entries.get(self.taken)?;
        self.taken += 1;
        Some(self.entry(bounds))
    }

    pub fn reverse(&mut self) {
        self.entries[self.taken..].reverse();
    }
}
