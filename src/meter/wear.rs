//! How often each line was written.

use crate::offset::{LINE_BYTES, Offset};
use crate::sync::Mutex;

const MAX_REGIONS: usize = 1024;

/// How the flushes of a [metered](crate::Options::meter) pool were spread over its lines, since it
/// was opened or [`Pool::reset_wear`](crate::Pool::reset_wear) was called.
///
/// These are the pool's addresses. Hardware that levels wear spreads them further.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wear {
    /// Lines that were flushed at least once.
    pub lines_written: u64,
    /// Flushes of all lines together.
    pub total_writes: u64,
    /// Flushes of the most worn line.
    pub max_writes: u64,
    /// The same among the lines that never held a log. A log's first line is often the most worn.
    pub max_node_writes: u64,
    /// Element `i` counts the lines flushed at least 2^`i` times and fewer than twice that.
    pub histogram: Vec<u64>,
    /// The flushes of the most worn line in each region of `region_bytes`, from the start of the
    /// pool to the last line written. There are at most 1,024.
    pub regions: Vec<u64>,
    /// The length of a region.
    pub region_bytes: u64,
}

/// A count for each line up to the last one written, which takes a sixteenth of the pool's size.
#[derive(Default)]
pub(crate) struct LineCounts(Mutex<Vec<Count>>);

/// Twice a line's flushes, plus one if any was for a log.
#[derive(Clone, Copy, Default)]
struct Count(u32);

impl Count {
    fn writes(&self) -> u64 {
        (self.0 / 2).into()
    }
}

impl LineCounts {
    pub fn add(&self, line: Offset, for_log: bool) {
        let (mut counts, index) = (self.0.lock(), (line.0 / LINE_BYTES) as usize);
        if counts.len() <= index {
            counts.resize(index + 1, Count::default());
        }
        let Count(count) = &mut counts[index];
        *count = count.checked_add(2).unwrap_or(*count) | u32::from(for_log);
    }

    pub fn reset(&self) {
        self.0.lock().clear();
    }

    pub fn summary(&self) -> Wear {
        let counts = self.0.lock();
        let region_lines = counts.len().div_ceil(MAX_REGIONS).next_power_of_two();
        let worst = |region: &[Count]| region.iter().map(Count::writes).max().unwrap_or(0);
        let nodes = counts.iter().filter(|count| count.0 % 2 == 0);
        let mut wear = Wear {
            max_writes: worst(&counts),
            max_node_writes: nodes.map(Count::writes).max().unwrap_or(0),
            regions: counts.chunks(region_lines).map(worst).collect(),
            region_bytes: region_lines as u64 * LINE_BYTES,
            ..Wear::default()
        };
        wear.histogram = vec![0; (u64::BITS - wear.max_writes.leading_zeros()) as usize];
        for count in counts.iter().map(Count::writes).filter(|&count| count != 0) {
            wear.lines_written += 1;
            wear.total_writes += count;
            wear.histogram[count.ilog2() as usize] += 1;
        }
        wear
    }
}
