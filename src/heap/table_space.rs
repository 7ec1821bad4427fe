//! DRAM for tables of many lines, which a pool maps when it first needs one.
//!
//! It stays mapped until the pool closes, so a stale reader is harmless. But freed lines are reused for any
//! table, so it must learn elsewhere that they have gone. Apart from the [arena](super::Arena), a table that is
//! replaced by a larger one mostly grows in place.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Release};

use remanent_sys::{HUGE_PAGE_BYTES, Mapping};

use super::extents::Extents;
use crate::offset::{LINE_BYTES, LINE_WORDS};
use crate::sync::Mutex;

/// The number of every line fits in 32 bits.
const MAX_BYTES: u64 = u32::MAX as u64 * LINE_BYTES;

pub(crate) struct TableSpace {
    mapping: OnceLock<Mapping>,
    most_bytes: u64,
    /// The exposed bytes that no table has. They are zeroes.
    free: Mutex<Extents>,
}

impl TableSpace {
    pub(super) fn new(pool_bytes: u64) -> Self {
        Self {
            mapping: OnceLock::new(),
            most_bytes: (pool_bytes / 4).min(MAX_BYTES),
            free: Mutex::default(),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.lines().len() as u64 * LINE_BYTES
    }

    /// Every line by its number.
    #[inline(always)]
    pub fn lines(&self) -> &[[AtomicU64; LINE_WORDS]] {
        self.mapping.get().map_or(&[], Mapping::solid)
    }

    /// So many lines of zeroes in a row, if there is memory for them.
    pub fn allocate(&self, lines: u32) -> Option<Range<u32>> {
        let (mut free, bytes) = (self.free.lock(), u64::from(lines) * LINE_BYTES);
        let taken = free.take(bytes, bytes, LINE_BYTES, false).or_else(|| {
            let size = self.bytes();
            let end = size - free.length_before(size) + bytes;
            self.expose(end)?;
            free.insert(size..end);
            free.take(bytes, bytes, LINE_BYTES, true)
        })?;
        let first = (taken.start / LINE_BYTES) as u32;
        Some(first..first + lines)
    }

    /// For the holder of the mutex.
    fn expose(&self, bytes: u64) -> Option<()> {
        (bytes <= self.most_bytes).then_some(())?;
        if self.mapping.get().is_none() {
            let _ = self
                .mapping
                .set(Mapping::growing(None, 1, self.most_bytes).ok()?);
        }
        let (mapping, capacity) = (self.mapping.get()?, bytes.next_multiple_of(HUGE_PAGE_BYTES));
        if capacity > mapping.capacity() {
            mapping.extend(capacity).ok()?;
            // Not while it is small. Without them it is only slower.
            let _ = (capacity > HUGE_PAGE_BYTES).then(|| mapping.prefer_huge_pages(0..capacity));
        }
        mapping.expose(bytes).ok()
    }

    pub fn free(&self, lines: Range<u32>) {
        let (start, end) = (
            u64::from(lines.start) * LINE_BYTES,
            u64::from(lines.end) * LINE_BYTES,
        );
        // Giving whole huge pages back is quicker than writing them, and splits none.
        let whole = start.next_multiple_of(HUGE_PAGE_BYTES)..end - end % HUGE_PAGE_BYTES;
        let discard = |mapping: &Mapping| mapping.discard(whole.clone()).is_ok();
        let rest = match !whole.is_empty() && self.mapping.get().is_some_and(discard) {
            true => [start..whole.start, whole.end..end],
            false => [start..end, end..end],
        };
        for Range { start, end } in rest {
            let lines = &self.lines()[(start / LINE_BYTES) as usize..(end / LINE_BYTES) as usize];
            (lines.as_flattened().iter()).for_each(|word| word.store(0, Release));
        }
        self.free.lock().insert(start..end);
    }
}

#[cfg(all(test, not(shuttle)))]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[test]
    fn a_table_that_is_replaced_by_a_larger_one_grows_in_place_and_is_zeroes() {
        let space = TableSpace::new(1 << 30);
        let _first = space.allocate(3).unwrap();
        for lines in [5, 1000, 70_000, 140_000] {
            let table = space.allocate(lines).unwrap();
            assert_eq!((table.start, space.lines().len()), (3, table.end as usize));
            let mut words = space.lines()[3..].as_flattened().iter();
            assert!(words.all(|word| word.swap(1, Relaxed) == 0));
            space.free(table);
        }
        assert_eq!(space.allocate(u32::MAX), None);
    }
}
