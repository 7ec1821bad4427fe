//! A scan of columns that are as narrow as their values allow, in the widest vectors of the CPU.

use std::ops::RangeInclusive;

use multiversion::multiversion;
use wide::i8x16;

/// The flags of this many rows stay in the first cache while each column narrows them.
const BLOCK_ROWS: usize = 4096;

/// Values less the column's least.
enum Values {
    Bytes(Vec<u8>),
    Halves(Vec<u16>),
}

pub struct NarrowColumn {
    least: i64,
    values: Values,
}

impl NarrowColumn {
    /// `None` if there are no values, or they span more than 16 bits.
    pub fn new(values: impl Iterator<Item = i64> + Clone) -> Option<Self> {
        let least = values.clone().min()?;
        let bytes = values.clone().map(|it| u8::try_from(it - least).ok());
        let values = match bytes.collect() {
            Some(bytes) => Values::Bytes(bytes),
            None => Values::Halves(
                values
                    .map(|it| u16::try_from(it - least).ok())
                    .collect::<Option<_>>()?,
            ),
        };
        Some(Self { least, values })
    }
}

pub type Filter<'a> = (&'a NarrowColumn, RangeInclusive<i64>);

/// Sets each flag to -1 if the row passes every filter, and else to 0.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn flag(filters: &[Filter], first: usize, flags: &mut [i8]) {
    macro_rules! narrow {
        ($values:expr, $int:ty, $low:expr, $high:expr, $is_first:expr) => {{
            let (low, high) = ($low.max(0), $high.min(<$int>::MAX.into()));
            if low > high {
                return flags.fill(0);
            }
            let (low, span) = (low as $int, (high - low) as $int);
            let passes = |value: $int| -i8::from(value.wrapping_sub(low) <= span);
            let rows = flags.iter_mut().zip(&$values[first..]);
            if $is_first {
                for (flag, &value) in rows {
                    *flag = passes(value);
                }
            } else {
                for (flag, &value) in rows {
                    *flag &= passes(value);
                }
            }
        }};
    }
    for (nth, (column, range)) in filters.iter().enumerate() {
        let (low, high) = (range.start() - column.least, range.end() - column.least);
        match &column.values {
            Values::Bytes(values) => narrow!(values, u8, low, high, nth == 0),
            Values::Halves(values) => narrow!(values, u16, low, high, nth == 0),
        }
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn count_flags(flags: &[i8; BLOCK_ROWS]) -> u64 {
    // No lane can count past 64.
    let mut lanes = [0_i8; 64];
    for group in flags.as_chunks::<64>().0 {
        for (lane, flag) in lanes.iter_mut().zip(group) {
            *lane = lane.wrapping_sub(*flag);
        }
    }
    lanes.iter().map(|&lane| lane as u64).sum()
}

fn each_block(rows: usize, filters: &[Filter], mut visit: impl FnMut(usize, &[i8; BLOCK_ROWS])) {
    #[repr(align(64))]
    struct Flags([i8; BLOCK_ROWS]);
    let Flags(flags) = &mut Flags([0; BLOCK_ROWS]);
    for first in (0..rows).step_by(BLOCK_ROWS) {
        let (used, spare) = flags.split_at_mut(BLOCK_ROWS.min(rows - first));
        flag(filters, first, used);
        spare.fill(0);
        visit(first, flags);
    }
}

pub fn count(rows: usize, filters: &[Filter]) -> u64 {
    let mut count = 0;
    each_block(rows, filters, |_, flags| count += count_flags(flags));
    count
}

/// Lists the flagged rows of a block whose first has the id `first_id`, and counts them.
#[multiversion(targets("x86_64+avx2+bmi1+popcnt"))]
fn list_flags(flags: &[i8; BLOCK_ROWS], first_id: u32, found: &mut [u32; BLOCK_ROWS + 4]) -> usize {
    let mut count = 0;
    for (group, id) in flags
        .as_chunks::<64>()
        .0
        .iter()
        .zip((first_id..).step_by(64))
    {
        let parts = group.as_chunks::<16>().0.iter().rev();
        let mut bits = parts.fold(0, |bits, part| {
            bits << 16 | u64::from(i8x16::from_array(*part).to_bitmask())
        });
        // Four at a time, needed or not, so that a sparse answer costs no mispredictions.
        let end = count + bits.count_ones() as usize;
        loop {
            for slot in &mut found[count..count + 4] {
                *slot = id + bits.trailing_zeros();
                bits &= bits.wrapping_sub(1);
            }
            count += 4;
            if bits == 0 {
                break;
            }
        }
        count = end;
    }
    count
}

/// Appends the numbers of the rows, which count from 1.
pub fn ids(rows: usize, filters: &[Filter], out: &mut Vec<u32>) {
    let mut found = [0; BLOCK_ROWS + 4];
    each_block(rows, filters, |first, flags| {
        let count = list_flags(flags, first as u32 + 1, &mut found);
        out.extend_from_slice(&found[..count]);
    });
}
