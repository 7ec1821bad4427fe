//! The public `Pool`, which hands out indexes, and the operations on a pool as a whole.

mod adaptive;
mod backup;
mod dump;
mod elf;
mod info;
mod kinds;
mod options;
mod partial;
mod pool;
mod registry;

pub use adaptive::AdaptiveColumnBuilder;
pub use elf::ElfBuilder;
pub use info::Info;
pub use options::Options;
pub use pool::Pool;
