//! The slowest inserts, and how the time of each operation grows with the map.

use std::time::Instant;

use anyhow::{Context, Result};
use remanent::Pool;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, Ours, Scanning, Store};
use crate::timing::{median, nanoseconds};
use crate::workload::{self, Scan};

const GROWTH: usize = 10;
const REOPENINGS: usize = 3;
const COLUMNS: [&str; 4] = ["Insert", "Get", "Scan", "Reopen, for each key"];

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
    for (index, bound) in [2.0, 2.0, 2.0, 1.0].into_iter().enumerate() {
        let what = format!("{}: time at {GROWTH} times the keys", COLUMNS[index]);
        targets.at_most(&what, large[index] / small[index], bound);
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
    drop(ours);

    let reopen = |_| {
        let mut reopened = None;
        let ns = nanoseconds(|| {
            let ours = Ours::in_pool(Pool::options().medium(EMULATED).open(&path)?)?;
            reopened.insert(ours).get_each(&probes[..1])
        })?;
        let ours = reopened.context("the pool did not reopen")?;
        ours.get_each(&probes[..probes.len() / 10])?;
        Ok(ns / count as f64)
    };
    let reopen = median((0..REOPENINGS).map(reopen).collect::<Result<_>>()?);
    let times = [insert, get, scan, reopen];
    let cells = times.map(|ns| format!("{ns:.1}"));
    report::table_row(&[&[format!("{count} keys")][..], &cells].concat());
    Ok(times)
}
