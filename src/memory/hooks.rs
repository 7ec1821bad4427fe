//! What hangs off each access: the meter, the cache model, injected delay, the journal and the crash simulator.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Journal, Memory};
use crate::medium::latency;
use crate::offset::{LINE_BYTES, Offset};
use crate::storage::{Observer, Site};

impl Memory {
    #[inline]
    pub(super) fn on_read(&self, at: Offset, words: usize) {
        if self.reads_watched && words != 0 {
            self.watch_read(
                at,
                (at.0 % LINE_BYTES + words as u64 * 8).div_ceil(LINE_BYTES),
            );
        }
    }

    #[inline]
    pub(super) fn on_store(&self, at: Offset, cell: &AtomicU64, word: u64) {
        if self.watched {
            self.watch_store(at, cell, word);
        }
    }

    /// Writes a line back: to memory by an instruction or, on `File`, to the journal by a copy. True if that
    /// has taken the other lines up to `end` along.
    #[inline]
    pub(super) fn flush_line(&self, line: Offset, end: u64, word: &AtomicU64, site: Site) -> bool {
        if self.flushes_hooked && self.delay_or_log_flush(line, end, site) {
            return true;
        }
        self.flusher.flush(word);
        false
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
    fn watch_read(&self, at: Offset, lines: u64) {
        match self.reads_counted {
            true => self.count_read(at, lines),
            false => latency::delay(lines * u64::from(self.latency.read_ns)),
        }
    }

    #[inline(never)]
    fn count_read(&self, at: Offset, lines: u64) {
        let misses = self.cache.as_ref().map(|cache| cache.load(at, lines));
        if let Some(counters) = &self.counters {
            counters.load(lines);
            misses.inspect(|&misses| counters.cached_load(misses));
        }
        self.delay_fetch(misses.unwrap_or(lines));
    }

    fn delay_fetch(&self, lines: u64) {
        if self.latency.read_ns != 0 && lines != 0 {
            latency::delay(lines * u64::from(self.latency.read_ns));
        }
    }

    #[inline(never)]
    fn watch_store(&self, at: Offset, cell: &AtomicU64, word: u64) {
        let access = self.cache.as_ref().map(|cache| cache.store(at));
        if let Some(counters) = &self.counters {
            counters.store(cell.load(Relaxed), word);
            access.inspect(|&access| counters.cached_store(access));
        }
        // A store that misses has to fetch its line.
        access.inspect(|access| self.delay_fetch(access.missed.into()));
        if let Some(observer) = self.observer() {
            observer.store(at, word);
        }
    }

    /// As short as [`Memory::watch_read`], for the same reason.
    #[inline(never)]
    fn delay_or_log_flush(&self, line: Offset, end: u64, site: Site) -> bool {
        if let Some(journal) = &self.journal {
            self.log_flushes(journal, line.0..end);
            return true;
        } else if self.watched {
            self.watch_flush(line, site);
        } else {
            latency::delay(self.latency.write_ns.into());
        }
        false
    }

    #[inline(never)]
    fn log_flushes(&self, journal: &Journal, bytes: Range<u64>) {
        if let Some(counters) = &self.counters {
            (bytes.clone().step_by(LINE_BYTES as usize))
                .for_each(|line| counters.flush(Offset(line)));
        }
        journal.append(bytes);
    }

    #[inline(never)]
    fn watch_flush(&self, line: Offset, site: Site) {
        if let Some(counters) = &self.counters {
            counters.flush(line);
        }
        if let Some(observer) = self.observer() {
            observer.flush(line, site);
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

#[cfg(all(test, not(shuttle)))]
mod tests {
    use std::thread;

    use crate::medium::latency;
    use crate::{Latency, Medium, Pool};

    /// The nanoseconds charged for each of two gets of one key. They are too few to start a spin.
    fn charged(cache_bytes: u64, meter: bool) -> [i64; 2] {
        let directory = tempfile::tempdir().unwrap();
        let pool = (Pool::options().medium(Medium::Emulated(Latency::new(1, 0))))
            .cache_model(cache_bytes)
            .meter(meter)
            .create(directory.path().join("pool"))
            .unwrap();
        let map = pool.map::<u64, [u8]>("map").unwrap();
        // The second pushes the first out of the cache.
        map.insert(&1, &[1; 40 * 64]).unwrap();
        map.insert(&2, &[2; 16 << 10]).unwrap();
        [(); 2].map(|()| {
            let get = || map.get(&1).map(|_| latency::owed_ns()).unwrap();
            thread::scope(|scope| scope.spawn(get).join().unwrap())
        })
    }

    #[test]
    fn with_a_cache_model_only_a_miss_is_delayed() {
        for meter in [false, true] {
            let ([first, second], [cold, warm]) = (charged(0, meter), charged(8 << 10, meter));
            assert!(first >= 40 && second >= 40, "{first}, {second}");
            assert!((40..=first).contains(&cold) && warm == 0, "{cold}, {warm}");
        }
    }
}
