//! The ranges that queries ask for.

use std::ops::Range;

use fastrand::Rng;

use crate::bench::random::Shuffle;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    /// Anywhere. A range may overhang an end, or the ends would hardly ever be merged.
    Random,
    /// Each starts in the middle of the one before.
    Sequential,
    /// Ranges that do not overlap, in random order.
    NewKeys,
}

impl Pattern {
    pub const ALL: [(&str, Self); 3] = [
        ("random", Self::Random),
        ("sequential", Self::Sequential),
        ("new-keys", Self::NewKeys),
    ];

    /// Endless ranges of `width` among the keys below `keys`.
    pub fn ranges(self, keys: u64, width: u64, seed: u64) -> impl Iterator<Item = Range<u64>> {
        let (tiles, step) = (keys.div_ceil(width), width.div_ceil(2));
        let (mut rng, order) = (Rng::with_seed(seed), Shuffle::new(tiles, seed));
        let steps = (keys - width).div_ceil(step) + 1;
        (0u64..).map(move |number| {
            let end = match self {
                Self::Random => rng.u64(1..keys + width),
                Self::Sequential => number % steps * step + width,
                Self::NewKeys => (order.forward(number % tiles) + 1) * width,
            };
            end.saturating_sub(width)..end.min(keys)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often each of 103 keys is asked for.
    fn visits(pattern: Pattern, queries: usize) -> [u32; 103] {
        let mut visits = [0; 103];
        let keys = pattern.ranges(103, 10, 5).take(queries).flatten();
        keys.for_each(|key| visits[key as usize] += 1);
        visits
    }

    #[test]
    fn random_ranges_favour_no_key_not_even_at_the_ends() {
        let visits = visits(Pattern::Random, 11_200);
        assert!(visits.iter().all(|count| (880..1120).contains(count)));
    }

    #[test]
    fn sequential_ranges_overlap_by_half_and_start_again() {
        let ranges = Vec::from_iter(Pattern::Sequential.ranges(22, 10, 5).take(5));
        assert_eq!(ranges, [0..10, 5..15, 10..20, 15..22, 0..10]);
    }

    #[test]
    fn new_keys_asks_for_each_key_once_and_out_of_order() {
        assert_eq!(visits(Pattern::NewKeys, 11), [1; 103]);
        let ranges = Pattern::NewKeys.ranges(103, 10, 5).take(11);
        assert!(!ranges.map(|range| range.start).is_sorted());
    }
}
