//! The redo log that makes several writes, or the removal of a range, atomic.
//!
//! One store to a slot commits the log, the operations are then applied as usual, and another store
//! retires it. Each lane has a slot, and the header has one for the long write. No key occurs twice in
//! the logs that are committed at one time, so a crash may be followed by any number of replays in any order.

mod chain;
mod commit;
mod op;
mod recovery;

pub(super) use commit::{Prepared, Run, remove_range};
pub(crate) use recovery::{Maps, Pending};
