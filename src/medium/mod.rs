//! Load, store, flush and fence over DAX, files, emulated and simulated memory.
//!
//! Everything above writes through [`Memory`], and so is metered, delayed, journalled and
//! crash-tested without knowing of it.

mod bad_blocks;
pub(crate) mod checksum;
mod device;
mod durability;
mod file;
pub(crate) mod journal;
mod kind;
mod latency;
mod lock;
mod memory;
mod meter;
mod offset;
mod open;
mod ownership;
mod page_cache;
mod span;
mod storage;
mod technology;
mod wear;

pub use durability::Durability;
pub(crate) use file::sync_directory;
pub(crate) use journal::Ticket;
pub use kind::Medium;
pub use latency::Latency;
pub(crate) use lock::{Access, LockedFile};
pub(crate) use memory::{BAD_BLOCK, Memory, Settings};
pub use meter::Meter;
pub(crate) use meter::{Event, Purpose};
pub(crate) use offset::{LINE_BYTES, LINE_WORDS, Line, Offset, PAGE_BYTES};
pub(crate) use span::Span;
pub(crate) use storage::{Observer, Shutdowns, Site, Storage};
pub use technology::Technology;
pub use wear::Wear;
