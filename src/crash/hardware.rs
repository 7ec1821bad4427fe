//! The kinds of hardware that the simulator knows.

use crate::memory::journal::SECTOR_BYTES;
use crate::offset::LINE_BYTES;

/// What the simulator assumes of the hardware, and so which protocol it tests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Hardware {
    /// Persistent memory on which stores to one cache line become durable in order. Tests the
    /// default, one-fence protocol.
    OrderedLines,
    /// Persistent memory on which each 8-byte word becomes durable by itself. Tests the
    /// [strict](crate::Options::strict) protocol.
    TornLines,
    /// A disk on which any subset of the sectors written since the last sync is durable, and the
    /// file's length lags. Tests [`Medium::File`](crate::Medium::File).
    Disk,
}

impl Hardware {
    pub(super) fn unit_bytes(self) -> u64 {
        match self {
            Self::OrderedLines => LINE_BYTES,
            Self::TornLines => 8,
            Self::Disk => SECTOR_BYTES,
        }
    }
}
