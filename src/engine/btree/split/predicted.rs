//! An early split that needs only the buffer: a simpler relative of [`super::forecast`].
//!
//! A histogram of the buffer says where keys are arriving, and `horizon` more buffers like it are
//! expected. A leaf that could not take its share is split now, while it has less to move, and into
//! parts that will then be equally full. The first merge so builds a sparse skeleton.
//!
//! The histogram's buckets hold equal counts, so it needs no key range. Q is the share of slots in
//! use less the target: the thesis's sum without its weights, which grow with the width of the keys.

use super::median::Median;
use super::{Merge, Overfull, OwnedKeys, Splitter, Surroundings, TARGET_USE};
use crate::engine::btree::key::{self, SortKey};
use crate::engine::btree::leaf::LeafGeometry;

/// How far Q may be from zero before the horizon changes.
const TOLERANCE: f64 = 0.02;
const WARM_UP_HORIZON: f64 = 2.0;
const HORIZON_STEP: f64 = 0.25;
const MAX_HORIZON: f64 = 4.0;
const BUCKETS: usize = 64;

#[derive(Default)]
pub(super) struct Predicted {
    /// The ascending bounds of the histogram's buckets.
    bounds: Vec<SortKey>,
    bucket_keys: f64,
    horizon: f64,
}

impl Predicted {
    /// How many more keys are expected below `key`, or in all.
    fn expected_below(&self, key: Option<&SortKey>) -> f64 {
        let passed = key.map_or(self.bounds.len(), |key| {
            self.bounds.partition_point(|bound| bound <= key)
        });
        let within = match (self.bounds[..passed].last(), key, self.bounds.get(passed)) {
            (Some(low), Some(key), Some(high)) => {
                let ruler = low.ruler(high);
                (ruler(key) - ruler(low)) as f64 / (ruler(high) - ruler(low)).max(1) as f64
            }
            _ => 0.0,
        };
        (passed.saturating_sub(1) as f64 + within) * self.bucket_keys * self.horizon
    }

    fn expected(&self, extent: &OwnedKeys) -> f64 {
        self.expected_below(extent.high.as_ref()) - self.expected_below(Some(&extent.low))
    }
}

impl Splitter for Predicted {
    fn name(&self) -> &'static str {
        "predicted"
    }

    fn objection(&self, tree: Surroundings) -> Option<&'static str> {
        if !tree.buffered {
            Some("a predicted split learns from the buffer, so it needs buffer=N")
        } else {
            tree.merges.then_some(
                "merging would undo the early splits of split=predicted, so it needs merge=0",
            )
        }
    }

    fn looks_ahead(&self) -> bool {
        true
    }

    fn larger_half(&self, shape: LeafGeometry) -> usize {
        Median.larger_half(shape)
    }

    fn observe(&mut self, Merge { buffer, used, .. }: Merge) {
        let Some(last) = buffer.len().checked_sub(1) else {
            return;
        };
        let buckets = BUCKETS.min(last).max(1);
        self.bounds = (0..=buckets)
            .map(|bucket| buffer[bucket * last / buckets].key.clone())
            .collect();
        self.bucket_keys = buffer.len() as f64 / buckets as f64;
        self.horizon = match used - TARGET_USE {
            _ if used == 0.0 => WARM_UP_HORIZON,
            q if q > TOLERANCE => (self.horizon + HORIZON_STEP).min(MAX_HORIZON),
            q if q < -TOLERANCE => 0.0,
            _ => self.horizon,
        };
    }

    fn may_split_early(&self, extent: &OwnedKeys, entries: usize, shape: LeafGeometry) -> bool {
        entries + self.expected(extent) as usize > shape.capacity
    }

    fn cut(&self, overfull: Overfull) -> Vec<usize> {
        let Some(extent) = overfull.extent else {
            return Median.cut(overfull);
        };
        key::sort(overfull.entries);
        let (capacity, start) = (
            overfull.shape.capacity,
            self.expected_below(Some(&extent.low)),
        );
        let total = overfull.entries.len() as f64 + self.expected(extent);
        let parts = (total / (TARGET_USE * capacity as f64))
            .round()
            .max(2.0)
            .min(overfull.incoming as f64 + 1.0);
        let mut cuts = Vec::new();
        for (index, entry) in overfull.entries.iter().enumerate().skip(1) {
            let below = index as f64 + self.expected_below(Some(&entry.key)) - start;
            let next = cuts.len() as f64 + 1.0;
            if index - cuts.last().unwrap_or(&0) == capacity
                || next < parts && below >= total * next / parts
            {
                cuts.push(index);
            }
        }
        cuts
    }
}
