//! The free space that a lane keeps, so that its writer seldom needs the shared set.

use std::ops::Range;

use super::extents::Extents;
use super::{BLOCK_ALIGN, NODE_ALIGN};

const RUNS: usize = (NODE_ALIGN / BLOCK_ALIGN).ilog2() as usize + 1;

pub(super) fn run_for(align: u64) -> usize {
    (align / BLOCK_ALIGN).trailing_zeros() as usize
}

/// The free space of one lane.
#[derive(Default)]
pub(super) struct LaneCache {
    /// What is left of the last range taken for each alignment.
    pub runs: [Range<u64>; RUNS],
    /// What the last commit had set aside and did not use, for the next.
    pub spare: Range<u64>,
    /// Freed blocks by length, for the overwrite that frees as much as it allocates.
    freed: Vec<Vec<u64>>,
    pub freed_bytes: u64,
}

impl LaneCache {
    pub fn take(&mut self, bytes: u64, align: u64) -> Option<u64> {
        if let Some(at) = self
            .freed
            .get_mut((bytes / BLOCK_ALIGN) as usize)
            .and_then(|blocks| blocks.pop_if(|at| *at & (align - 1) == 0))
        {
            self.freed_bytes -= bytes;
            return Some(at);
        }
        let run = &mut self.runs[run_for(align)];
        (run.end - run.start >= bytes).then(|| {
            run.start += bytes;
            run.start - bytes
        })
    }

    pub fn keep(&mut self, at: u64, bytes: u64) {
        let class = (bytes / BLOCK_ALIGN) as usize;
        if self.freed.len() <= class {
            self.freed.resize_with(class + 1, Vec::new);
        }
        self.freed[class].push(at);
        self.freed_bytes += bytes;
    }

    pub fn return_freed(&mut self, free: &mut Extents) {
        for (class, blocks) in (0..).zip(&mut self.freed) {
            blocks
                .drain(..)
                .for_each(|at| free.insert(at..at + class * BLOCK_ALIGN));
        }
        self.freed_bytes = 0;
    }

    pub fn bytes(&self) -> u64 {
        self.freed_bytes
            + self
                .runs
                .iter()
                .chain([&self.spare])
                .map(|run| run.end - run.start)
                .sum::<u64>()
    }
}
