//! Queries of 5% each, in the paper's three patterns, until nothing is left to merge.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use fastrand::Rng;
use remanent::{AdaptiveOptions, Invalidation};

use super::table::{SLICES, Table, keys_in, percent};
use super::{BUFFER_BYTES, Cost, Site, methods};
use crate::args::Args;
use crate::report::{self, Targets};

const WIDTH: usize = percent(5);
/// Far more than any pattern needs.
const MAX_QUERIES: usize = 2000;

type Pattern = fn(&mut Rng) -> Vec<Range<usize>>;

const PATTERNS: [(&str, Pattern); 3] = [
    ("random", random),
    ("sequential", sequential),
    ("new keys", new_keys),
];

fn from(start: usize) -> Range<usize> {
    start..SLICES.min(start + WIDTH)
}

/// A range may hang over either end, or the first keys would hardly ever be asked for.
fn random(rng: &mut Rng) -> Vec<Range<usize>> {
    let ends = (0..MAX_QUERIES).map(|_| rng.usize(1..SLICES + WIDTH));
    ends.map(|end| end.saturating_sub(WIDTH)..end.min(SLICES))
        .collect()
}

/// Each range overlaps the last by half. A round starts within the first 0.01% of the keys.
fn sequential(rng: &mut Rng) -> Vec<Range<usize>> {
    let rounds = std::iter::repeat_with(|| rng.usize(..=SLICES / 10_000));
    let starts = rounds.flat_map(|first| (first..SLICES).step_by(WIDTH / 2));
    starts.map(from).take(MAX_QUERIES).collect()
}

fn new_keys(rng: &mut Rng) -> Vec<Range<usize>> {
    let mut ranges: Vec<_> = (0..SLICES).step_by(WIDTH).map(from).collect();
    rng.shuffle(&mut ranges);
    ranges
}

struct Run {
    creation: Cost,
    merging: Cost,
    queries: usize,
    /// The most anonymous memory that the process had in each phase.
    peaks: [u64; 2],
    /// What the merge index keeps in DRAM at the end.
    index_bytes: u64,
}

fn converge(
    args: &Args,
    table: &Table,
    options: &AdaptiveOptions,
    pattern: Pattern,
    metered: bool,
) -> Result<Run> {
    let site = Site::new(args, metered)?;
    let ((index, creation), creation_peak) =
        with_peak(|| site.measure(|| site.create(table, options)))?;
    let ranges = pattern(&mut Rng::with_seed(1));
    let ((queries, merging), merging_peak) = with_peak(|| {
        site.measure(|| {
            let needed = ranges
                .iter()
                .take_while(|_| index.progress().partitions != 0);
            needed
                .map(|slices| {
                    table
                        .check(slices, index.range(keys_in(slices)))
                        .map(|()| 1)
                })
                .sum()
        })
    })?;
    let progress = index.progress();
    ensure!(
        progress.partitions == 0 && progress.merged == table.rows,
        "it ended at {progress}"
    );
    table.check(&(0..SLICES), index.peek(..))?;
    Ok(Run {
        creation,
        merging,
        queries,
        peaks: [creation_peak, merging_peak],
        index_bytes: site.pool.info().dram_bytes,
    })
}

/// Runs `work` while another thread samples the anonymous memory, and returns the most seen.
fn with_peak<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, u64)> {
    give_back_freed_heap();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let sampler = scope.spawn(|| {
            let mut peak = anonymous_rss_bytes()?;
            while !done.load(Relaxed) {
                thread::sleep(Duration::from_millis(5));
                peak = peak.max(anonymous_rss_bytes()?);
            }
            anyhow::Ok(peak)
        });
        let result = work();
        done.store(true, Relaxed);
        Ok((
            result?,
            sampler
                .join()
                .map_err(|_| anyhow!("the sampler panicked"))??,
        ))
    })
}

/// What an earlier phase has freed would otherwise count for this one.
fn give_back_freed_heap() {
    // SAFETY: this is glibc's signature, and any `pad` is valid.
    unsafe extern "C" {
        safe fn malloc_trim(pad: usize) -> i32;
    }
    malloc_trim(0);
}

fn anonymous_rss_bytes() -> Result<u64> {
    report::status_bytes("RssAnon")
}

fn mib(bytes: u64) -> String {
    format!("{:.1}", bytes as f64 / f64::from(1 << 20))
}

pub fn run(args: &Args) -> Result<()> {
    let table = Table::new(args.converging_keys());
    report::heading(
        "Adaptive merging: convergence",
        &format!(
            "{} random u64 keys on tmpfs, and a sorting buffer of {} MiB. Queries of 5% run until no \
             partition is left. Time and memory are from one run, and the counts from a second with the \
             meter on. Memory is anonymous RSS above that at the start.",
            table.rows,
            BUFFER_BYTES >> 20
        ),
    );
    let baseline = anonymous_rss_bytes()?;
    let cases: Vec<_> = methods(args)
        .into_iter()
        .flat_map(|method| PATTERNS.map(|pattern| (method.clone(), pattern)))
        .collect();
    // All timed runs come first, since the meter's own memory may stay with the process.
    let timed = cases
        .iter()
        .map(|((_, options), (_, pattern))| converge(args, &table, options, *pattern, false));
    let timed = timed.collect::<Result<Vec<_>>>()?;

    let memory = [
        "Peak in creation, MiB",
        "Peak in merging, MiB",
        "Merge index in DRAM, MiB",
    ];
    let start = [
        "Method",
        "Pattern",
        "Creation, s",
        "Lines in creation",
        "Queries",
    ];
    report::table_head(&[&start[..], &Cost::COLUMNS, &memory].concat());
    let mut working_bytes = 0;
    for (((method, options), (name, pattern)), timed) in cases.iter().zip(timed) {
        let metered = converge(args, &table, options, *pattern, true)?;
        let [creating, merging] = timed.peaks.map(|peak| peak.saturating_sub(baseline));
        working_bytes = working_bytes
            .max(creating)
            .max(merging.saturating_sub(timed.index_bytes));
        let start = [
            method.clone(),
            name.to_string(),
            format!("{:.2}", timed.creation.seconds),
            metered.creation.meter.lines_flushed.to_string(),
            timed.queries.to_string(),
        ];
        let memory = [creating, merging, timed.index_bytes].map(mib);
        report::table_row(
            &[
                &start[..],
                &Cost::cells(&timed.merging, &metered.merging),
                &memory,
            ]
            .concat(),
        );
    }
    Targets::begin().at_most(
        "Peak working memory, without the merge index, in sorting buffers",
        working_bytes as f64 / BUFFER_BYTES as f64,
        1.1,
    );
    invalidations(args)
}

fn invalidations(args: &Args) -> Result<()> {
    let table = Table::new(args.adaptive_keys());
    report::note(&format!(
        "The random pattern on {} keys, with one engine and each invalidation:",
        table.rows
    ));
    report::table_head(&[&["Invalidation"][..], &Cost::COLUMNS].concat());
    for way in [
        Invalidation::Flag,
        Invalidation::Bitmap,
        Invalidation::Journal,
    ] {
        let options = AdaptiveOptions::default().invalidation(way);
        let [timed, metered] =
            [false, true].map(|metered| converge(args, &table, &options, random, metered));
        report::table_row(
            &[
                &[format!("{way:?}")][..],
                &Cost::cells(&timed?.merging, &metered?.merging),
            ]
            .concat(),
        );
    }
    Ok(())
}
