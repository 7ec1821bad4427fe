//! The buckets in key order, as they were at the last combine, and the braids grown since.

use remanent_sys::view::{Refusal, View};

use super::Vlab;
use super::bucket::Bucket;
use super::geometry::BUCKET_WORDS;
use super::search::{self, Estimate, Guide};
use super::sums::Sums;
use super::vacant::Vacant;
use crate::engine::KeyBuf;
use crate::engine::slot::{self, Goal, Hash, Probe, Reference};
use crate::error::Result;
use crate::memory::Lsn;
use crate::meter::IndexEvent;
use crate::offset::Offset;
use crate::sync::{Mutex, RwLock};

/// A bucket, with the sums of its slots.
pub(super) type Summed = (Offset, Sums);

pub(super) struct BucketList {
    pub offsets: Vec<Offset>,
    /// The same buckets side by side, or why they have to be reached through `offsets`.
    pub view: Result<View, Refusal>,
    guide: Guide,
    window: usize,
    pub strands: Vec<RwLock<Strand>>,
    pub vacant: Mutex<Vacant>,
}

/// What goes with one bucket of the list. Its lock covers that bucket and its braid.
pub(super) struct Strand {
    /// The buckets that have been split off it, in order, with their low keys.
    pub braid: Vec<(KeyBuf, Box<Summed>)>,
    /// Of the last change.
    pub lsn: Lsn,
    /// Of the bucket in the list.
    pub sums: Sums,
}

impl Strand {
    /// The sums of the bucket that has `passed` of the braid's up to it.
    #[inline]
    pub fn sums(&self, passed: usize) -> &Sums {
        match passed.checked_sub(1) {
            Some(index) => &self.braid[index].1.1,
            None => &self.sums,
        }
    }

    #[inline]
    pub fn sums_mut(&mut self, passed: usize) -> &mut Sums {
        match passed.checked_sub(1) {
            Some(index) => &mut self.braid[index].1.1,
            None => &mut self.sums,
        }
    }
}

impl Vlab {
    pub(super) fn bucket(&self, at: Offset) -> Result<Bucket<'_>> {
        Ok(Bucket {
            span: self.heap.memory.span(at, BUCKET_WORDS)?,
            layout: self.layout,
        })
    }
}

impl BucketList {
    /// A list whose every strand waits for `lsn`.
    pub fn new(map: &Vlab, buckets: Vec<Summed>, lsn: Lsn) -> Result<Self> {
        let offsets: Vec<_> = buckets.iter().map(|&(at, _)| at).collect();
        let strand = |(_, sums)| {
            RwLock::new(Strand {
                braid: Vec::new(),
                lsn,
                sums,
            })
        };
        Ok(Self {
            guide: Guide::new(offsets.len(), |position| {
                map.bucket(offsets[position])?.separator()
            })?,
            view: if offsets.is_empty() {
                Err(Refusal::Unsupported("there are no buckets yet"))
            } else {
                map.heap.memory.view(&offsets)
            },
            window: ((offsets.len() as u64 >> map.alpha) as usize).max(1),
            strands: buckets.into_iter().map(strand).collect(),
            vacant: Mutex::default(),
            offsets,
        })
    }

    pub fn describe(&self) -> String {
        match &self.view {
            Ok(view) => format!(
                "searched through a view of {} kernel mappings",
                view.mappings()
            ),
            Err(reason) => format!("searched through a table of offsets: {reason}"),
        }
    }

    /// Every bucket, the braids' too, in order.
    pub fn all_buckets(&self) -> Vec<Summed> {
        let mut all = Vec::with_capacity(self.offsets.len());
        for (&at, strand) in self.offsets.iter().zip(&self.strands) {
            let strand = strand.read();
            all.push((at, strand.sums.clone()));
            all.extend(strand.braid.iter().map(|(_, summed)| (**summed).clone()));
        }
        all
    }

    /// The low key behind the bucket that has `passed` of the braid's up to it.
    pub fn next_low_key(
        &self,
        map: &Vlab,
        position: usize,
        strand: &Strand,
        passed: usize,
    ) -> Result<Option<KeyBuf>> {
        match strand.braid.get(passed) {
            Some((low_key, _)) => Ok(Some(low_key.clone())),
            None if position + 1 == self.offsets.len() => Ok(None),
            None => self.bucket(map, position + 1)?.separator().map(Some),
        }
    }

    #[inline(always)]
    pub fn bucket<'a>(&'a self, map: &'a Vlab, position: usize) -> Result<Bucket<'a>> {
        let at = self.offsets[position];
        match self
            .view
            .as_ref()
            .ok()
            .and_then(|view| map.heap.memory.span_in(view, position, at))
        {
            Some(span) => Ok(Bucket {
                span,
                layout: map.layout,
            }),
            None => map.bucket(at),
        }
    }

    pub fn prefetch(&self, map: &Vlab, probe: &Probe) {
        self.prefetch_around(map, &self.guide.estimate(probe.key), Some(probe.hash));
    }

    /// The first comparisons are all near the estimate, so their cache misses can overlap.
    #[inline(always)]
    fn prefetch_around(&self, map: &Vlab, estimate: &Estimate, hash: Option<Hash>) {
        let position = estimate.position;
        for near in [position, position + 1, position.wrapping_sub(1)] {
            if near < self.offsets.len()
                && let Ok(bucket) = self.bucket(map, near)
            {
                bucket.prefetch(hash);
                let strand = std::ptr::from_ref(&self.strands[near]).cast::<u8>();
                for at in (0..size_of::<RwLock<Strand>>()).step_by(64) {
                    remanent_sys::cpu::prefetch(strand.wrapping_add(at));
                }
            }
        }
    }

    /// The position of the strand that `goal` leads to, and the comparisons that it took. The list
    /// is not empty.
    pub fn position(&self, map: &Vlab, probe: &Probe, goal: Goal) -> Result<(usize, u64)> {
        if goal == Goal::Last {
            return Ok((self.offsets.len() - 1, 0));
        }
        let (estimate, mut comparisons) = (self.guide.estimate(probe.key), 0);
        self.prefetch_around(map, &estimate, Some(probe.hash));
        let position = search::guided(estimate, self.window, |position| {
            comparisons += 1;
            let low_key = self.bucket(map, position)?.low_key()?;
            let order = match map.layout.is_wide() {
                true => Reference(low_key.0)
                    .open(&map.heap.memory)?
                    .compare_verified(probe.key)?,
                false => low_key.0.cmp(&probe.head),
            };
            Ok(order.is_lt() || order.is_eq() && goal == Goal::At)
        })?;
        Ok((position, comparisons))
    }

    /// The bucket of a strand that `goal` leads to, and how many of the braid's are up to it.
    #[inline(always)]
    pub fn choose<'a>(
        &'a self,
        map: &'a Vlab,
        (position, mut comparisons): (usize, u64),
        strand: &Strand,
        key: &[u8],
        goal: Goal,
    ) -> Result<(Bucket<'a>, usize)> {
        let passed = strand.braid.partition_point(|(low_key, _)| {
            comparisons += 1;
            let order =
                (slot::head(low_key).cmp(&slot::head(key))).then_with(|| low_key[..].cmp(key));
            goal == Goal::Last || order.is_lt() || order.is_eq() && goal == Goal::At
        });
        map.heap.memory.count(IndexEvent::Search { comparisons });
        let bucket = match passed.checked_sub(1) {
            Some(index) => map.bucket(strand.braid[index].1.0)?,
            None => self.bucket(map, position)?,
        };
        Ok((bucket, passed))
    }
}
