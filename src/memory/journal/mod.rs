//! Durability on an ordinary disk.
//!
//! The pool is mapped privately, so no store reaches the file by itself. A flush appends a copy of
//! the line to the journal, and one sync serves every writer that waits. Any prefix of the journal
//! is a state that persistent memory could have been left in, so recovery is a replay followed by
//! the usual open.
//!
//! | File | Job |
//! |---|---|
//! | `commit` | Appending lines, and making frames of them durable |
//! | `writeback` | Writing pages to their places and giving them back, a few at a time |
//! | `checkpoint` | Starting the journal afresh, in the file's best place for it |
//! | `replay` | Reading it back |

mod checkpoint;
mod commit;
mod format;
mod pages;
mod replay;
mod state;
mod writeback;

pub(crate) use format::{ANCHOR, RESERVED_BYTES, SECTOR_BYTES, idle_anchor};
pub(crate) use replay::Replay;
pub(crate) use state::{Journal, Lsn};
