//! The job runner.
//!
//! A file is read into one `JobSettings` for each point of each job's sweep. Every point becomes a
//! `RunPlan` before the first one runs, so a mistake costs no time. A plan makes up to two passes over
//! the same seeded operations, each in a new pool: one timed and one metered.

mod adaptive;
pub mod cleanup;
mod clock;
mod delay;
mod digest;
mod elf;
pub mod job;
mod machine;
mod map;
mod random;
pub mod render;
mod report_file;
mod results;
mod target;

use job::{JobKind, JobSettings};
pub use machine::Machine;
pub use report_file::ReportFile;
use results::RunResult;
use target::{Benchmark, Target};

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};

/// One point of a job's sweep, checked and ready to run.
pub struct RunPlan {
    settings: JobSettings,
    target: Target,
    workload: Box<dyn Benchmark>,
}

impl RunPlan {
    pub fn new(settings: &JobSettings, force: bool) -> Outcome<Self> {
        let workload: Box<dyn Benchmark> = match settings.kind {
            JobKind::Map => Box::new(map::MapSpec::new(settings)?),
            JobKind::Elf => Box::new(elf::ElfSpec::new(settings)?),
            JobKind::Adaptive => Box::new(adaptive::AdaptiveSpec::new(settings)?),
            JobKind::Delay => Box::new(delay::DelaySpec::new(settings)?),
        };
        Ok(Self {
            target: Target::new(settings, force)?,
            settings: settings.clone(),
            workload,
        })
    }

    pub fn job(&self) -> &str {
        &self.settings.job
    }

    pub fn run(&self) -> Outcome<RunResult> {
        let measured = self.workload.measure(&self.target).map_err(|cause| {
            let name = format!("{} {}", excerpt(self.job()), self.settings.label());
            Failure::new(format_args!("job {}: {cause}", name.trim_end()))
        })?;
        Ok(RunResult {
            settings: self.settings.clone(),
            place: self.target.place().display().to_string(),
            measured,
        })
    }
}
