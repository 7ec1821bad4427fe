//! Adaptive merging: a secondary index that builds itself from the queries.
//!
//! Creating one only sorts its entries into partitions, so the first answer comes early. Each query
//! then moves the entries that it reads into a merge index, and what nobody asks for is never moved.
//!
//! [`Pool::create_adaptive`](crate::Pool::create_adaptive) makes an [`Adaptive`] of any key type,
//! with the method that [`AdaptiveOptions`] chooses. An [`AdaptiveColumn`] is the same over one
//! typed [column](crate::table), and is queried with conditions. [`MergeProgress`] says how far
//! either has come.
//!
//! ```
//! use remanent::Pool;
//! use remanent::adaptive::AdaptiveOptions;
//!
//! # let dir = tempfile::tempdir()?;
//! let pool = Pool::create(dir.path().join("people.pool"))?;
//! let column = [41, 17, 35, 17].into_iter().zip(1..);
//! let ages = pool.create_adaptive::<u32, _>("ages", AdaptiveOptions::default(), column)?;
//!
//! let young: Vec<_> = ages.range(..40).collect::<Result<_, _>>()?;
//! assert_eq!(young, [(17, 2), (17, 4), (35, 3)]);
//! assert_eq!(ages.progress().to_string(), "75.0% merged, 1 partition left");
//!
//! assert!(ages.update(&41, &42, 1)?);
//! assert_eq!(ages.get(&42).next().transpose()?, Some((42, 1)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// An entry is a key and a row, and the index is a multiset of them. Creation sorts the entries into
// *partitions*. A query moves those that it reads into *pages* of the merge index, so that an
// engine is written to once a page and not once an entry. Later inserts go to the engine singly.
// Under `Merging::Entries` there are no pages, and a move adds its entries to the inserted ones.
//
// What always holds:
// - The order of all possible entries is divided into merged ranges and gaps. In a merged
//   range only the pages count, and in a gap only the partitions. Inserted entries count in both,
//   and make nothing merged.
// - A range never becomes a gap again while a partition has a live entry in it.
// - Equal entries are never parted by the end of a page, a range or a fetch.
// - One lock guards it all. It comes after a writer's lane, and is held for one bounded step.

mod catalogued;
mod chain;
mod change;
mod column;
mod create;
mod cursor;
mod deletions;
mod descriptor;
mod entries;
mod export;
mod gather;
mod index;
mod inserted;
mod intent;
mod marks;
mod merge;
mod merged_ranges;
mod options;
mod pages;
mod partition;
mod partitioned;
mod point;
mod progress;
mod recovery;
mod salvage;
mod sort;
mod state;
mod tree;
mod typed;

#[doc(inline)]
pub use crate::pool::AdaptiveColumnBuilder;
pub(crate) use column::key_of;
pub use column::{AdaptiveColumn, AdaptiveRows};
pub(crate) use create::Creation;
pub(crate) use descriptor::AdaptiveDescriptor;
pub(crate) use index::AdaptiveIndex;
pub use options::{AdaptiveOptions, Invalidation, Merging};
pub use progress::MergeProgress;
pub use typed::{Adaptive, AdaptiveIter};
