//! Jobs on a map: a load, a mix of operations, and a reopening.
//!
//! Work is done in rounds. The `Model` draws a round's operations, the threads run them against
//! the clock and keep the answers, and the `Model` then checks each answer. Only the middle step is
//! timed. The sequence of operations depends on the seed alone, not on rounds or threads.

mod keys;
mod lane;
mod model;
mod requests;
mod session;
mod spec;
mod subject;
#[cfg(test)]
mod tests;
mod trace;
mod values;
mod verify;

pub use lane::Operation;
pub use session::{Limit, Session};
pub use spec::Spec;
pub use subject::open;

use super::Workload;
use super::results::Measured;
use super::target::Target;
use crate::failure::Outcome;

impl Workload for Spec {
    fn measure(&self, target: &Target) -> Outcome<Measured> {
        let spec = self.with_trace()?;
        let (mut ramp, mut run) = (spec.ramp, spec.run);
        target.passes(|bed| {
            let pool = bed.open()?;
            let map = open(&pool, &spec)?;
            let mut session = Session::new(&spec, bed.pass)?;
            let mut phases = Vec::new();
            if spec.records > 0 {
                phases.push(bed.phase("load", &pool, || session.load(&*map))?);
            }
            if run.operations > 0 {
                // The next pass repeats as many operations as this one has time for.
                ramp = Limit::operations(session.run(&*map, ramp)?.0);
                let phase = bed.phase("run", &pool, || session.run(&*map, run))?;
                run = Limit::operations(phase.operations);
                phases.push(phase);
            }
            drop((map, pool));
            let (pool, map, reopen) = bed.reopen(|pool| open(pool, &spec))?;
            session.audit(&*map)?;
            Ok(Measured {
                pool: pool.info(),
                phases,
                reopen,
            })
        })
    }
}
