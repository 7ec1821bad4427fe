//! The public `Pool`, which hands out indexes, and the operations on a pool as a whole.

mod backup;
mod dump;
mod info;
mod options;
mod pool;
mod registry;

pub use info::{IndexInfo, Info};
pub use options::Options;
pub use pool::Pool;
