//! The media errors that the kernel knows of, as byte ranges of one device.

use std::fs;
use std::ops::Range;
use std::path::Path;

use super::Sysfs;
use super::attribute::{address, number};
use super::topology::Device;

/// The unit of the kernel's lists and of partition bounds, whatever the device's own sector size.
const SECTOR_BYTES: u64 = 512;
/// The kernel silently cuts a list off at one byte short of a page.
const CUT_OFF_BYTES: usize = 4095;

/// The known bad blocks of a device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BadBlocks {
    /// Byte ranges from the start of the device, sorted and merged. Empty if none are known.
    Listed(Vec<Range<u64>>),
    /// There are some, but where cannot be told: the device is stacked on others, its address may
    /// not be read, or the kernel's list is cut off.
    Unplaced,
}

impl Sysfs {
    /// The bad blocks of the persistent memory behind a device.
    pub fn bad_blocks(&self, class: &str, numbers: (u32, u32)) -> BadBlocks {
        let Some(device) = self.device(class, numbers) else {
            return BadBlocks::Listed(Vec::new());
        };
        let mut ranges = Vec::new();
        for member in device.members() {
            match of_member(&member, class) {
                Some(found) if found.is_empty() => {}
                Some(found) if member == device => ranges = found,
                _ => return BadBlocks::Unplaced,
            }
        }
        BadBlocks::Listed(merged(ranges))
    }
}

/// The bad bytes of a device that is not stacked, or `None` if they cannot be placed.
fn of_member(member: &Device, class: &str) -> Option<Vec<Range<u64>>> {
    let Some(region) = member.region() else {
        return Some(Vec::new());
    };
    if class == "char" {
        within(list(region)?, || dax_bounds(member.path(), region))
    } else if let Some(disk) = member.whole_disk() {
        within(list(disk)?, || partition_bounds(member.path()))
    } else {
        list(member.path())
    }
}

/// The byte ranges that a region or disk lists, or `None` if the list may be incomplete.
fn list(owner: &Path) -> Option<Vec<Range<u64>>> {
    let bytes = fs::read(owner.join("badblocks")).unwrap_or_default();
    let ranges: Vec<_> = String::from_utf8_lossy(&bytes)
        .lines()
        .filter_map(|line| {
            let (start, count) = line.trim().split_once(' ')?;
            sectors(start.parse().ok()?, count.parse().ok()?)
        })
        .filter(|range| !range.is_empty())
        .collect();
    (ranges.is_empty() || bytes.len() < CUT_OFF_BYTES).then_some(ranges)
}

fn sectors(start: u64, count: u64) -> Option<Range<u64>> {
    Some(start.checked_mul(SECTOR_BYTES)?..start.checked_add(count)?.checked_mul(SECTOR_BYTES)?)
}

/// The bytes of its disk that a partition covers.
fn partition_bounds(partition: &Path) -> Option<Range<u64>> {
    sectors(
        number(&partition.join("start"))?,
        number(&partition.join("size"))?,
    )
}

/// The bytes of its region that a DAX device covers.
fn dax_bounds(device: &Path, region: &Path) -> Option<Range<u64>> {
    // Old kernels give the address only with the parent device. The namespace's is of no use: it
    // is that of the metadata before the data.
    let start = ["resource", "../resource", "device/resource"]
        .iter()
        .find_map(|name| address(&device.join(name)))?
        .checked_sub(address(&region.join("resource"))?)?;
    Some(start..start.checked_add(number(&device.join("size"))?)?)
}

/// The parts of `ranges` inside some bounds, counted from their start. The bounds, which may need
/// root to read, are asked for only if there is something to place.
fn within(
    ranges: Vec<Range<u64>>,
    bounds: impl FnOnce() -> Option<Range<u64>>,
) -> Option<Vec<Range<u64>>> {
    if ranges.is_empty() {
        return Some(ranges);
    }
    let Range { start, end } = bounds()?;
    let place = |offset: u64| offset.clamp(start, end) - start;
    let placed = (ranges.iter()).map(|range| place(range.start)..place(range.end));
    Some(placed.filter(|range| !range.is_empty()).collect())
}

fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    ranges
}
