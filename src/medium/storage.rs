//! What holds a pool's bytes: a file, a DAX device or the simulator.

use std::io;
use std::ops::Range;
use std::panic::Location;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::cpu::Flusher;
use remanent_sys::view::{Refusal, View};
use remanent_sys::{Mapping, Sharing};

use super::checksum::word_of;
use super::{Medium, Offset};
use crate::limits::MIN_POOL_BYTES;

/// The place in the source that asked for a flush, fence or sync.
pub(crate) type Site = &'static Location<'static>;

/// The name and unsafe-shutdown count of each DIMM.
pub(crate) type Shutdowns = Vec<(String, u64)>;

/// A locked, open pool file or its like. Nothing written is durable before `sync`, the length
/// included.
pub(crate) trait Storage: Send + Sync {
    fn path(&self) -> &Path;

    /// What `Medium::Auto` means here.
    fn best_medium(&self) -> Medium;

    /// The flush that `Medium::Dax` needs.
    fn dax_flusher(&self) -> Flusher;

    /// Whether the length is fixed, and the content never known to be blank.
    fn is_device(&self) -> bool {
        false
    }

    /// Whether it is a DAX device of ordinary memory.
    fn is_volatile(&self) -> bool {
        false
    }

    fn shutdowns(&self) -> Option<Shutdowns>;

    fn len(&self) -> io::Result<u64>;

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<()>;

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()>;

    /// Makes sure that the range exists and that writing to it needs no more space.
    fn allocate(&self, range: Range<u64>) -> io::Result<()>;

    fn truncate(&self, len: u64) -> io::Result<()>;

    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// Makes the file's name durable.
    fn sync_name(&self) -> io::Result<()> {
        Ok(())
    }

    /// Maps `capacity` bytes, of which the first `len` are in use.
    fn map(&self, capacity: u64, len: u64, sharing: Sharing) -> io::Result<Mapping>;

    /// Maps the pages at these offsets a second time, side by side.
    fn view(&self, _offsets: &[u64], _sharing: Sharing) -> Result<View, Refusal> {
        Err(Refusal::Unsupported("the medium is simulated"))
    }

    /// Backs a range of a shared mapping with huge pages, where that can be done.
    fn use_huge_pages(&self, _mapping: &Mapping, _range: Range<u64>) {}

    /// How much private memory written pages may take before they are given back.
    fn max_private_bytes(&self) -> u64 {
        256 << 20
    }

    /// Makes a private mapping show the stored bytes again.
    fn revert(&self, mapping: &Mapping) -> io::Result<()> {
        mapping.discard(0..mapping.exposed())
    }

    fn observer(&self) -> Option<&dyn Observer> {
        None
    }
}

/// Is told of every store, flush and fence on a shared mapping.
pub(crate) trait Observer {
    fn store(&self, at: Offset, word: u64);
    fn flush(&self, line: Offset, site: Site);
    fn fence(&self, site: Site);
}

/// The first `len` bytes in anonymous memory, for storage that cannot be mapped privately.
pub(super) fn copy_of(storage: &dyn Storage, len: u64) -> io::Result<Mapping> {
    let copy = Mapping::anonymous(len)?;
    copy.expose(len)?;
    let mut buffer = vec![0; MIN_POOL_BYTES as usize];
    for at in (0..len).step_by(buffer.len()) {
        storage.read_at(&mut buffer, at)?;
        let words = copy.words(at, buffer.len() / 8).unwrap_or_default();
        // Zeroes are left untouched, and so take no memory.
        for (word, stored) in words
            .iter()
            .zip(buffer.chunks(8).map(word_of))
            .filter(|(_, stored)| *stored != 0)
        {
            word.store(stored, Relaxed);
        }
    }
    Ok(copy)
}
