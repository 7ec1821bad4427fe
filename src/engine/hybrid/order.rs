//! The key order of a leaf's slots, in a form that can be searched without the keys.
//!
//! Beside each slot stands the first bit in which its key differs from the one before. Those bits
//! describe a PATRICIA trie, so a blind search that tests only them ends at the key that shares the
//! most with the one sought. Reading that single key then gives the exact rank (Ferguson's Bit-Tree).

use std::ops::Range;

use super::geometry::SLOTS;
use crate::engine::slot;

/// A position in a key. Each byte has sixteen, of which nine are used: whether the key reaches that
/// far, then the byte's bits from the highest. So a key sorts before those that it is a prefix of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CritBit(pub u32);

impl CritBit {
    /// The first position in which two keys differ.
    #[inline]
    pub fn between(left: &[u8], right: &[u8]) -> Option<Self> {
        let byte = slot::common_prefix(left, right);
        let difference = symbol(left, byte) ^ symbol(right, byte);
        (difference != 0).then(|| Self(byte as u32 * 16 + difference.leading_zeros()))
    }

    #[inline(always)]
    fn is_set_in(self, key: &[u8]) -> bool {
        symbol(key, self.0 as usize / 16) << (self.0 % 16) >> 15 != 0
    }
}

/// The positions of one byte of a key, the first in the highest bit.
#[inline(always)]
fn symbol(key: &[u8], byte: usize) -> u16 {
    // Whether the key reaches that far cannot be predicted, so it is not branched on.
    let nearest = key
        .get(byte.min(key.len().saturating_sub(1)))
        .map_or(0, |&byte| u16::from(byte));
    std::hint::select_unpredictable(byte < key.len(), 1 << 15 | nearest << 7, 0)
}

/// Where a key stands among those of a [`KeyOrder`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rank {
    /// It is the key of this rank.
    At(usize),
    /// It is absent, and this many are below it.
    Between(usize),
}

/// Some slots of a leaf, in the order of their keys.
#[derive(Clone, Debug)]
pub(super) struct KeyOrder {
    len: usize,
    slots: [u8; SLOTS],
    /// That of the first slot means nothing.
    crit_bits: [CritBit; SLOTS],
}

impl KeyOrder {
    pub const EMPTY: Self = Self {
        len: 0,
        slots: [0; SLOTS],
        crit_bits: [CritBit(0); SLOTS],
    };

    /// The first `len` of the pairs that `entry` gives for each rank.
    #[inline(always)]
    pub fn from_fn(len: usize, entry: impl Fn(usize) -> (u8, CritBit)) -> Self {
        Self {
            len: len.min(SLOTS),
            slots: std::array::from_fn(|rank| entry(rank).0),
            crit_bits: std::array::from_fn(|rank| entry(rank).1),
        }
    }

    #[inline]
    pub fn slots(&self) -> &[u8] {
        &self.slots[..self.len]
    }

    #[inline]
    pub fn crit_bits(&self) -> &[CritBit] {
        &self.crit_bits[..self.len]
    }

    /// A bit for each of the slots.
    pub fn mask(&self) -> u64 {
        self.slots().iter().fold(0, |mask, slot| mask | 1 << slot)
    }

    /// Adds a slot whose key is above all the others.
    #[inline]
    pub fn push(&mut self, slot: u8, crit_bit: CritBit) {
        (self.slots[self.len], self.crit_bits[self.len]) = (slot, crit_bit);
        self.len += 1;
    }

    /// The rank of a key that shares the longest prefix with `key`. One must be among `ranks`.
    #[inline(always)]
    pub fn closest(&self, key: &[u8], ranks: Range<usize>) -> usize {
        const NONE: CritBit = CritBit(u32::MAX);
        // After turning left at a bit, the later bits behind it belong to the branch not taken.
        let (mut closest, mut turned_left_at) = (ranks.start, NONE);
        for (&bit, rank) in self.crit_bits[ranks.start + 1..ranks.end]
            .iter()
            .zip(ranks.start + 1..)
        {
            let turns_right = (bit < turned_left_at) & bit.is_set_in(key);
            closest = std::hint::select_unpredictable(turns_right, rank, closest);
            turned_left_at =
                std::hint::select_unpredictable(turns_right, NONE, bit.min(turned_left_at));
        }
        closest
    }

    /// The rank of `key`, given the rank and the key that [`KeyOrder::closest`] led to.
    #[inline]
    pub fn rank(&self, key: &[u8], closest: usize, closest_key: &[u8]) -> Rank {
        let Some(bit) = CritBit::between(key, closest_key) else {
            return Rank::At(closest);
        };
        // The keys that agree with the closest one up to that bit are all on one side of `key`.
        let (up_to, behind) = self.crit_bits().split_at(closest + 1);
        let agrees = |other: &&CritBit| **other > bit;
        Rank::Between(match bit.is_set_in(key) {
            true => closest + 1 + behind.iter().take_while(agrees).count(),
            false => closest - up_to[1..].iter().rev().take_while(agrees).count(),
        })
    }

    /// Adds a slot with `key`, given the same as [`KeyOrder::rank`]. `None` if the key is there.
    pub fn insert(
        &mut self,
        slot: u8,
        key: &[u8],
        closest: usize,
        closest_key: &[u8],
    ) -> Option<()> {
        let bit = CritBit::between(key, closest_key)?;
        let (Rank::At(rank) | Rank::Between(rank)) = self.rank(key, closest, closest_key);
        self.slots.copy_within(rank..self.len, rank + 1);
        self.crit_bits.copy_within(rank..self.len, rank + 1);
        self.slots[rank] = slot;
        // The bit stands between the new key and its neighbour on the side of the closest.
        self.crit_bits[rank + usize::from(rank <= closest)] = bit;
        self.len += 1;
        Some(())
    }

    /// Whether this is `whole` without some of its slots.
    pub fn is_part_of(&self, whole: &Self) -> bool {
        let part = whole.retaining(self.mask());
        part.slots() == self.slots() && part.crit_bits().get(1..) == self.crit_bits().get(1..)
    }

    /// The same order without the slots that are not in `mask`.
    pub fn retaining(&self, mask: u64) -> Self {
        let (mut kept, mut earliest) = (Self::EMPTY, None);
        for (&slot, &bit) in self.slots().iter().zip(self.crit_bits()) {
            let bit = earliest.take().map_or(bit, |earliest| bit.min(earliest));
            match mask >> slot & 1 {
                0 => earliest = Some(bit),
                _ => kept.push(slot, bit),
            }
        }
        kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Short keys of few symbols: prefixes of one another, the empty key, and trailing zeroes.
    fn draw(rng: &mut fastrand::Rng) -> Vec<u8> {
        Vec::from_iter((0..rng.usize(..5)).map(|_| [0, 1, 0x80, 0xff][rng.usize(..4)]))
    }

    #[test]
    fn ranks_agree_with_a_sorted_list_through_inserts_and_removes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut keys, mut order) = (vec![Vec::new(); SLOTS], KeyOrder::EMPTY);
        for _ in 0..30_000 {
            let (key, slot) = (draw(&mut rng), rng.u8(1..SLOTS as u8));
            let sorted = Vec::from_iter(
                order
                    .slots()
                    .iter()
                    .map(|&slot| keys[usize::from(slot)].clone()),
            );
            let bits = sorted
                .windows(2)
                .map(|pair| CritBit::between(&pair[0], &pair[1]).unwrap());
            assert!(sorted.is_sorted() && bits.eq(order.crit_bits().iter().skip(1).copied()));
            if sorted.is_empty() {
                order.push(slot, CritBit(0));
                continue;
            }
            let closest = order.closest(&key, 0..sorted.len());
            let expected = sorted
                .binary_search(&key)
                .map_or_else(Rank::Between, Rank::At);
            assert_eq!(order.rank(&key, closest, &sorted[closest]), expected);

            if order.mask() >> slot & 1 == 0 {
                let inserted = order.insert(slot, &key, closest, &sorted[closest]);
                assert_eq!(inserted.is_some(), matches!(expected, Rank::Between(_)));
                keys[usize::from(slot)] = key;
            } else if rng.u8(..4) == 0 {
                let mask = if rng.u8(..30) == 0 {
                    rng.u64(..)
                } else {
                    !(1 << slot)
                };
                let expected = order.mask() & mask;
                order = order.retaining(mask);
                assert_eq!(order.mask(), expected);
            }
        }
    }
}
