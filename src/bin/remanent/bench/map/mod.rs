//! Jobs on a map: a load, a mix of operations, and a reopening.
//!
//! Work is done in rounds. The `MapModel` draws a round's operations, the threads run them against
//! the clock and keep the answers, and the `MapModel` then checks each answer. Only the middle step is
//! timed. The sequence of operations depends on the seed alone, not on rounds or threads.

mod assignment;
mod driver;
mod keys;
mod model;
mod operation;
mod requests;
mod spec;
mod subject;
#[cfg(test)]
mod tests;
mod trace;
mod values;
mod verify;

pub use driver::MapDriver;
pub use operation::Operation;
pub use spec::{Limit, MapSpec};
pub use subject::open;

use super::machine;
use super::results::Measured;
use super::target::{Benchmark, Target};
use crate::failure::Outcome;

impl MapSpec {
    /// The budget belongs to the process, so each run sets its own.
    pub fn set_view_budget(&self) {
        let mappings = machine::mapping_limit() as f64 * self.view_budget;
        remanent::set_view_budget(mappings as usize);
    }
}

impl Benchmark for MapSpec {
    fn measure(&self, target: &Target) -> Outcome<Measured> {
        let spec = self.with_trace()?;
        let (mut ramp, mut run) = (spec.ramp, spec.run);
        spec.set_view_budget();
        target.passes(|bed| {
            let mut pool = bed.open()?;
            let mut map = open(&pool, &spec)?;
            let mut driver = MapDriver::new(&spec, bed.pass)?;
            let mut phases = Vec::new();
            if spec.records > 0 {
                phases.push(bed.phase("load", &pool, || driver.load(&*map))?);
            }
            if spec.reopens {
                drop((map, pool));
                (pool, map, _) = bed.reopen(|pool| open(pool, &spec))?;
            }
            if run.operations > 0 {
                // The next pass repeats as many operations as this one has time for.
                ramp = Limit::operations(driver.run(&*map, ramp)?.0);
                let phase = bed.phase("run", &pool, || driver.run(&*map, run))?;
                run = Limit::operations(phase.operations);
                phases.push(phase);
            }
            drop((map, pool));
            let (pool, map, reopen) = bed.reopen(|pool| open(pool, &spec))?;
            driver.audit(&*map)?;
            Ok(Measured {
                pool: pool.info(),
                phases,
                reopen,
            })
        })
    }
}
