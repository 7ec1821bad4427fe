//! A radix sort on the heads of keys, which leaves ties to a comparison.

use std::cmp::Ordering;

/// More buckets than this would not keep a line each in the cache.
const MAX_DIGIT_BITS: u32 = 11;
/// So few items are sorted faster by insertion.
const FEW: usize = 24;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Item {
    pub head: u64,
    /// The row if keys are narrow, else where the entry starts among the bytes.
    pub tail: u64,
}

/// Sorts by `order`, which must agree with the heads. `scratch` is as long as `items`.
pub(super) fn sort(
    items: &mut [Item],
    scratch: &mut [Item],
    order: &impl Fn(&Item, &Item) -> Ordering,
) {
    let (least, most) = items.iter().fold((u64::MAX, 0), |(least, most), item| {
        (item.head.min(least), item.head.max(most))
    });
    if items.len() <= FEW || least == most {
        return items.sort_unstable_by(order);
    }
    let digit_bits = (items.len().ilog2() + 1).min(MAX_DIGIT_BITS);
    let shift = ((most - least).ilog2() + 1).saturating_sub(digit_bits);
    let digit = |item: &Item| ((item.head - least) >> shift) as usize;

    let mut ends = vec![0; ((most - least) >> shift) as usize + 1];
    items.iter().for_each(|item| ends[digit(item)] += 1);
    let (mut total, mut largest) = (0, 0);
    for end in &mut ends {
        largest = largest.max(*end);
        total += std::mem::replace(end, total);
    }
    for item in &*items {
        let end = &mut ends[digit(item)];
        scratch[*end] = *item;
        *end += 1;
    }
    if largest <= FEW {
        return insert_all(scratch, items, order);
    }
    let mut start = 0;
    for end in ends {
        let (bucket, home) = (&mut scratch[start..end], &mut items[start..end]);
        if bucket.len() <= FEW {
            insert_all(bucket, home, order);
        } else {
            home.copy_from_slice(bucket);
            sort(home, bucket, order);
        }
        start = end;
    }
}

/// An insertion sort from one slice into another, for items that are near their places.
#[inline]
fn insert_all(from: &[Item], into: &mut [Item], order: &impl Fn(&Item, &Item) -> Ordering) {
    for (mut place, item) in from.iter().enumerate() {
        while place > 0 && order(item, &into[place - 1]).is_lt() {
            into[place] = into[place - 1];
            place -= 1;
        }
        into[place] = *item;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uniform_skewed_and_repeated_heads_sort_as_by_comparison() {
        let mut rng = fastrand::Rng::with_seed(3);
        let heads: [fn(u64) -> u64; 4] = [|x| x, |x| x >> (x % 64), |x| x % 5, |x| !(x % 3000)];
        for (head, len) in heads
            .into_iter()
            .flat_map(|head| [0, 25, 700, 60_000].map(|len| (head, len)))
        {
            let item = |_| Item {
                head: head(rng.u64(..)),
                tail: rng.u64(..9),
            };
            let mut items: Vec<_> = (0..len).map(item).collect();
            let mut expected = items.clone();
            sort(&mut items, &mut expected.clone(), &Item::cmp);
            expected.sort();
            assert!(items == expected);
        }
    }
}
