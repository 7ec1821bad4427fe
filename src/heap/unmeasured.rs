//! Records that recovery has not read, so that where they end is not known yet.
//!
//! A record's length is in its first word, which shares a page with its value. So recovery claims only the
//! front of a long record, and all up to the next claimed block counts as used. The record is *measured*,
//! and what lies behind it freed, when it is freed itself, when space is wanted or counted, and at the close.
//!
//! A damaged slot may have claimed a front inside another record. That one then reaches past its limit, and
//! neither is believed.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{
    AtomicBool,
    Ordering::{Acquire, Release},
};

use super::{BLOCK_ALIGN, Heap, Record};
use crate::offset::Offset;
use crate::sync::Mutex;

/// From this size on, reading the first words of records brings in little but their values.
pub(crate) const LONG_RECORD_BYTES: u64 = 2048;
/// Past this mean size, reading ahead would fetch many pages for each first word.
pub(crate) const SPARSE_RECORD_BYTES: u64 = 32 << 10;
/// So many records are measured at a time for their free space.
const STEP_RECORDS: usize = 256;

/// A record of which only the first [`BLOCK_ALIGN`] bytes are claimed, and the length of its key.
pub(super) type Front = (Offset, usize);

#[derive(Default)]
pub(super) struct Unmeasured {
    has_any: AtomicBool,
    records: Mutex<Records>,
}

#[derive(Default)]
struct Records {
    /// By its start: the length of a record's key, and the most that it can reach to. One whose length is
    /// damaged stays here.
    limits: BTreeMap<u64, (usize, u64)>,
    /// The starts, those with the most room last. Some may have been measured.
    by_room: Vec<u64>,
}

impl Heap {
    /// Frees the ranges that nobody has claimed, but for those that begin inside one of these records.
    pub(super) fn free_around(&self, unclaimed: Vec<Range<u64>>, mut fronts: Vec<Front>) {
        fronts.sort_unstable();
        let (mut records, mut short) = (Records::default(), Vec::new());
        let (mut free, mut unclaimed) = (self.free.0.lock(), unclaimed.into_iter().peekable());
        for (Offset(start), key_len) in fronts {
            while let Some(range) = unclaimed.next_if(|range| range.start < start) {
                free.insert(range);
            }
            let behind = unclaimed.next_if(|range| range.start == start + BLOCK_ALIGN);
            let limit = behind.map_or(start + BLOCK_ALIGN, |range| range.end);
            match limit - start < LONG_RECORD_BYTES {
                true => short.push((start, (key_len, limit))),
                false => _ = records.limits.insert(start, (key_len, limit)),
            }
        }
        unclaimed.for_each(|range| free.insert(range));
        drop(free);
        records.by_room.extend(records.limits.keys());
        self.free_behind(&short, &mut records);
        (records.by_room).sort_by_cached_key(|start| records.limits[start].1 - start);
        *self.unmeasured.records.lock() = records;
        self.unmeasured.has_any.store(true, Release);
        // The free end of the pool is behind one of them.
        self.measure(|records| Vec::from_iter(records.limits.keys().last().copied()));
    }

    /// Must come before a block is freed. False if it has a record whose length is damaged, and reaches into others.
    #[inline(always)]
    pub(super) fn may_free(&self, block: Range<u64>) -> bool {
        !self.unmeasured.has_any.load(Acquire) || self.measure_to_free(block)
    }

    #[cold]
    fn measure_to_free(&self, block: Range<u64>) -> bool {
        self.measure_within(block.clone());
        (self.unmeasured.records.lock().limits.range(block).next()).is_none()
    }

    /// Measures the records that may reach into a range.
    pub(super) fn measure_within(&self, range: Range<u64>) {
        self.measure(move |records| {
            let before = records.limits.range(..range.end).rev();
            let reaching = before.take_while(|(_, (_, limit))| *limit > range.start);
            reaching.map(|(&start, _)| start).collect()
        });
    }

    /// Measures some of the records that have the most room, and says if that has freed anything.
    pub(super) fn measure_some(&self) -> bool {
        self.measure(|Records { limits, by_room }| {
            let starts = std::iter::from_fn(|| by_room.pop());
            let left = starts.filter(|start| limits.contains_key(start));
            left.take(STEP_RECORDS).collect()
        })
    }

    pub fn measure_all(&self) {
        self.measure_within(0..u64::MAX);
    }

    /// The lock is held throughout, so none of the records is freed before it has been read.
    fn measure(&self, choose: impl FnOnce(&mut Records) -> Vec<u64>) -> bool {
        if !self.unmeasured.has_any.load(Acquire) {
            return false;
        }
        let _loading = self.loading();
        let mut records = self.unmeasured.records.lock();
        let mut starts = choose(&mut records);
        starts.sort_unstable();
        let take = |start| records.limits.remove_entry(start);
        let chosen = Vec::from_iter(starts.iter().filter_map(take));
        let has_freed = self.free_behind(&chosen, &mut records);
        if records.limits.is_empty() {
            *records = Records::default();
            self.unmeasured.has_any.store(false, Release);
        }
        has_freed
    }

    /// Frees what lies between ascending records and their limits, and says if anything does.
    fn free_behind(&self, records: &[(u64, (usize, u64))], rest: &mut Records) -> bool {
        let (memory, mut has_freed) = (&self.memory, false);
        let spread = records.last().map_or(0, |last| last.0 - records[0].0);
        let is_sparse = spread > records.len() as u64 * SPARSE_RECORD_BYTES;
        if is_sparse {
            memory.set_read_ahead(false);
        }
        let end_of = |start, key_len| {
            Record::open(memory, Offset(start), key_len).map(|record| start + record.bytes())
        };
        for &(start, (key_len, limit)) in records {
            let before = rest.limits.range(..start).next_back();
            let may_be_inside = before.is_some_and(|(&other, &(key_len, limit))| {
                limit == start && !end_of(other, key_len).is_ok_and(|end| end <= start)
            });
            match end_of(start, key_len) {
                Ok(end) if end <= limit && !may_be_inside => {
                    self.free.0.lock().insert(end..limit);
                    has_freed |= end < limit;
                }
                _ => {
                    self.note_leak();
                    rest.limits.insert(start, (key_len, limit));
                }
            }
        }
        if is_sparse {
            memory.set_read_ahead(true);
        }
        has_freed
    }
}
