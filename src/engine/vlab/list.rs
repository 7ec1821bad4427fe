//! The buckets in key order, as they were at the last combine, and the braids grown since.

use remanent_sys::view::{Refusal, View};

use super::Vlab;
use super::bucket::Bucket;
use super::geometry::BUCKET_WORDS;
use super::search::{self, Estimate, Guide};
use super::stripe::{self, Stripe};
use super::table::{Summed, Table};
use super::vacant::Vacant;
use crate::engine::KeyBuf;
use crate::engine::separator::Separator;
use crate::engine::slot::{Goal, Hash, Probe, Reference};
use crate::error::Result;
use crate::memory::Lsn;
use crate::meter::IndexEvent;
use crate::offset::Offset;
use crate::sync::{Mutex, RwLock};

pub(super) struct BucketList {
    pub table: Table,
    /// The same buckets side by side, or why they have to be reached through `table`.
    pub view: Result<View, Refusal>,
    guide: Guide,
    window: usize,
    stripes: Vec<RwLock<Stripe>>,
    pub vacant: Mutex<Vacant>,
}

impl Vlab {
    pub(super) fn bucket(&self, at: Offset) -> Result<Bucket<'_>> {
        Ok(Bucket {
            span: self.heap.memory.span(at, BUCKET_WORDS)?,
            layout: self.layout,
            shape: self.shape,
        })
    }

    pub(super) fn view_of(&self, table: &Table) -> Result<View, Refusal> {
        match table.is_empty() {
            true => Err(Refusal::Unsupported("there are no buckets yet")),
            false => self.heap.memory.view(&Vec::from_iter(table.offsets())),
        }
    }
}

impl BucketList {
    /// A list whose every strand waits for `lsn`.
    pub fn new(map: &Vlab, mut table: Table, lsn: Lsn) -> Result<Self> {
        table.shrink_to_fit();
        let stripes = 0..stripe::count_for(table.len());
        Ok(Self {
            guide: Guide::new(table.len(), |position| {
                map.bucket(table.at(position))?.separator()
            })?,
            view: map.view_of(&table),
            window: ((table.len() as u64 >> map.alpha) as usize).max(1),
            stripes: stripes.map(|_| RwLock::new(Stripe::new(lsn))).collect(),
            vacant: Mutex::default(),
            table,
        })
    }

    /// Its lock covers the listed bucket at `position`, and that one's braid.
    #[inline]
    pub fn stripe(&self, position: usize) -> &RwLock<Stripe> {
        &self.stripes[position & (self.stripes.len() - 1)]
    }

    pub fn dram_bytes(&self) -> u64 {
        let braids = self.stripes.iter().map(|stripe| stripe.read().heap_bytes());
        let braids: usize = braids.sum();
        let stripes = size_of_val(&self.stripes[..]) + braids;
        let vacant = self.vacant.lock().dram_bytes();
        (self.table.dram_bytes() + self.guide.dram_bytes() + stripes + vacant) as u64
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
    pub fn all_buckets(&self) -> impl Iterator<Item = Summed> {
        (0..self.table.len()).flat_map(|position| {
            let stripe = self.stripe(position).read();
            let braid = stripe.braid(&self.table, position).iter();
            let braid = Vec::from_iter(braid.map(|it| (it.at, (*it.sums).clone())));
            let listed = (self.table.at(position), self.table.sums(position).clone());
            std::iter::once(listed).chain(braid)
        })
    }

    /// The low key behind the bucket that has `passed` of the braid's up to it.
    pub fn next_low_key(
        &self,
        map: &Vlab,
        position: usize,
        stripe: &Stripe,
        passed: usize,
    ) -> Result<Option<KeyBuf>> {
        match stripe.braid(&self.table, position).get(passed) {
            Some(next) => Ok(Some(next.separator.key(map.layout))),
            None if position + 1 == self.table.len() => Ok(None),
            None => self.bucket(map, position + 1)?.separator().map(Some),
        }
    }

    #[inline(always)]
    pub fn bucket<'a>(&'a self, map: &'a Vlab, position: usize) -> Result<Bucket<'a>> {
        let at = self.table.at(position);
        match self
            .view
            .as_ref()
            .ok()
            .and_then(|view| map.heap.memory.span_in(view, position, at))
        {
            Some(span) => Ok(Bucket {
                span,
                layout: map.layout,
                shape: map.shape,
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
            if near < self.table.len()
                && let Ok(bucket) = self.bucket(map, near)
            {
                bucket.prefetch(hash);
                // A bucket's sums are in two lines.
                let sums = std::ptr::from_ref(self.table.sums(near)).cast::<u8>();
                let stripe = std::ptr::from_ref(self.stripe(near)).cast();
                for line in [stripe, sums, sums.wrapping_add(64)] {
                    remanent_sys::cpu::prefetch(line);
                }
            }
        }
    }

    /// The position of the strand that `goal` leads to, and the comparisons that it took. The list
    /// is not empty.
    pub fn position(&self, map: &Vlab, probe: &Probe, goal: Goal) -> Result<(usize, u64)> {
        if goal == Goal::Last {
            return Ok((self.table.len() - 1, 0));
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
        stripe: &Stripe,
        key: &[u8],
        goal: Goal,
    ) -> Result<(Bucket<'a>, usize)> {
        let braid = stripe.braid(&self.table, position);
        let is_reached = Separator::reached_by(map.layout, key, goal);
        let passed = braid.partition_point(|bucket| {
            comparisons += 1;
            is_reached(&bucket.separator)
        });
        map.heap.memory.count(IndexEvent::Search { comparisons });
        let bucket = match passed.checked_sub(1) {
            Some(index) => map.bucket(braid[index].at)?,
            None => self.bucket(map, position)?,
        };
        Ok((bucket, passed))
    }
}
