//! The sizes of a leaf, and its slots as bits.

use super::line;
use crate::offset::LINE_BYTES;

pub(super) const LINES: usize = 16;
pub(super) const LEAF_BYTES: u64 = LINES as u64 * LINE_BYTES;
pub(super) const SLOTS: usize = LINES * line::SLOTS;
pub(super) const ENTRIES: usize = SLOTS - 1;
pub(super) const HEADER_SLOT: u64 = 1;
pub(super) const ENTRY_SLOTS: u64 = (1 << SLOTS) - 1 - HEADER_SLOT;
/// How many entries stay in a leaf that is filled in key order. The rest of its room lets a few
/// late keys in without a split.
pub(in crate::engine) const DENSE: usize = ENTRIES - 3;
