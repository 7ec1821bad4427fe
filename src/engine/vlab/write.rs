//! Inserts, overwrites, removes and splits.

use std::sync::atomic::Ordering::Relaxed;

use super::bitmap::Bitmap;
use super::bucket::Bucket;

use super::Vlab;
use super::list::BucketList;
use super::stripe::{Braided, Stripe};
use super::sums::Sums;
use crate::engine::keyed::KeyedSlot;
use crate::engine::node_list::NodeList;
use crate::engine::separator::Separator;
use crate::engine::slot::{self, Goal, LowKey, Probe};
use crate::engine::slot_words::{SlotWords, with_new_slot};
use crate::engine::{KeyBuf, Precondition, WriteOutcome};
use crate::error::Result;
use crate::heap::Writer;
use crate::memory::Lsn;
use crate::offset::Offset;

/// The splitter is the median of at most this many keys.
const SAMPLES: usize = 15;

impl Vlab {
    pub(super) fn change(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let probe = &self.layout.probe(key);
        with_new_slot(self, writer, probe, value, |writer, words| {
            self.locate_and_write(writer, probe, words, condition)
        })
    }

    pub(super) fn locate_and_write(
        &self,
        writer: &mut Writer,
        probe: &Probe,
        words: Option<&SlotWords>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        loop {
            let (changing, guard) = (self.changing.read(), self.list.read());
            let list = self.existing(&guard)?;
            if !list.table.is_empty() {
                let outcome = self.write_in_strand(writer, list, probe, words, condition)?;
                let due = self.is_combine_due(list) || words.is_none() && self.is_merge_due(writer);
                drop((guard, changing));
                if due {
                    // The write stands whatever happens here, and the old list still works.
                    let _ = self.combine(writer, false);
                }
                return Ok(outcome);
            }
            drop((guard, changing));
            let applied = condition.allows_absent();
            let Some(words) = words.filter(|_| applied) else {
                return Ok(WriteOutcome::new(applied, false, Lsn::DURABLE));
            };
            if self.create_first_bucket(writer, words)? {
                return Ok(WriteOutcome::new(true, false, self.heap.memory.lsn()));
            }
        }
    }

    fn write_in_strand(
        &self,
        writer: &mut Writer,
        list: &BucketList,
        probe: &Probe,
        words: Option<&SlotWords>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let memory = &self.heap.memory;
        let found = list.position(self, probe, Goal::At)?;
        let mut stripe = list.stripe(found.0).write();
        let (mut bucket, mut passed) = list.choose(self, found, &stripe, probe.key, Goal::At)?;
        let (table, position, live) = (&list.table, found.0, bucket.bitmap()?);
        let hit = bucket.find(stripe.sums(table, position, passed), &live, probe)?;
        let was_present = hit.is_some();
        let current = hit.as_ref().map(|hit| &hit.entry);
        if !condition.is_met_by(self.layout, memory, probe.key, current)? {
            return Ok(WriteOutcome::new(false, was_present, stripe.lsn));
        }
        let is_first = found.0 == 0 && passed == 0;
        let own_range = |stripe: &Stripe, bucket: Bucket, passed| -> Result<_> {
            Ok((
                bucket.separator()?,
                list.next_low_key(self, found.0, stripe, passed)?,
            ))
        };
        match (&hit, words) {
            (None, None) => return Ok(WriteOutcome::new(true, false, stripe.lsn)),
            (None, Some(words)) => {
                let refills = live.count() == 0 && !is_first;
                if refills {
                    let range = own_range(&stripe, bucket, passed)?;
                    list.vacant.lock().remove(range);
                } else if live.count() >= self.shape.capacity {
                    let (low_key, new, sums) = self.split(
                        writer,
                        bucket,
                        stripe.sums(table, position, passed),
                        probe.key,
                    )?;
                    let goes_up = *probe.key >= *low_key;
                    let braided = Braided {
                        position,
                        separator: Separator::new(self.layout, &low_key),
                        at: new.at(),
                        sums: Box::new(sums),
                    };
                    stripe.add(table, passed, braided);
                    self.buckets.fetch_add(1, Relaxed);
                    if goes_up {
                        (bucket, passed) = (new, passed + 1);
                    }
                }
                let slot = self
                    .shape
                    .free_slot(&bucket.bitmap()?, probe.hash)
                    .ok_or_else(|| memory.corrupt(bucket.at(), "a split left a bucket full"))?;
                bucket.insert(stripe.sums(table, position, passed), slot, words);
                self.entries.add(writer, 1);
                if refills {
                    self.empty_buckets.fetch_sub(1, Relaxed);
                }
            }
            (Some(hit), Some(words)) if !words.tail().is_empty() => {
                bucket.replace(stripe.sums(table, position, passed), &live, hit.slot, words)?;
            }
            (Some(hit), Some(words)) => {
                if self.layout.has_record(words.pair.value) {
                    // The new record must be durable before the slot refers to it.
                    memory.fence();
                }
                bucket.update(
                    stripe.sums(table, position, passed),
                    hit.slot,
                    hit.entry.words.pair,
                    words.pair.value,
                );
            }
            (Some(hit), None) => {
                bucket.toggle(
                    stripe.sums(table, position, passed),
                    hit.slot,
                    hit.entry.words.pair,
                );
                self.entries.add(writer, -1);
                if live.count() == 1 && !is_first {
                    self.empty_buckets.fetch_add(1, Relaxed);
                    // The remove stands whatever happens here, and scans can visit the bucket.
                    if let Ok(range) = own_range(&stripe, bucket, passed) {
                        list.vacant.lock().add(range, memory.lsn());
                    }
                }
            }
        }
        stripe.lsn = memory.lsn();
        if let Some(old) = hit.and_then(|hit| hit.entry.record) {
            old.free(writer);
        }
        Ok(WriteOutcome::new(true, was_present, stripe.lsn))
    }

    /// Gives a map without buckets its first, with one entry. False if another writer was quicker.
    fn create_first_bucket(&self, writer: &mut Writer, words: &SlotWords) -> Result<bool> {
        let (memory, _alone) = (&self.heap.memory, self.changing.write());
        if !self.existing(&self.list.read())?.table.is_empty() {
            return Ok(false);
        }
        let bucket = self.bucket(self.allocate_node(writer)?)?;
        let sums = bucket.format(LowKey::LOWEST, Offset::NONE, [words]);
        memory.fence();
        self.heap.commit_root(self.root, bucket.at().0)?;
        self.install(BucketList::new(
            self,
            [(bucket.at(), sums)].into_iter().collect(),
            memory.lsn(),
        )?);
        self.entries.add(writer, 1);
        Ok(true)
    }

    /// Moves the upper part of a full bucket to a new one, and returns that with its low key and sums.
    #[inline(never)]
    fn split(
        &self,
        writer: &mut Writer,
        bucket: Bucket,
        sums: &Sums,
        newcomer: &[u8],
    ) -> Result<(KeyBuf, Bucket<'_>, Sums)> {
        let (memory, next) = (&self.heap.memory, bucket.link()?.next);
        let entries = bucket.entries(sums, 0..=u64::MAX)?;
        let is_ascending = next.is_none() && entries.iter().all(|entry| *entry.key < *newcomer);
        let splitter = if is_ascending {
            nth_key(entries.iter(), self.shape.dense())
        } else {
            splitter(&entries, self.shape.capacity)
        };
        let Some(below) = entries
            .iter()
            .map(|entry| &entry.key[..])
            .filter(|&key| key < splitter)
            .max()
        else {
            return Err(memory.corrupt(bucket.at(), "a bucket holds a key twice"));
        };
        let separator = if self.layout.is_wide() {
            slot::shortest_separator(below, splitter)
        } else {
            splitter
        };
        let (at, low_key) = self.allocate_with_low_key(writer, separator)?;
        let new = self.bucket(at)?;

        let mut moved = Bitmap::default();
        let upper = entries
            .iter()
            .filter(|entry| *entry.key >= *splitter)
            .inspect(|entry| moved.add(entry.slot));
        let new_sums = new.format(low_key, next, upper.map(|entry| &entry.words));
        memory.fence();
        bucket.split_into(sums, new.at(), moved)?;
        Ok((separator.into(), new, new_sums))
    }
}

/// A key near the median, found without sorting the bucket. If the sample misleads so far that a
/// part would get less than a quarter, it is the true median.
fn splitter(entries: &[KeyedSlot], capacity: usize) -> &[u8] {
    let step = capacity.div_ceil(SAMPLES);
    let sampled = nth_key(entries.iter().step_by(step), capacity.div_ceil(step) / 2);
    let below = entries.iter().filter(|entry| *entry.key < *sampled).count();
    if (capacity / 4..=capacity * 3 / 4).contains(&below) {
        sampled
    } else {
        nth_key(entries.iter(), capacity / 2)
    }
}

fn nth_key<'a>(entries: impl Iterator<Item = &'a KeyedSlot>, rank: usize) -> &'a [u8] {
    let mut keys: Vec<_> = entries.map(|entry| &entry.key[..]).collect();
    if rank < keys.len() {
        keys.select_nth_unstable(rank).1
    } else {
        &[]
    }
}
