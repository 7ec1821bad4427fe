//! What holds a pool's bytes: a file, a DAX device or the simulator.

mod bad_blocks;
mod device;
mod file;
mod lock;
mod open;
mod ownership;
mod page_cache;

pub(crate) use file::sync_directory;
pub(crate) use lock::{Access, LockedFile};

use std::io;
use std::ops::Range;
use std::panic::Location;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::cpu::Flusher;
use remanent_sys::sysfs::Persistence;
use remanent_sys::view::{Refusal, View};
use remanent_sys::{Mapping, Sharing};

use crate::checksum::word_of;
use crate::medium::Medium;
use crate::offset::{Offset, PAGE_BYTES};
use ownership::Ownership;

/// The place in the source that asked for a flush, fence or sync.
pub(crate) type Site = &'static Location<'static>;

/// The name and unsafe-shutdown count of each DIMM.
pub(crate) type Shutdowns = Vec<(String, u64)>;

/// A locked, open pool file or its like. Nothing written is durable before `sync`, the length
/// included.
pub(crate) trait Storage: Send + Sync {
    fn path(&self) -> &Path;

    /// `None` where there is no other process to share it with.
    fn ownership(&self) -> Option<&Ownership> {
        None
    }

    /// What `Medium::Auto` means here.
    fn best_medium(&self) -> Medium;

    /// The flush that `Medium::Dax` needs.
    fn dax_flusher(&self) -> Flusher;

    /// Whether the length is fixed, and the content never known to be blank.
    fn is_device(&self) -> bool {
        false
    }

    /// What it takes for the device to keep data without power.
    fn persistence(&self) -> Persistence;

    fn shutdowns(&self) -> Option<Shutdowns>;

    /// The pages that must not be touched.
    fn bad_blocks(&self) -> io::Result<Vec<Range<u64>>>;

    /// Whether it may have bad blocks besides those.
    fn has_unplaced_bad_blocks(&self) -> bool {
        false
    }

    fn len(&self) -> io::Result<u64>;

    /// Whether it is a file of zeroes to which somebody else has given a length for good.
    fn is_preallocated(&self) -> io::Result<bool> {
        Ok(false)
    }

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<()>;

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()>;

    /// Makes sure that the range exists and that writing to it needs no more space.
    fn allocate(&self, range: Range<u64>) -> io::Result<()>;

    /// Does nothing where the length is fixed.
    fn truncate(&self, len: u64) -> io::Result<()>;

    /// Whether writing to allocated space can need more all the same.
    fn may_copy_on_write(&self) -> bool {
        false
    }

    /// If so, whether there is some at present.
    fn has_room_to_overwrite(&self) -> bool {
        true
    }

    /// Whether stores to a shared mapping are known to work, and to need no space.
    fn suits_shared_mapping(&self) -> bool {
        true
    }

    /// `fdatasync`, or its like.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// Fails if a write since the last sync is known to have been lost. It may wait for the page
    /// at `at`.
    fn check_writeback(&self, _at: u64) -> io::Result<()> {
        Ok(())
    }

    /// Makes these bytes durable, and the length with them. Where it can, it leaves the rest of the
    /// file for later.
    #[track_caller]
    fn write_durably(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.write_at(bytes, at)?;
        self.sync()
    }

    /// Starts to write a range to the disk, so that a later sync has less to wait for.
    fn start_writeback(&self, _range: Range<u64>) {}

    /// Has the device write out the flushed lines that it would otherwise save when power fails.
    fn deep_flush(&self) -> io::Result<()>;

    /// Makes the file's name durable.
    fn sync_name(&self) -> io::Result<()> {
        Ok(())
    }

    /// Maps at least `len` bytes, so that they can be extended to `most`.
    fn map(&self, len: u64, most: u64, sharing: Sharing) -> io::Result<Mapping>;

    /// Maps the pages at these offsets a second time, side by side.
    fn view(&self, _offsets: &[u64], _sharing: Sharing) -> Result<View, Refusal> {
        Err(Refusal::Unsupported("the medium is simulated"))
    }

    /// Backs a range of a shared mapping with huge pages, where that can be done.
    fn use_huge_pages(&self, _mapping: &Mapping, _range: Range<u64>) {}

    /// How much private memory written pages may take, unless the user says.
    fn default_memory_budget(&self) -> u64 {
        remanent_sys::cgroup::memory_limit()
            .map_or(u64::MAX, |limit| limit / 8)
            .min(256 << 20)
    }

    /// Frees the private copies of ascending ranges that have been written to the storage. The
    /// mapping goes on showing the same flushed lines.
    fn revert(&self, _mapping: &Mapping, _ranges: &[Range<u64>]) -> io::Result<()> {
        Ok(())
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
fn copy_of(storage: &dyn Storage, len: u64) -> io::Result<Mapping> {
    let copy = Mapping::anonymous(len)?;
    copy.expose(len)?;
    let (mut buffer, bad) = ([0; PAGE_BYTES as usize], storage.bad_blocks()?);
    let pages = (0..len).step_by(buffer.len());
    for at in pages.filter(|at| !bad.iter().any(|bad| bad.contains(at))) {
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
