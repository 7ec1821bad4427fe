//! Where old values wait, and how they are kept within their limit.
//!
//! A commit only appends them to its lane's queue. Most die there, since most snapshots are short. They
//! are sorted into the [`History`] when a reader needs it, or when a queue has grown long.

use std::collections::VecDeque;
use std::sync::atomic::{
    AtomicUsize,
    Ordering::{Acquire, Release},
};

use super::history::Version;
use super::readers::Horizon;
use super::{History, Timestamp, Versions};
use crate::sync::{Mutex, Padded, RwLock, interleave};

/// A lane collects garbage after so many bytes, or fewer under a low limit.
const STRIDE_BYTES: usize = 32 << 10;
/// So many are sorted sooner than it is found out which of them are garbage.
const FEW_BYTES: usize = 1 << 10;
/// An empty queue keeps room for so many.
const KEPT_VERSIONS: usize = 256;
const LONG_QUEUE_BYTES: usize = 256 << 10;

pub(super) struct Store {
    lanes: Box<[Padded<LaneQueue>]>,
    history: Padded<RwLock<History>>,
    history_bytes: AtomicUsize,
    limit: usize,
    stride: usize,
}

#[derive(Default)]
struct LaneQueue {
    /// What the queue takes. It changes under the queue's lock.
    bytes: AtomicUsize,
    queue: Mutex<Queue>,
}

#[derive(Default)]
struct Queue {
    versions: VecDeque<Version>,
    uncollected_bytes: usize,
}

impl LaneQueue {
    /// Takes versions off the front for as long as they are `wanted`.
    fn drain(&self, wanted: impl Fn(&Version) -> bool, mut each: impl FnMut(Version)) {
        interleave();
        if self.bytes.load(Acquire) == 0 {
            return;
        }
        let mut queue = self.queue.lock();
        let count = queue
            .versions
            .iter()
            .take_while(|version| wanted(version))
            .count();
        let mut bytes = self.bytes.load(Acquire);
        for version in queue.versions.drain(..count) {
            bytes -= version.bytes();
            each(version);
        }
        self.bytes.store(bytes, Release);
        let room = KEPT_VERSIONS.max(4 * queue.versions.len());
        queue.versions.shrink_to(room);
    }
}

impl Store {
    pub fn new(lanes: usize, limit: u64) -> Self {
        let limit = usize::try_from(limit).unwrap_or(usize::MAX);
        Self {
            lanes: (0..lanes).map(|_| Padded::default()).collect(),
            history: Padded::default(),
            history_bytes: AtomicUsize::new(0),
            limit,
            stride: STRIDE_BYTES.min(limit / 16 / lanes),
        }
    }

    /// Says whether it is time for [`Versions::collect`].
    #[inline]
    pub fn push(&self, lane: usize, version: Version) -> bool {
        let (lane, bytes) = (&self.lanes[lane].0, version.bytes());
        let mut queue = lane.queue.lock();
        queue.versions.push_back(version);
        lane.bytes.store(lane.bytes.load(Acquire) + bytes, Release);
        queue.uncollected_bytes += bytes;
        let is_due = queue.uncollected_bytes > self.stride;
        queue.uncollected_bytes *= usize::from(!is_due);
        is_due
    }

    fn queued_bytes(&self) -> usize {
        self.lanes
            .iter()
            .map(|lane| lane.0.bytes.load(Acquire))
            .sum()
    }

    fn bytes(&self) -> usize {
        self.queued_bytes() + self.history_bytes.load(Acquire)
    }

    /// Takes in what was recorded after `oldest`, and before the clock said `now`. A later commit may follow one
    /// in a lane that has been passed already, and its old value would then be taken for the key's oldest.
    fn take_in_queues(&self, history: &mut History, oldest: Timestamp, now: Timestamp) {
        for lane in &self.lanes {
            lane.0.drain(|version| version.at <= oldest, drop);
            (lane.0).drain(|version| version.at <= now, |version| history.add(version));
        }
        self.history_bytes.store(history.bytes, Release);
    }

    pub fn is_busy(&self) -> bool {
        self.history.0.is_locked() || self.lanes.iter().any(|lane| lane.0.queue.is_locked())
    }
}

impl Versions {
    /// Shows `look` everything that has been recorded so far.
    pub fn history<T>(&self, look: impl FnOnce(&History) -> T) -> T {
        let store = &self.store;
        interleave();
        if store.queued_bytes() != 0 {
            let oldest = (store.queued_bytes() > FEW_BYTES).then(|| self.horizon().oldest());
            store.take_in_queues(
                &mut store.history.0.write(),
                oldest.unwrap_or_default(),
                self.now(),
            );
        }
        look(&store.history.0.read())
    }

    pub fn limit(&self) -> u64 {
        self.store.limit as u64
    }

    /// The memory that old values take, once the garbage that is quick to find has been collected.
    pub fn bytes(&self) -> u64 {
        self.collect(None);
        self.store.bytes() as u64
    }

    /// Frees what no snapshot needs in one lane or in all, and gives up snapshots if the rest is too
    /// much. No snapshot that can still be read is before the result.
    #[inline(never)]
    pub fn collect(&self, lane: Option<usize>) -> Timestamp {
        let (store, mut horizon) = (&self.store, self.horizon());
        let (oldest, mut is_long) = (horizon.oldest(), false);
        for lane in lane.map_or(&store.lanes[..], |lane| &store.lanes[lane..=lane]) {
            lane.0.drain(|version| version.at <= oldest, drop);
            is_long |= lane.0.bytes.load(Acquire) > LONG_QUEUE_BYTES;
        }
        let is_stale = || {
            store.history_bytes.load(Acquire) != 0
                && store.history.0.read().is_worth_pruning(oldest)
        };
        if is_long || store.bytes() > store.limit || is_stale() {
            let mut history = store.history.0.write();
            horizon = self.horizon();
            store.take_in_queues(&mut history, horizon.oldest(), self.now());
            if history.bytes > store.limit {
                self.make_room(&mut history, &mut horizon);
            } else if history.is_worth_pruning(horizon.oldest()) {
                history.prune(&horizon);
            }
            store.history_bytes.store(history.bytes, Release);
        }
        let is_much = store.bytes() > 4 * STRIDE_BYTES;
        self.readers
            .collect_after(is_much.then(|| horizon.oldest()));
        horizon.oldest()
    }

    /// Gives up the oldest snapshots until an eighth of the limit is free, so that this stays rare.
    fn make_room(&self, history: &mut History, horizon: &mut Horizon) {
        history.prune(horizon);
        let mut count = 1;
        while history.bytes > self.store.limit / 8 * 7 {
            let behind = horizon.open.partition_point(|&at| at < horizon.clock);
            let Some(last) = horizon.open.drain(..count.min(behind)).next_back() else {
                return;
            };
            self.readers.give_up_to(last);
            history.prune(horizon);
            count *= 2;
        }
    }
}
