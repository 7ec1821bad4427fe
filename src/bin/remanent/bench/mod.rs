//! The job runner.
//!
//! A file is read into one `Settings` for each point of each job's sweep. Every point becomes a
//! `Plan` before the first one runs, so a mistake costs no time. A plan makes up to two passes over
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

use job::{Kind, Settings};
pub use machine::Machine;
pub use report_file::ReportFile;
use results::{Measured, Run};
use target::Target;

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};

/// What a kind of job does.
trait Workload {
    fn measure(&self, target: &Target) -> Outcome<Measured>;
}

/// One point of a job's sweep, checked and ready to run.
pub struct Plan {
    settings: Settings,
    target: Target,
    workload: Box<dyn Workload>,
}

impl Plan {
    pub fn new(settings: &Settings, force: bool) -> Outcome<Self> {
        let workload: Box<dyn Workload> = match settings.kind {
            Kind::Map => Box::new(map::Spec::new(settings)?),
            Kind::Elf => Box::new(elf::Spec::new(settings)?),
            Kind::Adaptive => Box::new(adaptive::Spec::new(settings)?),
            Kind::Delay => Box::new(delay::Spec::new(settings)?),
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

    pub fn run(&self) -> Outcome<Run> {
        let measured = self.workload.measure(&self.target).map_err(|cause| {
            let name = format!("{} {}", excerpt(self.job()), self.settings.label());
            Failure::new(format_args!("job {}: {cause}", name.trim_end()))
        })?;
        Ok(Run {
            settings: self.settings.clone(),
            place: self.target.place().display().to_string(),
            measured,
        })
    }
}
