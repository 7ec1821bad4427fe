//! The policy that says when a leaf splits, and where.
//!
//! To add one, implement [`Splitter`] in a file here and list it in [`SPLITTERS`].

mod forecast;
mod histogram;
mod median;
mod midpoint;
mod predicted;

use super::key::{KeyedValue, SortKey};
use super::leaf::LeafGeometry;

pub(super) const SPLITTERS: [fn() -> Box<dyn Splitter>; 4] = [
    || Box::new(median::Median),
    || Box::new(midpoint::Midpoint),
    || Box::<predicted::Predicted>::default(),
    || Box::new(forecast::Forecast::new()),
];

/// The share of slots that a tree of median splits uses, and that those which look ahead aim at.
const TARGET_USE: f64 = 0.69;

/// What a splitter is shown before the buffer is merged.
pub(super) struct Merge<'a> {
    /// The new entries, in key order.
    pub buffer: &'a [KeyedValue],
    /// The share of the leaves' slots that are in use.
    pub used: f64,
    pub shape: LeafGeometry,
    /// If the splitter wants one, and the leaves are sound.
    pub survey: Option<&'a Survey>,
}

/// How full each leaf is.
pub(super) struct Survey {
    /// Each leaf's low key and entries; at least one. The first has the tree's lowest key.
    pub leaves: Vec<(SortKey, usize)>,
    pub highest: SortKey,
}

impl Survey {
    /// Where each leaf's keys start and end, and how many they are.
    fn extents(&self) -> impl Iterator<Item = (&SortKey, &SortKey, usize)> {
        let ends = (self.leaves[1..].iter().map(|(low, _)| low)).chain([&self.highest]);
        (self.leaves.iter().zip(ends)).map(|((low, keys), high)| (low, high, *keys))
    }
}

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

    /// Whether the next merge, into leaves with so many entries, is to come with a [`Survey`].
    fn wants_survey(&self, _entries: u64) -> bool {
        false
    }

    fn observe(&mut self, _merge: Merge) {}

    /// Whether it is to be shown a leaf that will have so many entries, although they fit.
    fn may_split_early(&self, _extent: &OwnedKeys, _entries: usize, _shape: LeafGeometry) -> bool {
        false
    }

    /// Arranges the entries in parts of ascending keys, and returns where each but the first starts.
    /// No part is empty, and there are no more cuts than incoming entries. No part has more than
    /// [`LeafGeometry::roomy`] entries, or the capacity if the splitter looks ahead.
    fn cut(&self, overfull: Overfull) -> Vec<usize>;

    fn dram_bytes(&self) -> u64 {
        0
    }
}
