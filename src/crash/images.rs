//! What a medium can hold after a power loss.
//!
//! The medium is cut into units. Writes to one unit become durable in order, so a crash keeps some
//! prefix of each unit's pending writes, whether or not they were flushed: a cache may evict at any
//! time. Different units, and the file's length, are independent.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;
use smallvec::SmallVec;

use super::Hardware;
use super::device::Event;
use crate::memory::journal::SECTOR_BYTES;
use crate::offset::LINE_BYTES;
use crate::sync::ThreadId;

#[derive(Clone, Default)]
struct Unit {
    writes: Vec<(u64, SmallVec<[u8; 8]>)>,
    /// How many of them each thread's next fence completes. A thread's last entry counts.
    flushed: SmallVec<[(Option<ThreadId>, usize); 1]>,
    /// How many the next sync completes.
    handed_over: usize,
    /// When the unit was last written.
    stamp: u64,
}

#[derive(Clone)]
pub(super) struct PendingWrites {
    pub hardware: Hardware,
    durable: Vec<u8>,
    units: BTreeMap<u64, Unit>,
    resizes: Vec<(u64, bool)>,
    /// What newly allocated space holds; empty for zeroes.
    recycled: Rc<[u8]>,
    clock: u64,
    thread: Option<ThreadId>,
}

/// How many pending writes of each unit survive, and last, how many changes of length.
type Choice = Vec<usize>;

impl PendingWrites {
    pub fn new(hardware: Hardware, durable: Vec<u8>, recycled: Rc<[u8]>) -> Self {
        Self {
            hardware,
            durable,
            units: BTreeMap::new(),
            resizes: Vec::new(),
            recycled,
            clock: 0,
            thread: None,
        }
    }

    /// A medium of this kind or another that holds `image`.
    pub fn holding(&self, hardware: Hardware, image: Vec<u8>) -> Self {
        Self::new(hardware, image, self.recycled.clone())
    }

    pub fn apply(&mut self, event: &Event) {
        match *event {
            // On a disk a store to a shared mapping is in the page cache, as a write is.
            Event::Store(at, word) => {
                self.write(at, &word.to_le_bytes(), self.hardware == Hardware::Disk)
            }
            Event::Flush(..) if self.hardware == Hardware::Disk => {}
            Event::DeepFlush => {}
            Event::Thread(thread) => self.thread = Some(thread),
            Event::Write(at, ref bytes) => {
                let step = if self.hardware == Hardware::Disk {
                    SECTOR_BYTES
                } else {
                    8
                };
                let (mut at, mut rest) = (at, &bytes[..]);
                while !rest.is_empty() {
                    let (piece, later) = rest.split_at(rest.len().min((step - at % step) as usize));
                    self.write(at, piece, true);
                    (at, rest) = (at + piece.len() as u64, later);
                }
            }
            Event::Flush(line, _) => {
                self.units
                    .range_mut(line..line + LINE_BYTES)
                    .for_each(|(_, unit)| unit.flushed.push((self.thread, unit.writes.len())));
            }
            Event::Fence(_) => {
                let thread = self.thread;
                self.complete(|_, unit| {
                    let own = unit.flushed.iter().rfind(|(by, _)| *by == thread);
                    own.map_or(0, |&(_, count)| count)
                });
            }
            Event::Resize { len, blank } => {
                self.units.retain(|&at, _| at < len);
                self.resizes.push((len, blank));
            }
            Event::Sync(_) => self.sync(0..u64::MAX),
            Event::SyncRange(ref range, _) => self.sync(range.clone()),
            Event::FailedSync => self
                .units
                .values_mut()
                .for_each(|unit| unit.handed_over = 0),
        }
    }

    fn sync(&mut self, range: Range<u64>) {
        for (len, blank) in std::mem::take(&mut self.resizes) {
            resize(
                &mut self.durable,
                len,
                if blank { &[] } else { &self.recycled },
            );
        }
        self.complete(|start, unit| unit.handed_over * usize::from(range.contains(&start)));
    }

    /// What follows may run on another thread, whose fences do not wait for this one's flushes.
    pub fn switch_thread(&mut self) {
        self.units
            .values_mut()
            .for_each(|unit| unit.flushed.clear());
    }

    fn write(&mut self, at: u64, bytes: &[u8], handed_over: bool) {
        let start = at - at % self.hardware.unit_bytes();
        let durable = !self.units.contains_key(&start) && self.resizes.is_empty();
        if durable && self.durable.get(at as usize..at as usize + bytes.len()) == Some(bytes) {
            return;
        }
        let unit = self.units.entry(start).or_default();
        unit.writes.push((at, bytes.into()));
        if handed_over {
            unit.handed_over = unit.writes.len();
        }
        self.clock += 1;
        unit.stamp = self.clock;
    }

    fn complete(&mut self, count: impl Fn(u64, &Unit) -> usize) {
        let durable = &mut self.durable;
        self.units.retain(|&start, unit| {
            // Space that the durable length does not cover cannot be relied on.
            let count = if start < durable.len() as u64 {
                count(start, unit)
            } else {
                0
            };
            unit.writes
                .drain(..count)
                .for_each(|(at, bytes)| put(durable, at, &bytes));
            unit.flushed.retain(|(_, flushed)| {
                *flushed = flushed.saturating_sub(count);
                *flushed != 0
            });
            unit.handed_over = unit.handed_over.saturating_sub(count);
            !unit.writes.is_empty()
        });
    }

    fn everything(&self) -> Choice {
        self.units
            .values()
            .map(|unit| unit.writes.len())
            .chain([self.resizes.len()])
            .collect()
    }

    /// What the running program sees, and so what it leaves if only the process dies.
    pub fn visible(&self) -> Vec<u8> {
        self.image(&self.everything())
    }

    /// Every outcome if there are at most `limit`, or else that many: the extremes, then random
    /// ones.
    pub fn choices(&self, rng: &mut Rng, limit: usize) -> Vec<Choice> {
        let all = self.everything();
        let total = all
            .iter()
            .try_fold(1usize, |total, most| total.checked_mul(most + 1));
        if let Some(total) = total.filter(|&total| total <= limit) {
            let digits = |mut number: usize| {
                let digit = |most: &usize| {
                    let digit = number % (most + 1);
                    number /= most + 1;
                    digit
                };
                all.iter().map(digit).collect()
            };
            return (0..total).map(digits).collect();
        }
        // A commit that overtook everything before it is what a missing fence looks like.
        let is_newest = self
            .units
            .values()
            .map(|unit| unit.stamp == self.clock)
            .chain([false]);
        let newest = is_newest
            .zip(&all)
            .map(|(newest, &most)| if newest { most } else { 0 })
            .collect();
        let mut choices = vec![vec![0; all.len()], all.clone(), newest];
        if let [units @ .., length @ (1..)] = &all[..] {
            // The length alone, and everything but the length.
            choices.push([&vec![0; units.len()][..], &[*length]].concat());
            choices.push([units, &[0]].concat());
        }
        rng.shuffle(&mut choices);
        choices.resize_with(limit, || {
            let (kind, odd_one) = (rng.u8(..4), rng.usize(..all.len()));
            let pick = |(index, &most): (usize, &usize)| match kind {
                0 if index != odd_one => most,
                1 => most * usize::from(rng.bool()),
                _ => rng.usize(..=most),
            };
            all.iter().enumerate().map(pick).collect()
        });
        choices
    }

    pub fn image(&self, choice: &[usize]) -> Vec<u8> {
        let mut image = self.durable.clone();
        for &(len, blank) in &self.resizes[..choice[self.units.len()]] {
            resize(&mut image, len, if blank { &[] } else { &self.recycled });
        }
        for (unit, &count) in self.units.values().zip(choice) {
            unit.writes[..count]
                .iter()
                .for_each(|(at, bytes)| put(&mut image, *at, bytes));
        }
        image
    }
}

fn put(image: &mut [u8], at: u64, bytes: &[u8]) {
    if let Some(place) = image.get_mut(at as usize..at as usize + bytes.len()) {
        place.copy_from_slice(bytes);
    }
}

fn resize(image: &mut Vec<u8>, len: u64, recycled: &[u8]) {
    let len = len as usize;
    image.extend_from_slice(
        recycled
            .get(image.len()..len.min(recycled.len()))
            .unwrap_or_default(),
    );
    image.resize(len, if recycled.is_empty() { 0 } else { 0xa5 });
}
