//! The open snapshots, transactions and batches, in shards so that threads seldom meet.

use std::collections::VecDeque;
use std::sync::atomic::{
    AtomicU64, AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};

use smallvec::SmallVec;

use super::{Timestamp, Versions};
use crate::sync::{Mutex, Padded, interleave};

const SHARDS: usize = if cfg!(shuttle) { 1 } else { 8 };
/// A shard counts all its readers in the low half of a word, and those with a snapshot in the high one.
const SNAPSHOT: u64 = 1 << 32;

#[derive(Default)]
pub(crate) struct Readers {
    shards: [Padded<Shard>; SHARDS],
    /// Snapshots before this are too old.
    expired_before: AtomicU64,
    /// The end of a snapshot before this would free memory.
    collect_before: AtomicU64,
}

#[derive(Default)]
struct Shard {
    counts: AtomicU64,
    /// Ascending.
    snapshots: Mutex<VecDeque<Timestamp>>,
}

/// One entry among the [`Readers`]. It must be given to [`Versions::leave`].
pub(crate) struct Registration {
    shard: usize,
    /// `None` for a batch, which reads nothing.
    pub at: Option<Timestamp>,
}

/// The snapshots that are open and not too old, and the clock as it was before they were listed.
pub(super) struct Horizon {
    /// Ascending.
    pub open: SmallVec<[Timestamp; 8]>,
    pub clock: Timestamp,
}

impl Horizon {
    /// No snapshot before this is open, or will be.
    pub fn oldest(&self) -> Timestamp {
        self.open
            .first()
            .map_or(self.clock, |&first| first.min(self.clock))
    }

    /// Whether a snapshot from `first` on and before `end` is open, or may be opened.
    pub fn has_within(&self, first: Timestamp, end: Timestamp) -> bool {
        let next = self.open.get(self.open.partition_point(|&at| at < first));
        self.clock < end || next.is_some_and(|&at| at < end)
    }
}

thread_local! {
    static SHARD: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Relaxed) % SHARDS
    };
}

impl Versions {
    /// Counts a reader, runs `prepare`, and then takes its snapshot if it `reads`.
    #[inline]
    pub fn enter(&self, reads: bool, prepare: impl FnOnce()) -> Registration {
        let index = SHARD.with(|index| *index);
        let shard = &self.readers.shards[index].0;
        interleave();
        shard
            .counts
            .fetch_add(1 + SNAPSHOT * u64::from(reads), SeqCst);
        prepare();
        let at = reads.then(|| {
            let mut snapshots = shard.snapshots.lock();
            let at = self.now();
            snapshots.push_back(at);
            at
        });
        Registration { shard: index, at }
    }

    #[inline]
    pub fn leave(&self, reader: &Registration) {
        let shard = &self.readers.shards[reader.shard].0;
        if let Some(at) = reader.at {
            let mut snapshots = shard.snapshots.lock();
            let place = snapshots.partition_point(|&other| other < at);
            snapshots.remove(place);
        }
        shard
            .counts
            .fetch_sub(1 + SNAPSHOT * u64::from(reader.at.is_some()), SeqCst);
        // The last to leave collects in any case, since a collection under way may have listed it.
        let before = self.readers.collect_before.load(SeqCst);
        let is_last = || before != 0 && !self.readers.has_more_snapshots_than(0);
        if (reader.at).is_some_and(|at| at.0 < before || is_last()) {
            self.collect(None);
        }
    }

    pub(super) fn horizon(&self) -> Horizon {
        let (clock, mut open) = (self.now(), SmallVec::new());
        for shard in self
            .readers
            .shards
            .iter()
            .filter(|shard| shard.0.counts.load(SeqCst) >= SNAPSHOT)
        {
            open.extend(
                shard
                    .0
                    .snapshots
                    .lock()
                    .iter()
                    .copied()
                    .filter(|&at| !self.readers.is_too_old(at)),
            );
        }
        open.sort_unstable();
        open.dedup();
        Horizon { open, clock }
    }
}

impl Readers {
    pub fn is_empty(&self) -> bool {
        interleave();
        self.shards
            .iter()
            .all(|shard| shard.0.counts.load(SeqCst) == 0)
    }

    #[inline]
    pub(super) fn has_more_snapshots_than(&self, count: u32) -> bool {
        interleave();
        let counts = self
            .shards
            .iter()
            .map(|shard| shard.0.counts.load(SeqCst) / SNAPSHOT);
        counts.sum::<u64>() > count.into()
    }

    /// Whatever a snapshot has read counts only if this is false afterwards.
    #[inline]
    pub fn is_too_old(&self, at: Timestamp) -> bool {
        at.0 < self.expired_before.load(SeqCst)
    }

    pub(super) fn give_up_to(&self, last: Timestamp) {
        self.expired_before.fetch_max(last.0 + 1, SeqCst);
    }

    /// Asks for a collection when the snapshots up to `last` end, or for none.
    pub(super) fn collect_after(&self, last: Option<Timestamp>) {
        let collect_before = last.map_or(0, |last| last.0 + 1);
        if self.collect_before.load(Relaxed) != collect_before {
            self.collect_before.store(collect_before, SeqCst);
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.shards
            .iter()
            .any(|shard| shard.0.snapshots.is_locked())
    }
}
