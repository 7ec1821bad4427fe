//! A run of buckets over which a range of keys is spread evenly.

use std::ops::RangeInclusive;

/// How finely a key is placed within its bucket.
pub(super) const OFFSET_BITS: u32 = 11;

#[derive(Clone, Copy)]
pub(super) struct Table {
    lowest: u64,
    /// The highest key less the lowest.
    span: u64,
    /// A key's distance from the lowest is shifted left by `shift`, and then taken as a fraction of `slope`.
    slope: u64,
    shift: u32,
    first_bucket: u32,
}

/// Where in a table a key falls. A higher key never comes earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub index: u32,
    pub offset: u64,
}

impl Table {
    pub fn new(keys: RangeInclusive<u64>, first_bucket: u32, buckets: u32) -> Self {
        let span = keys.end() - keys.start();
        let shift = (span | 1).leading_zeros();
        let last_place = (u128::from(buckets) << OFFSET_BITS) - 1;
        Self {
            lowest: *keys.start(),
            span,
            slope: ((last_place << 64) / u128::from(span.max(1) << shift)) as u64,
            shift,
            first_bucket,
        }
    }

    pub fn to_words(self) -> [u64; 4] {
        let last = u64::from(self.first_bucket) << 32 | u64::from(self.shift);
        [self.lowest, self.span, self.slope, last]
    }

    /// Any words will do for [`Table::place`] and [`Table::line_of`].
    #[inline(always)]
    pub fn from_words([lowest, span, slope, last]: [u64; 4]) -> Self {
        Self {
            lowest,
            span,
            slope,
            shift: last as u32,
            first_bucket: (last >> 32) as u32,
        }
    }

    /// `None` for a key outside the range.
    #[inline(always)]
    pub fn place(self, key: u64) -> Option<Place> {
        let distance = Some(key.wrapping_sub(self.lowest)).filter(|&it| it <= self.span)?;
        let scaled = u128::from(distance.wrapping_shl(self.shift)) * u128::from(self.slope);
        let position = (scaled >> 64) as u64;
        Some(Place {
            index: (position >> OFFSET_BITS) as u32,
            offset: position % (1 << OFFSET_BITS),
        })
    }

    #[inline(always)]
    pub fn line_of(self, index: u32) -> usize {
        self.first_bucket.wrapping_add(index) as usize
    }

    pub fn highest(self) -> u64 {
        self.lowest + self.span
    }

    /// The keys that fall in a bucket, which must have one.
    pub fn keys_of(self, index: u32) -> RangeInclusive<u64> {
        let distance = |index: u32| {
            (u128::from(index) << OFFSET_BITS << 64).div_ceil(u128::from(self.slope) << self.shift)
        };
        let last = (distance(index + 1) - 1).min(self.span.into());
        self.lowest + distance(index) as u64..=self.lowest + last as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_of_the_range_is_in_just_the_bucket_that_claims_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let span = rng.u64(..).unbounded_shr(rng.u32(..=64));
            let lowest = [0, rng.u64(..=!span), !span][rng.usize(..3)];
            let buckets = (rng.u32(..) >> rng.u32(1..32)).max(1);
            let table = Table::new(lowest..=lowest + span, 1, buckets);
            let table = Table::from_words(table.to_words());
            let index_of = |key: Option<u64>| Some(table.place(key?)?.index);
            assert_eq!(index_of(lowest.checked_sub(1)), None);
            assert_eq!(index_of(table.highest().checked_add(1)), None);
            for key in [lowest, lowest + rng.u64(..=span), lowest + span] {
                let index = index_of(Some(key)).unwrap();
                let (first, last) = table.keys_of(index).into_inner();
                assert!(index < buckets && (first..=last).contains(&key));
                assert_eq!([first, last].map(Some).map(index_of), [Some(index); 2]);
                assert!(index_of(first.checked_sub(1)).is_none_or(|below| below < index));
                assert!(index_of(last.checked_add(1)).is_none_or(|above| above > index));
            }
        }
    }
}
