//! Reading a file through a mapping that cannot be written.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use rustix::mm::ProtFlags;

use crate::{Mapping, Sharing};

/// A mapping without write access. It hands out copies, since a store to it must be impossible.
#[derive(Debug)]
pub struct Reader(Mapping);

impl Reader {
    /// Maps a range of a file or device, which starts on a page, at a multiple of `align`.
    pub fn new(file: &File, range: Range<u64>, align: u64, sharing: Sharing) -> io::Result<Self> {
        let (bytes, mut backing) = (
            range.end.saturating_sub(range.start),
            sharing.of(file, range.start),
        );
        backing.protection = ProtFlags::READ;
        let mapping = Mapping::fixed(bytes, align, backing)?;
        mapping.expose(bytes).map(|()| Self(mapping))
    }

    /// Refuses from now on to read any of these ranges.
    pub fn with_holes(self, holes: Vec<Range<u64>>) -> Self {
        Self(self.0.with_holes(holes))
    }

    /// Fills `out` from offset `at` of the mapping. Both must be whole words, and inside it.
    pub fn read_at(&self, out: &mut [u8], at: u64) -> io::Result<()> {
        let words = self
            .0
            .words(at, out.len() / 8)
            .filter(|_| out.len().is_multiple_of(8));
        for (bytes, word) in out
            .chunks_exact_mut(8)
            .zip(words.ok_or(io::ErrorKind::UnexpectedEof)?)
        {
            bytes.copy_from_slice(&word.load(Relaxed).to_le_bytes());
        }
        Ok(())
    }
}
