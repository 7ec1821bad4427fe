//! Four check bits in DRAM for each word of a tree's nodes.
//!
//! Slots, separators and children have no checksum in the pool. Their bits are taken when the tree
//! is opened and whenever a word is stored, and compared whenever one is read. Each word has its own,
//! so a search reads no more lines for them, and what a free slot holds does not matter.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use smallvec::{SmallVec, smallvec};

use crate::offset::{LINE_WORDS, Offset};
use crate::sync::RwLock;

/// The check bits of one node, a line to an element.
#[derive(Clone)]
pub(super) struct NodeChecks(SmallVec<[u32; 8]>);

/// No power of two is a multiple of 13, so any one flipped bit changes the remainder.
#[inline(always)]
fn check(word: u64) -> u32 {
    (word % 13) as u32
}

#[inline(always)]
fn shift(index: usize) -> usize {
    index % LINE_WORDS * 4
}

impl NodeChecks {
    /// Bits that no word agrees with.
    pub fn unwritten(words: usize) -> Self {
        Self(smallvec![u32::MAX; words / LINE_WORDS])
    }

    #[inline(always)]
    pub fn agree(&self, index: usize, word: u64) -> bool {
        self.0[index / LINE_WORDS] >> shift(index) & 0xf == check(word)
    }

    #[inline]
    pub fn set(&mut self, index: usize, word: u64) {
        let line = &mut self.0[index / LINE_WORDS];
        *line = *line & !(0xf << shift(index)) | check(word) << shift(index);
    }
}

/// The check bits of every node, by its offset. A node has none until recovery has reached it.
#[derive(Default)]
pub(super) struct Checks(RwLock<HashMap<u64, NodeChecks, BuildHasherDefault<OffsetHasher>>>);

impl Checks {
    #[inline]
    pub fn of(&self, at: Offset) -> Option<NodeChecks> {
        let nodes = self.0.read();
        let checks = nodes.get(&at.0)?;
        Some(NodeChecks(SmallVec::from_slice(&checks.0)))
    }

    pub fn insert(&self, at: Offset, checks: NodeChecks) {
        self.0.write().insert(at.0, checks);
    }

    /// Takes note of words that have been stored in the node at `at`, each with its index.
    pub fn note(&self, at: Offset, words: impl Iterator<Item = (usize, u64)>) {
        if let Some(checks) = self.0.write().get_mut(&at.0) {
            words.for_each(|(index, word)| checks.set(index, word));
        }
    }

    /// Must come before the node is freed, since a bulk load may take it at once.
    pub fn forget(&self, at: Offset) {
        self.0.write().remove(&at.0);
    }

    pub fn forget_all(&self, is_freed: impl Fn(Offset) -> bool) {
        let mut nodes = self.0.write();
        nodes.retain(|&at, _| !is_freed(Offset(at)));
        nodes.shrink_to_fit();
    }

    /// An estimate, which takes the table to be two thirds full.
    pub fn dram_bytes(&self) -> u64 {
        let nodes = self.0.read();
        let spilled = nodes.values().next().filter(|checks| checks.0.spilled());
        let each = size_of::<(u64, NodeChecks)>() * 3 / 2;
        (nodes.len() * (each + spilled.map_or(0, |checks| size_of_val(&checks.0[..])))) as u64
    }
}

/// One multiplication, since every node that a search opens is looked up.
#[derive(Default)]
struct OffsetHasher(u64);

impl Hasher for OffsetHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_of_any_word_disagrees() {
        let (mut rng, mut checks) = (fastrand::Rng::with_seed(0), NodeChecks::unwritten(64));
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
