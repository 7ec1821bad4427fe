//! Elf on the paper's table: how its build scales, and what each cache policy gains.
//!
//! A row is computed from its id, so that no copy of the table counts towards the build's memory.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use remanent::Comparison::{AtLeast, AtMost, Equal};
use remanent::{Cache, Cell, Column, ColumnType, Condition, Elf, Latency, Medium, Pool};

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::EMULATED;
use crate::timing::{Race, Times, nanoseconds};

const COLUMNS: usize = 10;
/// From 0 to 100.
const VALUES: u128 = 101;
const RAW_ROW_BYTES: f64 = 4.0 * COLUMNS as f64;
const MOST_EXACT_MATCHES: usize = 500_000;
const SEARCHES: usize = 10;
const POLICIES: [&str; 8] = [
    "none",
    "levels:1",
    "levels:2",
    "levels:3",
    "dynamic:16M",
    "levels:2+dynamic:16M",
    "probability:16M",
    "full",
];

type Row = [i64; COLUMNS];

fn row(id: u64) -> Row {
    let mut random = fastrand::Rng::with_seed(id);
    // The digits of two random fractions, in base 101.
    let mut fractions = [random.u64(..), random.u64(..)];
    std::array::from_fn(|column| {
        let scaled = u128::from(fractions[column % 2]) * VALUES;
        fractions[column % 2] = scaled as u64;
        (scaled >> 64) as i64
    })
}

fn name(column: usize) -> String {
    format!("c{column}")
}

pub fn run(args: &Args) -> Result<()> {
    let large = args.keys_or(100_000_000);
    report::heading(
        "elf",
        "Tables of 10 columns of uniform integers from 0 to 100, on tmpfs. Builds have no added latency; \
         their peak memory includes the pool's pages. Queries run under `Latency::OPTANE`, and are checked.",
    );
    let scratch = args.memory_scratch()?;
    let sizes = [large / 10, large].map(|rows| (rows, scratch.path().join(format!("{rows}.pool"))));

    report::table_head(&[
        "Rows",
        "Build, s",
        "ns per row",
        "Peak memory / raw table",
        "Index / raw table",
    ]);
    let mut builds = Vec::new();
    for (rows, path) in &sizes {
        builds.push(build(*rows, path)?);
    }
    let mut gains = Vec::new();
    for (rows, path) in &sizes {
        gains.push(query(*rows, path)?);
    }

    let targets = Targets::begin();
    let growth = builds[1].0 / builds[0].0;
    targets.at_most(
        "Build time per row, slower size over faster",
        growth.max(1.0 / growth),
        1.5,
    );
    for (((rows, _), (_, peak)), gain) in sizes.iter().zip(builds).zip(gains) {
        targets.at_most(
            &format!("{rows} rows: peak memory over the raw table"),
            peak,
            3.0,
        );
        targets.at_least(
            &format!("{rows} rows: share of the exact-match gap that three levels close"),
            gain,
            0.5,
        );
    }
    Ok(())
}

/// Nanoseconds per row, and the peak memory over the raw table's size.
fn build(rows: usize, path: &Path) -> Result<(f64, f64)> {
    // This resets the process's peak to what it has now.
    fs::write("/proc/self/clear_refs", "5")?;
    let before = report::status_bytes("VmRSS")?;
    let pool = Pool::options().medium(EMULATED).create(path)?;
    let columns: Vec<_> = (0..COLUMNS)
        .map(|at| Column::new(name(at), ColumnType::Integer))
        .collect();
    let ns = nanoseconds(|| {
        let mut builder = pool.build_elf("table", &columns)?;
        for id in 1..=rows as u64 {
            builder.push(&row(id).map(Cell::Integer))?;
        }
        ensure!(builder.finish()?.len() == rows as u64, "rows are missing");
        Ok(())
    })?;
    let (raw, per_row) = (rows as f64 * RAW_ROW_BYTES, ns / rows as f64);
    let peak = report::status_bytes("VmHWM")?.saturating_sub(before) as f64 / raw;
    report::table_row(&[
        rows.to_string(),
        format!("{:.1}", ns / 1e9),
        format!("{per_row:.0}"),
        format!("{peak:.2}"),
        format!("{:.2}", pool.info().used_bytes as f64 / raw),
    ]);
    Ok((per_row, peak))
}

/// The share of the gap between no cache and a full copy that three levels close.
fn query(rows: usize, path: &Path) -> Result<Option<f64>> {
    let pool = Pool::options()
        .medium(Medium::Emulated(Latency::OPTANE))
        .open(path)?;
    let (mut handles, mut opening_ms) = (Vec::new(), Vec::new());
    for policy in POLICIES {
        let cache: Cache = policy.parse()?;
        let ns = nanoseconds(|| {
            handles.push(pool.open_elf("table", cache)?);
            Ok(())
        })?;
        opening_ms.push(ns / 1e6);
    }
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw =
        |count| -> Vec<u64> { (0..count).map(|_| random.u64(1..=rows as u64)).collect() };

    let count = MOST_EXACT_MATCHES.min(rows);
    race(&handles, &draw(count), exact_matches)?;
    let warm: Vec<_> = handles.iter().map(Elf::cache_stats).collect();
    let exact = race(&handles, &draw(count), exact_matches)?;
    let stats: Vec<_> = handles.iter().map(Elf::cache_stats).collect();
    let [ranges, partials] =
        searches(rows, &draw(2 * SEARCHES)).map(|searches| race(&handles, &searches, search));
    let (ranges, partials) = (ranges?, partials?);

    let title = format!("{rows} rows");
    report::table_head(&[
        &title,
        "Cache, MB",
        "Open, ms",
        "Exact match, ns",
        "Over full",
        "Hit rate",
        "Pool lines",
        "Range, µs",
        "Partial match, µs",
    ]);
    for (at, policy) in POLICIES.into_iter().enumerate() {
        let (hits, misses) = (
            (stats[at].hits - warm[at].hits) as f64,
            (stats[at].misses - warm[at].misses) as f64,
        );
        report::table_row(&[
            policy.into(),
            format!("{:.3}", stats[at].bytes as f64 / 1e6),
            format!("{:.1}", opening_ms[at]),
            format!("{:.0}", exact.0[at].1),
            format!("{:.2}", exact.ratio(policy, "full").unwrap_or(f64::NAN)),
            format!("{:.3}", hits / (hits + misses)),
            format!("{:.2}", misses / count as f64),
            format!("{:.0}", ranges.0[at].1 / 1000.0),
            format!("{:.0}", partials.0[at].1 / 1000.0),
        ]);
    }
    let saving = |policy| Some(exact.of("none")? - exact.of(policy)?);
    Ok(saving("levels:3")
        .zip(saving("full"))
        .map(|(levels, full)| levels / full))
}

fn race<T>(handles: &[Elf], items: &[T], work: fn(&Elf, &[T]) -> Result<()>) -> Result<Times> {
    let mut race = Race::new();
    for (policy, elf) in POLICIES.into_iter().zip(handles) {
        race.enter(policy, move |items| work(elf, items));
    }
    race.run(items)
}

fn exact_matches(elf: &Elf, ids: &[u64]) -> Result<()> {
    let mut conditions: Vec<_> = (0..COLUMNS)
        .map(|at| Condition::new(name(at), Equal, 0))
        .collect();
    for &id in ids {
        let (wanted, mut is_found) = (row(id), false);
        conditions
            .iter_mut()
            .zip(wanted)
            .for_each(|(it, value)| it.value = value.into());
        for found in elf.query(&conditions)? {
            let found = found?.get();
            is_found |= found == id;
            ensure!(
                found == id || row(found) == wanted,
                "row {found} is not equal to row {id}"
            );
        }
        ensure!(is_found, "row {id} was not found");
    }
    Ok(())
}

/// The bounds of some columns, and the ids of the rows within them.
struct Search {
    bounds: Vec<(usize, i64, i64)>,
    expected: Vec<u64>,
}

/// Ranges of all columns between two rows, and partial matches: the first column of one of those
/// rows, and two of the ranges.
fn searches(rows: usize, ids: &[u64]) -> [Vec<Search>; 2] {
    let mut kinds = [Vec::new(), Vec::new()];
    for (nth, pair) in ids.chunks(2).enumerate() {
        let (a, b) = (row(pair[0]), row(pair[1]));
        let range = |at: usize| (at, a[at].min(b[at]), a[at].max(b[at]));
        let partial = vec![(0, a[0], a[0]), range(1 + nth % 4), range(5 + nth % 5)];
        for (searches, bounds) in kinds
            .iter_mut()
            .zip([(0..COLUMNS).map(range).collect(), partial])
        {
            searches.push(Search {
                bounds,
                expected: Vec::new(),
            });
        }
    }
    for id in 1..=rows as u64 {
        let row = row(id);
        for Search { bounds, expected } in kinds.iter_mut().flatten() {
            if bounds
                .iter()
                .all(|&(at, low, high)| (low..=high).contains(&row[at]))
            {
                expected.push(id);
            }
        }
    }
    kinds
}

fn search(elf: &Elf, searches: &[Search]) -> Result<()> {
    // Sorting the answer would take longer than finding it.
    let digest =
        |(count, sum): (u64, u64), id: u64| (count + 1, sum.wrapping_add(id.wrapping_mul(id)));
    for Search { bounds, expected } in searches {
        let conditions = bounds.iter().flat_map(|&(at, low, high)| {
            [
                Condition::new(name(at), AtLeast, low),
                Condition::new(name(at), AtMost, high),
            ]
        });
        let (mut answer, mut found) = (elf.query(&conditions.collect::<Vec<_>>())?, (0, 0));
        while let Some(slice) = answer.next_slice()? {
            found = slice.iter().map(|id| id.get()).fold(found, digest);
        }
        ensure!(
            found == expected.iter().copied().fold((0, 0), digest),
            "a search found other rows"
        );
    }
    Ok(())
}
