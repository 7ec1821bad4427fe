//! The policy that says when a leaf splits, and where.
//!
//! To add one, implement [`Splitter`] in a file here and list it in [`SPLITTERS`].

mod median;
mod midpoint;
mod predicted;

use super::config::Config;
use super::key::{Entry, SortKey};
use super::leaf::Shape;

pub(super) const SPLITTERS: [fn() -> Box<dyn Splitter>; 3] = [
    || Box::new(median::Median),
    || Box::new(midpoint::Midpoint),
    || Box::<predicted::Predicted>::default(),
];

/// The keys that a leaf owns.
pub(super) struct Extent {
    pub low: SortKey,
    pub high: Option<SortKey>,
}

/// A leaf's entries together with those that are to join them.
pub(super) struct Crowd<'a> {
    pub entries: &'a mut [Entry],
    pub incoming: usize,
    pub shape: Shape,
    /// Known if the splitter looks ahead and the buffer is being merged.
    pub extent: Option<&'a Extent>,
}

pub(super) trait Splitter: Send + Sync {
    fn name(&self) -> &'static str;

    /// Why it makes no sense with the other choices, if it does not.
    fn objection(&self, _config: &Config) -> Option<&'static str> {
        None
    }

    /// Whether it expects keys, and may leave a leaf as full as it likes.
    fn looks_ahead(&self) -> bool {
        false
    }

    /// The most entries that either part can have when one insert splits a full leaf.
    fn larger_half(&self, shape: Shape) -> usize {
        shape.roomy()
    }

    /// Shows it the buffer, in key order, before a merge into leaves of which the share `used` is.
    fn observe(&mut self, _buffer: &[Entry], _used: f64) {}

    /// How many more keys it expects. A leaf that could not take them is split early.
    fn expected(&self, _extent: &Extent) -> f64 {
        0.0
    }

    /// Arranges the entries in parts of ascending keys, and returns where each but the first starts.
    /// No part is empty, and there are no more cuts than incoming entries. No part has more than
    /// [`Shape::roomy`] entries, or the capacity if the splitter looks ahead.
    fn cut(&self, crowd: Crowd) -> Vec<usize>;
}
