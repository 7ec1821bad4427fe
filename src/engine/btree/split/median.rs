//! The classic split: sort, and cut into equal parts.

use super::{Crowd, Splitter};
use crate::engine::btree::key;
use crate::engine::btree::leaf::Shape;

pub(super) struct Median;

impl Splitter for Median {
    fn name(&self) -> &'static str {
        "median"
    }

    fn larger_half(&self, shape: Shape) -> usize {
        shape.capacity / 2 + 1
    }

    fn cut(&self, crowd: Crowd) -> Vec<usize> {
        key::sort(crowd.entries);
        let total = crowd.entries.len();
        let parts = total.div_ceil(crowd.shape.roomy());
        (1..parts)
            .map(|part| (part * total).div_ceil(parts))
            .collect()
    }
}
