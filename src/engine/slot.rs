//! How keys and values are put into the two words of a slot.
//!
//! The key word, or *head*, is always the key's first eight bytes, big-endian and padded with zeroes.
//! For a *narrow* key, one of a fixed width up to eight, that is all of it. Any other key is *wide*,
//! even a `str` of one byte. The value word is the value itself if the key is narrow and the value as
//! small. Otherwise it is a [`Reference`] to a record: a block with the value, and the key if wide.
//! Under `entry=` a slot has more words, and an entry that fits is [embedded](super::embedded) there.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use super::embedded::SlotSize;
use super::{Direction, KeyBounds, KeyBuf};
use crate::checksum::{self, word_of};
use crate::error::Result;
use crate::heap::{BLOCK_ALIGN, Record};
use crate::memory::Memory;
use crate::offset::Offset;

const HASH_BITS: u32 = 13;
const TAG_BITS: u32 = 26;

#[derive(Clone, Copy)]
pub(crate) struct SlotLayout {
    /// The width of narrow keys.
    pub narrow_width: Option<usize>,
    /// The width of values that live in the slot.
    pub inline_width: Option<usize>,
    pub size: SlotSize,
}

/// A key's first eight bytes as a number that sorts like them.
#[inline(always)]
pub(super) fn head(key: &[u8]) -> u64 {
    word_of(key).swap_bytes()
}

/// The length and hash of a wide key.
#[inline(always)]
pub(super) fn tag(key: &[u8]) -> u64 {
    (key.len() as u64) << HASH_BITS | u64::from(hash_of(checksum::of_bytes(!0, key)))
}

/// CRC is linear, so similar keys would collide in its low bits more often than by chance.
#[inline(always)]
fn hash_of(crc: u32) -> u32 {
    crc.wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS)
}

/// Whether a key that differs from this one in one bit may have its head and its tag.
pub(super) fn may_have_twin(key: &[u8]) -> bool {
    /// What flipping each bit of a word does to a CRC, by the number of words behind it.
    static FLIPS: LazyLock<[[u32; 64]; 32]> = LazyLock::new(|| {
        let flip =
            |bit, behind| checksum::crc32c(checksum::crc32c(0, &[1u64 << bit]), &[0; 32][..behind]);
        std::array::from_fn(|behind| std::array::from_fn(|bit| flip(bit, behind)))
    });
    let crc = checksum::of_bytes(!0, key);
    (FLIPS.get(..key.len().div_ceil(8).saturating_sub(1))).is_none_or(|flips| {
        (flips.as_flattened().iter()).fold(false, |found, flip| {
            found | (hash_of(crc ^ flip) == hash_of(crc))
        })
    })
}

impl SlotLayout {
    pub fn new(key_width: Option<usize>, value_width: Option<usize>) -> Self {
        let narrow_width = key_width.filter(|&width| width <= 8);
        Self {
            narrow_width,
            inline_width: narrow_width.and(value_width).filter(|&width| width <= 8),
            size: SlotSize::PAIR,
        }
    }

    pub(super) fn with_size(self, size: SlotSize) -> Self {
        Self { size, ..self }
    }

    #[inline]
    pub fn is_wide(self) -> bool {
        self.narrow_width.is_none()
    }

    #[inline(always)]
    pub(super) fn probe(self, key: &[u8]) -> Probe<'_> {
        let (head, tag) = (head(key), if self.is_wide() { tag(key) } else { 0 });
        Probe {
            key,
            head,
            tag,
            hash: self.hash(Pair { head, value: tag }),
        }
    }

    /// An entry's hash, which needs the slot alone.
    #[inline]
    pub(super) fn hash(self, pair: Pair) -> Hash {
        if self.is_wide() {
            Hash(pair.value)
        } else {
            Hash::of_narrow(pair.head)
        }
    }

    /// The bits of a key word that no key sets.
    pub fn unused_head_bits(self) -> u64 {
        self.narrow_width.map_or(0, |width| {
            u64::MAX.checked_shr(8 * width as u32).unwrap_or(0)
        })
    }

    /// The part of a key that its record holds.
    #[inline]
    pub fn recorded(self, key: &[u8]) -> &[u8] {
        if self.is_wide() { key } else { &[] }
    }

    /// The key that a low key stands for. Its record, if it has one, is verified.
    #[inline]
    pub(super) fn read_low_key(self, memory: &Memory, low_key: LowKey) -> Result<KeyBuf> {
        let mut key = Vec::new();
        match self.narrow_width {
            Some(width) => return Ok(KeyBuf::from_slice(&low_key.0.to_be_bytes()[..width])),
            None if low_key == LowKey::LOWEST => {}
            None => Reference(low_key.0).open(memory)?.read_verified(&mut key)?,
        }
        Ok(key.into())
    }

    /// The record that a low key owns, if any.
    pub(super) fn low_key_record(
        self,
        memory: &Memory,
        low_key: LowKey,
    ) -> Result<Option<Record<'_>>> {
        (self.is_wide() && low_key != LowKey::LOWEST)
            .then(|| Reference(low_key.0).open(memory))
            .transpose()
    }
}

/// Eleven bits that depend on a key. Nothing in the pool depends on them.
#[derive(Clone, Copy)]
pub(super) struct Hash(u64);

impl Hash {
    pub const BITS: u32 = 11;

    #[inline(always)]
    pub fn of_narrow(head: u64) -> Self {
        Self((head ^ head >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - Self::BITS))
    }

    #[inline(always)]
    pub fn bits(self) -> usize {
        self.0 as usize % (1 << Self::BITS)
    }
}

/// The two words of a slot.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Pair {
    pub head: u64,
    pub value: u64,
}

impl std::ops::BitXor for Pair {
    type Output = Self;

    #[inline(always)]
    fn bitxor(self, other: Self) -> Self {
        Self {
            head: self.head ^ other.head,
            value: self.value ^ other.value,
        }
    }
}

/// The lowest key that a node may hold: a narrow key itself, or a reference to a wide one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LowKey(pub u64);

impl LowKey {
    /// The low key of the first node, and of no other.
    pub const LOWEST: Self = Self(0);
}

/// A record's offset divided by 16 in bits 26 to 63, the length of its key in bits 13 to 25, and
/// the key's hash in bits 0 to 12. The last two are zero for a narrow key, which is not recorded.
#[derive(Clone, Copy)]
pub(super) struct Reference(pub u64);

impl Reference {
    #[inline]
    pub fn new(at: Offset, tag: u64) -> Self {
        Self((at.0 / BLOCK_ALIGN) << TAG_BITS | tag)
    }

    #[inline]
    pub fn at(self) -> Offset {
        Offset((self.0 >> TAG_BITS) * BLOCK_ALIGN)
    }

    #[inline]
    pub fn tag(self) -> u64 {
        self.0 % (1 << TAG_BITS)
    }

    #[inline]
    pub fn key_len(self) -> usize {
        (self.tag() >> HASH_BITS) as usize
    }

    #[inline(always)]
    pub fn open(self, memory: &Memory) -> Result<Record<'_>> {
        Record::open(memory, self.at(), self.key_len())
    }

    #[inline(always)]
    pub fn open_to_verify(self, memory: &Memory) -> Option<Record<'_>> {
        Record::open_to_verify(memory, self.at(), self.key_len())
    }
}

/// A key, with everything that a search for it needs.
#[derive(Clone, Copy)]
pub(super) struct Probe<'a> {
    pub key: &'a [u8],
    pub head: u64,
    pub tag: u64,
    pub hash: Hash,
}

/// Which node a search is after.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    /// The node that owns the key.
    At,
    /// The node that owns the keys just below it.
    Before,
    Last,
}

impl Goal {
    /// The key and goal that lead to the node where a scan begins.
    #[inline]
    pub fn of_scan(bounds: KeyBounds<'_>, direction: Direction) -> (&[u8], Self) {
        match (direction, bounds) {
            (Direction::Forward, (Included(key) | Excluded(key), _))
            | (Direction::Backward, (_, Included(key))) => (key, Self::At),
            (Direction::Forward, (Unbounded, _)) => (&[], Self::At),
            (Direction::Backward, (_, Excluded(key))) => (key, Self::Before),
            (Direction::Backward, (_, Unbounded)) => (&[], Self::Last),
        }
    }
}

/// The heads that keys within `bounds` can have.
pub(super) fn heads_within(bounds: KeyBounds) -> RangeInclusive<u64> {
    let head = |bound, unbounded| match bound {
        Included(key) | Excluded(key) => head(key),
        Unbounded => unbounded,
    };
    head(bounds.0, 0)..=head(bounds.1, u64::MAX)
}

/// The positions of the set bits.
#[inline]
pub(super) fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        bit
    })
}

/// The shortest low key above `left` that is not above `right`, given `left < right`.
pub(super) fn shortest_separator<'a>(left: &[u8], right: &'a [u8]) -> &'a [u8] {
    &right[..right.len().min(common_prefix(left, right) + 1)]
}

#[inline]
pub(super) fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let words = left.as_chunks::<8>().0.iter().zip(right.as_chunks::<8>().0);
    let same = 8 * words.take_while(|(left, right)| left == right).count();
    let difference = head(&left[same..]) ^ head(&right[same..]);
    (same + difference.leading_zeros() as usize / 8).min(left.len().min(right.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_with_a_twin_is_known_to_have_one_and_few_others_are_suspected() {
        let (mut rng, mut twins, mut suspects) = (fastrand::Rng::with_seed(0), 0, 0);
        for _ in 0..3000 {
            let key = Vec::from_iter((0..rng.usize(..48)).map(|_| rng.u8(..)));
            let has_twin = (64..8 * key.len()).any(|bit| {
                let mut other = key.clone();
                other[bit / 8] ^= 1 << (bit % 8);
                tag(&other) == tag(&key)
            });
            assert!(may_have_twin(&key) || !has_twin, "{key:?}");
            twins += u32::from(has_twin);
            suspects += u32::from(may_have_twin(&key));
        }
        assert!(twins > 10 && suspects < 100, "{twins} and {suspects}");
    }
}
