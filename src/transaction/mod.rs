//! Snapshots and transactions over the maps of a pool, for every engine alike.
//!
//! Both read a map as it is now, and then correct that by its [history](crate::versions). A transaction
//! also lays its own writes over the result, and notes what it has read for its commit to validate.

mod handle;
mod overlay;
mod read_set;
mod readable;
mod reader;
mod retry;
mod scan;
mod snapshot;
mod view;
mod workspace;

pub use handle::{Savepoint, Transaction};
pub use readable::Readable;
pub(crate) use retry::transact;
pub use snapshot::Snapshot;
