//! Committing the writes of a batch or a transaction.
//!
//! A small commit runs in a lane, beside any other, and locks its keys. A large one, or one that finds no
//! range to set aside for the worst case, has its maps to itself, and leaves the others to other writers.
//! Each prepares its log, locks, validates what it has read, records old values, and only then commits.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use smallvec::SmallVec;

use super::log::{Prepared, Run};
use super::versioned::{admit, sole_writer};
use super::writes::{Order, Position, SortedKeys, Write, Writes};
use crate::engine::Precondition;
use crate::error::{Error, Result};
use crate::heap::{Heap, Pin, Writer, header};
use crate::memory::Lsn;
use crate::offset::PAGE_BYTES;
use crate::versions::{Change, Commit};

/// The most bytes and writes of a small commit, unless the memory budget is very low.
const SMALL_BYTES: u64 = 64 << 10;
const SMALL_WRITES: u64 = 256;

/// What a transaction has read.
pub(crate) trait Reads {
    /// Fails with `Conflict` if a commit before this one has changed any of it.
    fn validate(&self, writes: &Writes, commit: &Commit) -> Result<Validity>;

    /// Whether its snapshot will not be read again.
    fn is_finished(&self) -> bool;
}

#[derive(PartialEq, Eq)]
pub(crate) enum Validity {
    Valid,
    /// It cannot be told until a long write has ended, which is not to be waited for in a lane.
    Unknown,
}

type Runs<'a> = SmallVec<[Run<'a>; 2]>;

/// Applies the writes durably, all or none. Their pool is pinned.
pub(crate) fn commit(pin: &Pin, writes: Writes, reads: Option<&dyn Reads>) -> Result<()> {
    let (heap, order) = (&*pin.heap, writes.order());
    for (_, Write { map, key, .. }) in writes.from(Position::default()) {
        writes.map(map).engine.warm(key, key)?;
    }
    let small = match is_small(heap, &writes) {
        true => commit_small(heap, &writes, &order, reads)?,
        false => None,
    };
    let lsn = small.map_or_else(|| commit_large(heap, Arc::new((writes, order)), reads), Ok)?;
    // On `File` this is the group commit. Every lock has been released.
    heap.memory.wait_durable(lsn)
}

fn is_small(heap: &Heap, writes: &Writes) -> bool {
    let budget = heap.memory.settings().memory_budget.unwrap_or(u64::MAX);
    writes.counted_bytes() as u64 <= SMALL_BYTES.min(budget / 32)
        && writes.len() as u64 <= (budget / PAGE_BYTES / 4).clamp(8, SMALL_WRITES)
}

fn runs<'a>(writes: &'a Writes, sorted: &'a [Write]) -> Runs<'a> {
    let mut runs = Runs::new();
    for run in sorted.chunk_by(|a, b| a.map == b.map) {
        let first = runs.last().map_or(0, |last| last.places().end);
        runs.push(Run {
            map: writes.map(run[0].map),
            writes: run,
            first,
        });
    }
    runs
}

/// `None` if there is no room for it to be small.
fn commit_small(
    heap: &Heap,
    writes: &Writes,
    order: &Order,
    reads: Option<&dyn Reads>,
) -> Result<Option<Lsn>> {
    let sorted = writes.in_order(order);
    let (runs, mut long_writes_paused) = (runs(writes, &sorted), None);
    // One write is atomic without a log.
    let slots = match (sorted.len() > 1).then(|| heap.redo_slots()).transpose() {
        Err(Error::Full { .. }) => return Ok(None),
        slots => slots?,
    };
    loop {
        let in_large_commit = || {
            runs.iter()
                .any(|run| run.map.versions.in_large_commit.load(Relaxed))
        };
        let mut writer = admit(heap, in_large_commit, &mut long_writes_paused)?;
        runs.iter().try_for_each(|run| run.map.ensure_exists())?;
        let mut log = None;
        if let Some(slots) = slots {
            let Some(prepared) =
                heap.poison_on_panic(|| Prepared::small(heap, &mut writer, &runs))?
            else {
                return Ok(None);
            };
            log = Some((prepared, slots.of_lane(writer.lane())));
        }
        let keys = (sorted.iter()).map(|write| writes.map(write.map).lock_of(write.key));
        let mut commit = heap
            .versions()
            .lock_keys(writer.lane(), keys, own_snapshots(reads));
        let validity = validate(heap, &commit, writes, reads);
        if !matches!(validity, Ok(Validity::Valid)) {
            log.into_iter()
                .for_each(|(prepared, _)| prepared.abandon(&mut writer));
            validity?;
            drop((commit, writer, long_writes_paused.take()));
            long_writes_paused = Some(heap.pause_long_writes());
            continue;
        }
        drop(long_writes_paused);
        keep_old_values(&writer, &mut commit, &runs)?;
        let Some((prepared, slot)) = log else {
            let (map, Write { key, value, .. }) = (runs[0].map, sorted[0]);
            let outcome = map.write_as(&mut writer, key, value, Precondition::Always)?;
            commit.record(
                map.versions.id,
                Change::Count(outcome.added(value.is_some())),
            );
            return Ok(Some(outcome.lsn()));
        };
        prepared.commit(&mut writer, slot, commit, |writer, map, writes| {
            map.apply_each(writer, writes)
        })?;
        return Ok(Some(heap.memory.lsn()));
    }
}

/// Gives maps back to the other writers, however their commit ends.
struct Taken<'a>(&'a [Run<'a>]);

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        for Run { map, .. } in self.0 {
            *map.versions.being_written.lock() = None;
            map.versions.in_large_commit.store(false, Release);
        }
    }
}

fn commit_large(heap: &Heap, all: Arc<(Writes, Order)>, reads: Option<&dyn Reads>) -> Result<Lsn> {
    let (writes, sorted) = (&all.0, all.0.in_order(&all.1));
    let (runs, mut writer) = (runs(writes, &sorted), sole_writer(heap)?);
    runs.iter().try_for_each(|run| run.map.ensure_exists())?;
    let _taken = Taken(&runs);
    for run in &runs {
        let (all, part) = (all.clone(), run.places());
        run.map.versions.in_large_commit.store(true, Relaxed);
        *run.map.versions.being_written.lock() = Some(SortedKeys { all, part });
    }
    writer.admit_others();

    let prepared = heap.poison_on_panic(|| Prepared::large(heap, &mut writer, &runs))?;
    let maps = runs.iter().map(|run| &run.map.versions.lock);
    let mut commit = heap
        .versions()
        .lock_maps(writer.lane(), maps, own_snapshots(reads));
    // This is the one long write, so the answer is known.
    let validity = validate(heap, &commit, writes, reads);
    if let Err(error) = validity.and_then(|_| keep_old_values(&writer, &mut commit, &runs)) {
        prepared.abandon(&mut writer);
        return Err(error);
    }
    prepared.commit(&mut writer, header::BATCH, commit, |writer, map, writes| {
        map.apply(writer, writes)
    })?;
    Ok(heap.memory.lsn())
}

fn own_snapshots(reads: Option<&dyn Reads>) -> u32 {
    reads.is_some_and(Reads::is_finished).into()
}

/// Whether a commit that has its locks may go on.
#[inline]
fn validate(
    heap: &Heap,
    commit: &Commit,
    writes: &Writes,
    reads: Option<&dyn Reads>,
) -> Result<Validity> {
    // The last holder of a lock may have left a log that the next open will replay over these keys.
    heap.health()?;
    reads.map_or(Ok(Validity::Valid), |reads| reads.validate(writes, commit))
}

#[inline]
fn keep_old_values(writer: &Writer, commit: &mut Commit, runs: &[Run]) -> Result<()> {
    for Run { map, writes, .. } in runs {
        for write in *writes {
            if !commit.keeps_old_values() {
                return Ok(());
            }
            map.keep_old_value(commit, write.key, |old| old.or(write.value).is_some());
            writer.maintain()?;
        }
    }
    Ok(())
}
