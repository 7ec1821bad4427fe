//! Four check bits in DRAM for each word of a tree's nodes.
//!
//! Slots, separators and children have no checksum in the pool. Their bits are taken when the tree
//! is opened and whenever a word is stored, and compared whenever one is read. Each word has its own,
//! so a search reads no more lines for them, and what a free slot holds does not matter.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::offset::LINE_WORDS;

/// The check bits of one node, a line to an element. They change only under the tree's lock, or while
/// nothing refers to the node.
#[derive(Clone, Copy)]
pub(super) struct NodeChecks<'a>(pub &'a [AtomicU32]);

/// No power of two is a multiple of 13, so any one flipped bit changes the remainder.
#[inline(always)]
fn check(word: u64) -> u32 {
    (word % 13) as u32
}

#[inline(always)]
fn shift(index: usize) -> usize {
    index % LINE_WORDS * 4
}

impl NodeChecks<'_> {
    /// Sets bits that no word agrees with.
    pub fn reset(self) {
        self.0.iter().for_each(|line| line.store(u32::MAX, Relaxed));
    }

    #[inline(always)]
    pub fn agree(self, index: usize, word: u64) -> bool {
        self.0[index / LINE_WORDS].load(Relaxed) >> shift(index) & 0xf == check(word)
    }

    #[inline]
    pub fn set(self, index: usize, word: u64) {
        let line = &self.0[index / LINE_WORDS];
        let others = line.load(Relaxed) & !(0xf << shift(index));
        line.store(others | check(word) << shift(index), Relaxed);
    }

    /// Those of one line.
    #[inline]
    pub fn of_line(self, line: usize) -> Self {
        Self(&self.0[line..=line])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_of_any_word_disagrees() {
        let (mut rng, tags) = (fastrand::Rng::with_seed(0), <[AtomicU32; 8]>::default());
        let checks = NodeChecks(&tags);
        checks.reset();
        let words: [u64; 64] = std::array::from_fn(|index| rng.u64(..) >> index);
        for (index, &word) in words.iter().enumerate() {
            assert!(!checks.agree(index, word));
            checks.set(index, word);
        }
        for (index, &word) in words.iter().enumerate() {
            assert!(checks.agree(index, word));
            assert!((0..64).all(|bit| !checks.agree(index, word ^ 1 << bit)));
        }
    }
}
