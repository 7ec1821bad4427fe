//! The sub-balanced split: halfway between the lowest key and the highest, with no sorting.
//!
//! Where that would leave a side nearly full, as clustered keys do, it is the median after all.

use super::median::Median;
use super::{Overfull, Splitter, Surroundings};

pub(super) struct Midpoint;

impl Splitter for Midpoint {
    fn name(&self) -> &'static str {
        "midpoint"
    }

    fn objection(&self, tree: Surroundings) -> Option<&'static str> {
        tree.sorted_leaves
            .then_some("a midpoint split saves sorting, and these leaves are in order already")
    }

    fn cut(&self, overfull: Overfull) -> Vec<usize> {
        let keys = || overfull.entries.iter().map(|entry| &entry.key);
        let Some((lowest, highest)) = keys().min().zip(keys().max()) else {
            return Vec::new();
        };
        let ruler = lowest.ruler(highest);
        let middle = ruler(lowest).midpoint(ruler(highest));
        let mut lower = 0;
        for index in 0..overfull.entries.len() {
            if ruler(&overfull.entries[index].key) <= middle {
                overfull.entries.swap(index, lower);
                lower += 1;
            }
        }
        if lower.max(overfull.entries.len() - lower) <= overfull.shape.roomy() {
            vec![lower]
        } else {
            Median.cut(overfull)
        }
    }
}
