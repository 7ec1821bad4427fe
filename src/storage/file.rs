//! The storage of an ordinary or fsdax file.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use remanent_sys::cpu::Flusher;
use remanent_sys::file::{self, FileSystem};
use remanent_sys::sysfs::Persistence;
use remanent_sys::view::{Refusal, View};
use remanent_sys::{HUGE_PAGE_BYTES, Mapping, Sharing, extents};

use super::lock::LockedFile;
use super::ownership::Ownership;
use super::{Shutdowns, Storage, bad_blocks, copy_of, page_cache};
use crate::medium::{Latency, Medium};

/// Where overwriting takes new blocks, no write begins with less than this much free.
const OVERWRITE_ROOM_BYTES: u64 = 2 << 20;
/// There growth leaves this much more, or as much as the file has, so that removes go on working.
const GROWTH_LEAVES_BYTES: u64 = 64 << 20;

pub(super) struct FileStorage {
    locked: LockedFile,
    file_system: FileSystem,
    device: (u32, u32),
    persistence: Persistence,
    best_medium: Medium,
    /// Whether the file is known to refuse changes of its length.
    is_fixed: AtomicBool,
}

impl FileStorage {
    pub fn new(locked: LockedFile) -> io::Result<Self> {
        let (file, device) = (&locked.file, file::device_numbers(locked.status.dev()));
        let file_system = FileSystem::of(file)?;
        let persistence = match file_system {
            FileSystem::Memory => Persistence::Volatile,
            _ => locked.sysfs.persistence("block", device),
        };
        let best_medium = if file_system == FileSystem::Memory {
            Medium::Emulated(Latency::NONE)
        } else if Flusher::detect().is_some()
            && persistence != Persistence::Sync
            && Mapping::is_offered(file, Sharing::Synchronous, locked.writable)?
        {
            Medium::Dax
        } else {
            Medium::File
        };
        Ok(Self {
            is_fixed: file::has_sealed_length(file).into(),
            locked,
            file_system,
            device,
            persistence,
            best_medium,
        })
    }

    fn allocated_bytes(&self) -> io::Result<u64> {
        Ok(self.locked.file.metadata()?.blocks() * 512)
    }

    /// For file systems without `fallocate`: writing is the other way to be given blocks.
    fn extend_with_zeroes(&self, end: u64) -> io::Result<()> {
        let zeroes = vec![0; 1 << 20];
        (self.len()?..end)
            .step_by(zeroes.len())
            .try_for_each(|at| self.write_at(&zeroes[..zeroes.len().min((end - at) as usize)], at))
    }

    fn ensure_free(&self, bytes: u64, len: u64) -> io::Result<()> {
        let left = match self.file_system {
            FileSystem::CopyOnWrite => OVERWRITE_ROOM_BYTES + len.min(GROWTH_LEAVES_BYTES),
            // Asking for more than there is would fill the disk for everybody until it is refused.
            _ if bytes > 64 << 20 => 0,
            _ => return Ok(()),
        };
        match bytes != 0 && bytes.saturating_add(left) > file::free_bytes(&self.locked.file)? {
            true => Err(ErrorKind::StorageFull.into()),
            false => Ok(()),
        }
    }
}

fn fixed_length(len: u64) -> io::Error {
    let cause = format!("the file cannot be made longer than its {len} bytes");
    io::Error::new(ErrorKind::FileTooLarge, cause)
}

impl Storage for FileStorage {
    fn path(&self) -> &Path {
        &self.locked.path
    }

    fn ownership(&self) -> Option<&Ownership> {
        Some(&self.locked.ownership)
    }

    fn best_medium(&self) -> Medium {
        self.best_medium
    }

    fn dax_flusher(&self) -> Flusher {
        self.locked.dax_flusher()
    }

    fn persistence(&self) -> Persistence {
        self.persistence
    }

    fn shutdowns(&self) -> Option<Shutdowns> {
        self.locked.sysfs.unsafe_shutdowns("block", self.device)
    }

    fn bad_blocks(&self) -> io::Result<Vec<Range<u64>>> {
        let of_device = self.locked.sysfs.bad_blocks("block", self.device);
        Ok(bad_blocks::in_file(&self.locked, self.len()?, of_device))
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.locked.file.metadata()?.len())
    }

    fn is_preallocated(&self) -> io::Result<bool> {
        let (len, mut buffer) = (self.len()?, vec![0; 1 << 20]);
        for at in (0..len).step_by(buffer.len()) {
            buffer.truncate((len - at) as usize);
            self.read_at(&mut buffer, at)?;
            if buffer.iter().any(|&byte| byte != 0) {
                return Ok(false);
            }
        }
        // Only trying tells. A zero that is cut off and put back costs an ordinary file nothing.
        self.truncate(len.saturating_sub(1))?;
        let is_fixed = self.len()? == len;
        self.truncate(len).map(|()| is_fixed)
    }

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<()> {
        self.locked.file.read_exact_at(bytes, at)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.locked.file.write_all_at(bytes, at)
    }

    fn allocate(&self, range: Range<u64>) -> io::Result<()> {
        let len = self.len()?;
        if range.end > len && self.is_fixed.load(Relaxed) {
            return Err(fixed_length(len));
        }
        let shortfall = range.end.saturating_sub(self.allocated_bytes()?);
        // There the call would look at every page.
        if self.file_system == FileSystem::Memory
            && range.start == 0
            && range.end == len
            && shortfall == 0
        {
            return Ok(());
        }
        let needed = match self.file_system {
            // A file that is compressed has fewer blocks than bytes, and lacks none.
            FileSystem::CopyOnWrite if range.start == 0 => range.end.saturating_sub(len),
            // What a journal has left there is of no use: writing over it takes new blocks.
            FileSystem::CopyOnWrite => range.end.saturating_sub(range.start),
            _ => shortfall,
        };
        self.ensure_free(needed, len)?;
        let allocated = match file::allocate(&self.locked.file, range.clone()) {
            Err(error) if file::is_refusal(&error) => self.extend_with_zeroes(range.end),
            // Some file systems, when full, refuse even blocks that the file has already.
            Err(error)
                if error.kind() == ErrorKind::StorageFull
                    && range.start == 0
                    && needed == 0
                    && range.end <= len =>
            {
                Ok(())
            }
            other => other,
        };
        match allocated {
            Err(error) if !file::is_refusal(&error) => Err(error),
            _ if self.len()? < range.end => Err(fixed_length(len)),
            _ => Ok(()),
        }
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        if self.is_fixed.load(Relaxed) {
            return Ok(());
        }
        self.locked.file.set_len(len).or_else(|error| {
            file::is_refusal(&error).then_some(()).ok_or(error)?;
            self.is_fixed.store(true, Relaxed);
            Ok(())
        })
    }

    fn may_copy_on_write(&self) -> bool {
        matches!(self.file_system, FileSystem::CopyOnWrite | FileSystem::Xfs)
    }

    fn has_room_to_overwrite(&self) -> bool {
        let file = &self.locked.file;
        let is_shared = || extents::of(file).is_ok_and(|all| all.iter().any(|it| it.is_shared));
        !file::free_bytes(file).is_ok_and(|free| free < OVERWRITE_ROOM_BYTES)
            || self.file_system == FileSystem::Xfs && !is_shared()
    }

    fn suits_shared_mapping(&self) -> bool {
        page_cache::is_unified(self.file_system)
    }

    fn sync(&self) -> io::Result<()> {
        self.locked.file.sync_data()
    }

    fn check_writeback(&self, at: u64) -> io::Result<()> {
        match file::check_writeback(&self.locked.file, at) {
            Err(error) if file::is_refusal(&error) => self.sync(),
            checked => checked,
        }
    }

    fn write_durably(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        if matches!(self.file_system, FileSystem::Ext | FileSystem::Xfs) {
            match file::write_durably(&self.locked.file, bytes, at) {
                Err(error) if file::is_refusal(&error) => {}
                outcome => return outcome,
            }
        }
        self.write_at(bytes, at)?;
        self.sync()
    }

    fn start_writeback(&self, range: Range<u64>) {
        file::start_writeback(&self.locked.file, range);
    }

    fn deep_flush(&self) -> io::Result<()> {
        self.locked.file.sync_data()
    }

    fn sync_name(&self) -> io::Result<()> {
        match self.path().canonicalize() {
            Ok(path) => sync_directory(path.parent().unwrap_or(&path), &self.locked.file),
            // The file has no name, or not yet.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            Err(_) => file::sync_file_system(&self.locked.file),
        }
    }

    fn map(&self, len: u64, most: u64, sharing: Sharing) -> io::Result<Mapping> {
        let file = &self.locked.file;
        // On tmpfs even reading a hole takes a page, and is SIGBUS if there is none to be had.
        if !self.locked.writable
            && self.file_system == FileSystem::Memory
            && self.allocated_bytes()? < len
        {
            return copy_of(self, len);
        }
        if self.file_system == FileSystem::Other {
            // Its cache may hold pages from before the last writes.
            let _ = file::drop_cache(file);
        }
        if sharing == Sharing::Shared && !Mapping::is_offered(file, sharing, true)? {
            let cause = "its file system has no shared mappings; use the file medium";
            return Err(io::Error::new(ErrorKind::Unsupported, cause));
        }
        Mapping::growing(Some((file, sharing)), len, most)
    }

    fn view(&self, offsets: &[u64], sharing: Sharing) -> Result<View, Refusal> {
        View::new(&self.locked.file, offsets, sharing)
    }

    fn use_huge_pages(&self, mapping: &Mapping, range: Range<u64>) {
        let (start, end) = (range.start / HUGE_PAGE_BYTES, range.end / HUGE_PAGE_BYTES);
        if self.file_system != FileSystem::Memory {
            return;
        }
        for page in (start..end).map(|page| page * HUGE_PAGE_BYTES) {
            // tmpfs collapses only a range that is inside the file and not all hole. Allocating
            // just its last byte saves making 512 small pages only to copy them.
            let page = page..page + HUGE_PAGE_BYTES;
            if self
                .allocate(page.end - 1..page.end)
                .and_then(|()| mapping.collapse(page))
                .is_err()
            {
                return;
            }
        }
    }

    fn revert(&self, mapping: &Mapping, ranges: &[Range<u64>]) -> io::Result<()> {
        match page_cache::is_unified(self.file_system) {
            true => mapping.discard_all(ranges),
            false => page_cache::discard_verified(&self.locked.file, mapping, ranges),
        }
    }
}

/// Makes the names in a directory durable. `inside` is a file there, for when it cannot be opened.
pub(crate) fn sync_directory(directory: &Path, inside: &File) -> io::Result<()> {
    match File::open(directory).and_then(|directory| directory.sync_all()) {
        Err(error) if file::is_refusal(&error) => file::sync_file_system(inside),
        outcome => outcome,
    }
}
