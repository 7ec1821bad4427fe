//! Entries that lie whole in their slots, under `entry=`.
//!
//! Such a slot has a *tail* behind its two words. The tail of an *embedded* entry holds the key from
//! its ninth byte on and then the value, padded with zeroes to a whole word. Words beyond that are
//! never written, and mean nothing. The value word describes the entry:
//!
//! | Bits | Hold |
//! |---|---|
//! | 0 to 19 | the tag of a wide key, as in a reference |
//! | 24 and 25 | ones, which in a reference would make the key too long |
//! | 26 to 32 | the value's length |
//! | 33 to 63 | the checksum of the key word, the bits below and the tail |
//!
//! The checksum does not depend on the entry's place. So an entry moves word for word, and takes
//! any damage along, where it is still noticed.

use std::fmt;
use std::str::FromStr;

use super::slot::{self, Pair, Probe, Reference, SlotLayout};
use crate::checksum::{self, word_of};
use crate::error::{Error, Result};
use crate::memory::Memory;
use crate::offset::Offset;

/// The words of a slot before its tail.
pub(super) const PAIR_WORDS: usize = 2;
const MAX_TAIL_WORDS: usize = 14;
/// The bits that the tag of an embedded key can have.
pub(super) const SHORT_TAG: u64 = (1 << 20) - 1;
const MARK: u64 = 3 << 24;
const LENGTH_SHIFT: u32 = 26;
const CHECK_SHIFT: u32 = 33;

/// The size of a map's slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SlotSize(u8);

impl SlotSize {
    /// Two words, and no tail.
    pub const PAIR: Self = Self(PAIR_WORDS as u8);

    #[inline(always)]
    pub(super) const fn words(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(super) const fn tail_words(self) -> usize {
        self.words() - PAIR_WORDS
    }

    #[inline(always)]
    pub(super) fn has_tail(self) -> bool {
        self != Self::PAIR
    }
}

/// From the value of `entry=`.
impl FromStr for SlotSize {
    type Err = &'static str;

    fn from_str(bytes: &str) -> Result<Self, Self::Err> {
        match bytes.parse::<u8>() {
            Ok(bytes @ (32 | 64 | 128)) => Ok(Self(bytes / 8)),
            _ => Err("entry is 32, 64 or 128 bytes"),
        }
    }
}

/// In bytes.
impl fmt::Display for SlotSize {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.words() * 8).fmt(out)
    }
}

/// The lengths of an embedded entry's wide key, or 0, and of its value.
#[inline]
fn lengths(word: u64) -> (usize, usize) {
    let value_len = (word % (1 << CHECK_SHIFT)) >> LENGTH_SHIFT;
    (Reference(word & !MARK).key_len(), value_len as usize)
}

#[inline]
fn tail_bytes((key_len, value_len): (usize, usize)) -> usize {
    key_len.saturating_sub(8) + value_len
}

impl SlotLayout {
    /// Whether a value word is that of an embedded entry.
    #[inline(always)]
    pub fn is_embedded(self, word: u64) -> bool {
        self.size.has_tail() && self.inline_width.is_none() && word & MARK == MARK
    }

    #[inline(always)]
    pub fn has_record(self, word: u64) -> bool {
        self.inline_width.is_none() && !self.is_embedded(word)
    }

    /// Whether an entry is to be embedded.
    #[inline(always)]
    pub fn embeds(self, key: &[u8], value: &[u8]) -> bool {
        self.size.has_tail()
            && self.inline_width.is_none()
            && tail_bytes((key.len(), value.len())) <= 8 * self.size.tail_words()
    }

    /// The length and hash of the wide key of a slot.
    #[inline(always)]
    pub(super) fn tag_in(self, word: u64) -> u64 {
        Reference(word).tag() & !if self.is_embedded(word) { MARK } else { 0 }
    }

    /// Whether the value word of an embedded entry can be one of this map's.
    pub(super) fn has_sound_lengths(self, word: u64) -> bool {
        tail_bytes(lengths(word)) <= 8 * self.size.tail_words()
            && (self.is_wide() || self.tag_in(word) == 0)
    }

    /// How many words of its tail a slot uses.
    #[inline(always)]
    pub(super) fn tail_len(self, word: u64) -> usize {
        match self.is_embedded(word) {
            true => (tail_bytes(lengths(word)).div_ceil(8)).min(self.size.tail_words()),
            false => 0,
        }
    }
}

/// A copy of an embedded entry, unverified.
#[derive(Clone)]
pub(super) struct Embedded {
    pair: Pair,
    words: [u64; MAX_TAIL_WORDS],
    len: usize,
    /// Where it was read, for messages.
    at: Offset,
}

impl PartialEq for Embedded {
    fn eq(&self, other: &Self) -> bool {
        self.pair == other.pair && self.tail() == other.tail()
    }
}

impl Embedded {
    /// For an entry that its map [embeds](SlotLayout::embeds).
    pub fn new(probe: &Probe, value: &[u8]) -> Self {
        let (mut bytes, rest) = (
            [0; 8 * MAX_TAIL_WORDS],
            probe.key.get(8..).unwrap_or_default(),
        );
        bytes[..rest.len()].copy_from_slice(rest);
        bytes[rest.len()..][..value.len()].copy_from_slice(value);
        let mut entry = Self {
            pair: Pair {
                head: probe.head,
                value: (value.len() as u64) << LENGTH_SHIFT | MARK | probe.tag,
            },
            words: std::array::from_fn(|index| word_of(&bytes[8 * index..])),
            len: (rest.len() + value.len()).div_ceil(8),
            at: Offset::NONE,
        };
        entry.pair.value |= entry.check() << CHECK_SHIFT;
        entry
    }

    /// Copies the slot at `at`, which has this pair. `tail` gives the words behind that.
    #[inline(never)]
    pub fn read(
        layout: SlotLayout,
        at: Offset,
        pair: Pair,
        tail: impl Fn(usize) -> u64,
    ) -> Box<Self> {
        let len = layout.tail_len(pair.value);
        let words = std::array::from_fn(|index| if index < len { tail(index) } else { 0 });
        Box::new(Self {
            pair,
            words,
            len,
            at,
        })
    }

    pub fn pair(&self) -> Pair {
        self.pair
    }

    #[inline]
    pub fn tail(&self) -> &[u64] {
        &self.words[..self.len]
    }

    fn check(&self) -> u64 {
        let front = [self.pair.head, self.pair.value % (1 << CHECK_SHIFT)];
        let next = |crc, &word| checksum::crc32c(crc, &[word]);
        u64::from(self.tail().iter().fold(checksum::crc32c(!0, &front), next) >> 1)
    }

    fn agrees(&self) -> bool {
        checksum::agree(self.check(), self.pair.value >> CHECK_SHIFT)
    }

    fn damaged(&self, memory: &Memory) -> Error {
        memory.corrupt(self.at, "an entry in a node fails its checksum")
    }

    pub fn verify(&self, memory: &Memory) -> Result<()> {
        (self.agrees().then_some(())).ok_or_else(|| self.damaged(memory))
    }

    /// Appends some bytes of the tail, as far as there are any.
    fn append(&self, start: usize, len: usize, out: &mut Vec<u8>) {
        let words = self.words.map(u64::to_le_bytes);
        let rest = words.as_flattened().get(start..).unwrap_or_default();
        out.extend_from_slice(&rest[..len.min(rest.len())]);
    }

    /// Appends a wide key, unverified.
    pub fn read_key(&self, out: &mut Vec<u8>) {
        let len = lengths(self.pair.value).0;
        out.extend_from_slice(&self.pair.head.to_be_bytes()[..len.min(8)]);
        self.append(0, len.saturating_sub(8), out);
    }

    /// Appends a wide key. Damage to the value alone is no reason to fail, as for a
    /// [record](super::confirm).
    pub fn read_confirmed_key(&self, memory: &Memory, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.read_key(out);
        let key = &out[start..];
        let is_sound = slot::tag(key) == Reference(self.pair.value & !MARK).tag()
            && slot::head(key) == self.pair.head
            && (self.agrees() || !self.has_flip_in_pair() && !self.has_flip_in_key());
        is_sound.then_some(()).ok_or_else(|| self.damaged(memory))
    }

    /// Appends the value, verified.
    pub fn read_value(&self, memory: &Memory, out: &mut Vec<u8>) -> Result<()> {
        let (key_len, value_len) = lengths(self.pair.value);
        self.verify(memory)?;
        self.append(key_len.saturating_sub(8), value_len, out);
        Ok(())
    }

    /// Whether it would pass its checksum with one bit of its key word or its tag flipped.
    #[cold]
    fn has_flip_in_pair(&self) -> bool {
        let heads = (0..64).map(|bit| (1 << bit, 0));
        let tags = slot::bits(SHORT_TAG).map(|bit| (0, 1 << bit));
        heads.chain(tags).any(|(head, value)| {
            let pair = self.pair ^ Pair { head, value };
            Self { pair, ..*self }.agrees()
        })
    }

    /// The same for the part of its key that is in the tail.
    #[cold]
    pub fn has_flip_in_key(&self) -> bool {
        let bytes = lengths(self.pair.value).0.saturating_sub(8);
        (0..8 * bytes.min(8 * self.len)).any(|bit| {
            let mut other = self.clone();
            other.words[bit / 64] ^= 1 << (bit % 64);
            other.agrees()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_of_an_entry_fails_its_checksum() {
        let layout = SlotLayout::new(None, None).with_size("128".parse().unwrap());
        let mut rng = fastrand::Rng::with_seed(0);
        for len in 0..=112 {
            let bytes = Vec::from_iter((0..8 + len).map(|_| rng.u8(..2)));
            let (key, value) = bytes.split_at(rng.usize(8..=bytes.len()));
            let entry = Embedded::new(&layout.probe(key), value);
            assert!(entry.agrees());
            for bit in 0..64 * (PAIR_WORDS + entry.len) {
                let mut slot = [&[entry.pair.head, entry.pair.value], &entry.words[..]].concat();
                slot[bit / 64] ^= 1 << (bit % 64);
                let (head, value) = (slot[0], slot[1]);
                let tail = |index| slot[PAIR_WORDS + index];
                let read = Embedded::read(layout, Offset::NONE, Pair { head, value }, tail);
                assert!(!read.agrees(), "bit {bit} with a tail of {len} bytes");
            }
        }
    }
}
