//! How the kernel brings the pool in.
//!
//! A pool opens with no read-ahead and with its pages as they are, which is quickest for a few calls.
//! Both change once it is used in earnest.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use remanent_sys::{HUGE_PAGE_BYTES, cgroup, major_faults, page_bytes};

use super::Memory;
use crate::medium::Medium;
use crate::offset::Offset;

/// So many nodes are read for the first time before that counts as earnest.
const FEW_NODES: u64 = 8;

pub(super) struct Paging {
    first_reads: AtomicU64,
    /// The pool's first bytes have been asked to be huge pages, up to here, and the rest up to `small_end` not.
    huge_end: AtomicU64,
    small_end: u64,
}

impl Paging {
    pub fn new(small_end: u64) -> Self {
        Self {
            first_reads: AtomicU64::new(0),
            huge_end: AtomicU64::new(0),
            small_end,
        }
    }
}

/// Tells a long write whether it has been waiting for the disk, a page at a time.
pub(crate) struct DiskWatch(Option<u64>);

impl DiskWatch {
    /// Whether it has since the last call.
    pub fn has_waited(&mut self) -> bool {
        (self.0.as_mut()).is_some_and(|faults| std::mem::replace(faults, major_faults()) != *faults)
    }
}

impl Memory {
    /// For so many writes. A few are not worth its system calls.
    pub fn watch_disk(&self, writes: usize) -> DiskWatch {
        DiskWatch((self.journal.is_some() && writes >= 64).then(major_faults))
    }

    /// Starts to read the page of `at` from the disk, unless it is in memory.
    pub fn start_reading(&self, at: Offset) {
        let start = at.0 - at.0 % page_bytes();
        // A refusal only makes the read slower.
        let _ = self.mapping.start_reading(start..at.0 + 1);
    }

    /// It stays off in a pool that does not fit in memory, where it would only push out wanted pages.
    pub fn set_read_ahead(&self, on: bool) {
        let fits =
            || self.settings.medium != Medium::File || self.size() <= cgroup::usable_memory();
        // A refusal only makes reads slower.
        let _ = self.mapping.set_read_ahead(on && fits());
    }

    /// Comes before an index is read whole.
    pub fn use_huge_pages(&self) {
        self.make_huge(self.paging.small_end);
    }

    /// Comes before a node is read for the first time. Each does a small share of the work.
    pub fn note_first_read(&self) {
        match self.paging.first_reads.fetch_add(1, Relaxed) {
            ..FEW_NODES => {}
            FEW_NODES => self.set_read_ahead(true),
            _ => self.make_huge(HUGE_PAGE_BYTES),
        }
    }

    /// Comes before a long value is read.
    pub fn expect_long_reads(&self) {
        if self.paging.first_reads.fetch_max(FEW_NODES + 1, Relaxed) <= FEW_NODES {
            self.set_read_ahead(true);
        }
    }

    fn make_huge(&self, bytes: u64) {
        let Paging {
            huge_end,
            small_end,
            ..
        } = &self.paging;
        let advance = |start| (start < *small_end).then_some(start + bytes);
        if let Ok(start) = huge_end.fetch_update(Relaxed, Relaxed, advance) {
            (self.storage).use_huge_pages(&self.mapping, start..(start + bytes).min(*small_end));
        }
    }
}
