//! Reading a device that can only be mapped.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering::Relaxed;

use crate::Mapping;

/// A mapping without write access. It hands out copies, since a store to it must be impossible.
#[derive(Debug)]
pub struct Reader(Mapping);

impl Reader {
    /// Maps the first `bytes` bytes of a file or device, at a multiple of `align`.
    pub fn new(file: &File, bytes: u64, align: u64) -> io::Result<Self> {
        let mapping = Mapping::whole(
            bytes,
            align,
            (libc::PROT_READ, libc::MAP_SHARED),
            file.as_raw_fd(),
        )?;
        mapping.expose(bytes)?;
        Ok(Self(mapping))
    }

    /// Fills `out` from offset `at`. Both must be whole words, and inside the mapping.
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
