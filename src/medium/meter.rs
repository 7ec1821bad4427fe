//! Counts of what was written.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Totals since the pool was opened. All are zero unless [`Options::meter`](crate::Options::meter)
/// was set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Meter {
    /// 64-byte lines flushed.
    pub lines_flushed: u64,
    /// Fences, each of which waits for the flushes before it.
    pub fences: u64,
    /// Bytes that a store gave a different value.
    pub bytes_changed: u64,
    /// Bits that a store gave a different value.
    pub bits_flipped: u64,
    /// Syncs of the file by the journal of [`Medium::File`](crate::Medium::File).
    pub syncs: u64,
    /// Searches for a bucket of a `vlab` map.
    pub bucket_searches: u64,
    /// Keys compared in those searches.
    pub bucket_comparisons: u64,
}

#[derive(Default)]
pub(super) struct Counters {
    lines_flushed: AtomicU64,
    fences: AtomicU64,
    bytes_changed: AtomicU64,
    bits_flipped: AtomicU64,
    searches: AtomicU64,
    comparisons: AtomicU64,
}

impl Counters {
    pub fn store(&self, old: u64, new: u64) {
        let flipped = old ^ new;
        let bytes = flipped
            .to_ne_bytes()
            .iter()
            .filter(|&&byte| byte != 0)
            .count();
        self.bytes_changed.fetch_add(bytes as u64, Relaxed);
        self.bits_flipped
            .fetch_add(flipped.count_ones().into(), Relaxed);
    }

    pub fn flush(&self) {
        self.lines_flushed.fetch_add(1, Relaxed);
    }

    pub fn fence(&self) {
        self.fences.fetch_add(1, Relaxed);
    }

    pub fn search(&self, comparisons: u64) {
        self.searches.fetch_add(1, Relaxed);
        self.comparisons.fetch_add(comparisons, Relaxed);
    }

    pub fn read(&self, syncs: u64) -> Meter {
        Meter {
            lines_flushed: self.lines_flushed.load(Relaxed),
            fences: self.fences.load(Relaxed),
            bytes_changed: self.bytes_changed.load(Relaxed),
            bits_flipped: self.bits_flipped.load(Relaxed),
            syncs,
            bucket_searches: self.searches.load(Relaxed),
            bucket_comparisons: self.comparisons.load(Relaxed),
        }
    }
}
