//! The policy that says when a leaf splits, and where.
//!
//! To add one, implement [`Splitter`] in a file here and list it in [`SPLITTERS`].

mod median;
mod midpoint;
mod predicted;

use super::key::{KeyedValue, SortKey};
use super::leaf::LeafGeometry;

pub(super) const SPLITTERS: [fn() -> Box<dyn Splitter>; 3] = [
    || Box::new(median::Median),
    || Box::new(midpoint::Midpoint),
    || Box::<predicted::Predicted>::default(),
];

/// The keys that a leaf owns.
pub(super) struct OwnedKeys {
    pub low: SortKey,
    pub high: Option<SortKey>,
}

/// A leaf's entries together with those that are to join them.
pub(super) struct Overfull<'a> {
    pub entries: &'a mut [KeyedValue],
    pub incoming: usize,
    pub shape: LeafGeometry,
    /// Known if the splitter looks ahead and the buffer is being merged.
    pub extent: Option<&'a OwnedKeys>,
}

/// The other choices of a tree that bear on how it splits.
#[derive(Clone, Copy)]
pub(super) struct Surroundings {
    pub sorted_leaves: bool,
    pub buffered: bool,
    pub merges: bool,
}

pub(super) trait Splitter: Send + Sync {
    fn name(&self) -> &'static str;

    /// Why it makes no sense with the other choices, if it does not.
    fn objection(&self, _tree: Surroundings) -> Option<&'static str> {
        None
    }

    /// Whether it expects keys, and may leave a leaf as full as it likes.
    fn looks_ahead(&self) -> bool {
        false
    }

    /// The most entries that either part can have when one insert splits a full leaf.
    fn larger_half(&self, shape: LeafGeometry) -> usize {
        shape.roomy()
    }

    /// Shows it the buffer, in key order, before a merge into leaves of which the share `used` is.
    fn observe(&mut self, _buffer: &[KeyedValue], _used: f64) {}

    /// How many more keys it expects. A leaf that could not take them is split early.
    fn expected(&self, _extent: &OwnedKeys) -> f64 {
        0.0
    }

    /// Arranges the entries in parts of ascending keys, and returns where each but the first starts.
    /// No part is empty, and there are no more cuts than incoming entries. No part has more than
    /// [`LeafGeometry::roomy`] entries, or the capacity if the splitter looks ahead.
    fn cut(&self, overfull: Overfull) -> Vec<usize>;
}
