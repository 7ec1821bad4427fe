//! What hangs off each access: the meter, injected delay, the journal and the crash simulator.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Memory;
use crate::medium::latency;
use crate::meter::Counters;
use crate::offset::{LINE_BYTES, Offset};
use crate::storage::{Observer, Site};

impl Memory {
    #[inline]
    pub(super) fn on_read(&self, at: Offset, words: usize) {
        if self.reads_watched && words != 0 {
            self.watch_read((at.0 % LINE_BYTES + words as u64 * 8).div_ceil(LINE_BYTES));
        }
    }

    #[inline]
    pub(super) fn on_store(&self, at: Offset, cell: &AtomicU64, word: u64) {
        if self.watched {
            self.watch_store(at, cell, word);
        }
    }

    /// Writes a line back: to memory by an instruction or, on `File`, to the journal by a copy.
    #[inline]
    pub(super) fn flush_line(&self, line: Offset, word: &AtomicU64, site: Site) {
        if self.flushes_hooked {
            self.delay_or_log_flush(line, site);
        }
        self.flusher.flush(word);
    }

    fn observer(&self) -> Option<&dyn Observer> {
        if self.journal.is_some() || self.settings.read_only {
            None
        } else {
            self.storage.observer()
        }
    }

    /// Kept to a few instructions and a tail call: what it costs adds to the shortest delays.
    #[inline(never)]
    fn watch_read(&self, lines: u64) {
        match &self.counters {
            Some(counters) => self.count_read(counters, lines),
            None => latency::delay(lines * u64::from(self.latency.read_ns)),
        }
    }

    #[inline(never)]
    fn count_read(&self, counters: &Counters, lines: u64) {
        counters.load(lines);
        if self.latency.read_ns != 0 {
            latency::delay(lines * u64::from(self.latency.read_ns));
        }
    }

    #[inline(never)]
    fn watch_store(&self, at: Offset, cell: &AtomicU64, word: u64) {
        if let Some(counters) = &self.counters {
            counters.store(cell.load(Relaxed), word);
        }
        if let Some(observer) = self.observer() {
            observer.store(at, word);
        }
    }

    /// As short as [`Memory::watch_read`], for the same reason.
    #[inline(never)]
    fn delay_or_log_flush(&self, line: Offset, site: Site) {
        if self.watched || self.journal.is_some() {
            self.log_flush(line, site);
        } else {
            latency::delay(self.latency.write_ns.into());
        }
    }

    #[inline(never)]
    fn log_flush(&self, line: Offset, site: Site) {
        if let Some(counters) = &self.counters {
            counters.flush(line);
        }
        if let Some(observer) = self.observer() {
            observer.flush(line, site);
        }
        if let Some(journal) = &self.journal {
            journal.append(line);
        }
        if self.latency.write_ns != 0 {
            latency::delay(self.latency.write_ns.into());
        }
    }

    #[inline(never)]
    pub(super) fn watch_fence(&self, site: Site) {
        if let Some(counters) = &self.counters {
            counters.fence();
        }
        if let Some(observer) = self.observer() {
            observer.fence(site);
        }
    }
}
