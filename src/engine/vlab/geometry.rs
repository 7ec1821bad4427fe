//! The sizes of a bucket.

use std::ops::Range;

use super::bitmap::{self, Bitmap};
use crate::engine::embedded::SlotSize;
use crate::engine::slot::Hash;
use crate::offset::LINE_WORDS;

pub(super) const BUCKET_BYTES: u64 = remanent_sys::view::PAGE_BYTES;
pub(super) const BUCKET_WORDS: usize = BUCKET_BYTES as usize / 8;
pub(super) const MAX_ROWS: usize = BUCKET_WORDS / LINE_WORDS - 1;

/// Behind its header a bucket has *rows*: lines of slots, or slots that are longer than a line.
pub(super) struct BucketGeometry {
    pub slot_words: usize,
    pub slots_per_row: usize,
    pub rows: usize,
    /// Every slot.
    pub all: Bitmap,
    /// Whether each word of the bitmap keeps a slot free. An embedded entry is overwritten there, and one
    /// store then swaps the two.
    pub has_spares: bool,
    /// The most live slots.
    pub capacity: usize,
}

const _: () = assert!(BucketGeometry::new(2).capacity == bitmap::SLOTS);

impl BucketGeometry {
    pub const fn new(slot_words: usize) -> Self {
        let (slots, has_spares) = (
            (BUCKET_WORDS - LINE_WORDS) / slot_words,
            slot_words > SlotSize::PAIR.words(),
        );
        let slots_per_row = LINE_WORDS.div_ceil(slot_words);
        Self {
            slot_words,
            slots_per_row,
            rows: slots / slots_per_row,
            all: Bitmap::first(slots),
            has_spares,
            capacity: slots - has_spares as usize * slots.div_ceil(bitmap::WORD_SLOTS),
        }
    }

    pub fn of(size: SlotSize) -> &'static Self {
        static ALL: [BucketGeometry; 4] = [
            BucketGeometry::new(2),
            BucketGeometry::new(4),
            BucketGeometry::new(8),
            BucketGeometry::new(16),
        ];
        &ALL[size.words().ilog2() as usize - 1]
    }

    #[inline(always)]
    pub fn first_word(&self, slot: usize) -> usize {
        LINE_WORDS + self.slot_words * slot
    }

    #[inline(always)]
    pub fn row_of(&self, slot: usize) -> usize {
        slot >> self.slots_per_row.trailing_zeros()
    }

    #[inline(always)]
    pub fn slots_in(&self, rows: Range<usize>) -> Range<usize> {
        rows.start * self.slots_per_row..rows.end * self.slots_per_row
    }

    #[inline(always)]
    pub fn home_row(&self, hash: Hash) -> usize {
        (hash.bits() * self.rows) >> Hash::BITS
    }

    /// The first slot that a new key can take, from the row of its hash on.
    #[inline]
    pub fn free_slot(&self, live: &Bitmap, hash: Hash) -> Option<usize> {
        let is_no_spare = |slot| self.all.without(*live).count_beside(slot) > 1;
        self.starting_at(hash)
            .find(|&slot| !live.has(slot) && (!self.has_spares || is_no_spare(slot)))
    }

    /// The first free slot that one store can swap for `old`.
    pub fn spare_for(&self, live: &Bitmap, hash: Hash, old: usize) -> Option<usize> {
        let is_beside = |slot| slot / bitmap::WORD_SLOTS == old / bitmap::WORD_SLOTS;
        self.starting_at(hash)
            .find(|&slot| is_beside(slot) && !live.has(slot))
    }

    #[inline(always)]
    fn starting_at(&self, hash: Hash) -> impl Iterator<Item = usize> {
        let home = self.home_row(hash);
        self.slots_in(home..self.rows).chain(self.slots_in(0..home))
    }

    /// How many entries a bulk load puts into a bucket.
    pub fn dense(&self) -> usize {
        self.capacity - 4
    }

    /// The most entries that merging leaves in a bucket.
    pub fn merged(&self) -> usize {
        self.capacity - self.capacity.div_ceil(21)
    }
}
