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
//! | `group` | How long a frame waits for more writers |
//! | `writeback` | Which pages go to their places and are given back, a few at a time |
//! | `copies` | Taking copies of those pages, and writing them beside the writers |
//! | `checkpoint` | Starting the journal afresh, in the file's best place for it |
//! | `replay` | Reading it back |

mod checkpoint;
mod commit;
mod copies;
mod format;
mod group;
mod pages;
mod replay;
mod state;
mod writeback;

pub(crate) use format::{ANCHOR, RESERVED_BYTES, SECTOR_BYTES, idle_anchor};
pub(crate) use replay::Replay;
pub(crate) use state::{Journal, Lsn};
