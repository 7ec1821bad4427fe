//! What listed buckets share with others far from them: a lock, an LSN and a place for their braids.
//!
//! A *strand* is a listed bucket with its braid. Few have a braid, and fewer are locked at once.

use super::sums::Sums;
use super::table::Table;
use crate::engine::separator::Separator;
use crate::footprint;
use crate::memory::Lsn;
use crate::offset::Offset;

/// Up to this many buckets, each has a stripe to itself.
const OWN_STRIPES: usize = 256;
/// The most buckets of one stripe.
const STRIPE_BUCKETS: usize = 32;

/// How many stripes a list has. It is a power of two.
pub(super) fn count_for(buckets: usize) -> usize {
    (buckets.min(OWN_STRIPES).max(buckets / STRIPE_BUCKETS)).next_power_of_two()
}

/// A bucket that has been split off since the last combine.
pub(super) struct Braided {
    /// Of its strand.
    pub position: usize,
    pub separator: Separator,
    pub at: Offset,
    pub sums: Box<Sums>,
}

pub(super) struct Stripe {
    /// In key order.
    braids: Vec<Braided>,
    /// Of the last change.
    pub lsn: Lsn,
}

impl Stripe {
    pub fn new(lsn: Lsn) -> Self {
        let braids = Vec::new();
        Self { braids, lsn }
    }

    #[inline]
    fn before(&self, position: usize) -> usize {
        self.braids.partition_point(|it| it.position < position)
    }

    /// The buckets that have been split off a listed one, in order.
    #[inline]
    pub fn braid(&self, table: &Table, position: usize) -> &[Braided] {
        match table.is_braided(position) {
            true => &self.braids[self.before(position)..self.before(position + 1)],
            false => &[],
        }
    }

    /// The sums of the bucket of a strand that has `passed` of the braid's up to it.
    #[inline]
    pub fn sums<'a>(&'a self, table: &'a Table, position: usize, passed: usize) -> &'a Sums {
        match passed.checked_sub(1) {
            Some(index) => &self.braids[self.before(position) + index].sums,
            None => table.sums(position),
        }
    }

    /// Adds a bucket behind `passed` others of its braid.
    pub fn add(&mut self, table: &Table, passed: usize, bucket: Braided) {
        table.note_braid(bucket.position);
        if self.braids.len() == self.braids.capacity() {
            self.braids.reserve_exact(self.braids.len() / 4 + 1);
        }
        (self.braids).insert(self.before(bucket.position) + passed, bucket);
    }

    /// What its braids have allocated.
    pub fn heap_bytes(&self) -> usize {
        let keys = self.braids.iter().map(|it| it.separator.heap_bytes());
        footprint::allocation(self.braids.capacity() * size_of::<Braided>())
            + self.braids.len() * footprint::allocation(size_of::<Sums>())
            + keys.sum::<usize>()
    }
}
