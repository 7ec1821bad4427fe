//! File-system calls that the standard library lacks.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, FallocateFlags, OFlags, RenameFlags, SealFlags};
use rustix::io::{Errno, ReadWriteFlags, retry_on_intr};
use rustix::process::{Resource, getrlimit};

/// Gives the range disk blocks, lengthening the file if need be, so that a store to it cannot
/// find the file system full. Existing content is kept.
///
/// Fails with [`io::ErrorKind::Unsupported`] on a file system that cannot do this.
pub fn allocate(file: &File, range: Range<u64>) -> io::Result<()> {
    if range.is_empty() {
        return Ok(());
    }
    // Past the limit the kernel would send SIGXFSZ, which kills the process.
    if (getrlimit(Resource::Fsize).current).is_some_and(|limit| range.end > limit) {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    let fallocate =
        |mode| retry_on_intr(|| fs::fallocate(file, mode, range.start, range.end - range.start));
    fallocate(FallocateFlags::empty())?;
    // A reflinked copy has blocks, but a store to one needs another. Few file systems know the mode.
    match fallocate(FallocateFlags::UNSHARE_RANGE) {
        Err(full @ Errno::NOSPC) => Err(full.into()),
        _ => Ok(()),
    }
}

/// The kinds of file system that differ in what a pool can expect of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileSystem {
    /// tmpfs and ramfs.
    Memory,
    /// ext2, ext3 and ext4, which overwrite in place.
    Ext,
    /// XFS, which overwrites in place unless the blocks are shared with a reflinked copy.
    Xfs,
    /// btrfs, ZFS, bcachefs and NILFS, on which every write takes new blocks.
    CopyOnWrite,
    /// overlayfs, which behaves as the unknown one beneath it.
    Overlay,
    /// FUSE, those of a network, and the rest.
    Other,
}

impl FileSystem {
    /// The one that the file is on.
    pub fn of(file: &File) -> io::Result<Self> {
        Ok(match fs::fstatfs(file)?.f_type as u32 {
            0x0102_1994 | 0x8584_58f6 => Self::Memory,
            0xef53 => Self::Ext,
            0x5846_5342 => Self::Xfs,
            0x9123_683e | 0x2fc1_2fc1 | 0xca45_1a4e | 0x3434 => Self::CopyOnWrite,
            0x794c_7630 => Self::Overlay,
            _ => Self::Other,
        })
    }
}

/// The free space of the file's file system, or `u64::MAX` if that keeps no count.
pub fn free_bytes(file: &File) -> io::Result<u64> {
    let status = fs::fstatvfs(file)?;
    // Only ext keeps blocks back for root. On btrfs the larger figure includes what is unusable.
    let blocks = match FileSystem::of(file)? {
        FileSystem::Ext => status.f_bfree,
        _ => status.f_bavail,
    };
    let free = blocks.checked_mul(status.f_frsize);
    Ok(free.filter(|_| status.f_blocks != 0).unwrap_or(u64::MAX))
}

/// Whether the file is sealed against growing or shrinking.
pub fn has_sealed_length(file: &File) -> bool {
    fs::fcntl_get_seals(file)
        .is_ok_and(|seals| seals.intersects(SealFlags::GROW | SealFlags::SHRINK))
}

/// Whether an error says that a call is not allowed or not known here, rather than that it failed.
pub fn is_refusal(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported, WriteZero};
    [InvalidInput, PermissionDenied, Unsupported, WriteZero].contains(&error.kind())
        || matches!(
            Errno::from_io_error(error),
            Some(Errno::NOTTY | Errno::OPNOTSUPP)
        )
}

/// Whether an error is the device's own.
pub fn is_io_failure(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

/// Drops those of the file's cached pages that are clean and not mapped.
pub fn drop_cache(file: &File) -> io::Result<()> {
    Ok(fs::fadvise(file, 0, None, fs::Advice::DontNeed)?)
}

/// Writes bytes and makes them durable, without waiting for the file's other dirty pages.
pub fn write_durably(file: &File, mut bytes: &[u8], mut at: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let pieces = [io::IoSlice::new(bytes)];
        let written =
            retry_on_intr(|| rustix::io::pwritev2(file, &pieces, at, ReadWriteFlags::DSYNC))?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        (bytes, at) = (&bytes[written..], at + written as u64);
    }
    Ok(())
}

/// Fails if the kernel has failed to write any page of the file since the last sync. It waits only for
/// the page at `at`.
pub fn check_writeback(file: &File, at: u64) -> io::Result<()> {
    // SAFETY: the call takes only numbers, and the descriptor is open.
    match unsafe {
        libc::sync_file_range(
            file.as_raw_fd(),
            at as i64,
            1,
            libc::SYNC_FILE_RANGE_WAIT_BEFORE,
        )
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Asks the kernel to begin writing a range to the disk. A failure is left for the next sync to report.
pub fn start_writeback(file: &File, range: Range<u64>) {
    let (start, bytes) = (
        range.start as i64,
        range.end.saturating_sub(range.start) as i64,
    );
    // SAFETY: the call takes only numbers, and the descriptor is open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), start, bytes, libc::SYNC_FILE_RANGE_WRITE) };
}

/// Gives `to` the flags and extended attributes of `from`, its access control list among them.
pub fn copy_attributes(from: &File, to: &File) -> io::Result<()> {
    // The kernel allows no longer list of names, and no longer value.
    let (mut names, mut value) = (vec![0u8; 64 << 10], vec![0u8; 64 << 10]);
    let len = match fs::flistxattr(from, &mut names[..]) {
        Err(Errno::OPNOTSUPP) => 0,
        listed => listed?,
    };
    // The directory may have given it a list that the other does not have.
    let _ = fs::fremovexattr(to, "system.posix_acl_access");
    // Such as DAX and no copy on write, which are best set while the file is empty.
    let _ = fs::ioctl_getflags(from).and_then(|flags| fs::ioctl_setflags(to, flags));
    for name in names[..len]
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty())
    {
        let len = fs::fgetxattr(from, name, &mut value[..])?;
        fs::fsetxattr(to, name, &value[..len], fs::XattrFlags::empty())?;
    }
    Ok(())
}

/// Syncs the whole file system that the file is on.
pub fn sync_file_system(file: &File) -> io::Result<()> {
    Ok(fs::syncfs(file)?)
}

/// Flags for opening a path that may be a FIFO, which would otherwise block.
pub const OPEN_WITHOUT_WAITING: i32 = OFlags::NONBLOCK.bits() as i32;
/// Flags for opening a directory so as to get a new file in it that has no name.
pub const OPEN_UNNAMED: i32 = OFlags::TMPFILE.bits() as i32;
/// Flags for opening a path unless it is a symbolic link.
pub const OPEN_WITHOUT_FOLLOWING: i32 = OFlags::NOFOLLOW.bits() as i32;

/// A path that leads to an open file, whether or not that has a name. It needs `/proc`.
pub fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Gives a name, which must be unused, to a file that was opened with [`OPEN_UNNAMED`].
pub fn link(file: &File, name: &Path) -> io::Result<()> {
    let follow = AtFlags::SYMLINK_FOLLOW;
    Ok(fs::linkat(fs::CWD, path_of(file), fs::CWD, name, follow)?)
}

/// Renames a file unless the new name is taken. Not all file systems can.
pub fn rename_unless_taken(old: &Path, new: &Path) -> io::Result<()> {
    let flags = RenameFlags::NOREPLACE;
    Ok(fs::renameat_with(fs::CWD, old, fs::CWD, new, flags)?)
}

/// The major and minor number of a device.
pub fn device_numbers(device: u64) -> (u32, u32) {
    (fs::major(device), fs::minor(device))
}
