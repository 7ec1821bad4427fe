//! The classic split: sort, and cut into equal parts.

use super::{Overfull, Splitter};
use crate::engine::btree::key;
use crate::engine::btree::leaf::LeafGeometry;

pub(super) struct Median;

impl Splitter for Median {
    fn name(&self) -> &'static str {
        "median"
    }

    fn larger_half(&self, shape: LeafGeometry) -> usize {
        shape.capacity / 2 + 1
    }

    fn cut(&self, overfull: Overfull) -> Vec<usize> {
        key::sort(overfull.entries);
        let total = overfull.entries.len();
        let parts = total.div_ceil(overfull.shape.roomy());
        (1..parts)
            .map(|part| (part * total).div_ceil(parts))
            .collect()
    }
}
