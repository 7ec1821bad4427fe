//! Adaptive merging: a secondary index that builds itself from the queries.
//!
//! An entry is a key and a row, and the index is a multiset of them. Creation sorts the entries into
//! *partitions*. A query moves those that it reads into *pages* of the merge index, so that an
//! engine is written to once a page and not once an entry. Later inserts go to the engine singly.
//!
//! What always holds:
//! - The order of all possible entries is divided into merged stretches and gaps. In a merged
//!   stretch only the pages count, and in a gap only the partitions. Inserted entries count in both,
//!   and make nothing merged.
//! - A stretch never becomes a gap again while a partition has a live entry in it.
//! - Equal entries are never parted by the end of a page, a stretch or a fetch.
//! - One lock guards it all. It comes after a writer's lane, and is held for one bounded step.

mod chain;
mod change;
mod column;
mod create;
mod cursor;
mod deletions;
mod entries;
mod export;
mod gather;
mod index;
mod inserted;
mod marks;
mod merge;
mod options;
mod pages;
mod partition;
mod plan;
mod point;
mod sort;
mod state;
mod stretches;
mod survey;
mod tree;
mod typed;

pub(crate) use column::key_of;
pub use column::{AdaptiveColumn, AdaptiveRows};
pub(crate) use create::Creation;
pub(crate) use index::Core;
pub use options::{AdaptiveOptions, Invalidation};
pub(crate) use plan::Plan;
pub use typed::{Adaptive, AdaptiveIter, MergeProgress};
