//! A range of addresses that never moves, of which a growing prefix may be used.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

/// The size of a huge page, and the least alignment of every mapping.
pub const HUGE_PAGE_BYTES: u64 = 2 << 20;

const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;
const UNBACKED: i32 = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
// Linux 6.1 and later; the libc crate declares it for some C libraries only.
const MADV_COLLAPSE: i32 = 25;

/// What a store to a file mapping reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// The page cache.
    Shared,
    /// The medium itself (`MAP_SYNC`). Refused with [`io::ErrorKind::Unsupported`] without DAX.
    Synchronous,
    /// A copy of the page that only this process sees.
    Private,
}

impl Sharing {
    /// The protection and the flags to map with.
    fn mode(self) -> (i32, i32) {
        match self {
            Self::Shared => (READ_WRITE, libc::MAP_SHARED),
            Self::Synchronous => (READ_WRITE, libc::MAP_SHARED_VALIDATE | libc::MAP_SYNC),
            Self::Private => (READ_WRITE, libc::MAP_PRIVATE | libc::MAP_NORESERVE),
        }
    }
}

/// Mapped memory, seen as atomic words.
#[derive(Debug)]
pub struct Mapping {
    base: NonNull<AtomicU64>,
    capacity: usize,
    /// Never above `capacity`, and never decreases.
    exposed: AtomicUsize,
    /// The reservation around `base`, which includes the slack for alignment.
    reservation: (NonNull<libc::c_void>, usize),
}

// SAFETY: the memory belongs to no thread, and is only handed out as atomics.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Reserves zeroed memory, which costs nothing until it is touched. Nothing is exposed yet.
    pub fn anonymous(capacity: u64) -> io::Result<Self> {
        Self::whole(capacity, 0, (READ_WRITE, UNBACKED), -1)
    }

    /// Maps `capacity` bytes of a file, which may be shorter. Nothing is exposed yet.
    ///
    /// `align` is a power of two; a DAX device needs its own, and 0 will do for a file.
    pub fn file(file: &File, capacity: u64, align: u64, sharing: Sharing) -> io::Result<Self> {
        Self::whole(capacity, align, sharing.mode(), file.as_raw_fd()).map_err(|error| {
            let unsupported = sharing == Sharing::Synchronous && refuses_map_sync(&error);
            if unsupported {
                io::ErrorKind::Unsupported.into()
            } else {
                error
            }
        })
    }

    pub(crate) fn whole(capacity: u64, align: u64, mode: (i32, i32), fd: i32) -> io::Result<Self> {
        // A refusal here costs nothing, whereas one of `overlay` loses addresses.
        probe(capacity, mode, fd)?;
        Self::reserve(capacity, align.max(HUGE_PAGE_BYTES))?.overlay(0..capacity, mode, fd, 0)
    }

    /// Whether the file can be mapped with [`Sharing::Synchronous`].
    pub fn offers_dax(file: &File, writable: bool) -> io::Result<bool> {
        let protection = if writable {
            READ_WRITE
        } else {
            libc::PROT_READ
        };
        match probe(
            HUGE_PAGE_BYTES,
            (protection, Sharing::Synchronous.mode().1),
            file.as_raw_fd(),
        ) {
            Err(error) if refuses_map_sync(&error) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    fn reserve(capacity: u64, align: u64) -> io::Result<Self> {
        let invalid = || io::Error::from(io::ErrorKind::InvalidInput);
        let capacity = usize::try_from(capacity).map_err(|_| invalid())?;
        let align = usize::try_from(align).map_err(|_| invalid())?;
        if capacity == 0 || !align.is_power_of_two() {
            return Err(invalid());
        }
        let bytes = capacity.checked_add(align).ok_or_else(invalid)?;
        // SAFETY: the kernel chooses the address, so no existing mapping is disturbed.
        let start = unsafe { libc::mmap(ptr::null_mut(), bytes, libc::PROT_NONE, UNBACKED, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let base = start.map_addr(|address| address.next_multiple_of(align));
        Ok(Self {
            base: NonNull::new(base.cast()).ok_or_else(invalid)?,
            capacity,
            exposed: AtomicUsize::new(0),
            reservation: (NonNull::new(start).ok_or_else(invalid)?, bytes),
        })
    }

    /// Maps a range of the reservation, before anything of it is exposed.
    fn overlay(
        self,
        range: Range<u64>,
        (protection, flags): (i32, i32),
        fd: i32,
        offset: u64,
    ) -> io::Result<Self> {
        let offset = libc::off_t::try_from(offset)
            .ok()
            .filter(|_| range.start < range.end && range.end <= self.capacity());
        let offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        let start = self
            .base
            .as_ptr()
            .cast::<u8>()
            .wrapping_add(range.start as usize);
        let bytes = (range.end - range.start) as usize;
        // SAFETY: the range lies in our own reservation, and nothing refers to it yet.
        let at = unsafe {
            libc::mmap(
                start.cast(),
                bytes,
                protection,
                flags | libc::MAP_FIXED,
                fd,
                offset,
            )
        };
        if at != libc::MAP_FAILED {
            return Ok(self);
        }
        // The kernel may have left a hole that another thread has been given since, so that part is
        // no longer ours to unmap.
        let (error, (first, total)) = (io::Error::last_os_error(), self.reservation);
        let before = start.addr() - first.addr().get();
        std::mem::forget(self);
        // SAFETY: both ranges are what is left of our reservation, and nothing refers to them.
        unsafe {
            libc::munmap(first.as_ptr(), before);
            libc::munmap(start.wrapping_add(bytes).cast(), total - before - bytes);
        }
        Err(error)
    }

    /// Maps pieces of a file, each an offset and a length, one behind the other, and exposes them.
    pub(crate) fn pieces(
        file: &File,
        bytes: u64,
        pieces: impl Iterator<Item = (u64, u64)>,
        sharing: Sharing,
    ) -> io::Result<Self> {
        let (mut mapping, (protection, flags)) =
            (Self::reserve(bytes, HUGE_PAGE_BYTES)?, sharing.mode());
        // So that no lookup pays for a page fault. Private pages would be copied, though.
        let populate = if sharing == Sharing::Private {
            0
        } else {
            libc::MAP_POPULATE
        };
        let mut end = 0;
        for (offset, length) in pieces {
            mapping = mapping.overlay(
                end..end + length,
                (protection, flags | populate),
                file.as_raw_fd(),
                offset,
            )?;
            end += length;
        }
        mapping.expose(end)?;
        Ok(mapping)
    }

    /// The most that can be exposed, in bytes.
    pub fn capacity(&self) -> u64 {
        self.capacity as u64
    }

    /// How many bytes may be used.
    #[inline]
    pub fn exposed(&self) -> u64 {
        self.exposed.load(Ordering::Acquire) as u64
    }

    /// Allows the use of the first `bytes` bytes. The file must be that long: touching a page past
    /// its end raises `SIGBUS`.
    pub fn expose(&self, bytes: u64) -> io::Result<()> {
        if bytes > self.capacity() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        self.exposed.fetch_max(bytes as usize, Ordering::Release);
        Ok(())
    }

    /// The `count` words at byte `offset`, or `None` if they are misaligned or not all exposed.
    #[inline]
    pub fn words(&self, offset: u64, count: usize) -> Option<&[AtomicU64]> {
        let end = offset.checked_add((count as u64).checked_mul(8)?)?;
        if !offset.is_multiple_of(8) || end > self.exposed() {
            return None;
        }
        // SAFETY: the words are aligned and inside the mapping, which lives as long as `self`.
        // Any bit pattern is an `AtomicU64`, and atomics may change under a shared reference.
        Some(unsafe {
            std::slice::from_raw_parts(self.base.as_ptr().add(offset as usize / 8), count)
        })
    }

    /// Starts to load the line at `offset`. Any offset is harmless.
    #[inline]
    pub fn prefetch(&self, offset: u64) {
        crate::cpu::prefetch(
            self.base
                .as_ptr()
                .cast::<u8>()
                .wrapping_add(offset as usize),
        );
    }

    /// Like [`Mapping::prefetch`], for many lines that are needed a little later.
    #[inline]
    pub fn prefetch_far(&self, offset: u64) {
        crate::cpu::prefetch_far(
            self.base
                .as_ptr()
                .cast::<u8>()
                .wrapping_add(offset as usize),
        );
    }

    /// Asks that anonymous pages in the range be huge when they are first touched.
    pub fn prefer_huge_pages(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, libc::MADV_HUGEPAGE)
    }

    /// Turns the range into huge pages now. This works on tmpfs whatever its mount options.
    pub fn collapse(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, MADV_COLLAPSE)
    }

    /// Frees the private pages of the range: it shows the file again, or zeroes if anonymous.
    pub fn discard(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, libc::MADV_DONTNEED)
    }

    fn advise(&self, range: Range<u64>, advice: i32) -> io::Result<()> {
        if range.start > range.end || range.end > self.capacity() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let start = self
            .base
            .as_ptr()
            .cast::<u8>()
            .wrapping_add(range.start as usize);
        // SAFETY: the range is inside the mapping. None of the advice used here unmaps it, and its
        // content is only seen through atomics, which may change at any time.
        let status =
            unsafe { libc::madvise(start.cast(), (range.end - range.start) as usize, advice) };
        if status == 0 {
            Ok(())
        } else {
            Err(io::Error::last_os_error())
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let (start, bytes) = self.reservation;
        // SAFETY: the reservation is ours, and every slice of it borrowed from `self`.
        unsafe { libc::munmap(start.as_ptr(), bytes) };
    }
}

/// Tries a mapping at an address of the kernel's choice, and drops it again.
fn probe(bytes: u64, (protection, flags): (i32, i32), fd: i32) -> io::Result<()> {
    let bytes = usize::try_from(bytes).map_err(|_| io::ErrorKind::InvalidInput)?;
    // SAFETY: the kernel chooses the address, so no existing mapping is disturbed.
    let at = unsafe { libc::mmap(ptr::null_mut(), bytes, protection, flags, fd, 0) };
    if at == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: this is the mapping made above, and nothing refers to it.
    unsafe { libc::munmap(at, bytes) };
    Ok(())
}

/// Kernels that know `MAP_SYNC` answer `EOPNOTSUPP`, older ones `EINVAL`.
fn refuses_map_sync(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::EINVAL))
}
