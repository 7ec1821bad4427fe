//! A range of addresses that belongs to us: taking it, filling it, lengthening it and giving it back.

use std::ffi::c_void;
use std::io;
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::ptr;

use rustix::io::Errno;
use rustix::mm::{self, Advice, MapFlags, MremapFlags, ProtFlags};

use crate::address_space::Lot;
use crate::memory_limits;

/// The size of a huge page, and the least alignment of a pool's mapping.
pub const HUGE_PAGE_BYTES: u64 = 2 << 20;

pub(crate) const UNBACKED: MapFlags = MapFlags::PRIVATE.union(MapFlags::NORESERVE);
/// How many lots are tried before the kernel is left to choose.
const ATTEMPTS: usize = 6;

/// What a mapping shows: a file from an offset on, or else zeroes.
#[derive(Clone, Copy)]
pub(crate) struct Backing<'a> {
    pub file: Option<(BorrowedFd<'a>, u64)>,
    pub protection: ProtFlags,
    pub flags: MapFlags,
}

impl Backing<'_> {
    const NOTHING: Self = Self {
        file: None,
        protection: ProtFlags::empty(),
        flags: UNBACKED,
    };

    /// # Safety
    /// With `FIXED` in `placing`, the range must be ours, and nothing may refer to it.
    unsafe fn map(self, at: *mut u8, bytes: usize, placing: MapFlags) -> Result<*mut u8, Errno> {
        let (at, flags) = (at.cast(), self.flags | placing);
        // SAFETY: without `FIXED` no existing mapping is disturbed, and with it the caller vouches.
        let mapped = unsafe {
            match self.file {
                Some((file, offset)) => mm::mmap(at, bytes, self.protection, flags, file, offset),
                None => mm::mmap_anonymous(at, bytes, self.protection, flags),
            }
        };
        mapped.map(<*mut c_void>::cast)
    }
}

/// Whole pages, which are unmapped when this is dropped.
#[derive(Debug)]
pub(crate) struct Reservation {
    pub start: *mut u8,
    pub bytes: usize,
    lot: Option<Lot>,
}

fn whole_pages(bytes: u64) -> io::Result<usize> {
    (bytes as usize)
        .checked_next_multiple_of(rustix::param::page_size())
        .filter(|&bytes| bytes != 0)
        .ok_or_else(|| io::ErrorKind::InvalidInput.into())
}

/// The kernel's refusal of `bytes` bytes, naming the limit behind it if there is one.
fn explained(error: Errno, bytes: usize) -> io::Error {
    let cause = (error == Errno::NOMEM).then(|| memory_limits::explain(bytes as u64));
    cause.flatten().unwrap_or_else(|| error.into())
}

impl Reservation {
    fn near(at: usize, bytes: usize, backing: Backing, placing: MapFlags) -> Result<Self, Errno> {
        let at = ptr::without_provenance_mut(at);
        // SAFETY: no caller passes `FIXED`.
        let start = unsafe { backing.map(at, bytes, placing) }?;
        Ok(Self {
            start,
            bytes,
            lot: None,
        })
    }

    /// A mapping at an address of the kernel's choice.
    pub fn anywhere(bytes: u64, backing: Backing) -> io::Result<Self> {
        let bytes = whole_pages(bytes)?;
        Self::near(0, bytes, backing, MapFlags::empty()).map_err(|error| explained(error, bytes))
    }

    /// Inaccessible addresses that begin at a multiple of `align`.
    pub fn aligned(bytes: u64, align: u64) -> io::Result<Self> {
        let padded = bytes.checked_add(align).filter(|_| align.is_power_of_two());
        let padded = padded.ok_or(io::ErrorKind::InvalidInput)?;
        let bytes = whole_pages(bytes)?;
        Ok(Self::anywhere(padded, Backing::NOTHING)?.cut(bytes, align as usize))
    }

    /// Inaccessible addresses with unused ones behind them: up to `most` in all, if there are.
    pub fn with_room(bytes: u64, most: u64) -> io::Result<Self> {
        let (bytes, most) = (whole_pages(bytes)?, whole_pages(most.max(bytes))?);
        let is_limited = memory_limits::is_address_space_limited();
        for lot in std::iter::from_fn(|| Lot::take(bytes, most)).take(ATTEMPTS) {
            // Taking all of the lot for a moment shows that it is empty. Under a limit that could
            // make another thread's allocation fail.
            let tried = if is_limited { bytes } else { lot.room };
            match Self::near(
                lot.start,
                tried,
                Backing::NOTHING,
                MapFlags::FIXED_NOREPLACE,
            ) {
                Ok(taken) if taken.start.addr() == lot.start => {
                    let mut taken = taken.cut(bytes, 1);
                    taken.lot = Some(lot);
                    return Ok(taken);
                }
                Err(Errno::EXIST) => lot.abandon(),
                _ => break,
            }
        }
        // Some machines and debuggers lack those addresses. The kernel fills a hole from its top,
        // so the bottom of a large one is the next best place.
        let (mut hole, align) = (most.min(256 << 30), HUGE_PAGE_BYTES);
        loop {
            match Self::aligned(hole.max(bytes) as u64, align) {
                Err(_) if hole > bytes => hole /= 4,
                taken => return Ok(taken?.cut(bytes, 1)),
            }
        }
    }

    /// Keeps `bytes` bytes from the first multiple of `align`. Nothing refers to the rest yet.
    fn cut(mut self, bytes: usize, align: usize) -> Self {
        let skipped = self.start.addr().next_multiple_of(align) - self.start.addr();
        self.unmap(0..skipped);
        self.unmap(skipped + bytes..self.bytes);
        (self.start, self.bytes) = (self.start.wrapping_add(skipped), bytes);
        self
    }

    fn unmap(&mut self, range: Range<usize>) {
        if !range.is_empty() {
            // SAFETY: the range is ours, and the exclusive borrow shows that nothing refers to it.
            let _ = unsafe { mm::munmap(self.start.add(range.start).cast(), range.len()) };
        }
    }

    /// Maps a range of the reservation.
    pub fn overlay(mut self, range: Range<u64>, backing: Backing) -> io::Result<Self> {
        let (first, bytes) = (range.start as usize, whole_pages(range.end - range.start)?);
        if first.checked_add(bytes).is_none_or(|end| end > self.bytes) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let at = self.start.wrapping_add(first);
        // SAFETY: the range lies in our own reservation, and nothing refers to it.
        if let Err(error) = unsafe { backing.map(at, bytes, MapFlags::FIXED) } {
            // The kernel may have left a hole that another thread has been given since, so that
            // part is no longer ours to unmap.
            self.unmap(first + bytes..self.bytes);
            self.bytes = first;
            return Err(explained(error, bytes));
        }
        // A dump of a large pool would take minutes, with the pool locked meanwhile.
        // SAFETY: the range has just been mapped, and this advice changes no content.
        let _ = unsafe { mm::madvise(at.cast(), bytes, Advice::LinuxDontDump) };
        Ok(self)
    }

    /// Lengthens the mapping in place, with the same backing and advice.
    pub fn extend(&mut self, bytes: u64) -> io::Result<()> {
        let (bytes, page) = (whole_pages(bytes)?, rustix::param::page_size());
        let Some(added) = bytes.checked_sub(self.bytes).filter(|&added| added != 0) else {
            return Ok(());
        };
        let last = self.start.wrapping_add(self.bytes - page).cast();
        // SAFETY: without `MAYMOVE` the mapping stays where it is, and takes only unused addresses.
        match unsafe { mm::mremap(last, page, page + added, MremapFlags::empty()) } {
            Ok(_) => self.bytes = bytes,
            Err(error @ (Errno::NOMEM | Errno::FAULT)) => {
                let cause = (error == Errno::NOMEM).then(|| memory_limits::explain(added as u64));
                return Err(cause.flatten().unwrap_or_else(|| {
                    let cause = "its mapping cannot be lengthened in place, so it must be reopened";
                    io::Error::new(io::ErrorKind::OutOfMemory, cause)
                }));
            }
            Err(error) => return Err(error.into()),
        }
        self.lot.as_ref().inspect(|lot| lot.note_length(bytes));
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.unmap(0..self.bytes);
    }
}
