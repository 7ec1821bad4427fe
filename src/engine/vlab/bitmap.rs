//! Which slots of a bucket are live.
//!
//! Each byte stands for seven slots, and its top bit makes its parity odd. So an insert or a remove
//! still changes a single byte, and yet a flipped bit cannot pass for one.

use crate::engine::slot::bits;

pub(super) const WORDS: usize = 5;
pub(super) const SLOTS: usize = 36 * GROUP;
pub(super) const WORD_SLOTS: usize = 8 * GROUP;
/// How many slots a byte stands for.
const GROUP: usize = 7;
const LOW_BITS: u64 = 0x0101_0101_0101_0101;

/// The words without their parity.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Bitmap([u64; WORDS]);

#[inline]
const fn word_and_bit(slot: usize) -> (usize, usize) {
    let byte = slot / GROUP;
    (byte / 8, byte % 8 * 8 + slot % GROUP)
}

/// Which stored word changes when a slot does, and in which bits.
#[inline]
pub(super) fn toggle(slot: usize) -> (usize, u64) {
    let (word, bit) = word_and_bit(slot);
    (word, 1 << bit | 1 << (bit | 7))
}

impl Bitmap {
    pub const fn first(count: usize) -> Self {
        let (mut words, mut slot) = ([0; WORDS], 0);
        while slot < count {
            let (word, bit) = word_and_bit(slot);
            words[word] |= 1 << bit;
            slot += 1;
        }
        Self(words)
    }

    /// Those of its slots that stored words have.
    #[inline]
    pub fn within(&self, words: [u64; WORDS]) -> Self {
        Self(std::array::from_fn(|index| words[index] & self.0[index]))
    }

    #[inline]
    pub fn stored(&self) -> [u64; WORDS] {
        self.0.map(|word| {
            let folded = [4, 2, 1]
                .into_iter()
                .fold(word, |folded, shift| folded ^ folded >> shift);
            word | (!folded & LOW_BITS) << 7
        })
    }

    #[inline]
    pub fn has(&self, slot: usize) -> bool {
        let (word, bit) = word_and_bit(slot);
        self.0[word] >> bit & 1 != 0
    }

    pub fn add(&mut self, slot: usize) {
        let (word, bit) = word_and_bit(slot);
        self.0[word] |= 1 << bit;
    }

    pub fn without(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] & !other.0[index]))
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// How many it has in the word of `slot`.
    pub fn count_beside(&self, slot: usize) -> u32 {
        self.0[slot / WORD_SLOTS].count_ones()
    }

    pub fn slots(self) -> impl Iterator<Item = usize> {
        let positions =
            (0..WORDS).flat_map(move |word| bits(self.0[word]).map(move |bit| word * 64 + bit));
        positions.map(|position| position / 8 * GROUP + position % 8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_toggle_keeps_the_parity_and_a_flipped_bit_does_not() {
        let (mut bitmap, mut stored) = (Bitmap::default(), Bitmap::default().stored());
        for slot in (0..SLOTS).map(|step| step * 11 % SLOTS) {
            let (word, flipped) = toggle(slot);
            stored[word] ^= flipped;
            bitmap.add(slot);
            assert_eq!(bitmap.stored(), stored);
            for bit in 0..WORDS * 64 {
                let mut damaged = stored;
                damaged[bit / 64] ^= 1 << (bit % 64);
                assert_ne!(Bitmap::first(SLOTS).within(damaged).stored(), damaged);
            }
        }
        assert!(bitmap.slots().eq(0..SLOTS));
    }
}
