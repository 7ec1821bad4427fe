//! Guided binary search: estimate a position, try a short range beside it, then bisect.
//!
//! It takes at most two comparisons more than plain binary search, however wrong the estimate is.

use std::ops::RangeInclusive;

use crate::engine::{KeyBuf, slot};
use crate::error::Result;

/// About how many buckets share one cell of a guide.
const BUCKETS_PER_CELL: usize = 16;

/// Where a key's bucket must be, and where it probably is.
pub(super) struct Estimate {
    pub range: RangeInclusive<usize>,
    pub position: usize,
}

/// A coarse histogram of the low keys, over equal cells of the key space. An estimate interpolates
/// within one cell, and compares no keys.
#[derive(Default)]
pub(super) struct Guide {
    /// What all low keys begin with. Cells divide the eight bytes behind it.
    prefix: KeyBuf,
    lowest: u64,
    cell_bits: u32,
    /// How many low keys lie before each cell, and last, how many there are.
    before: Vec<u32>,
}

impl Guide {
    /// `low_key` gives the key of the low key of each bucket but the first.
    pub fn new(buckets: usize, mut low_key: impl FnMut(usize) -> Result<KeyBuf>) -> Result<Self> {
        if buckets < 2 {
            return Ok(Self::default());
        }
        let (mut prefix, last) = (low_key(1)?, low_key(buckets - 1)?);
        prefix.truncate(slot::common_prefix(&prefix, &last));
        let mut head = |position| {
            Ok(slot::head(
                low_key(position)?.get(prefix.len()..).unwrap_or_default(),
            ))
        };
        let heads = (1..buckets).map(&mut head).collect::<Result<Vec<_>>>()?;
        let (lowest, span) = (heads[0], heads[heads.len() - 1].saturating_sub(heads[0]));
        let cell_bits = (span / (buckets / BUCKETS_PER_CELL + 1) as u64)
            .checked_ilog2()
            .unwrap_or(0);
        let cell = |head: u64| (head.saturating_sub(lowest) >> cell_bits) as usize;
        let cells = 0..=cell(lowest + span) + 1;
        let before = cells
            .map(|index| heads.partition_point(|&head| cell(head) < index) as u32)
            .collect();
        Ok(Self {
            prefix,
            lowest,
            cell_bits,
            before,
        })
    }

    pub fn dram_bytes(&self) -> usize {
        size_of_val(&self.before[..])
    }

    #[inline]
    pub fn estimate(&self, key: &[u8]) -> Estimate {
        let exactly = |position| Estimate {
            range: position..=position,
            position,
        };
        let last = self.before.last().map_or(0, |&low_keys| low_keys as usize);
        // Most lists have no prefix, and comparing even that is a call.
        let rest = if self.prefix.is_empty() {
            Some(key)
        } else {
            key.strip_prefix(&self.prefix[..])
        };
        let Some(rest) = rest else {
            return exactly(if *key < *self.prefix { 0 } else { last });
        };
        let Some(above) = slot::head(rest).checked_sub(self.lowest) else {
            return exactly(0);
        };
        let cell = usize::try_from(above >> self.cell_bits)
            .ok()
            .and_then(|cell| self.before.get(cell..));
        let Some(&[start, end, ..]) = cell else {
            return exactly(last);
        };
        let (start, end) = (start as usize, (end as usize).max(start as usize));
        let within = u128::from(above % (1 << self.cell_bits));
        let halves = (2 * within * (end - start) as u128) >> self.cell_bits;
        Estimate {
            range: start..=end,
            position: start + (halves as usize).div_ceil(2),
        }
    }
}

/// The last position in the estimate's range that `is_behind` accepts, or else its first. The short
/// range that is tried is `window` positions long.
#[inline]
pub(super) fn guided(
    estimate: Estimate,
    window: usize,
    mut is_behind: impl FnMut(usize) -> Result<bool>,
) -> Result<usize> {
    let (mut low, mut high) = estimate.range.into_inner();
    let (mut guesses, mut position) = (2, estimate.position);
    while low < high {
        position = if guesses > 0 {
            position.clamp(low + 1, high)
        } else {
            (low + high).div_ceil(2)
        };
        guesses -= 1;
        if is_behind(position)? {
            (low, position) = (position, position + window);
        } else {
            (high, position) = (position - 1, position.saturating_sub(window));
        }
    }
    Ok(low)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean and the greatest number of comparisons over buckets with these low keys.
    fn comparisons(mut low_keys: Vec<u64>, alpha: u32) -> (f64, u32, u32) {
        low_keys.sort_unstable();
        low_keys.dedup();
        low_keys[0] = 0;
        let guide = Guide::new(low_keys.len(), |position| {
            Ok(low_keys[position].to_be_bytes()[..].into())
        })
        .unwrap();
        let mut rng = fastrand::Rng::with_seed(5);
        let (mut total, mut most) = (0, 0);
        for _ in 0..20_000 {
            let wanted = rng.usize(..low_keys.len());
            let (key, mut count) = (
                rng.u64(
                    low_keys[wanted]..=low_keys.get(wanted + 1).map_or(u64::MAX, |next| next - 1),
                ),
                0,
            );
            let found = guided(
                guide.estimate(&key.to_be_bytes()),
                (low_keys.len() >> alpha).max(1),
                |position| {
                    count += 1;
                    Ok(low_keys[position] <= key)
                },
            );
            assert_eq!(found.unwrap(), wanted);
            (total, most) = (total + count, most.max(count));
        }
        (
            f64::from(total) / 20_000.0,
            most,
            low_keys.len().next_power_of_two().ilog2(),
        )
    }

    #[test]
    fn uniform_keys_take_few_comparisons() {
        // As many buckets as 50 million keys fill.
        let mut rng = fastrand::Rng::with_seed(1);
        let (mean, ..) = comparisons(
            (0..287_000).map(|_| rng.u64(..)).collect(),
            super::super::DEFAULT_ALPHA,
        );
        assert!(mean <= 6.0, "{mean}");
    }

    #[test]
    fn no_keys_take_more_than_two_comparisons_over_plain_binary_search() {
        let mut rng = fastrand::Rng::with_seed(2);
        for (count, alpha) in [(2, 8), (3, 1), (17, 32), (30_000, 8), (30_000, 18)] {
            let clustered = (0..count)
                .map(|_| rng.u64(..4) << 60 | rng.u64(..1 << 24))
                .collect();
            let zipfian = (1..=count).map(|rank| u64::MAX / rank / rank).collect();
            let ascending = (0..count).map(|index| index * 126).collect();
            for low_keys in [clustered, zipfian, ascending] {
                let (_, most, plain) = comparisons(low_keys, alpha);
                assert!(most <= (plain + 2).min(2 * plain), "{most} against {plain}");
            }
        }
    }
}
