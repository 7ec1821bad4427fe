//! Counts of what was read and written.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::cache::CacheAccess;
use super::wear::LineCounts;
use crate::offset::Offset;

/// Persistent memory rewrites this much for any line in it.
const BLOCK_BYTES: u64 = 256;
/// How many blocks a DIMM can gather lines for at a time: 16 KiB of them.
const OPEN_BLOCKS: usize = 64;

/// Declares [`Meter`] and its atomic twin from one list.
macro_rules! meter {
    ($($(#[$doc:meta])* $field:ident,)*) => {
        /// Totals since the pool was opened. All are zero unless
        /// [`Options::meter`](crate::Options::meter) was set.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Meter {
            $($(#[$doc])* pub $field: u64,)*
        }

        impl Meter {
            /// What was counted between an earlier reading and this one.
            pub fn since(&self, earlier: &Self) -> Self {
                Self { $($field: self.$field.saturating_sub(earlier.$field),)* }
            }
        }

        #[derive(Default)]
        struct Totals {
            $($field: AtomicU64,)*
        }

        impl Totals {
            fn read(&self) -> Meter {
                Meter { $($field: self.$field.load(Relaxed),)* }
            }
        }
    };
}

meter! {
    /// 64-byte lines flushed.
    lines_flushed,
    /// Fences, each of which waits for the flushes before it.
    fences,
    /// Bytes that a store gave a different value.
    bytes_changed,
    /// Bits that a store gave a different value.
    bits_flipped,
    /// Syncs of the file by the journal of [`Medium::File`](crate::Medium::File).
    syncs,
    /// Searches for a bucket of a `vlab` map.
    bucket_searches,
    /// Keys compared in those searches.
    bucket_comparisons,
    /// Lines read from the pool, whether or not the caches had them.
    lines_read,
    /// 256-byte media blocks written. Lines of one block count once if no fence comes between them.
    blocks_written,
    /// The part of `lines_flushed` that went to logs: a batch's, and a B+-tree's undo and entry
    /// logs. The rest went to nodes and records.
    log_lines_flushed,
    /// The part of `bytes_changed` that went to logs.
    log_bytes_changed,
    /// The part of `bits_flipped` that went to logs.
    log_bits_flipped,
    /// The part of `lines_flushed` that went to the inner nodes of a B+-tree.
    inner_lines_flushed,
    /// Leaves that a B+-tree added by splitting.
    splits,
    /// Entries that those splits took from one leaf to another.
    entries_moved,
    /// Changes of a B+-tree's leaves that also changed their parent.
    parent_updates,
    /// 8-byte words stored, whether or not that changed them.
    words_written,
    /// The part of `words_written` that went to logs.
    log_words_written,
    /// Lines that a read or a store did not find in the [cache model](crate::Options::cache_model).
    /// Zero without one.
    cache_misses,
    /// Lines that the cache model would write back if none were flushed. Each is counted when a store
    /// makes it dirty, so those that are still in the cache are included. Zero without the model.
    write_backs,
    /// The part of `write_backs` that went to logs.
    log_write_backs,
}

/// What a write is booked to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Data,
    Inner,
    Log,
}

/// What an index can tell the meter of its own work.
#[derive(Clone, Copy)]
pub(crate) enum IndexEvent {
    Search { comparisons: u64 },
    Split { moved: u64 },
    ParentUpdate,
}

thread_local! {
    static PURPOSE: Cell<Purpose> = const { Cell::new(Purpose::Data) };
    /// The blocks that this thread has flushed lines of since its last fence.
    static BLOCKS: RefCell<smallvec::SmallVec<[u64; OPEN_BLOCKS]>> = RefCell::default();
}

/// Books this thread's writes to a purpose until it is dropped.
#[must_use]
pub(crate) struct Booking(Option<Purpose>);

impl Booking {
    #[inline]
    pub(crate) fn start(purpose: Purpose, metered: bool) -> Self {
        Self(metered.then(|| PURPOSE.replace(purpose)))
    }
}

impl Drop for Booking {
    #[inline]
    fn drop(&mut self) {
        self.0.inspect(|&earlier| PURPOSE.set(earlier));
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    totals: Totals,
    pub wear: LineCounts,
}

fn add(total: &AtomicU64, count: u64) {
    total.fetch_add(count, Relaxed);
}

impl Counters {
    pub fn load(&self, lines: u64) {
        add(&self.totals.lines_read, lines);
    }

    pub fn cached_load(&self, misses: u64) {
        add(&self.totals.cache_misses, misses);
    }

    pub fn cached_store(&self, access: CacheAccess) {
        add(&self.totals.cache_misses, access.missed.into());
        add(&self.totals.write_backs, access.dirtied.into());
        if PURPOSE.get() == Purpose::Log {
            add(&self.totals.log_write_backs, access.dirtied.into());
        }
    }

    pub fn store(&self, old: u64, new: u64) {
        let flipped = old ^ new;
        let changed = flipped.to_ne_bytes().into_iter().filter(|&byte| byte != 0);
        let (bytes, bits) = (changed.count() as u64, flipped.count_ones().into());
        add(&self.totals.words_written, 1);
        add(&self.totals.bytes_changed, bytes);
        add(&self.totals.bits_flipped, bits);
        if PURPOSE.get() == Purpose::Log {
            add(&self.totals.log_words_written, 1);
            add(&self.totals.log_bytes_changed, bytes);
            add(&self.totals.log_bits_flipped, bits);
        }
    }

    pub fn flush(&self, line: Offset) {
        add(&self.totals.lines_flushed, 1);
        match PURPOSE.get() {
            Purpose::Data => {}
            Purpose::Inner => add(&self.totals.inner_lines_flushed, 1),
            Purpose::Log => add(&self.totals.log_lines_flushed, 1),
        }
        self.wear.add(line, matches!(PURPOSE.get(), Purpose::Log));
        // A pool may be closed by a thread that is ending.
        let _ = BLOCKS.try_with(|blocks| {
            let (mut blocks, block) = (blocks.borrow_mut(), line.0 / BLOCK_BYTES);
            if !blocks.contains(&block) {
                if blocks.len() == OPEN_BLOCKS {
                    blocks.remove(0);
                }
                blocks.push(block);
                add(&self.totals.blocks_written, 1);
            }
        });
    }

    pub fn fence(&self) {
        add(&self.totals.fences, 1);
        let _ = BLOCKS.try_with(|blocks| blocks.borrow_mut().clear());
    }

    pub fn event(&self, event: IndexEvent) {
        match event {
            IndexEvent::Search { comparisons } => {
                add(&self.totals.bucket_searches, 1);
                add(&self.totals.bucket_comparisons, comparisons);
            }
            IndexEvent::Split { moved } => {
                add(&self.totals.splits, 1);
                add(&self.totals.entries_moved, moved);
            }
            IndexEvent::ParentUpdate => add(&self.totals.parent_updates, 1),
        }
    }

    pub fn read(&self, syncs: u64) -> Meter {
        Meter {
            syncs,
            ..self.totals.read()
        }
    }
}
