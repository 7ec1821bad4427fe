//! What a run found. The table, the JSON and the page are all made from this.

use std::time::Duration;

use remanent::Info;
use remanent::meter::{Meter, Technology, Wear};

use super::clock::Timing;
use super::job::JobSettings;

/// One point of a job's sweep.
pub struct RunResult {
    pub settings: JobSettings,
    /// The directory, file or device.
    pub place: String,
    pub measured: Measured,
}

pub struct Measured {
    /// The pool at the end, for the medium obtained.
    pub pool: Info,
    pub phases: Vec<PhaseResult>,
    pub reopen: Option<Duration>,
}

#[derive(Default)]
pub struct PhaseResult {
    pub name: &'static str,
    pub operations: u64,
    /// From the timed pass.
    pub timing: Option<Timing>,
    /// From the metered pass.
    pub writes: Option<Writes>,
    pub space: Space,
    /// What the index says of itself at the end.
    pub note: Option<String>,
    /// What only this kind of job measures, by its name in the JSON.
    pub figures: Vec<(&'static str, f64)>,
    pub convergence: Convergence,
}

/// The state of an adaptive index after its queries.
#[derive(Default)]
pub struct Convergence {
    pub queries: u64,
    /// Evenly spaced from the first query, and then the last one.
    pub points: Vec<ConvergencePoint>,
}

pub struct ConvergencePoint {
    /// From 1.
    pub query: u64,
    pub merged: f64,
    pub took: Duration,
}

impl Convergence {
    const MAX_POINTS: u64 = 512;

    pub fn push(&mut self, merged: f64, took: Duration) {
        self.queries += 1;
        let spacing = self.queries.div_ceil(Self::MAX_POINTS).next_power_of_two();
        self.points
            .retain(|point| (point.query - 1).is_multiple_of(spacing));
        self.points.push(ConvergencePoint {
            query: self.queries,
            merged,
            took,
        });
    }
}

pub struct Writes {
    pub meter: Meter,
    pub wear: Wear,
    /// That of the medium, if it emulates one.
    pub technology: Option<Technology>,
}

/// At the end of a phase.
#[derive(Clone, Copy, Default)]
pub struct Space {
    pub used_bytes: u64,
    pub dram_bytes: u64,
    pub entries: u64,
    pub nodes: u64,
    pub capacity: u64,
}

impl Space {
    pub fn of(pool: &Info) -> Self {
        let sum = |field: fn(&remanent::IndexInfo) -> u64| pool.indexes.iter().map(field).sum();
        Self {
            used_bytes: pool.used_bytes,
            dram_bytes: pool.dram_bytes,
            entries: sum(|index| index.entries),
            nodes: sum(|index| index.nodes),
            capacity: sum(|index| index.capacity),
        }
    }
}

impl Measured {
    /// Adds what the metered pass found to what the timed one did.
    pub fn join(mut self, metered: Self) -> Self {
        for (phase, metered) in self.phases.iter_mut().zip(metered.phases) {
            phase.writes = metered.writes;
        }
        self
    }
}

impl PhaseResult {
    pub fn per_second(&self) -> Option<f64> {
        let seconds = self.timing.as_ref()?.elapsed.as_secs_f64();
        (seconds > 0.0 && self.operations > 0).then(|| self.operations as f64 / seconds)
    }

    pub fn per_operation(&self, count: fn(&Meter) -> u64) -> Option<f64> {
        Some(count(&self.writes.as_ref()?.meter) as f64 / self.operations.max(1) as f64)
    }
}

/// The names of the phases that any of `runs` has, in their order.
pub fn phase_names(runs: &[RunResult]) -> Vec<&'static str> {
    let mut names = Vec::new();
    for run in runs {
        // A phase that the runs so far have lacked goes right after the one that it follows.
        let mut next = 0;
        for phase in &run.measured.phases {
            let known = names.iter().position(|name| *name == phase.name);
            if known.is_none() {
                names.insert(next, phase.name);
            }
            next = known.unwrap_or(next) + 1;
        }
    }
    names
}

/// The runs that have a phase of this name, each with that phase.
pub fn with_phase<'a>(runs: &'a [RunResult], name: &str) -> Vec<(&'a RunResult, &'a PhaseResult)> {
    let phase = |run: &'a RunResult| run.measured.phases.iter().find(|phase| phase.name == name);
    runs.iter()
        .filter_map(|run| Some((run, phase(run)?)))
        .collect()
}
