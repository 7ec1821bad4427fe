//! The demo's child process, and the parent's handle on it.
//!
//! The child inserts without end and prints a report after each thousand acknowledged keys. If the
//! parent dies first, the next report finds a closed pipe and the child ends too.

use std::env;
use std::io::{self, BufRead, BufReader, Lines};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use remanent::{Map, Medium, Pool};

use crate::failure::{Failure, Outcome};
use crate::output;

pub const VERB: &str = "demo-writer";
pub const MAP: &str = "demo";
const KEYS_PER_REPORT: u64 = 1000;

#[derive(clap::Args)]
pub struct Args {
    pool: PathBuf,
}

/// Totals since the child started.
#[derive(Clone, Copy)]
pub struct WriterTotals {
    pub keys: u64,
    pub elapsed_ns: u64,
    pub lines_flushed: u64,
    pub fences: u64,
}

/// Scatters the numbers. Each step can be undone, so no two give the same key.
pub fn key_of(nth: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = nth.wrapping_mul(ODD);
    (mixed ^ (mixed >> 32)).wrapping_mul(ODD)
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let pool = Pool::options()
        .medium(medium)
        .meter(true)
        .open(&args.pool)?;
    let map: Map<u64, u64> = pool.map(MAP)?;
    let start = Instant::now();
    let mut keys = 0;
    loop {
        map.insert(&key_of(keys), &keys)?;
        keys += 1;
        if keys % KEYS_PER_REPORT == 0 {
            let (elapsed_ns, meter) = (start.elapsed().as_nanos(), pool.meter());
            let (lines, fences) = (meter.lines_flushed, meter.fences);
            output::line(format_args!("{keys} {elapsed_ns} {lines} {fences}"))?;
        }
    }
}

/// Kills the child when dropped.
pub struct WriterProcess {
    child: Child,
    reports: Lines<BufReader<ChildStdout>>,
}

impl WriterProcess {
    pub fn start(pool: &Path, medium: Medium) -> Outcome<Self> {
        let mut child = Command::new(env::current_exe().map_err(failure)?)
            .args([VERB, "--medium", &medium.to_string(), "--"])
            .arg(pool)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(failure)?;
        let stdout = child.stdout.take().ok_or_else(|| failure("no pipe"))?;
        let reports = BufReader::new(stdout).lines();
        Ok(Self { child, reports })
    }

    pub fn next_report(&mut self) -> Outcome<WriterTotals> {
        if let Some(report) = self.read_report() {
            return Ok(report);
        }
        self.kill()?;
        let said = self.child.stderr.take().map(io::read_to_string);
        Err(match said {
            Some(Ok(cause)) if !cause.is_empty() => {
                failure(cause.trim().trim_start_matches("remanent: "))
            }
            _ => failure("it ended early"),
        })
    }

    /// Sends SIGKILL. Returns the last report that had not been read, if any.
    pub fn kill(&mut self) -> Outcome<Option<WriterTotals>> {
        self.child.kill().map_err(failure)?;
        self.child.wait().map_err(failure)?;
        Ok(std::iter::from_fn(|| self.read_report()).last())
    }

    fn read_report(&mut self) -> Option<WriterTotals> {
        let line = self.reports.next()?.ok()?;
        let mut numbers = line.split(' ').map_while(|number| number.parse().ok());
        Some(WriterTotals {
            keys: numbers.next()?,
            elapsed_ns: numbers.next()?,
            lines_flushed: numbers.next()?,
            fences: numbers.next()?,
        })
    }
}

impl Drop for WriterProcess {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}

fn failure(cause: impl std::fmt::Display) -> Failure {
    Failure::new(format_args!("the demo's writer failed: {cause}"))
}
