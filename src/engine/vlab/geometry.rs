//! The sizes of a bucket.

use crate::offset::LINE_WORDS;

pub(super) const BUCKET_BYTES: u64 = remanent_sys::view::PAGE_BYTES;
pub(super) const BUCKET_WORDS: usize = BUCKET_BYTES as usize / 8;
pub(super) const SLOTS_PER_LINE: usize = LINE_WORDS / 2;
pub(super) const LINES: usize = BUCKET_WORDS / LINE_WORDS - 1;
pub(super) const ENTRIES: usize = LINES * SLOTS_PER_LINE;
