//! The sizes of a leaf, and the counts of live entries at which it changes shape.

use crate::engine::embedded::SlotSize;
use crate::offset::LINE_WORDS;

pub(super) const LEAF_BYTES: u64 = 4096;
pub(super) const LEAF_WORDS: usize = LEAF_BYTES as usize / 8;
pub(super) const MAX_ENTRIES: usize = LogGeometry::of(SlotSize::PAIR).entries;

const _: () = assert!(MAX_ENTRIES == 168);

#[derive(Clone, Copy)]
pub(super) struct LogGeometry {
    /// A flag word and a slot.
    pub entry_words: usize,
    pub entries: usize,
}

impl LogGeometry {
    pub const fn of(size: SlotSize) -> Self {
        let entry_words = 1 + size.words();
        Self {
            entry_words,
            entries: (LEAF_WORDS - LINE_WORDS) / entry_words,
        }
    }

    /// How many entries a bulk load puts into a leaf.
    pub fn dense(self) -> usize {
        self.entries - 4
    }

    /// Neighbours merge once they have at most this many live entries together.
    #[inline]
    pub fn merged(self) -> usize {
        self.entries * 3 / 4
    }

    /// A full leaf with more than this would soon be full again. The gap keeps its halves from merging at once.
    pub fn crowded(self) -> usize {
        self.merged() + self.entries.div_ceil(28)
    }
}
