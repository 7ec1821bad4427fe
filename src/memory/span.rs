//! A checked run of pool words.

use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Memory;
use crate::checksum::{self, STRIPE_WORDS};
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset};
use crate::sync::interleave;

/// Words that are known to lie inside the pool. Indexes count words from its start.
#[derive(Clone, Copy)]
pub(crate) struct Span<'a> {
    pub(super) memory: &'a Memory,
    pub(super) at: Offset,
    pub(super) words: &'a [AtomicU64],
}

impl<'a> Span<'a> {
    #[inline]
    pub fn at(&self) -> Offset {
        self.at
    }

    /// `count` words from word `first`.
    #[inline(always)]
    pub fn part(&self, first: usize, count: usize) -> Self {
        Self {
            memory: self.memory,
            at: Offset(self.at.0 + first as u64 * 8),
            words: &self.words[first..][..count],
        }
    }

    /// Copies the first `N` words out.
    #[inline(always)]
    pub fn load<const N: usize>(&self) -> [u64; N] {
        interleave();
        self.memory.on_read(self.at, N);
        let words = &self.words[..N];
        std::array::from_fn(|index| words[index].load(Ordering::Relaxed))
    }

    /// Starts to load the line of word `index`.
    #[inline]
    pub fn prefetch(&self, index: usize) {
        remanent_sys::cpu::prefetch(self.words.as_ptr().wrapping_add(index));
    }

    /// Counts the span as read, for a caller that goes on to [`Span::peek`] at it.
    #[inline(always)]
    pub fn touch(&self) {
        interleave();
        self.memory.on_read(self.at, self.words.len());
    }

    /// One word of a span that has been touched or written.
    #[inline(always)]
    pub fn peek(&self, index: usize) -> u64 {
        interleave();
        self.words[index].load(Ordering::Relaxed)
    }

    /// The first line, for vector loads. They are neither metered nor delayed.
    #[inline(always)]
    pub fn unwatched_line(&self) -> Option<&'a [AtomicU64; LINE_WORDS]> {
        interleave();
        self.words.first_chunk()
    }

    #[inline(always)]
    pub fn memory(&self) -> &'a Memory {
        self.memory
    }

    /// Appends every word to `out`, as little-endian bytes.
    #[inline(always)]
    pub fn load_bytes(&self, out: &mut Vec<u8>) {
        out.extend(self.iter().flat_map(u64::to_le_bytes));
    }

    /// [`Span::load_bytes`], which also continues `crc` over the very words that it copies, and
    /// calls `each_line` once for every 64 bytes.
    #[inline]
    pub fn load_summed(&self, crc: u32, out: &mut Vec<u8>, each_line: impl FnMut()) -> u32 {
        let start = out.len();
        out.resize(start + self.words.len() * 8, 0);
        self.copy_summed(crc, &mut out[start..], each_line)
    }

    /// The same into `out`, which is as long as the span.
    #[inline(always)]
    pub fn copy_summed(&self, mut crc: u32, out: &mut [u8], mut each_line: impl FnMut()) -> u32 {
        self.touch();
        let (stripes, rest) = self.words.as_chunks::<STRIPE_WORDS>();
        let (places, last) = (out.as_chunks_mut().0).as_chunks_mut::<STRIPE_WORDS>();
        for (stripe, place) in stripes.iter().zip(places) {
            each_line();
            let words = stripe.each_ref().map(|word| word.load(Ordering::Relaxed));
            *place = words.map(u64::to_le_bytes);
            crc = checksum::of_stripe(crc, &words);
        }
        for (word, place) in rest.iter().zip(last) {
            let word = word.load(Ordering::Relaxed);
            *place = word.to_le_bytes();
            crc = checksum::crc32c(crc, &[word]);
        }
        crc
    }

    /// The words one by one, for a reader that may stop early.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = u64> + use<'a> {
        interleave();
        self.memory.on_read(self.at, self.words.len());
        self.words.iter().map(|word| word.load(Ordering::Relaxed))
    }

    /// One atomic store. Stores reach the cache in the order of the calls.
    #[inline(always)]
    pub fn store(&self, index: usize, word: u64) {
        interleave();
        let cell = &self.words[index];
        self.memory
            .on_store(Offset(self.at.0 + index as u64 * 8), cell, word);
        cell.store(word, Ordering::Release);
    }

    /// Stores bytes from word `first` on, padded with zeroes to whole words.
    #[inline]
    pub fn store_bytes(&self, first: usize, bytes: &[u8]) {
        let (words, last) = checksum::words_of(bytes);
        for (index, word) in words.iter().enumerate() {
            self.store(first + index, u64::from_le_bytes(*word));
        }
        if let Some(last) = last {
            self.store(first + words.len(), last);
        }
    }

    /// Starts to write back every line that the span touches. They are durable after a fence.
    #[inline(always)]
    #[track_caller]
    pub fn flush(&self) {
        let site = Location::caller();
        let (mut index, end) = (0, self.at.0 + self.words.len() as u64 * 8);
        while let Some(word) = self.words.get(index) {
            let at = self.at.0 + index as u64 * 8;
            let into_line = at % LINE_BYTES;
            if (self.memory).flush_line(Offset(at - into_line), end, word, site) {
                return;
            }
            index += (LINE_BYTES - into_line) as usize / 8;
        }
    }

    /// Flushes, then fences. On `File` that only puts the lines in the journal's order, which is what
    /// "durable" means to the engines; [`Memory::wait_durable`] then syncs them.
    #[inline(always)]
    #[track_caller]
    pub fn persist(&self) {
        self.flush();
        self.memory.fence();
    }
}
