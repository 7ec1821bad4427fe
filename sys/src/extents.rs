//! Where a file's blocks are on its device.

use std::fs::File;
use std::io;
use std::ops::Range;

use rustix::ioctl::{Opcode, Updater, ioctl, opcode};

/// A run of a file's bytes that lie side by side on the device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extent {
    /// Its place in the file.
    pub range: Range<u64>,
    /// Its start on the device, if the file system can tell.
    pub physical: Option<u64>,
    /// Whether another file or a snapshot has the same blocks.
    pub is_shared: bool,
}

const FIEMAP: Opcode = opcode::read_write::<[u64; 4]>(b'f', 11);
const PER_CALL: usize = 256;
const UNPLACED: u32 = 0x2 | 0x8;
const SHARED: u32 = 0x2000;

/// The kernel's `struct fiemap`.
#[repr(C)]
struct Request {
    start: u64,
    length: u64,
    flags: u32,
    found: u32,
    room: u32,
    reserved: u32,
    extents: [Reply; PER_CALL],
}

/// The kernel's `struct fiemap_extent`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Reply {
    logical: u64,
    physical: u64,
    length: u64,
    reserved: [u64; 2],
    flags: u32,
    more_reserved: [u32; 3],
}

/// Every extent of the file, in order. Not all file systems can list them.
pub fn of(file: &File) -> io::Result<Vec<Extent>> {
    let mut extents: Vec<Extent> = Vec::new();
    loop {
        let start = extents.last().map_or(0, |last| last.range.end);
        let mut request = Request {
            start,
            length: u64::MAX - start,
            flags: 0,
            found: 0,
            room: PER_CALL as u32,
            reserved: 0,
            extents: [Reply::default(); PER_CALL],
        };
        // SAFETY: the request has the kernel's layout, and room for as many replies as it says.
        unsafe { ioctl(file, Updater::<FIEMAP, _>::new(&mut request)) }?;
        let replies = request.extents.iter().take(request.found as usize);
        extents.extend(replies.map(|reply| Extent {
            range: reply.logical..reply.logical.saturating_add(reply.length),
            physical: (reply.flags & UNPLACED == 0).then_some(reply.physical),
            is_shared: reply.flags & SHARED != 0,
        }));
        if (request.found as usize) < PER_CALL {
            return Ok(extents);
        }
    }
}
