//! Elf: an index of several columns, as a prefix tree with one level for each.
//!
//! The tree never changes once it is built. Appended rows wait in a side index and deleted ones are
//! marked, until a merge builds the next tree and one store replaces the last.

mod build;
mod cache;
mod export;
mod handle;
mod index;
mod marks;
mod query;
mod row;
mod side;
mod snapshot;
#[cfg(all(test, not(shuttle)))]
mod tests;
mod tree;
mod write;

pub(crate) use build::Collector;
pub use cache::{Cache, CacheStats};
pub use handle::Elf;
pub(crate) use index::{ElfBlueprint, ElfIndex};
pub use query::{RowIds, Rows};
pub use row::RowId;
