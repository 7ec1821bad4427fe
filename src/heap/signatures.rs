//! What else a DAX device may hold, told by the magic numbers of other formats.

use std::io;

use crate::storage::Storage;

/// The offset and the bytes of each signature, and what it stands for.
const SIGNATURES: [(u64, &[u8], &str); 18] = [
    (0, b"PMEM", "it holds a pool of PMDK"),
    (0, b"XFSB", "it holds an XFS file system"),
    (0, b"LUKS\xba\xbe", "it holds an encrypted volume"),
    (0, b"SQLite format 3\0", "it holds an SQLite database"),
    (0, b"hsqs", "it holds a SquashFS file system"),
    (3, b"NTFS    ", "it holds an NTFS file system"),
    (16, b"\xde\xc0\xef\xbe", "it holds an LMDB database"),
    (512, b"EFI PART", "it holds a partition table"),
    (512, b"LABELONE", "it holds an LVM volume"),
    (
        510,
        b"\x55\xaa",
        "it holds a partition table or a FAT file system",
    ),
    (1024, b"\x10\x20\xf5\xf2", "it holds an F2FS file system"),
    (1024, b"\xe2\xe1\xf5\xe0", "it holds an EROFS file system"),
    (
        1080,
        b"\x53\xef",
        "it holds an ext2, ext3 or ext4 file system",
    ),
    (4086, b"SWAPSPACE2", "it holds swap space"),
    (4096, b"\xfc\x4e\x2b\xa9", "it holds a part of a RAID array"),
    (4096, b"BTT_ARENA_INFO", "it holds a sector-mode namespace"),
    (32769, b"CD001", "it holds an ISO 9660 file system"),
    (65600, b"_BHRfS_M", "it holds a btrfs file system"),
];

/// What the storage holds, if that is a known format.
pub(super) fn identify(storage: &dyn Storage) -> io::Result<Option<&'static str>> {
    let mut front = vec![0; storage.len()?.min(68 << 10) as usize];
    storage.read_at(&mut front, 0)?;
    let is_there =
        |at: u64, magic| (front.get(at as usize..)).is_some_and(|it| it.starts_with(magic));
    let found = SIGNATURES
        .iter()
        .find(|(at, magic, _)| is_there(*at, magic));
    Ok(found.map(|(.., what)| *what))
}
