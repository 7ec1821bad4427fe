//! The redo log that makes a batch, or the removal of a range, atomic.
//!
//! One store commits the log, the operations are then applied as usual, and another store retires it.
//! No key occurs twice, so applying a log again after a crash changes nothing.

mod chain;
mod commit;
mod op;
mod recovery;

pub(super) use commit::{commit, remove_range};
pub(crate) use op::Maps;
pub(super) use op::{Action, Op};
pub(crate) use recovery::Pending;
