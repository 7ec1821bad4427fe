//! Typed maps over the engines: codecs, iterators and batches.

mod batch;
mod borrowed;
mod bounds;
mod catalogued;
mod changes;
mod codec;
mod descriptor;
mod ends;
mod index;
mod iter;
mod loading;
pub(crate) mod log;
mod typed;

pub use batch::Batch;
pub use borrowed::Borrowed;
pub use bounds::{AsKey, KeyRange};
pub use codec::{FixedWidth, Key, Value};
pub(crate) use descriptor::{MapDescriptor, TypeInfo};
pub(crate) use index::Index;
pub use iter::Iter;
pub use typed::Map;
