//! The stores behind common traits, each with the fastest settings that keep its writes durable.
//!
//! A method takes a whole slice, so that dynamic dispatch and opening a read transaction stay out
//! of the time per operation.

mod blart;
mod btreemap;
pub mod column_scan;
mod fjall;
mod floor;
mod lmdb;
mod ours;
#[cfg(pmemobj)]
mod pmemobj;
pub mod records;
mod redb;

use anyhow::Result;

use crate::workload::Scan;

pub use self::blart::Blart;
pub use self::btreemap::StdMap;
pub use self::fjall::Fjall;
pub use self::floor::Floor;
pub use self::lmdb::{Lmdb, LmdbMode};
pub use self::ours::{EMULATED, Ours};
#[cfg(pmemobj)]
pub use self::pmemobj::Pmemobj;
pub use self::redb::{PAIRS, Redb};

pub const OURS: &str = "remanent";
pub const FLOOR: &str = "The floor";
pub const BTREEMAP: &str = "BTreeMap (not durable)";
pub const BLART: &str = "blart (not durable)";
pub const LMDB: &str = "LMDB, writable map";
pub const LMDB_PLAIN: &str = "LMDB, default";
pub const LMDB_UNSYNCED: &str = "LMDB, writable map, never syncing";
pub const REDB: &str = "redb";
pub const PMEMOBJ: &str = "libpmemobj btree_map";
pub const FJALL: &str = "fjall";

/// A map from `u64` keys to their [`value_of`](crate::workload::value_of).
pub trait Store {
    fn name(&self) -> &'static str;

    /// One durable commit for each key.
    fn insert_each(&self, keys: &[u64]) -> Result<()>;

    /// Reads and checks each key's value.
    fn get_each(&self, keys: &[u64]) -> Result<()>;
}

pub trait Chasing: Store {
    /// Like [`Store::get_each`], but each key is known only once the value before it is.
    fn chase(&self, keys: &[u64]) -> Result<()>;
}

pub trait Scanning: Store {
    fn scan_each(&self, scans: &[Scan]) -> Result<()>;
}

pub trait Batching: Store {
    /// One atomic, durable commit for all the keys.
    fn insert_batch(&self, keys: &[u64]) -> Result<()>;

    /// Finishes the work that a load has left to the background.
    fn quiesce(&self) -> Result<()> {
        Ok(())
    }
}
