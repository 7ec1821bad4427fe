//! The split of the predictive B+-tree, by the algorithms of Hu's thesis (chapters 4 and 5).
//!
//! A range of keys is predicted to get `growth` times what the histogram has in it. The first merge
//! builds a skeleton for K times its keys. Each later one halves a leaf, at its predicted middle key,
//! while the prediction for it reaches its capacity. The metric Q then raises or lowers `growth`.
//!
//! Nothing here is stored. `docs/btree.md` lists the choices made where the thesis is undefined.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};

use super::histogram::Histogram;
use super::median::Median;
use super::{Merge, Overfull, OwnedKeys, Splitter, Surroundings, Survey, TARGET_USE};
use crate::engine::btree::key::{self, KeyedValue};
use crate::engine::btree::leaf::LeafGeometry;

/// The entries of a node of the thesis's tree in DRAM, which takes 256 bytes.
const BUFFER_NODE_ENTRIES: usize = 14;
const MAX_BUCKETS: usize = 1 << 16;
/// The leaves are surveyed once one key in this many has arrived since the last time.
const SURVEY_SHARE: u64 = 20;
/// The thresholds on Q are this and its negative.
const TOLERANCE: f64 = 0.02;
const GROWTH_STEP: f64 = 1.1;
const GROWTH: RangeInclusive<f64> = 0.5..=2.0;
/// So that no few leaves decide Q.
const WEIGHTS: RangeInclusive<f64> = 0.25..=4.0;

pub(super) struct Forecast {
    histogram: Histogram,
    growth: f64,
    /// K, during the warm-up.
    enlargement: Option<f64>,
    /// The keys merged since the last survey, if there has been one.
    arrived: Option<u64>,
}

fn clamp(value: f64, range: RangeInclusive<f64>) -> f64 {
    value.clamp(*range.start(), *range.end())
}

impl Forecast {
    pub fn new() -> Self {
        Self {
            histogram: Histogram::default(),
            growth: 1.0,
            enlargement: None,
            arrived: None,
        }
    }

    /// K of section 5.1.1: the h-th root of how many times its keys the fullest bucket could take, and
    /// no more than a leaf is larger than a node of the buffer.
    fn enlargement(&self, keys: usize, capacity: usize) -> f64 {
        let fanout = TARGET_USE * BUFFER_NODE_ENTRIES as f64;
        let height = (keys as f64).log(fanout).ceil().max(1.0);
        let room = self.histogram.bucket_width() / self.histogram.fullest();
        let most = (capacity + 2) / (BUFFER_NODE_ENTRIES + 2);
        room.powf(height.recip()).floor().min(most as f64).max(1.0)
    }

    /// Q of equation 5.7, over the sum of its weights and the capacity. An extent is measured in the
    /// keys that the histogram has there, so that Q does not depend on how far apart keys are.
    fn density(&self, survey: &Survey, capacity: usize) -> f64 {
        let (mut sum, mut weights) = (0.0, 0.0);
        for (low, high, keys) in survey.extents() {
            let surplus = keys as f64 / capacity as f64 - TARGET_USE;
            let crowding = (keys as f64).max(1.0) / self.histogram.between(low, Some(high));
            let weight = match surplus >= 0.0 {
                true => clamp(crowding, WEIGHTS),
                false => clamp(crowding.recip(), WEIGHTS),
            };
            sum += weight * surplus;
            weights += weight;
        }
        sum / weights
    }

    /// The keys predicted from the first of some sorted entries to the last: equation 5.6.
    fn predicted(&self, entries: &[KeyedValue]) -> f64 {
        let (first, last) = (&entries[0].key, &entries[entries.len() - 1].key);
        self.enlargement.unwrap_or(self.growth) * self.histogram.between(first, Some(last))
    }

    /// Algorithm 1. A leaf ends with a node of the buffer, or earlier where more keys are predicted
    /// than it is meant to hold.
    fn skeleton(&self, entries: &[KeyedValue], capacity: usize, enlargement: f64) -> Vec<usize> {
        let (intended, mut cuts) = (TARGET_USE * capacity as f64, Vec::new());
        for index in 1..entries.len() {
            let part = &entries[cuts.last().copied().unwrap_or(0)..=index];
            let possible = self.histogram.width(&part[0].key, &entries[index].key);
            if part.len() as f64 > (intended / enlargement).ceil()
                || self.predicted(part).min(possible) > intended
            {
                cuts.push(index);
            }
        }
        cuts
    }

    /// How many of two or more sorted entries stay, by definition 5.2. It is half of them where the
    /// histogram does not know of even half.
    fn middle(&self, entries: &[KeyedValue]) -> usize {
        let predicted = self.predicted(entries);
        if 2.0 * predicted < self.growth * entries.len() as f64 {
            return entries.len().div_ceil(2);
        }
        let past =
            (1..entries.len()).find(|&end| 2.0 * self.predicted(&entries[..=end]) > predicted);
        past.unwrap_or(entries.len() - 1)
    }

    /// Algorithm 4 for all of a leaf's new entries, each of which may split it once.
    fn halve(&self, entries: &[KeyedValue], incoming: usize, capacity: usize) -> Vec<usize> {
        let (mut cuts, mut parts) = (Vec::new(), VecDeque::<Range<usize>>::new());
        parts.push_back(0..entries.len());
        // Parts that overflow come first, so the cuts cannot run out before they are all split.
        while let Some(part) = parts.pop_front().filter(|_| cuts.len() < incoming) {
            let inside = &entries[part.clone()];
            if inside.len() <= capacity && self.predicted(inside) < capacity as f64 {
                continue;
            }
            let cut = part.start + self.middle(inside);
            cuts.push(cut);
            for half in [part.start..cut, cut..part.end] {
                match half.len() > capacity {
                    true => parts.push_front(half),
                    false => parts.push_back(half),
                }
            }
        }
        cuts.sort_unstable();
        cuts
    }
}

impl Splitter for Forecast {
    fn name(&self) -> &'static str {
        "forecast"
    }

    fn objection(&self, tree: Surroundings) -> Option<&'static str> {
        if !tree.buffered {
            Some("split=forecast learns from the buffer, so it needs buffer=N")
        } else {
            (tree.merges).then_some(
                "merging would undo the early splits of split=forecast, so it needs merge=0",
            )
        }
    }

    fn looks_ahead(&self) -> bool {
        true
    }

    fn larger_half(&self, shape: LeafGeometry) -> usize {
        Median.larger_half(shape)
    }

    fn wants_survey(&self, entries: u64) -> bool {
        (self.arrived).is_none_or(|arrived| arrived * SURVEY_SHARE >= entries)
    }

    fn observe(&mut self, merge: Merge) {
        let (buffer, capacity) = (merge.buffer, merge.shape.capacity);
        let Some((first, last)) = buffer.first().zip(buffer.last()) else {
            return;
        };
        let buckets = (buffer.len() / capacity).clamp(1, MAX_BUCKETS);
        let is_warm_up = merge.used == 0.0;
        if is_warm_up {
            self.histogram = Histogram::new(first.key.clone(), last.key.clone(), buckets);
            (self.growth, self.arrived) = (1.0, Some(0));
        } else if let Some(survey) = merge.survey {
            // This also forgets the keys that have been removed, and takes in a wider range.
            let lowest = (&first.key).min(&survey.leaves[0].0);
            let highest = (&last.key).max(&survey.highest);
            self.histogram = Histogram::new(lowest.clone(), highest.clone(), buckets);
            self.histogram.add(survey.extents());
            let step = match self.density(survey, capacity) {
                q if q > TOLERANCE => GROWTH_STEP,
                q if q < -TOLERANCE => GROWTH_STEP.recip(),
                _ => 1.0,
            };
            (self.growth, self.arrived) = (clamp(self.growth * step, GROWTH), Some(0));
        }
        (self.histogram).add(buffer.iter().map(|entry| (&entry.key, &entry.key, 1)));
        self.arrived = self.arrived.map(|arrived| arrived + buffer.len() as u64);
        self.enlargement = is_warm_up.then(|| self.enlargement(buffer.len(), capacity));
    }

    fn may_split_early(&self, extent: &OwnedKeys, _entries: usize, shape: LeafGeometry) -> bool {
        let counted = self.histogram.between(&extent.low, extent.high.as_ref());
        self.enlargement.is_some() || self.growth * counted >= shape.capacity as f64
    }

    fn cut(&self, overfull: Overfull) -> Vec<usize> {
        if overfull.extent.is_none() {
            return Median.cut(overfull);
        }
        key::sort(overfull.entries);
        let (entries, capacity) = (&*overfull.entries, overfull.shape.capacity);
        match self.enlargement {
            Some(enlargement) if overfull.incoming == entries.len() => {
                self.skeleton(entries, capacity, enlargement)
            }
            _ => self.halve(entries, overfull.incoming, capacity),
        }
    }

    fn dram_bytes(&self) -> u64 {
        self.histogram.dram_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::btree::key::SortKey;

    const SHAPE: LeafGeometry = LeafGeometry {
        first_word: 4,
        slot_words: 2,
        capacity: 30,
    };

    fn key(head: u64) -> SortKey {
        SortKey {
            head,
            ..SortKey::default()
        }
    }

    fn entries(heads: impl Iterator<Item = u64>) -> Vec<KeyedValue> {
        let entry = |head| KeyedValue {
            key: key(head),
            value: 0,
            embedded: None,
        };
        heads.map(entry).collect()
    }

    /// Shows it a hundred leaves, 1,000 apart, with these counts in turn.
    fn show(forecast: &mut Forecast, counts: [usize; 2], buffer: &[KeyedValue]) {
        let survey = Survey {
            leaves: Vec::from_iter(
                (0..100).map(|leaf| (key(leaf * 1000), counts[leaf as usize % 2])),
            ),
            highest: key(99_999),
        };
        forecast.observe(Merge {
            buffer,
            used: 0.5,
            shape: SHAPE,
            survey: Some(&survey),
        });
    }

    fn cuts(forecast: &Forecast, mut entries: Vec<KeyedValue>) -> Vec<usize> {
        let extent = OwnedKeys {
            low: entries[0].key.clone(),
            high: None,
        };
        forecast.cut(Overfull {
            entries: &mut entries,
            incoming: 1,
            shape: SHAPE,
            extent: Some(&extent),
        })
    }

    #[test]
    fn dense_leaves_bring_early_splits_and_sparse_ones_end_them() {
        let (mut forecast, buffer) = (Forecast::new(), entries(0..1));
        let mut after = |counts, merges| {
            (0..merges).for_each(|_| show(&mut forecast, counts, &buffer));
            // Whatever the counts were, the histogram is the same in the end.
            show(&mut forecast, [20, 21], &buffer);
            cuts(&forecast, entries((0..21).map(|index| 5000 + index * 49)))
        };
        assert_eq!(after([20, 21], 9), []);
        assert_eq!(after([25, 25], 6).len(), 1);
        assert_eq!(after([20, 21], 9).len(), 1);
        assert_eq!(after([15, 15], 6), []);
        // Equation 5.8 weighs the leaf that is further from the histogram more. These average 68%.
        assert_eq!(after([11, 30], 9), []);
        assert!(forecast.growth < 0.9);
    }

    #[test]
    fn a_leaf_splits_where_half_of_the_predicted_keys_are_below() {
        let mut forecast = Forecast::new();
        show(&mut forecast, [20, 21], &entries(0..1));
        let lopsided = (5000..5025).chain(6400..6406);
        assert_eq!(cuts(&forecast, entries(lopsided)), [25]);
        // The histogram has no idea of so dense a cluster.
        assert_eq!(
            cuts(&forecast, entries((5000..5025).chain(5100..5106))),
            [16]
        );
    }
}
