//! `crashtest`: runs the crash simulator.

use std::num::NonZeroUsize;

use remanent::Engine;
use remanent::crash::CrashTest;

use crate::failure::{Failure, Outcome};
use crate::{output, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The engine to test [default: hybrid]
    #[arg(long)]
    engine: Option<Engine>,
    /// The same seed gives the same test
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// Operations on each kind of simulated hardware
    #[arg(long, value_name = "N", default_value = "200")]
    ops: NonZeroUsize,
}

pub fn run(args: &Args) -> Outcome {
    let test = CrashTest::new()
        .engine(args.engine.clone().unwrap_or_default())
        .seed(args.seed)
        .ops(args.ops.get());
    match progress::during("crashing", || test.run()) {
        Ok(report) => output::line(report),
        Err(failure) => {
            // The cause is the first line. The rest says how to replay it.
            let text = failure.to_string();
            let mut lines = text.lines();
            let cause = Failure::new(lines.next().unwrap_or_default());
            // A closed stdout must not turn the failure into a success.
            let _ = lines.try_for_each(output::line);
            Err(cause)
        }
    }
}
