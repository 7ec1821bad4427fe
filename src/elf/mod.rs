//! Elf: an index of several columns, for range conditions on any of them.
//!
//! [`Pool::build_elf`](crate::Pool::build_elf) takes the [columns](crate::table) and gives an
//! [`ElfBuilder`] for the rows. The [`Elf`] that results counts or lists the rows that pass some
//! conditions, through a [`Cache`] in DRAM if one is chosen.
//!
//! It is a prefix tree with one level for each column, which never changes once it is built.
//! Appended rows wait in a side index and deleted ones are marked, until a merge builds the next
//! tree and one store replaces the last.
//!
//! ```
//! use remanent::Pool;
//! use remanent::table::{Column, ColumnType};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("app.pool");
//! let pool = Pool::create(path)?;
//! let columns = [Column::new("city", ColumnType::Text), Column::new("temp", ColumnType::Integer)];
//! let mut builder = pool.build_elf("weather", &columns)?;
//! builder.push(&["Oslo".into(), 4.into()])?;
//! builder.push(&["Rome".into(), 19.into()])?;
//! let weather = builder.finish()?;
//!
//! weather.append([["Oslo".into(), 21.into()]])?;
//! assert_eq!(weather.count(&["temp>=10".parse()?])?, 2);
//! for row in weather.rows(&["city=Rome".parse()?])? {
//!     let (id, cells) = row?;
//!     assert_eq!((id.get(), &cells[1]), (2, &19.into()));
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod build;
mod cache;
mod cached;
mod catalogued;
mod descriptor;
mod export;
mod handle;
mod index;
mod line;
mod marks;
mod prefill;
mod query;
mod row;
mod side;
mod snapshot;
mod state;
#[cfg(all(test, not(shuttle)))]
mod tests;
mod tree;
mod write;

#[doc(inline)]
pub use crate::pool::ElfBuilder;
pub(crate) use build::Collector;
pub use cache::{Cache, CacheStats};
pub(crate) use descriptor::ElfDescriptor;
pub use handle::Elf;
pub(crate) use index::ElfIndex;
pub use query::{RowIds, Rows};
pub use row::RowId;
