//! The word that says whether a pool is being written, and on which DIMMs.
//!
//! Bit 0 is set from the first write until a clean close. Bits 1 to 23 are a hash of the DIMMs'
//! names, and bits 24 to 47 the sum of their unsafe-shutdown counts; all zero if unknown.

use crate::checksum;
use crate::storage::Shutdowns;

const WRITING: u64 = 1;
const DIMMS: u64 = 0xff_fffe;
const COUNT_SHIFT: u32 = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct DirtyFlag(pub u64);

impl DirtyFlag {
    pub const CLOSED: Self = Self(0);

    pub fn writing(shutdowns: Option<Shutdowns>) -> Self {
        let Some(dimms) = shutdowns else {
            return Self(WRITING);
        };
        let names = dimms.iter().fold(!0, |crc, (name, _)| {
            checksum::of_bytes(crc, name.as_bytes())
        });
        let count = dimms
            .iter()
            .fold(0u64, |sum, (_, count)| sum.wrapping_add(*count));
        Self(
            WRITING
                | (u64::from(names) & DIMMS).max(2)
                | (count << COUNT_SHIFT) & checksum::SEALED_MAX,
        )
    }

    /// Whether the same DIMMs have shut down unsafely since this mark was made. A pool that was
    /// copied to other DIMMs says nothing about them.
    pub fn was_cut_unsafely(self, now: Self) -> bool {
        self.0 & DIMMS != 0 && self.0 & DIMMS == now.0 & DIMMS && self != now
    }
}
