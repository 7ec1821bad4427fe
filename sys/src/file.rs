//! File-system calls that the standard library lacks.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::fd::AsRawFd;

/// Gives the range disk blocks, lengthening the file if need be, so that a store to it cannot
/// find the file system full. Existing content is kept.
///
/// Fails with [`io::ErrorKind::Unsupported`] on a file system that cannot do this.
pub fn allocate(file: &File, range: Range<u64>) -> io::Result<()> {
    let invalid = |_| io::Error::from(io::ErrorKind::InvalidInput);
    if range.is_empty() {
        return Ok(());
    }
    let start = libc::off_t::try_from(range.start).map_err(invalid)?;
    let bytes = libc::off_t::try_from(range.end - range.start).map_err(invalid)?;
    // Past the limit the kernel would send SIGXFSZ, which kills the process.
    if range.end > limit(libc::RLIMIT_FSIZE as _) {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    let fallocate = |mode| loop {
        // SAFETY: the call takes no pointer, and the descriptor is open.
        if unsafe { libc::fallocate(file.as_raw_fd(), mode, start, bytes) } == 0 {
            return Ok(());
        }
        let error = io::Error::last_os_error();
        match error.raw_os_error() {
            Some(libc::EINTR) => {}
            Some(libc::EOPNOTSUPP) => return Err(io::Error::from(io::ErrorKind::Unsupported)),
            _ => return Err(error),
        }
    };
    fallocate(0)?;
    // A reflinked copy has blocks, but a store to one needs another. Few file systems know the mode.
    match fallocate(libc::FALLOC_FL_UNSHARE_RANGE) {
        Err(error) if error.kind() == io::ErrorKind::StorageFull => Err(error),
        _ => Ok(()),
    }
}

/// Whether the file lives in memory (tmpfs or ramfs).
pub fn is_in_memory(file: &File) -> io::Result<bool> {
    const RAMFS_MAGIC: i128 = 0x8584_58f6;
    Ok([libc::TMPFS_MAGIC.into(), RAMFS_MAGIC].contains(&file_system(file)?.f_type.into()))
}

/// The free space of the file's file system, or `u64::MAX` if that keeps no count.
pub fn free_bytes(file: &File) -> io::Result<u64> {
    let status = file_system(file)?;
    let free = u64::try_from(i128::from(status.f_bfree) * i128::from(status.f_bsize)).ok();
    Ok(free.filter(|_| status.f_blocks != 0).unwrap_or(u64::MAX))
}

fn file_system(file: &File) -> io::Result<libc::statfs> {
    let mut status = MaybeUninit::<libc::statfs>::uninit();
    // SAFETY: the pointer is to a whole `statfs`, which is read only if the call filled it.
    unsafe {
        if libc::fstatfs(file.as_raw_fd(), status.as_mut_ptr()) != 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(status.assume_init())
    }
}

/// The most address space that this process may map, in bytes.
pub fn address_space_limit() -> u64 {
    limit(libc::RLIMIT_AS as _).min(limit(libc::RLIMIT_DATA as _))
}

/// Flags for opening a path that may be a FIFO, which would otherwise block.
pub const OPEN_WITHOUT_WAITING: i32 = libc::O_NONBLOCK;

/// The major and minor number of a device.
pub fn device_numbers(device: u64) -> (u32, u32) {
    (libc::major(device), libc::minor(device))
}

fn limit(resource: i32) -> u64 {
    let mut limits = libc::rlimit64 {
        rlim_cur: u64::MAX,
        rlim_max: u64::MAX,
    };
    // SAFETY: the pointer is to a whole `rlimit64`. On failure it keeps its "no limit".
    unsafe { libc::getrlimit64(resource as _, &mut limits) };
    limits.rlim_cur
}
