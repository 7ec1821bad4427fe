//! A histogram of a tree's keys, with buckets of equal width between its lowest key and its highest.

use crate::engine::btree::key::SortKey;

#[derive(Default)]
pub(super) struct Histogram {
    lowest: SortKey,
    highest: SortKey,
    /// For each bucket, the keys up to its end.
    totals: Vec<f64>,
}

impl Histogram {
    pub fn new(lowest: SortKey, highest: SortKey, buckets: usize) -> Self {
        Self {
            lowest,
            highest,
            totals: vec![0.0; buckets],
        }
    }

    /// How many possible keys lie from `low` up to `high`. Those outside the range do not count, and
    /// wide keys are told apart by eight of their bytes.
    pub fn width(&self, low: &SortKey, high: &SortKey) -> f64 {
        let ruler = self.lowest.ruler(&self.highest);
        let [low, high] = [low, high].map(|key| ruler(key.max(&self.lowest).min(&self.highest)));
        high.saturating_sub(low) as f64
    }

    pub fn bucket_width(&self) -> f64 {
        (self.width(&self.lowest, &self.highest) + 1.0) / self.totals.len() as f64
    }

    /// A key's bucket, and the share of that which lies below it. There must be a bucket.
    fn position(&self, key: &SortKey) -> (usize, f64) {
        let position = self.width(&self.lowest, key) / self.bucket_width();
        let bucket = (position as usize).min(self.totals.len() - 1);
        (bucket, position - bucket as f64)
    }

    /// Adds so many keys, spread evenly from each low key to its high one. What is outside the range
    /// is left out.
    pub fn add<'a>(&mut self, runs: impl Iterator<Item = (&'a SortKey, &'a SortKey, usize)>) {
        let mut counts = vec![0.0; self.totals.len()];
        for (low, high, keys) in runs {
            if *high < self.lowest || *low > self.highest || counts.is_empty() {
                continue;
            }
            let ((first, start), (last, end)) = (self.position(low), self.position(high));
            if first >= last {
                counts[first] += keys as f64;
                continue;
            }
            let each = keys as f64 / ((last - first) as f64 - start + end).max(f64::EPSILON);
            counts[first] += each * (1.0 - start);
            (first + 1..last).for_each(|bucket| counts[bucket] += each);
            counts[last] += each * end;
        }
        let mut added = 0.0;
        for (total, count) in self.totals.iter_mut().zip(counts) {
            added += count;
            *total += added;
        }
    }

    fn before(&self, bucket: usize) -> f64 {
        self.totals[..bucket].last().copied().unwrap_or(0.0)
    }

    /// The keys of the fullest bucket.
    pub fn fullest(&self) -> f64 {
        (0..self.totals.len())
            .map(|bucket| self.totals[bucket] - self.before(bucket))
            .fold(0.0, f64::max)
    }

    /// The keys from `low` up to `high`, or to the end, if each bucket's are spread evenly.
    pub fn between(&self, low: &SortKey, high: Option<&SortKey>) -> f64 {
        if self.totals.is_empty() {
            return 0.0;
        }
        let [low, high] = [low, high.unwrap_or(&self.highest)].map(|key| {
            let (bucket, share) = self.position(key);
            self.before(bucket) + share * (self.totals[bucket] - self.before(bucket))
        });
        (high - low).max(0.0)
    }

    pub fn dram_bytes(&self) -> u64 {
        size_of_val(&self.totals[..]) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_counts_whole_buckets_and_its_share_of_those_at_its_ends() {
        let keys = [0, 10, 30, 32, 39, 50, 99, 500].map(|head| SortKey {
            head,
            ..SortKey::default()
        });
        let [k0, k10, k30, k32, k39, k50, k99, k500] = &keys;
        let mut histogram = Histogram::new(k0.clone(), k99.clone(), 5);
        histogram.add([(k30, k30, 8), (k500, k500, 1)].into_iter());
        // The thesis's example: 7 of the 20 keys of a bucket of 8.
        assert!((histogram.between(k32, Some(k39)) - 2.8).abs() < 1e-9);
        histogram.add([(k10, k50, 40)].into_iter());
        assert_eq!(histogram.between(k10, Some(k50)), 5.0 + 28.0 + 5.0);
        assert_eq!(
            (histogram.between(k0, None), histogram.fullest()),
            (48.0, 28.0)
        );
    }
}
