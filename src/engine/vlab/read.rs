//! Lookups and scans.

use super::Vlab;
use super::bucket::Bucket;
use super::list::BucketList;
use super::stripe::Stripe;
use super::sums::Sums;
use crate::engine::slot::{self, Goal, LowKey, Probe};
use crate::engine::{Chunk, Direction, Found, KeyBounds};
use crate::error::Result;
use crate::memory::Lsn;

/// The bucket that a search ended in, and where that is in the list.
struct FoundBucket<'a> {
    bucket: Bucket<'a>,
    list: &'a BucketList,
    position: usize,
    stripe: &'a Stripe,
    passed: usize,
    /// Stands for all that the reader has seen.
    lsn: Lsn,
}

impl FoundBucket<'_> {
    #[inline]
    fn sums(&self) -> &Sums {
        self.stripe
            .sums(&self.list.table, self.position, self.passed)
    }
}

impl Vlab {
    /// Runs `view` on a bucket, and waits until what it saw is durable. `None` in a map without
    /// buckets.
    #[inline]
    fn read<T>(
        &self,
        probe: &Probe,
        goal: Goal,
        view: impl FnOnce(&mut FoundBucket) -> Result<T>,
    ) -> Result<Option<T>> {
        let (outcome, lsn) = {
            let list = self.list.read();
            let list = self.existing(&list)?;
            if list.table.is_empty() {
                return Ok(None);
            }
            let found = list.position(self, probe, goal)?;
            let stripe = list.stripe(found.0).read();
            let (bucket, passed) = list.choose(self, found, &stripe, probe.key, goal)?;
            let mut visit = FoundBucket {
                bucket,
                list,
                position: found.0,
                stripe: &stripe,
                passed,
                lsn: stripe.lsn,
            };
            (view(&mut visit), visit.lsn)
        };
        self.heap.memory.wait_durable(lsn)?;
        outcome.map(Some)
    }

    /// Without a buffer the value is not copied.
    pub(super) fn lookup(&self, key: &[u8], buffer: Option<&mut Vec<u8>>) -> Result<Option<Found>> {
        let probe = self.layout.probe(key);
        let found = self.read(&probe, Goal::At, |visit| {
            let bucket = visit.bucket;
            let Some(hit) = bucket.find(visit.sums(), &bucket.bitmap()?, &probe)? else {
                return Ok(None);
            };
            hit.entry
                .answer(self.layout, &self.heap.memory, key, buffer)
                .map(Some)
        });
        Ok(found?.flatten())
    }

    pub(super) fn scan_bucket(
        &self,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (key, goal) = Goal::of_scan(bounds, direction);
        chunk.reset();
        self.read(&self.layout.probe(key), goal, |visit| {
            let bucket = visit.bucket;
            let entries = bucket.entries(visit.sums(), slot::heads_within(bounds))?;
            if entries.is_empty() && cross_vacant(visit, bounds, direction, chunk)? {
                return Ok(());
            }
            let scan = (bounds, direction, limit);
            if !(self.layout).copy_in_order(&self.heap.memory, &entries, scan, chunk)? {
                return Ok(());
            }
            // Without this check, a low key that changed under us could send a scan round in circles.
            let disorder = || {
                Err(self
                    .heap
                    .memory
                    .corrupt(bucket.at(), "the buckets are out of order"))
            };
            match direction {
                Direction::Forward => {
                    match visit.list.next_low_key(
                        self,
                        visit.position,
                        visit.stripe,
                        visit.passed,
                    )? {
                        Some(low_key) if *low_key <= *key => return disorder(),
                        Some(low_key) => chunk.resume_at(low_key, bounds),
                        None => {}
                    }
                }
                Direction::Backward if bucket.low_key()? == LowKey::LOWEST => {}
                Direction::Backward => match bucket.separator()? {
                    low_key if goal == Goal::Before && *low_key >= *key => return disorder(),
                    low_key => chunk.resume_below(low_key, bounds),
                },
            }
            Ok(())
        })?;
        Ok(())
    }
}

/// If the bucket is in a run of empty ones, says so and lets the scan go on beyond them.
fn cross_vacant(
    visit: &mut FoundBucket,
    bounds: KeyBounds,
    direction: Direction,
    chunk: &mut Chunk,
) -> Result<bool> {
    if visit.bucket.bitmap()?.count() != 0 {
        return Ok(false);
    }
    let (low_key, vacant) = (visit.bucket.separator()?, visit.list.vacant.lock());
    let Some((start, end)) = vacant.around(&low_key) else {
        return Ok(false);
    };
    visit.lsn = visit.lsn.max(vacant.lsn);
    match (direction, end) {
        (Direction::Forward, Some(end)) => chunk.resume_at(end, bounds),
        (Direction::Forward, None) => {}
        (Direction::Backward, _) => chunk.resume_below(start, bounds),
    }
    Ok(true)
}
