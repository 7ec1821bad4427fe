//! The pages of a file that lie on bad blocks of persistent memory. Touching one is `SIGBUS`.

use std::ops::Range;
use std::os::unix::fs::FileExt;

use remanent_sys::extents::{self, Extent};
use remanent_sys::sysfs::BadBlocks;

use super::LockedFile;
use crate::offset::PAGE_BYTES;

const PROBE_BYTES: u64 = 1 << 20;

/// The kernel gives up on the whole page around a bad block.
pub(super) fn whole_pages(range: Range<u64>) -> Range<u64> {
    range.start / PAGE_BYTES * PAGE_BYTES..range.end.next_multiple_of(PAGE_BYTES)
}

/// The bad pages of a file of `len` bytes, given the bad blocks of its file system's device.
pub(super) fn in_file(locked: &LockedFile, len: u64, of_device: BadBlocks) -> Vec<Range<u64>> {
    let file = &locked.file;
    let placed = match of_device {
        BadBlocks::Listed(bad) if bad.is_empty() => return bad,
        BadBlocks::Listed(bad) => extents::of(file).ok().map(|it| in_extents(&it, &bad)),
        BadBlocks::Unplaced => None,
    };
    let probe = |bytes: &mut [u8], at| {
        file.read_exact_at(bytes, at)?;
        // Space that was never written reads as zeroes without a look at the device, until it is.
        let page = |index| at + index as u64 * PAGE_BYTES;
        for (index, bytes) in bytes.chunks_mut(PAGE_BYTES as usize).enumerate() {
            if locked.writable && bytes.iter().all(|&byte| byte == 0) {
                file.write_all_at(bytes, page(index))?;
                file.read_exact_at(bytes, page(index))?;
            }
        }
        std::io::Result::Ok(())
    };
    placed.unwrap_or_else(|| unreadable(len, |bytes, at| probe(bytes, at).is_ok()))
}

fn in_extents(extents: &[Extent], bad: &[Range<u64>]) -> Vec<Range<u64>> {
    let overlap = |extent: &Extent, bad: &Range<u64>| {
        let (first, Range { start, end }) = (extent.physical?, extent.range.clone());
        let place = |physical: u64| (start + physical.saturating_sub(first)).min(end);
        Some(place(bad.start)..place(bad.end)).filter(|range| !range.is_empty())
    };
    let pairs = (extents.iter()).flat_map(|extent| bad.iter().map(move |bad| (extent, bad)));
    let overlaps = pairs.filter_map(|(extent, bad)| overlap(extent, bad));
    overlaps.map(whole_pages).collect()
}

/// Unlike a load, a `read` of a bad block only fails.
fn unreadable(len: u64, read: impl Fn(&mut [u8], u64) -> bool) -> Vec<Range<u64>> {
    let pieces = |range: Range<u64>, bytes: u64| {
        (range.clone().step_by(bytes as usize)).map(move |at| at..range.end.min(at + bytes))
    };
    let fails = |piece: &Range<u64>| {
        !read(
            &mut vec![0; (piece.end - piece.start) as usize],
            piece.start,
        )
    };
    let suspects = pieces(0..len, PROBE_BYTES).filter(fails);
    let pages = suspects.flat_map(|piece| pieces(piece, PAGE_BYTES));
    pages.filter(fails).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_sectors_are_found_in_the_file_by_its_extents_or_by_reading() {
        let extent = |range, physical| Extent {
            range,
            physical,
            is_shared: false,
        };
        let extents = [
            extent(0..8192, Some(1 << 20)),
            extent(8192..16384, None),
            extent(16384..32768, Some(65536)),
        ];
        let bad = [0..512, 65536 + 4608..65536 + 5120, 1_048_064..1_049_088];
        assert_eq!(in_extents(&extents, &bad), [0..4096, 20480..24576]);

        let read = |bytes: &mut [u8], at: u64| {
            ![5000, 3 << 20]
                .iter()
                .any(|bad| (at..at + bytes.len() as u64).contains(bad))
        };
        assert_eq!(
            unreadable((3 << 20) + 100, read),
            [4096..8192, 3 << 20..(3 << 20) + 100]
        );
    }
}
