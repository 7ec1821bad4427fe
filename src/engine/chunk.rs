//! A few entries copied out by a scan.

use std::ops::Bound;

/// Entries in the order of the scan that fetched them. They can be taken from either end.
#[derive(Default)]
pub(crate) struct Chunk {
    pub(super) bytes: Vec<u8>,
    /// Where each key starts, where its value starts, and where that ends.
    entries: Vec<[u32; 3]>,
    taken: usize,
    /// What replaces the bound at which the scan began; `None` once nothing is left.
    pub resume: Option<Bound<Vec<u8>>>,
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

    /// Adds the entry whose key and value were appended to `bytes` from `start` on.
    #[inline]
    pub(super) fn add(&mut self, start: usize, key_len: usize) {
        self.entries
            .push([start, start + key_len, self.bytes.len()].map(|at| at as u32));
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

    pub fn pop_last(&mut self) -> Option<(&[u8], &[u8])> {
        let bounds = if self.is_empty() {
            None
        } else {
            self.entries.pop()
        }?;
        Some(self.entry(bounds))
    }
}
