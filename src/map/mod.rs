//! Typed maps over the engines: codecs, iterators and batches.

mod batch;
mod borrowed;
mod bounds;
mod catalogued;
mod changes;
mod codec;
mod commit;
mod descriptor;
mod ends;
mod index;
mod iter;
mod loading;
pub(crate) mod log;
mod typed;
mod versioned;
mod writes;

pub use batch::Batch;
pub use borrowed::Borrowed;
pub use bounds::{AsKey, KeyRange};
#[cfg(feature = "serde")]
pub use codec::Serde;
pub(crate) use codec::framing;
pub use codec::{FixedWidth, Key, Value};
pub(crate) use commit::{Reads, Validity, commit};
pub(crate) use descriptor::{MapDescriptor, TypeInfo};
pub(crate) use index::Index;
pub(crate) use iter::Fetch;
pub use iter::Iter;
pub use typed::Map;
pub(crate) use versioned::announce;
pub(crate) use writes::{MapNumber, Position, Writes};
