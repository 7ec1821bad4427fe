//! How far a merge has come.

use std::fmt;

/// How far an [`Adaptive`](super::Adaptive) index has come. It prints as in `12.5% merged, 3 partitions left`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct MergeProgress {
    /// The number of entries.
    pub entries: u64,
    /// How many of them are in the merge index, inserted ones included.
    pub merged: u64,
    /// The partitions that still hold an entry. The merge is complete when there are none.
    pub partitions: usize,
}

impl MergeProgress {
    /// The share of the entries that are merged, from 0 to 1. It is 1 for an empty index.
    pub fn share(&self) -> f64 {
        match self.entries {
            0 => 1.0,
            entries => self.merged as f64 / entries as f64,
        }
    }
}

impl fmt::Display for MergeProgress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Rounded down, so that 100% means complete.
        let percent = (self.share() * 1000.0).floor() / 10.0;
        let plural = if self.partitions == 1 { "" } else { "s" };
        write!(
            out,
            "{percent:.1}% merged, {} partition{plural} left",
            self.partitions
        )
    }
}
