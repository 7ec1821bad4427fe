//! Lookups and scans.

use std::ops::Bound::Excluded;
use std::ops::RangeBounds;

use super::Vlab;
use super::bucket::{Bucket, Entry};
use crate::engine::slot::{self, Fence, Goal, Probe};
use crate::engine::{Chunk, Direction, Found, KeyBounds, KeyBuf};
use crate::error::Result;

impl Vlab {
    /// Runs `view` on a bucket, with a way to get the next one's fence, and waits until what it saw
    /// is durable. `None` in a map without buckets.
    #[inline]
    fn read<T>(
        &self,
        probe: &Probe,
        goal: Goal,
        view: impl FnOnce(Bucket, &dyn Fn() -> Result<Option<KeyBuf>>) -> Result<T>,
    ) -> Result<Option<T>> {
        let (outcome, ticket) = {
            let list = self.list.read();
            let list = self.existing(&list)?;
            if list.offsets.is_empty() {
                return Ok(None);
            }
            let found = list.position(self, probe, goal)?;
            let strand = list.strands[found.0].read();
            let (bucket, passed) = list.choose(self, found, &strand, probe.key, goal)?;
            let next_fence = || match strand.braid.get(passed) {
                Some((fence, _)) => Ok(Some(fence.clone())),
                None if found.0 + 1 == list.offsets.len() => Ok(None),
                None => list.bucket(self, found.0 + 1)?.fence_key().map(Some),
            };
            (view(bucket, &next_fence), strand.ticket)
        };
        self.store.memory.settle(ticket)?;
        outcome.map(Some)
    }

    /// Without a buffer the value is not read.
    pub(super) fn lookup(&self, key: &[u8], buffer: Option<&mut Vec<u8>>) -> Result<Option<Found>> {
        let probe = self.layout.probe(key);
        let found = self.read(&probe, Goal::At, |bucket, _| {
            let Some(hit) = bucket.find(&bucket.bitmap(), &probe)? else {
                return Ok(None);
            };
            let Some((record, buffer)) = hit.record.zip(buffer) else {
                return Ok(Some(Found::Word(hit.value)));
            };
            buffer.clear();
            record.read_value(self.layout.recorded(key), buffer)?;
            Ok(Some(Found::Buffer))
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
        self.read(&self.layout.probe(key), goal, |bucket, next_fence| {
            let mut entries = bucket.entries(slot::heads_within(bounds))?;
            entries.retain(|entry| RangeBounds::<[u8]>::contains(&bounds, &entry.key[..]));
            let mut order: Vec<&Entry> = entries.iter().collect();
            order.sort_unstable_by(|a, b| {
                a.pair
                    .head
                    .cmp(&b.pair.head)
                    .then_with(|| a.key.cmp(&b.key))
            });
            if direction == Direction::Backward {
                order.reverse();
            }
            let wanted = order
                .iter()
                .take(limit)
                .map(|entry| (entry.pair, &entry.key[..]));
            let copied = self.layout.copy_out(&self.store.memory, wanted, chunk)?;
            // Without this check, a fence that changed under us could send a scan round in circles.
            let disorder = || {
                Err(self
                    .store
                    .memory
                    .corrupt(bucket.at(), "the buckets are out of order"))
            };
            match direction {
                _ if copied < order.len() => {
                    chunk.resume = Some(Excluded(order[copied - 1].key.clone()))
                }
                Direction::Forward => match next_fence()? {
                    Some(fence) if *fence <= *key => return disorder(),
                    Some(fence) => chunk.resume_at(fence, bounds),
                    None => {}
                },
                Direction::Backward if bucket.fence() == Fence::LOWEST => {}
                Direction::Backward => match bucket.fence_key()? {
                    fence if goal == Goal::Before && *fence >= *key => return disorder(),
                    fence => chunk.resume_below(fence, bounds),
                },
            }
            Ok(())
        })?;
        Ok(())
    }
}
