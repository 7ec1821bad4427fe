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

/// Whether reads, writes and mappings are known to go through one cache.
pub(super) fn is_unified(file_system: FileSystem) -> bool {
    matches!(
        file_system,
        FileSystem::Memory | FileSystem::Ext | FileSystem::Xfs
    )
}

/// Gives back those of the mapping's ranges for which a second mapping shows what the file holds.
/// The others stay private, and right.
pub(super) fn discard_verified(
    file: &File,
    mapping: &Mapping,
    ranges: &[Range<u64>],
) -> io::Result<()> {
    let stale = discard_shown(file, mapping, ranges)?;
    if !stale.is_empty() {
        file::drop_cache(file)?;
        discard_shown(file, mapping, &stale)?;
    }
    Ok(())
}

fn discard_shown(
    file: &File,
    mapping: &Mapping,
    ranges: &[Range<u64>],
) -> io::Result<Vec<Range<u64>>> {
    let (mut stale, mut stored, mut shown) = (Vec::new(), Vec::new(), Vec::new());
    for range in ranges {
        stored.resize((range.end - range.start) as usize, 0);
        shown.resize(stored.len(), 0);
        file.read_exact_at(&mut stored, range.start)?;
        Reader::new(file, range.clone(), 0, Sharing::Private)?.read_at(&mut shown, 0)?;
        match stored == shown {
            true => mapping.discard(range.clone())?,
            false => stale.push(range.clone()),
        }
    }
    Ok(stale)
}
