//! What DRAM has of each listed bucket, in 70 bytes: where it is, and the sums of its slots.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::geometry::BUCKET_BYTES;
use super::sums::Sums;
use crate::limits::MAX_POOL_BYTES;
use crate::offset::Offset;

/// Set beside a page number once the bucket has a braid.
const BRAIDED: u32 = 1 << 31;

const _: () = assert!(MAX_POOL_BYTES / BUCKET_BYTES <= BRAIDED as u64);

/// A bucket, with the sums of its slots.
pub(super) type Summed = (Offset, Sums);

/// The pages are apart from the sums, so that a search through them stays in few lines.
#[derive(Default)]
pub(super) struct Table {
    pages: Vec<AtomicU32>,
    sums: Vec<Sums>,
}

impl Table {
    pub fn with_capacity(buckets: usize) -> Self {
        Self {
            pages: Vec::with_capacity(buckets),
            sums: Vec::with_capacity(buckets),
        }
    }

    pub fn push(&mut self, (at, sums): Summed) {
        self.pages
            .push(AtomicU32::new((at.0 / BUCKET_BYTES) as u32));
        self.sums.push(sums);
    }

    pub fn shrink_to_fit(&mut self) {
        self.pages.shrink_to_fit();
        self.sums.shrink_to_fit();
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.pages.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    #[inline]
    pub fn at(&self, position: usize) -> Offset {
        Offset(u64::from(self.pages[position].load(Relaxed) & !BRAIDED) * BUCKET_BYTES)
    }

    pub fn offsets(&self) -> impl Iterator<Item = Offset> {
        (0..self.len()).map(|position| self.at(position))
    }

    #[inline]
    pub fn sums(&self, position: usize) -> &Sums {
        &self.sums[position]
    }

    /// It changes only under the bucket's lock.
    #[inline]
    pub fn is_braided(&self, position: usize) -> bool {
        self.pages[position].load(Relaxed) & BRAIDED != 0
    }

    pub fn note_braid(&self, position: usize) {
        self.pages[position].fetch_or(BRAIDED, Relaxed);
    }

    pub fn dram_bytes(&self) -> usize {
        self.pages.capacity() * size_of::<AtomicU32>() + self.sums.capacity() * size_of::<Sums>()
    }
}

impl FromIterator<Summed> for Table {
    fn from_iter<I: IntoIterator<Item = Summed>>(buckets: I) -> Self {
        let buckets = buckets.into_iter();
        let mut table = Self::with_capacity(buckets.size_hint().0);
        buckets.for_each(|bucket| table.push(bucket));
        table
    }
}
