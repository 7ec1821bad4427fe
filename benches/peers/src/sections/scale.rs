//! The slowest inserts, and how the time of each operation grows with the map.

use std::time::Instant;

use anyhow::Result;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, Ours, Scanning, Store};
use crate::timing::nanoseconds;
use crate::workload::{self, Scan};

const GROWTH: usize = 10;
const COLUMNS: [&str; 3] = ["Insert", "Get", "Scan"];

pub fn run(args: &Args) -> Result<()> {
    let counts = [args.memory_keys(), GROWTH * args.memory_keys()];
    report::heading(
        "Scale",
        "Random u64 pairs in a pool on tmpfs that starts empty and grows as needed.",
    );
    let tail = latencies(args, counts[0])?;

    report::table_head(&[&["ns per operation"][..], &COLUMNS].concat());
    let (small, large) = (times(args, counts[0])?, times(args, counts[1])?);
    let targets = Targets::begin();
    targets.at_most("Insert at the 99.99th percentile, µs", tail, 50.0);
    for (index, column) in COLUMNS.into_iter().enumerate() {
        let what = format!("{column}: time at {GROWTH} times the keys");
        targets.at_most(&what, large[index] / small[index], 2.0);
    }
    Ok(())
}

/// Times every insert, the clock's own cost included, and gives the 99.99th percentile in µs.
fn latencies(args: &Args, count: usize) -> Result<f64> {
    let (scratch, keys) = (args.memory_scratch()?, workload::keys(count));
    let ours = Ours::create(&scratch.path().join("pool"), EMULATED)?;
    let mut latencies = vec![u64::MAX; count];
    let mut before = Instant::now();
    for (key, latency) in keys.chunks(1).zip(&mut latencies) {
        ours.insert_each(key)?;
        let now = Instant::now();
        *latency = (now - before).as_nanos() as u64;
        before = now;
    }
    latencies.sort_unstable();
    let at = |share: f64| latencies[((count - 1) as f64 * share) as usize] as f64 / 1e3;
    report::table_head(&["Inserts, µs", "p50", "p99", "p99.9", "p99.99", "Longest"]);
    let cells = [0.5, 0.99, 0.999, 0.9999, 1.0].map(|share| format!("{:.2}", at(share)));
    report::table_row(&[&[format!("{count} keys")][..], &cells].concat());
    Ok(at(0.9999))
}

fn times(args: &Args, count: usize) -> Result<[f64; COLUMNS.len()]> {
    let (scratch, keys) = (args.memory_scratch()?, workload::keys(count));
    let (path, probes) = (scratch.path().join("pool"), workload::probes(&keys));
    let scans = Scan::plan(&keys, &keys[..probes.len() / 10]);
    let ours = Ours::create(&path, EMULATED)?;
    let insert = nanoseconds(|| ours.insert_each(&keys))? / count as f64;
    let get = nanoseconds(|| ours.get_each(&probes))? / probes.len() as f64;
    let scan = nanoseconds(|| ours.scan_each(&scans))? / scans.len() as f64;
    let times = [insert, get, scan];
    let cells = times.map(|ns| format!("{ns:.1}"));
    report::table_row(&[&[format!("{count} keys")][..], &cells].concat());
    Ok(times)
}
