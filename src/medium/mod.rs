//! Load, store, flush and fence over DAX, files, emulated and simulated memory.
//!
//! Everything above writes through [`Memory`], and so is metered, delayed, journalled and
//! crash-tested without knowing of it.

pub(crate) mod checksum;
mod device;
mod file;
pub(crate) mod journal;
mod kind;
mod latency;
mod memory;
mod meter;
mod offset;
mod span;
mod storage;
mod technology;
mod wear;

pub(crate) use file::{Access, open_storage};
pub(crate) use journal::Ticket;
pub use kind::{Durability, Medium};
pub use latency::Latency;
pub(crate) use memory::{Memory, Settings};
pub use meter::Meter;
pub(crate) use meter::{Event, Purpose};
pub(crate) use offset::{LINE_BYTES, LINE_WORDS, Line, Offset};
pub(crate) use span::Span;
pub(crate) use storage::{Observer, Shutdowns, Site, Storage};
pub use technology::Technology;
pub use wear::Wear;
