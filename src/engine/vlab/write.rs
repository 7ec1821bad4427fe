//! Inserts, overwrites, removes and splits.

use std::sync::atomic::Ordering::Relaxed;

use super::Vlab;
use super::bitmap::Bitmap;
use super::bucket::{Bucket, ENTRIES, Entry, free_slot};
use super::list::{List, Strand};
use super::sums::Sums;
use crate::engine::builder::NodeList;
use crate::engine::slot::{self, Fence, Goal, Pair, Probe};
use crate::engine::{Condition, KeyBuf, Outcome};
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::Writer;

/// The splitter is the median of this many keys.
const SAMPLES: usize = 15;

impl Vlab {
    pub(super) fn change(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Condition,
    ) -> Result<Outcome> {
        self.longest_key.note(key.len());
        self.layout.with_value(
            &self.store.memory,
            writer,
            key,
            value,
            |writer, probe, word| self.change_word(writer, probe, word, condition),
        )
    }

    fn change_word(
        &self,
        writer: &mut Writer,
        probe: &Probe,
        word: Option<u64>,
        condition: Condition,
    ) -> Result<Outcome> {
        loop {
            let (changing, guard) = (self.changing.read(), self.list.read());
            let list = self.existing(&guard)?;
            if !list.offsets.is_empty() {
                let outcome = self.change_strand(writer, list, probe, word, condition)?;
                let due = self.is_combine_due(list);
                drop((guard, changing));
                if due {
                    // The write stands whatever happens here, and the old list still works.
                    let _ = self.combine(writer, false);
                }
                return Ok(outcome);
            }
            drop((guard, changing));
            let applied = !matches!(condition, Condition::Holds(Some(_)));
            let Some(value) = word.filter(|_| applied) else {
                return Ok(Outcome::new(applied, false, Ticket::SETTLED));
            };
            if self.plant(
                writer,
                Pair {
                    head: probe.head,
                    value,
                },
            )? {
                return Ok(Outcome::new(true, false, self.store.memory.ticket()));
            }
        }
    }

    fn change_strand(
        &self,
        writer: &mut Writer,
        list: &List,
        probe: &Probe,
        word: Option<u64>,
        condition: Condition,
    ) -> Result<Outcome> {
        let memory = &self.store.memory;
        let found = list.position(self, probe, Goal::At)?;
        let mut strand = list.strands[found.0].write();
        let (mut bucket, mut passed) = list.choose(self, found, &strand, probe.key, Goal::At)?;
        let live = bucket.bitmap()?;
        let hit = bucket.find(strand.sums(passed), &live, probe)?;
        let was_present = hit.is_some();
        if let Condition::Holds(expected) = condition
            && !self.layout.holds(
                probe.key,
                hit.as_ref().map(|hit| (hit.value, hit.record)),
                expected,
            )?
        {
            return Ok(Outcome::new(false, was_present, strand.ticket));
        }
        let is_first = found.0 == 0 && passed == 0;
        let own_range = |strand: &Strand, bucket: Bucket, passed| -> Result<_> {
            Ok((
                bucket.fence_key()?,
                list.next_fence(self, found.0, strand, passed)?,
            ))
        };
        let pair = |value| Pair {
            head: probe.head,
            value,
        };
        match (&hit, word) {
            (None, None) => return Ok(Outcome::new(true, false, strand.ticket)),
            (None, Some(value)) => {
                let refills = live.count() == 0 && !is_first;
                if refills {
                    let range = own_range(&strand, bucket, passed)?;
                    list.vacant.lock().remove(range);
                } else if live.count() >= ENTRIES {
                    let (fence, new, sums) = self.split(writer, bucket, strand.sums_mut(passed))?;
                    let goes_up = *probe.key >= *fence;
                    strand
                        .braid
                        .insert(passed, (fence, Box::new((new.at(), sums))));
                    self.buckets.fetch_add(1, Relaxed);
                    if goes_up {
                        (bucket, passed) = (new, passed + 1);
                    }
                }
                let slot = free_slot(&bucket.bitmap()?, probe.hash)
                    .ok_or_else(|| memory.corrupt(bucket.at(), "a split left a bucket full"))?;
                bucket.insert(strand.sums_mut(passed), slot, pair(value));
                self.entries.add(writer, 1);
                if refills {
                    self.empty_buckets.fetch_sub(1, Relaxed);
                }
            }
            (Some(hit), Some(value)) => {
                if hit.record.is_some() {
                    // The new record must be durable before the slot refers to it.
                    memory.fence();
                }
                bucket.update(strand.sums_mut(passed), hit.slot, pair(hit.value), value);
            }
            (Some(hit), None) => {
                bucket.toggle(strand.sums_mut(passed), hit.slot, pair(hit.value));
                self.entries.add(writer, -1);
                if live.count() == 1 && !is_first {
                    self.empty_buckets.fetch_add(1, Relaxed);
                    // The remove stands whatever happens here, and scans can visit the bucket.
                    if let Ok(range) = own_range(&strand, bucket, passed) {
                        list.vacant.lock().add(range, memory.ticket());
                    }
                }
            }
        }
        strand.ticket = memory.ticket();
        if let Some(old) = hit.and_then(|hit| hit.record) {
            old.free(writer);
        }
        Ok(Outcome::new(true, was_present, strand.ticket))
    }

    /// Gives a map without buckets its first, with one entry. False if another writer was quicker.
    fn plant(&self, writer: &mut Writer, pair: Pair) -> Result<bool> {
        let (memory, _alone) = (&self.store.memory, self.changing.write());
        if !self.existing(&self.list.read())?.offsets.is_empty() {
            return Ok(false);
        }
        let bucket = self.bucket(self.allocate_node(writer)?)?;
        let sums = bucket.format(Fence::LOWEST, Offset::NONE, [pair].into_iter());
        memory.fence();
        memory.commit_sealed(self.root, bucket.at().0)?;
        self.install(List::new(self, vec![(bucket.at(), sums)], memory.ticket())?);
        self.entries.add(writer, 1);
        Ok(true)
    }

    /// Moves the upper part of a full bucket to a new one, and returns that with its fence and sums.
    #[inline(never)]
    fn split(
        &self,
        writer: &mut Writer,
        bucket: Bucket,
        sums: &mut Sums,
    ) -> Result<(KeyBuf, Bucket<'_>, Sums)> {
        let (memory, next) = (&self.store.memory, bucket.link()?.next);
        let entries = bucket.entries(sums, 0..=u64::MAX)?;
        let splitter = splitter(&entries);
        let Some(below) = entries
            .iter()
            .map(|entry| &entry.key[..])
            .filter(|&key| key < splitter)
            .max()
        else {
            return Err(memory.corrupt(bucket.at(), "a bucket holds a key twice"));
        };
        let fence_key = if self.layout.is_wide() {
            slot::shortest_fence(below, splitter)
        } else {
            splitter
        };
        let (at, fence) = self.allocate_fenced(writer, fence_key)?;
        let new = self.bucket(at)?;

        let mut moved = Bitmap::default();
        let upper = entries
            .iter()
            .filter(|entry| *entry.key >= *splitter)
            .inspect(|entry| moved.add(entry.slot));
        let new_sums = new.format(fence, next, upper.map(|entry| entry.pair));
        memory.fence();
        bucket.split_into(sums, new.at(), moved)?;
        Ok((fence_key.into(), new, new_sums))
    }
}

/// A key near the median, found without sorting the bucket. If the sample misleads so far that a
/// part would get less than a quarter, it is the true median.
fn splitter(entries: &[Entry]) -> &[u8] {
    fn median<'a>(entries: impl Iterator<Item = &'a Entry>) -> &'a [u8] {
        let mut keys: Vec<_> = entries.map(|entry| &entry.key[..]).collect();
        let middle = keys.len() / 2;
        if keys.is_empty() {
            &[]
        } else {
            keys.select_nth_unstable(middle).1
        }
    }
    let sampled = median(entries.iter().step_by(ENTRIES.div_ceil(SAMPLES)));
    let below = entries.iter().filter(|entry| *entry.key < *sampled).count();
    if (ENTRIES / 4..=ENTRIES * 3 / 4).contains(&below) {
        sampled
    } else {
        median(entries.iter())
    }
}
