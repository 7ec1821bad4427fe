//! The buckets in key order, as they were at the last combine, and the braids grown since.

use remanent_sys::view::{Refusal, View};

use super::Vlab;
use super::bucket::{BUCKET_WORDS, Bucket};
use super::search::{self, Estimate, Guide};
use crate::engine::KeyBuf;
use crate::engine::slot::{Goal, Hash, Probe, Reference};
use crate::error::Result;
use crate::medium::{Event, Offset, Ticket};
use crate::sync::RwLock;

pub(super) struct List {
    pub offsets: Vec<Offset>,
    /// The same buckets side by side, or why they have to be reached through `offsets`.
    pub view: Result<View, Refusal>,
    guide: Guide,
    window: usize,
    pub strands: Vec<RwLock<Strand>>,
}

/// What goes with one bucket of the list. Its lock covers that bucket and its braid.
pub(super) struct Strand {
    /// The buckets that have been split off it, in order, with their fences.
    pub braid: Vec<(KeyBuf, Offset)>,
    /// Of the last change.
    pub ticket: Ticket,
}

impl Vlab {
    pub(super) fn bucket(&self, at: Offset) -> Result<Bucket<'_>> {
        Ok(Bucket {
            span: self.store.memory.span(at, BUCKET_WORDS)?,
            layout: self.layout,
        })
    }
}

impl List {
    /// A list whose every strand waits for `ticket`.
    pub fn new(map: &Vlab, offsets: Vec<Offset>, ticket: Ticket) -> Result<Self> {
        let strand = |_| {
            RwLock::new(Strand {
                braid: Vec::new(),
                ticket,
            })
        };
        Ok(Self {
            guide: Guide::new(offsets.len(), |position| {
                map.bucket(offsets[position])?.fence_key()
            })?,
            view: if offsets.is_empty() {
                Err(Refusal::Unsupported("there are no buckets yet"))
            } else {
                map.store.memory.view(&offsets)
            },
            window: ((offsets.len() as u64 >> map.alpha) as usize).max(1),
            strands: offsets.iter().map(strand).collect(),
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
    pub fn all_buckets(&self) -> Vec<Offset> {
        let mut all = Vec::with_capacity(self.offsets.len());
        for (&at, strand) in self.offsets.iter().zip(&self.strands) {
            all.push(at);
            all.extend(strand.read().braid.iter().map(|&(_, at)| at));
        }
        all
    }

    #[inline]
    pub fn bucket<'a>(&'a self, map: &'a Vlab, position: usize) -> Result<Bucket<'a>> {
        let at = self.offsets[position];
        match self
            .view
            .as_ref()
            .ok()
            .and_then(|view| map.store.memory.span_in(view, position, at))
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
    #[inline]
    fn prefetch_around(&self, map: &Vlab, estimate: &Estimate, hash: Option<Hash>) {
        let position = estimate.position;
        for near in [position, position + 1, position.wrapping_sub(1)] {
            if near < self.offsets.len()
                && let Ok(bucket) = self.bucket(map, near)
            {
                bucket.prefetch(hash);
                remanent_sys::cpu::prefetch(&self.strands[near]);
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
            let fence = self.bucket(map, position)?.fence();
            let order = match map.layout.is_wide() {
                true => Reference(fence.0)
                    .open(&map.store.memory)?
                    .compare_key(probe.key),
                false => fence.0.cmp(&probe.head),
            };
            Ok(order.is_lt() || order.is_eq() && goal == Goal::At)
        })?;
        Ok((position, comparisons))
    }

    /// The bucket of a strand that `goal` leads to, and how many of the braid's are up to it.
    #[inline]
    pub fn choose<'a>(
        &'a self,
        map: &'a Vlab,
        (position, mut comparisons): (usize, u64),
        strand: &Strand,
        key: &[u8],
        goal: Goal,
    ) -> Result<(Bucket<'a>, usize)> {
        let passed = strand.braid.partition_point(|(fence, _)| {
            comparisons += 1;
            match goal {
                Goal::At => **fence <= *key,
                Goal::Before => **fence < *key,
                Goal::Last => true,
            }
        });
        map.store.memory.count(Event::Search { comparisons });
        let bucket = match passed.checked_sub(1) {
            Some(index) => map.bucket(strand.braid[index].1)?,
            None => self.bucket(map, position)?,
        };
        Ok((bucket, passed))
    }
}
