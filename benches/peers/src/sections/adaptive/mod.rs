//! Adaptive merging: the first answer, convergence, and merging beside updates.

mod converge;
mod first;
mod table;
mod updates;

use anyhow::Result;
use remanent::{Adaptive, AdaptiveOptions, Meter, Pool};
use tempfile::TempDir;

use crate::args::Args;
use crate::stores::EMULATED;
use crate::timing::nanoseconds;
use table::Table;

const BUFFER_BYTES: usize = 32 << 20;
/// The paper's prices for a line of phase-change memory.
const PCM_READ_NS: u64 = 50;
const PCM_WRITE_NS: u64 = 1000;

pub fn run(args: &Args) -> Result<()> {
    // First, because heap that the others have freed would hide its growth in RSS.
    converge::run(args)?;
    first::run(args)?;
    updates::run(args)
}

/// The paper's three methods, the default, and PAM's journal over each engine that was asked for.
fn methods(args: &Args) -> Vec<(String, AdaptiveOptions)> {
    let mut methods = vec![
        ("AM".into(), AdaptiveOptions::am()),
        ("eAM".into(), AdaptiveOptions::eam()),
        ("PAM".into(), AdaptiveOptions::pam()),
        ("Default".into(), AdaptiveOptions::default()),
    ];
    methods.extend(args.merge_engines().iter().map(|engine| {
        (
            format!("PAM on {engine}"),
            AdaptiveOptions::pam().engine(engine.clone()),
        )
    }));
    methods
}

/// A pool on tmpfs. The meter slows it, so work is timed in one pool and counted in another.
struct Site {
    pool: Pool,
    _scratch: TempDir,
}

impl Site {
    fn new(args: &Args, metered: bool) -> Result<Self> {
        let scratch = args.memory_scratch()?;
        let options = Pool::options().medium(EMULATED).meter(metered);
        Ok(Self {
            pool: options.create(scratch.path().join("pool"))?,
            _scratch: scratch,
        })
    }

    fn create(&self, table: &Table, options: &AdaptiveOptions) -> Result<Adaptive<u64>> {
        let options = options.clone().buffer_bytes(BUFFER_BYTES);
        Ok(self
            .pool
            .create_adaptive("index", options, table.entries())?)
    }

    fn measure<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<(T, Cost)> {
        let (before, mut result) = (self.pool.meter(), None);
        let ns = nanoseconds(|| work().map(|value| result = Some(value)))?;
        let cost = Cost {
            seconds: ns / 1e9,
            meter: self.pool.meter().since(&before),
        };
        Ok((result.expect("the work succeeded"), cost))
    }
}

struct Cost {
    seconds: f64,
    meter: Meter,
}

impl Cost {
    const COLUMNS: [&str; 5] = [
        "Time, s",
        "Lines flushed",
        "Fences",
        "Bytes changed",
        "At the paper's prices, s",
    ];

    /// The time of one run beside the counts of another.
    fn cells(timed: &Self, metered: &Self) -> [String; 5] {
        let meter = &metered.meter;
        let modelled_ns = meter.lines_read * PCM_READ_NS + meter.lines_flushed * PCM_WRITE_NS;
        [
            format!("{:.2}", timed.seconds),
            meter.lines_flushed.to_string(),
            meter.fences.to_string(),
            meter.bytes_changed.to_string(),
            format!("{:.2}", modelled_ns as f64 / 1e9),
        ]
    }
}
