//! Whether a private mapping shows what has been written to its file.
//!
//! POSIX leaves that open. FUSE with `direct_io`, for one, writes past the cache that mappings are
//! filled from, so a page that is given back there would return with its old content.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use remanent_sys::file::{self, FileSystem};
use remanent_sys::{Mapping, Reader, Sharing};

use crate::offset::PAGE_BYTES;

/// Pages are verified and given back this many at a time, which is whole pages on any machine.
const PIECE_PAGES: u64 = 512;

/// Whether reads, writes and mappings are known to go through one cache.
pub(super) fn is_unified(file_system: FileSystem) -> bool {
    matches!(
        file_system,
        FileSystem::Memory | FileSystem::Ext | FileSystem::Xfs
    )
}

/// Gives back those of the mapping's pages, given by their numbers, for which a second mapping shows
/// what the file holds. The others stay private, and right.
pub(super) fn discard_verified(file: &File, mapping: &Mapping, pages: &[u64]) -> io::Result<()> {
    let stale = discard_shown(file, mapping, pages)?;
    if !stale.is_empty() {
        file::drop_cache(file)?;
        discard_shown(file, mapping, &stale)?;
    }
    Ok(())
}

fn discard_shown(file: &File, mapping: &Mapping, pages: &[u64]) -> io::Result<Vec<u64>> {
    let mut stale = Vec::new();
    for piece in pages.chunk_by(|a, b| a / PIECE_PAGES == b / PIECE_PAGES) {
        let start = piece[0] / PIECE_PAGES * PIECE_PAGES * PAGE_BYTES;
        let end = mapping.exposed().min(start + PIECE_PAGES * PAGE_BYTES);
        if is_shown(file, start..end, piece)? {
            mapping.discard(start..end)?;
        } else {
            stale.extend(piece);
        }
    }
    Ok(stale)
}

fn is_shown(file: &File, piece: Range<u64>, pages: &[u64]) -> io::Result<bool> {
    let second = Reader::new(file, piece.clone(), 0, Sharing::Private)?;
    let (mut stored, mut shown) = (Vec::new(), Vec::new());
    for run in pages.chunk_by(|a, b| a + 1 == *b) {
        let (at, bytes) = (run[0] * PAGE_BYTES, run.len() * PAGE_BYTES as usize);
        stored.resize(bytes, 0);
        shown.resize(bytes, 0);
        file.read_exact_at(&mut stored, at)?;
        second.read_at(&mut shown, at - piece.start)?;
        if stored != shown {
            return Ok(false);
        }
    }
    Ok(true)
}
