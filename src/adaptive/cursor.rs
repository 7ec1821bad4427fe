//! A query of bytes. It fetches a bounded part at a time, and holds no lock in between.

use super::entries::EntryBuffer;
use super::index::AdaptiveIndex;
use super::merge::Gathered;
use super::point::{Point, PointRange};
use crate::error::{Error, Result};

/// The weight of a query's first step. Each step doubles it, so a query that is dropped early has
/// done little.
const FIRST_STEP_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Reads, and writes nothing.
    Peek,
    /// Reads, and merges for as long as the pool allows it.
    Query,
    /// Merges, and reads nothing.
    Merge,
}

pub(super) struct Cursor {
    /// What has not been fetched.
    rest: PointRange,
    mode: Mode,
    budget: usize,
    pub entries: EntryBuffer,
}

impl Cursor {
    pub fn new(core: &AdaptiveIndex, rest: PointRange, mode: Mode) -> Self {
        let budget = FIRST_STEP_BYTES.min(core.descriptor.step_bytes());
        Self {
            rest,
            mode,
            budget,
            entries: EntryBuffer::new(core.shape),
        }
    }

    /// Where the next fetch begins.
    pub fn position(&self) -> &Point {
        &self.rest.start
    }

    /// Replaces `entries` by the next ones, and says whether there were any. After an error there
    /// are none.
    pub fn fetch(&mut self, core: &AdaptiveIndex) -> Result<bool> {
        self.entries.clear();
        while self.entries.is_empty() && !self.rest.is_empty() {
            self.step(core).inspect_err(|_| {
                self.rest = PointRange::default();
                self.entries.clear();
            })?;
        }
        Ok(!self.entries.is_empty())
    }

    fn step(&mut self, core: &AdaptiveIndex) -> Result<()> {
        let state = core.read()?;
        let (is_merged, end) = state.region(&self.rest.start);
        let mut part = self.rest.start.clone()..(&end).min(&self.rest.end).clone();
        if !is_merged {
            let (budget, version) = (self.budget, state.version);
            self.budget = (2 * budget).min(core.descriptor.step_bytes());
            let sources = core.gather(&state, &mut part, budget, &mut self.entries)?;
            if self.mode != Mode::Peek && !self.entries.is_empty() {
                drop(state);
                return self.merge(
                    core,
                    Gathered {
                        part,
                        sources,
                        budget,
                        version,
                    },
                );
            }
        } else if self.mode != Mode::Merge {
            core.read_pages(&mut part, &end, &mut self.entries)?;
        }
        let is_empty_gap = !is_merged && self.entries.is_empty();
        if self.mode != Mode::Merge {
            core.add_inserted(&mut part, &mut self.entries)?;
        }
        if part.is_empty() {
            return Err(core.damage("the entries are out of order"));
        }
        let lsn = state.lsn;
        drop(state);
        self.rest.start = part.end.clone();
        if is_empty_gap {
            core.close_gap(part);
        }
        core.wait_durable(lsn)
    }

    /// Moves what was gathered, for the next step to read.
    fn merge(&mut self, core: &AdaptiveIndex, gathered: Gathered) -> Result<()> {
        let outcome = core.merge(gathered, &mut self.entries);
        self.entries.clear();
        match outcome {
            Err(
                Error::Full { .. }
                | Error::ReadOnly { .. }
                | Error::Poisoned { .. }
                | Error::TooLarge { .. },
            ) if self.mode == Mode::Query => {
                self.mode = Mode::Peek;
                Ok(())
            }
            outcome => outcome,
        }
    }
}
