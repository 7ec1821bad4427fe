//! What every index needs: the header, growth, the allocator, records and the catalog.
//!
//! Free space is known only in DRAM. Opening a pool takes a [`Census`] of what is reachable, and
//! the rest is free, so allocating writes nothing and a crash cannot leak.

mod allocator;
mod arena;
pub(crate) mod catalog;
mod census;
mod close;
mod extents;
mod gate;
mod growth;
pub(crate) mod header;
mod mark;
mod open;
mod readiness;
mod record;
mod signatures;
mod store;

pub(crate) use allocator::{BLOCK_ALIGN, NODE_ALIGN};
pub(crate) use arena::{Arena, NodeId};
pub(crate) use census::Census;
pub(crate) use gate::{Tally, Writer};
pub(crate) use open::{Config, Intent};
pub(crate) use record::Record;
pub(crate) use store::{Building, Store};
