//! The stated limits.

use crate::error::{Error, Result};

/// The longest key, in encoded bytes.
pub const MAX_KEY_BYTES: usize = 4 << 10;
/// The longest value, in encoded bytes.
pub const MAX_VALUE_BYTES: usize = 256 << 20;
/// The longest name of an index or of a type, in bytes.
pub const MAX_NAME_BYTES: usize = 255;
/// The largest batch: its keys and values, and 16 bytes for each operation. A transaction may write as
/// much, and take as much again to remember what it has read.
pub const MAX_BATCH_BYTES: usize = 1 << 30;
/// The most columns in an index.
pub(crate) const MAX_COLUMNS: usize = 256;
/// The smallest pool. Every pool's size is a multiple of this.
pub const MIN_POOL_BYTES: u64 = 64 << 10;
/// The largest pool, which is what the offsets in the format can reach.
pub(crate) const MAX_POOL_BYTES: u64 = 1 << 42;

/// Refuses `bytes` bytes of `what` if that is past `limit`.
#[inline]
pub(crate) fn enforce(index: &str, what: &'static str, bytes: usize, limit: usize) -> Result<()> {
    #[cold]
    fn shortened(index: &str) -> String {
        index.chars().take(MAX_NAME_BYTES).collect()
    }
    if bytes <= limit {
        Ok(())
    } else {
        Err(Error::TooLarge {
            index: shortened(index),
            what,
            bytes,
            limit,
        })
    }
}
