//! Mapped memory that never moves, of which a growing prefix may be used.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use rustix::io::Errno;
use rustix::mm::{MapFlags, ProtFlags};
use rustix::process::{PidfdFlags, getpid, pidfd_open};

use crate::memory_limits;
use crate::reservation::{Backing, HUGE_PAGE_BYTES, Reservation, UNBACKED};

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);
// Linux 6.1 and later; rustix lacks it, and the libc crate has it for some C libraries only.
const MADV_COLLAPSE: i32 = 25;

const ZEROES: Backing = Backing {
    file: None,
    protection: READ_WRITE,
    flags: UNBACKED,
};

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
    pub(crate) fn of(self, file: &File, offset: u64) -> Backing<'_> {
        Backing {
            file: Some((file.as_fd(), offset)),
            protection: READ_WRITE,
            flags: match self {
                Self::Shared => MapFlags::SHARED,
                Self::Synchronous => MapFlags::SHARED_VALIDATE | MapFlags::SYNC,
                Self::Private => UNBACKED,
            },
        }
    }
}

/// Mapped memory, seen as atomic words. It is left out of core dumps.
#[derive(Debug)]
pub struct Mapping {
    base: *mut AtomicU64,
    /// The lesser of `exposed` and the start of the first hole.
    solid: AtomicU64,
    /// Never above `capacity`. None of the three ever decreases.
    exposed: AtomicU64,
    capacity: AtomicU64,
    /// Ranges that must not be touched, in order.
    holes: Vec<Range<u64>>,
    is_private: bool,
    reservation: Mutex<Reservation>,
}

// SAFETY: the memory belongs to no thread, and is only handed out as atomics.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    fn of(reservation: Reservation, capacity: u64, backing: Backing) -> Self {
        Self {
            base: reservation.start.cast(),
            solid: AtomicU64::new(0),
            exposed: AtomicU64::new(0),
            capacity: AtomicU64::new(capacity),
            holes: Vec::new(),
            is_private: backing.flags == UNBACKED,
            reservation: Mutex::new(reservation),
        }
    }

    fn fill(
        capacity: u64,
        backing: Backing,
        reserve: impl FnOnce() -> io::Result<Reservation>,
    ) -> io::Result<Self> {
        // A refusal here costs nothing, whereas one of `overlay` loses addresses.
        Reservation::anywhere(capacity, backing).map_err(|error| {
            match backing.flags.contains(MapFlags::SYNC) && refuses_map_sync(&error) {
                true => io::ErrorKind::Unsupported.into(),
                false => error,
            }
        })?;
        let reservation = reserve()?.overlay(0..capacity, backing)?;
        Ok(Self::of(reservation, capacity, backing))
    }

    pub(crate) fn fixed(capacity: u64, align: u64, backing: Backing) -> io::Result<Self> {
        Self::fill(capacity, backing, || {
            Reservation::aligned(capacity, align.max(HUGE_PAGE_BYTES))
        })
    }

    /// Zeroed memory, which costs nothing until it is touched. Nothing is exposed yet.
    pub fn anonymous(capacity: u64) -> io::Result<Self> {
        Self::fixed(capacity, 0, ZEROES)
    }

    /// Maps `capacity` bytes of a file, which may be shorter. Nothing is exposed yet.
    ///
    /// `align` is a power of two; a DAX device needs its own, and 0 will do for a file.
    pub fn file(file: &File, capacity: u64, align: u64, sharing: Sharing) -> io::Result<Self> {
        Self::fixed(capacity, align, sharing.of(file, 0))
    }

    /// Like [`Mapping::file`], or [`Mapping::anonymous`] for `None`, but placed where it can be
    /// [extended](Mapping::extend), if possible up to `most` bytes.
    pub fn growing(file: Option<(&File, Sharing)>, capacity: u64, most: u64) -> io::Result<Self> {
        let backing = file.map_or(ZEROES, |(file, sharing)| sharing.of(file, 0));
        let capacity = capacity.max(most.min(crate::address_space::head_start()));
        Self::fill(capacity, backing, || Reservation::with_room(capacity, most))
    }

    /// One page of zeroes, exposed, that a fork does not copy.
    pub(crate) fn shared_page() -> io::Result<Self> {
        let (bytes, flags) = (rustix::param::page_size() as u64, MapFlags::SHARED);
        let backing = Backing { flags, ..ZEROES };
        let mapping = Self::of(Reservation::anywhere(bytes, backing)?, bytes, backing);
        mapping.expose(bytes).map(|()| mapping)
    }

    /// Whether the file can be mapped in this way.
    pub fn is_offered(file: &File, sharing: Sharing, writable: bool) -> io::Result<bool> {
        let mut backing = sharing.of(file, 0);
        backing.protection.set(ProtFlags::WRITE, writable);
        match Reservation::anywhere(HUGE_PAGE_BYTES, backing) {
            Err(error) if refuses_map_sync(&error) => Ok(false),
            Err(error) if Errno::from_io_error(&error) == Some(Errno::NODEV) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Maps pieces of a file, each an offset and a length, one behind the other, and exposes them.
    pub(crate) fn pieces(
        file: &File,
        bytes: u64,
        pieces: impl Iterator<Item = (u64, u64)>,
        sharing: Sharing,
    ) -> io::Result<Self> {
        let (mut reservation, mut end) = (Reservation::aligned(bytes, HUGE_PAGE_BYTES)?, 0);
        for (offset, length) in pieces {
            let mut backing = sharing.of(file, offset);
            // So that no lookup pays for a page fault. Private pages would be copied, though.
            (backing.flags).set(MapFlags::POPULATE, sharing != Sharing::Private);
            reservation = reservation.overlay(end..end + length, backing)?;
            end += length;
        }
        let mapping = Self::of(reservation, end, sharing.of(file, 0));
        mapping.expose(end).map(|()| mapping)
    }

    /// Refuses from now on to hand out any word of these ranges.
    pub fn with_holes(mut self, mut holes: Vec<Range<u64>>) -> Self {
        holes.sort_unstable_by_key(|hole| hole.start);
        self.holes = holes;
        *self.solid.get_mut() = self.solid_within(self.exposed());
        self
    }

    /// The ranges that must not be touched, in order.
    pub fn holes(&self) -> &[Range<u64>] {
        &self.holes
    }

    fn solid_within(&self, bytes: u64) -> u64 {
        (self.holes.first()).map_or(bytes, |hole| hole.start.min(bytes))
    }

    /// The most that can be exposed, in bytes.
    pub fn capacity(&self) -> u64 {
        self.capacity.load(Ordering::Acquire)
    }

    /// Raises the capacity to at least `bytes`. The error names the limit that stands in the way.
    pub fn extend(&self, bytes: u64) -> io::Result<()> {
        let mut reservation = (self.reservation.lock()).unwrap_or_else(PoisonError::into_inner);
        if let Some(added) = bytes.checked_sub(self.capacity()).filter(|&it| it != 0) {
            // A large mapping must not take the last addresses: the program's allocator would fail.
            memory_limits::ensure_room(added, bytes.saturating_mul(4), self.is_private)?;
            reservation.extend(bytes)?;
            self.capacity.store(bytes, Ordering::Release);
        }
        Ok(())
    }

    /// How many bytes may be used.
    #[inline]
    pub fn exposed(&self) -> u64 {
        self.exposed.load(Ordering::Acquire)
    }

    /// Allows the use of the first `bytes` bytes. The file must be that long: touching a page past
    /// its end raises `SIGBUS`.
    pub fn expose(&self, bytes: u64) -> io::Result<()> {
        if bytes > self.capacity() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        self.exposed.fetch_max(bytes, Ordering::Release);
        (self.solid).fetch_max(self.solid_within(bytes), Ordering::Release);
        Ok(())
    }

    /// The `count` words at byte `offset`, or `None` if they are misaligned, not all exposed, or
    /// partly in a hole.
    #[inline]
    pub fn words(&self, offset: u64, count: usize) -> Option<&[AtomicU64]> {
        self.words_if(offset, count, |end| {
            end <= self.solid.load(Ordering::Acquire) || self.is_between_holes(offset..end)
        })
    }

    /// Like [`Mapping::words`] in fewer instructions, but also `None` behind the first hole.
    #[inline(always)]
    pub fn words_before_holes(&self, offset: u64, count: usize) -> Option<&[AtomicU64]> {
        self.words_if(offset, count, |end| {
            end <= self.solid.load(Ordering::Acquire)
        })
    }

    /// All that is exposed before the first hole, in pieces of `N` words.
    #[inline(always)]
    pub fn solid<const N: usize>(&self) -> &[[AtomicU64; N]] {
        let count = self.solid.load(Ordering::Acquire) as usize / (8 * N);
        // SAFETY: as in `words_if`. No mapping is at address zero.
        unsafe {
            std::hint::assert_unchecked(!self.base.is_null());
            std::slice::from_raw_parts(self.base.cast(), count)
        }
    }

    /// `is_exposed` must accept no end that is past `exposed`.
    #[inline(always)]
    fn words_if(
        &self,
        offset: u64,
        count: usize,
        is_exposed: impl FnOnce(u64) -> bool,
    ) -> Option<&[AtomicU64]> {
        let end = offset.checked_add((count as u64).checked_mul(8)?)?;
        if !offset.is_multiple_of(8) || !is_exposed(end) {
            return None;
        }
        // SAFETY: the words are aligned and inside the mapping, which lives as long as `self`.
        // Any bit pattern is an `AtomicU64`, and atomics may change under a shared reference.
        Some(unsafe { std::slice::from_raw_parts(self.base.add(offset as usize / 8), count) })
    }

    #[cold]
    fn is_between_holes(&self, range: Range<u64>) -> bool {
        let overlaps = |hole: &Range<u64>| hole.start < range.end && range.start < hole.end;
        range.end <= self.exposed() && !self.holes.iter().any(overlaps)
    }

    #[inline]
    fn address(&self, offset: u64) -> *mut u8 {
        self.base.cast::<u8>().wrapping_add(offset as usize)
    }

    /// Starts to load the line at `offset`. Any offset is harmless.
    #[inline]
    pub fn prefetch(&self, offset: u64) {
        crate::cpu::prefetch(self.address(offset));
    }

    /// Like [`Mapping::prefetch`], for many lines that are needed a little later.
    #[inline]
    pub fn prefetch_far(&self, offset: u64) {
        crate::cpu::prefetch_far(self.address(offset));
    }

    /// Asks that anonymous pages in the range be huge when they are first touched.
    pub fn prefer_huge_pages(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, libc::MADV_HUGEPAGE)
    }

    /// Says whether a fault should read more than its own page from the file.
    pub fn set_read_ahead(&self, on: bool) -> io::Result<()> {
        let advice = if on {
            libc::MADV_NORMAL
        } else {
            libc::MADV_RANDOM
        };
        self.advise(0..self.capacity(), advice)
    }

    /// Starts to read the range from the file, as far as it is not in the page cache.
    pub fn start_reading(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, libc::MADV_WILLNEED)
    }

    /// Turns the range into huge pages now. This works on tmpfs whatever its mount options.
    pub fn collapse(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, MADV_COLLAPSE)
    }

    /// Frees the private pages of the range: it shows the file again, or zeroes if anonymous.
    pub fn discard(&self, range: Range<u64>) -> io::Result<()> {
        self.advise(range, libc::MADV_DONTNEED)
    }

    /// [`Mapping::discard`] for many ranges. Since Linux 6.13 one call does a thousand.
    pub fn discard_all(&self, ranges: &[Range<u64>]) -> io::Result<()> {
        const MOST_A_CALL: usize = 1024;
        let is_inside =
            |range: &Range<u64>| range.start <= range.end && range.end <= self.capacity();
        let process = (ranges.len() > 1 && ranges.iter().all(is_inside))
            .then(|| pidfd_open(getpid(), PidfdFlags::empty()).ok())
            .flatten();
        for ranges in ranges.chunks(MOST_A_CALL) {
            let as_vector = |range: &Range<u64>| libc::iovec {
                iov_base: self.address(range.start).cast(),
                iov_len: (range.end - range.start) as usize,
            };
            let is_done = process.as_ref().is_some_and(|process| {
                let vectors = Vec::from_iter(ranges.iter().map(as_vector));
                // SAFETY: as in `advise`, for ranges that are all inside the mapping of this process.
                let done = unsafe {
                    libc::syscall(
                        libc::SYS_process_madvise,
                        process.as_raw_fd(),
                        vectors.as_ptr(),
                        vectors.len(),
                        libc::MADV_DONTNEED,
                        0,
                    )
                };
                done as usize == vectors.iter().map(|vector| vector.iov_len).sum()
            });
            if !is_done {
                (ranges.iter()).try_for_each(|range| self.discard(range.clone()))?;
            }
        }
        Ok(())
    }

    fn advise(&self, range: Range<u64>, advice: i32) -> io::Result<()> {
        if range.start > range.end || range.end > self.capacity() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let (start, bytes) = (self.address(range.start), range.end - range.start);
        // SAFETY: the range is inside the mapping. None of the advice used here unmaps it, and its
        // content is only seen through atomics, which may change at any time.
        match unsafe { libc::madvise(start.cast(), bytes as usize, advice) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Kernels that know `MAP_SYNC` answer `EOPNOTSUPP`, older ones `EINVAL`.
fn refuses_map_sync(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::OPNOTSUPP | Errno::INVAL)
    )
}
