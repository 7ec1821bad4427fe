//! Growth while in use. The mapping never moves, so nobody else has to stop.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;

use remanent_sys::HUGE_PAGE_BYTES;

use super::{Heap, header};
use crate::error::{Error, Result};
use crate::limits::{MAX_POOL_BYTES, MIN_POOL_BYTES};

/// A large pool grows when this much is left, which lasts the other writers until it has.
const LOW_WATER_BYTES: u64 = 1 << 20;

/// How much of the saved free space is looked into for a range that may not be aligned.
const SAVED_BLOCKS_BEFORE_GROWTH: usize = 16;

/// The error for an `action` that failed, perhaps for lack of space or of addresses.
pub(super) fn refusal(path: &Path, action: &'static str, error: io::Error) -> Error {
    let cause = match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            format!("it cannot be given more space ({error}); free some or raise the limit")
        }
        ErrorKind::OutOfMemory => format!("it cannot be given more memory: {error}"),
        _ => return Error::io(path, action)(error),
    };
    let path = path.into();
    Error::Full { path, cause }
}

pub(super) fn no_room_to_overwrite(path: &Path) -> Error {
    Error::Full {
        path: path.into(),
        cause: "its file system has no space left, and needs some even to overwrite or remove, \
                since it copies on write; free some there"
            .into(),
    }
}

impl Heap {
    /// The last resort of allocation: finds the range wherever it is, or grows the pool for it.
    pub(super) fn take_or_grow(&self, bytes: u64, align: u64) -> Result<Range<u64>> {
        let (_growing, mut loads) = (self.growing.lock(), 0..SAVED_BLOCKS_BEFORE_GROWTH);
        loop {
            self.drain_caches();
            self.load_free_neighbours();
            let mut free = self.free.0.lock();
            let size = self.memory.size();
            if let Some(range) = free.take(bytes, bytes, align, false) {
                return Ok(range);
            }
            let needed = (size - free.length_before(size)).next_multiple_of(align) + bytes;
            drop(free);
            if loads.next().is_some() && (self.load_longest_free(bytes) || self.measure_some()) {
                continue;
            }
            // The end may have had room after all, which only the thorough search is sure to see.
            if let Err(refused) = self.grow_to_hold(needed.max(size + 1)) {
                self.load_all_free();
                self.measure_all();
                let taken = self.free.0.lock().take(bytes, bytes, align, true);
                return taken.ok_or(refused);
            }
        }
    }

    /// Grows early if taking `taken` bytes has just brought the free space under the low water.
    pub(super) fn grow_ahead(&self, left: u64, taken: u64) {
        let size = self.memory.size();
        if size >= 16 * LOW_WATER_BYTES && (left..left + taken).contains(&LOW_WATER_BYTES) {
            let _growing = self.growing.lock();
            if self.memory.size() == size
                && self.summary.free_bytes() < LOW_WATER_BYTES
                && !self.measure_some()
            {
                // A refusal is reported to the writer that finds nothing left.
                let _ = self.grow_to_hold(size + 1);
            }
        }
    }

    /// Grows in one step if so many bytes are not free. A refusal is left for an allocation to meet.
    pub fn expect(&self, bytes: u64) {
        let _growing = self.growing.lock();
        while self.free_bytes() < bytes && self.measure_some() {}
        let lacking = bytes.saturating_sub(self.free_bytes());
        if lacking != 0 && self.memory.size() + lacking <= self.most_bytes() {
            // Some more, so that what follows does not set off an early growth.
            let needed = self.memory.size() + lacking + lacking.min(2 * LOW_WATER_BYTES);
            let _ = self.grow_to_hold(needed.min(self.most_bytes()).max(self.memory.size() + 1));
        }
    }

    /// The size that the pool may grow to. A journal with room of its own needs far fewer checkpoints.
    pub(super) fn most_bytes(&self) -> u64 {
        let whole = |bytes: u64| bytes / MIN_POOL_BYTES * MIN_POOL_BYTES;
        let has_journal = self.memory.journal().is_some() && self.limit >= 4 << 20;
        let journal_bytes = u64::from(has_journal) * whole(self.limit / 16).min(1 << 20);
        whole(self.limit - journal_bytes).min(MAX_POOL_BYTES)
    }

    fn grow_to_hold(&self, needed: u64) -> Result<()> {
        let (memory, size) = (&self.memory, self.memory.size());
        let (least, most) = (needed.next_multiple_of(MIN_POOL_BYTES), self.most_bytes());
        if least > most {
            return Err(Error::Full {
                path: memory.path().into(),
                cause: self.why_it_cannot_grow(most),
            });
        }
        let step = match memory.journal() {
            // Each step moves the journal, so they are long, but they leave it some room.
            Some(_) => size
                .min((size / 4).clamp(16 << 20, 1 << 30))
                .min(self.limit.saturating_sub(size) / 2),
            // The writer that grows the pool waits until the step has been zeroed.
            None => (size / 32).min(16 << 20),
        };
        // A few writes to a large pool need little, and its close cuts off the rest.
        let step = step.min(size - self.opened_size + MIN_POOL_BYTES);
        let wanted = match (size + step).max(least) {
            small if small < HUGE_PAGE_BYTES => small.next_power_of_two(),
            large => large.next_multiple_of(HUGE_PAGE_BYTES),
        };
        let mut target = wanted.min(most);
        while let Err(error) = memory.grow(target) {
            match refusal(memory.path(), "grow the pool", error) {
                Error::Full { .. } if target > least => {
                    target = least + (target - least) / 4 / MIN_POOL_BYTES * MIN_POOL_BYTES;
                }
                full @ Error::Full { .. } => return Err(full),
                other => {
                    self.poison(format!("it failed to grow ({other})"));
                    return Err(other);
                }
            }
        }
        // The commit point: before it the added space is a tail that the next open ignores.
        memory.commit_sealed(header::SIZE, target)?;
        self.free.0.lock().insert(size..target);
        Ok(())
    }

    fn why_it_cannot_grow(&self, most: u64) -> String {
        if most == MAX_POOL_BYTES || self.memory.storage().is_device() {
            format!("it cannot be larger than {most} bytes; remove entries")
        } else {
            format!(
                "its maximum size is {} bytes; remove entries or raise `max_size`",
                self.limit
            )
        }
    }
}
