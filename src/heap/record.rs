//! Records: checksummed blocks that hold a key and a value, and never change.
//!
//! One header word, then the key, then the value, each padded with zeroes to whole words. The
//! header has the checksum in bits 0 to 31 and the value's length in bits 32 to 60. Bits 61 to 63
//! guard that length by themselves, since opening a pool trusts it without reading the value. The
//! key's length is kept by whoever refers to the record.

use std::cmp::Ordering;
use std::ops::Range;

use super::{BLOCK_ALIGN, MarkBitmap, Writer};
use crate::checksum::{self, word_of};
use crate::error::Result;
use crate::memory::{Memory, Span};
use crate::offset::{LINE_BYTES, Offset};

const LENGTH_BITS: u32 = 29;
/// Past this many lines of a record, the processor is left to foresee the rest.
const PREFETCH_LINES: u64 = 32;

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    memory: &'a Memory,
    span: Span<'a>,
    key_len: usize,
    value_len: usize,
    crc: u32,
}

/// A record's checksum as far as the end of its key.
pub(crate) struct KeyChecksum(u32);

#[inline]
fn guarded(value_len: usize) -> u64 {
    value_len as u64 | u64::from(!value_len.count_ones() % 8) << LENGTH_BITS
}

#[inline]
fn words(key_len: usize, value_len: usize) -> usize {
    1 + key_len.div_ceil(8) + value_len.div_ceil(8)
}

#[inline]
fn seed(at: Offset, key_len: usize, value_len: usize) -> u32 {
    checksum::crc32c(
        checksum::seed(at),
        &[(key_len as u64) << 32 | value_len as u64],
    )
}

impl<'a> Record<'a> {
    /// The size of the block for a key and value of these lengths.
    #[inline]
    pub fn bytes_for(key_len: usize, value_len: usize) -> u64 {
        (words(key_len, value_len) as u64 * 8).next_multiple_of(BLOCK_ALIGN)
    }

    /// Allocates, stores and flushes a record. A fence must come before anything refers to it.
    #[inline]
    #[track_caller]
    pub fn create(writer: &mut Writer<'a>, key: &[u8], value: &[u8]) -> Result<Self> {
        let at = writer.allocate(Self::bytes_for(key.len(), value.len()), BLOCK_ALIGN)?;
        let record = Self::store(&writer.heap.memory, at, key, value)?;
        record.span.flush();
        Ok(record)
    }

    /// The same in pieces, so that a long value keeps to the memory budget.
    #[track_caller]
    pub fn create_in_pieces(writer: &mut Writer<'a>, key: &[u8], value: &[u8]) -> Result<Self> {
        const PIECE_BYTES: usize = 64 << 10;
        let at = writer.allocate(Self::bytes_for(key.len(), value.len()), BLOCK_ALIGN)?;
        let record = Self::store_front(&writer.heap.memory, at, key, value)?;
        let (mut stored, mut flushed, mut rest) = (words(key.len(), 0), 0, value);
        while flushed < words(key.len(), value.len()) {
            let piece = rest
                .split_off(..rest.len().min(PIECE_BYTES))
                .unwrap_or_default();
            record.span.store_bytes(stored, piece);
            stored += piece.len().div_ceil(8);
            record.span.part(flushed, stored - flushed).flush();
            flushed = stored;
            writer.maintain()?;
        }
        Ok(record)
    }

    /// Stores a record at `at`, without flushing it.
    #[inline(always)]
    pub fn store(memory: &'a Memory, at: Offset, key: &[u8], value: &[u8]) -> Result<Self> {
        let record = Self::store_front(memory, at, key, value)?;
        record.span.store_bytes(words(key.len(), 0), value);
        Ok(record)
    }

    /// Stores the header and the key.
    #[inline(always)]
    fn store_front(memory: &'a Memory, at: Offset, key: &[u8], value: &[u8]) -> Result<Self> {
        let (key_len, value_len) = (key.len(), value.len());
        debug_assert!(value_len < 1 << LENGTH_BITS);
        let span = memory.span(at, words(key_len, value_len))?;
        let crc = checksum::of_bytes(checksum::of_bytes(seed(at, key_len, value_len), key), value);
        span.store(0, guarded(value_len) << 32 | u64::from(crc));
        span.store_bytes(1, key);
        Ok(Self {
            memory,
            span,
            key_len,
            value_len,
            crc,
        })
    }

    /// Reads the header of the record at `at`.
    #[inline(always)]
    pub fn open(memory: &'a Memory, at: Offset, key_len: usize) -> Result<Self> {
        let [header] = memory.span(at, 1)?.load();
        let value_len = (header >> 32) as usize % (1 << LENGTH_BITS);
        if header >> 32 != guarded(value_len) {
            return Err(memory.corrupt(at, "a record's length is damaged"));
        }
        let span = memory.span(at, words(key_len, value_len))?;
        Ok(Self {
            memory,
            span,
            key_len,
            value_len,
            crc: header as u32,
        })
    }

    /// The same for the short paths, which go on to the checksum. That covers the length too.
    #[inline(always)]
    pub fn open_to_verify(memory: &'a Memory, at: Offset, key_len: usize) -> Option<Self> {
        let [header] = memory.try_span(at, 1)?.load();
        let value_len = (header >> 32) as usize % (1 << LENGTH_BITS);
        Some(Self {
            memory,
            span: memory.try_span(at, words(key_len, value_len))?,
            key_len,
            value_len,
            crc: header as u32,
        })
    }

    pub fn at(&self) -> Offset {
        self.span.at()
    }

    pub fn memory(&self) -> &'a Memory {
        self.memory
    }

    pub fn value_len(&self) -> usize {
        self.value_len
    }

    /// The size of the record's block.
    pub fn bytes(&self) -> u64 {
        Self::bytes_for(self.key_len, self.value_len)
    }

    /// Starts to load the record, or the beginning of a long one.
    #[inline]
    pub fn prefetch(&self) {
        self.memory.prefetch(
            self.at(),
            (self.bytes() / LINE_BYTES + 1).min(PREFETCH_LINES),
        );
    }

    /// The same for a record that has not been opened, going by a guess at its value's length.
    #[inline(always)]
    pub fn prefetch_at(memory: &Memory, at: Offset, key_len: usize, value_len: usize) {
        // The number of prefetches does not depend on the alignment, which could not be predicted.
        let bytes = (words(key_len, value_len) as u64 * 8).min(PREFETCH_LINES * LINE_BYTES);
        memory.prefetch(at, 1);
        memory.prefetch(Offset(at.0 + bytes - 1), 1);
        let mut inside = LINE_BYTES;
        while inside < bytes {
            memory.prefetch(Offset(at.0 + inside), 1);
            inside += LINE_BYTES;
        }
    }

    /// Starts to write the record back. It is durable after a fence.
    #[track_caller]
    pub fn flush(&self) {
        self.span.flush();
    }

    pub fn claim(&self, reached: &mut MarkBitmap) -> Result<()> {
        reached.claim(self.memory, self.at(), self.bytes())
    }

    pub fn free(self, writer: &mut Writer) {
        writer.free(self.at(), self.bytes());
    }

    #[inline]
    fn key_words(&self) -> Span<'a> {
        self.span.part(1, self.key_len.div_ceil(8))
    }

    /// How the stored key, unverified, compares with `key`.
    #[inline]
    pub fn compare_key(&self, key: &[u8]) -> Ordering {
        let mut pairs = self.key_words().iter().zip(key.chunks(8).map(word_of));
        match pairs.find(|(stored, given)| stored != given) {
            Some((stored, given)) => stored.swap_bytes().cmp(&given.swap_bytes()),
            None => self.key_len.cmp(&key.len()),
        }
    }

    /// If the stored key is `key`, which has its length, the checksum up to the value.
    #[inline(always)]
    pub fn match_key(&self, key: &[u8]) -> Option<KeyChecksum> {
        let (stored, (words, last)) = (self.key_words(), checksum::words_of(key));
        let (mut crc, mut difference) = (seed(self.at(), self.key_len, self.value_len), 0);
        let mut compare = |index, given| {
            difference |= stored.peek(index) ^ given;
            crc = checksum::crc32c(crc, &[given]);
        };
        stored.touch();
        for (index, word) in words.iter().enumerate() {
            compare(index, u64::from_le_bytes(*word));
        }
        last.inspect(|&last| compare(words.len(), last));
        (difference == 0).then_some(KeyChecksum(crc))
    }

    /// Copies the value into `out`, which has room for its whole words; `None` if it fails the checksum.
    #[inline(always)]
    pub fn copy_value(&self, key: KeyChecksum, out: &mut [u8]) -> Option<()> {
        let value = (self.span).part(words(self.key_len, 0), self.value_len.div_ceil(8));
        checksum::agree(value.copy_summed(key.0, out, || {}), self.crc).then_some(())
    }

    /// [`Record::compare_key`] for a record without a value, which is verified in the same pass.
    #[inline]
    pub fn compare_verified(&self, key: &[u8]) -> Result<Ordering> {
        let (mut crc, mut stored) = (seed(self.at(), self.key_len, 0), self.key_words().iter());
        let mut order = self.key_len.cmp(&key.len());
        for (given, word) in key.chunks(8).map(word_of).zip(&mut stored) {
            crc = checksum::crc32c(crc, &[word]);
            if word != given {
                order = word.swap_bytes().cmp(&given.swap_bytes());
                break;
            }
        }
        self.expect(stored.fold(crc, |crc, word| checksum::crc32c(crc, &[word])))?;
        Ok(order)
    }

    /// [`Record::read_key`] for a record without a value, which also verifies the copy.
    #[inline]
    pub fn read_verified(&self, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.read_key(out);
        let seed = seed(self.at(), self.key_len, 0);
        self.expect(checksum::of_bytes(seed, &out[start..]))
    }

    /// Appends the key, unverified.
    #[inline(always)]
    pub fn read_key(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.key_len;
        self.key_words().load_bytes(out);
        out.truncate(end);
    }

    /// Appends the value, and verifies it together with `key`, the caller's copy of the stored key.
    #[inline]
    pub fn read_value(&self, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.read_value_with(key, out, || {})
    }

    /// [`Record::read_value`], which meanwhile starts to load as much of the record at `later`, from
    /// its third line on. Asking for those lines all at once would stall the processor.
    #[inline]
    pub fn read_value_before(&self, later: Offset, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let mut lines = 2..PREFETCH_LINES;
        self.read_value_with(key, out, || {
            if let Some(line) = lines.next() {
                self.memory.prefetch(later + line * LINE_BYTES, 1);
            }
        })
    }

    #[inline(always)]
    fn read_value_with(
        &self,
        key: &[u8],
        out: &mut Vec<u8>,
        each_line: impl FnMut(),
    ) -> Result<()> {
        let end = out.len() + self.value_len;
        let crc = checksum::of_bytes(seed(self.at(), self.key_len, self.value_len), key);
        let value = (self.span).part(words(self.key_len, 0), self.value_len.div_ceil(8));
        let crc = value.load_summed(crc, out, each_line);
        out.truncate(end);
        self.expect(crc)
    }

    /// The size of the key and the value, with their padding.
    #[inline(always)]
    pub fn body_bytes(&self) -> usize {
        (words(self.key_len, self.value_len) - 1) * 8
    }

    /// Copies the key and the value into `out`, which has [`Record::body_bytes`], and says where they
    /// are; `None` if they fail the checksum. It prefetches as [`Record::read_value_before`] does.
    #[inline(always)]
    pub fn copy_body(
        &self,
        out: &mut [u8],
        later: Option<Offset>,
    ) -> Option<(Range<usize>, Range<usize>)> {
        let body = self.span.part(1, self.body_bytes() / 8);
        let mut lines = 2..PREFETCH_LINES;
        let crc = body.copy_summed(seed(self.at(), self.key_len, self.value_len), out, || {
            if let Some((later, line)) = later.zip(lines.next()) {
                self.memory.prefetch(later + line * LINE_BYTES, 1);
            }
        });
        let value = self.key_len.next_multiple_of(8);
        checksum::agree(crc, self.crc).then_some((0..self.key_len, value..value + self.value_len))
    }

    /// Whether the record would pass its checksum with `key` as its key.
    #[inline]
    pub fn agrees_with(&self, key: &[u8]) -> bool {
        let crc = checksum::of_bytes(seed(self.at(), self.key_len, self.value_len), key);
        let value = (self.span).part(words(self.key_len, 0), self.value_len.div_ceil(8));
        let crc = (value.iter()).fold(crc, |crc, word| checksum::crc32c(crc, &[word]));
        checksum::agree(crc, self.crc)
    }

    /// Verifies the whole record in place.
    pub fn verify(&self) -> Result<()> {
        let body = self.span.part(1, words(self.key_len, self.value_len) - 1);
        let seed = seed(self.at(), self.key_len, self.value_len);
        self.expect(
            body.iter()
                .fold(seed, |crc, word| checksum::crc32c(crc, &[word])),
        )
    }

    #[inline]
    fn expect(&self, crc: u32) -> Result<()> {
        if checksum::agree(crc, self.crc) {
            Ok(())
        } else {
            Err(self
                .memory
                .corrupt(self.at(), "a record fails its checksum"))
        }
    }
}
