//! The sub-balanced split: halfway between the lowest key and the highest, with no sorting.
//!
//! Where that would leave a side nearly full, as clustered keys do, it is the median after all.

use super::median::Median;
use super::{Crowd, Splitter};
use crate::engine::btree::config::Config;

pub(super) struct Midpoint;

impl Splitter for Midpoint {
    fn name(&self) -> &'static str {
        "midpoint"
    }

    fn objection(&self, config: &Config) -> Option<&'static str> {
        let shape = config.shape();
        (config.format().ordered_slots(shape) == shape.capacity)
            .then_some("a midpoint split saves sorting, and these leaves are in order already")
    }

    fn cut(&self, crowd: Crowd) -> Vec<usize> {
        let keys = || crowd.entries.iter().map(|entry| &entry.key);
        let Some((lowest, highest)) = keys().min().zip(keys().max()) else {
            return Vec::new();
        };
        let ruler = lowest.ruler(highest);
        let middle = ruler(lowest).midpoint(ruler(highest));
        let mut lower = 0;
        for index in 0..crowd.entries.len() {
            if ruler(&crowd.entries[index].key) <= middle {
                crowd.entries.swap(index, lower);
                lower += 1;
            }
        }
        if lower.max(crowd.entries.len() - lower) <= crowd.shape.roomy() {
            vec![lower]
        } else {
            Median.cut(crowd)
        }
    }
}
