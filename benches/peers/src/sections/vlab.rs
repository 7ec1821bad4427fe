//! The `vlab` engine: its view against its table, and how it scales.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use remanent::{Engine, Pool, set_view_budget};

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{BTREEMAP, EMULATED, Ours, StdMap, Store};
use crate::timing::{Race, nanoseconds};
use crate::workload;

/// What a process gets on a kernel with the default `vm.max_map_count`.
const DEFAULT_BUDGET: usize = 65_530 / 4;
/// Room for a view of 6.5 million random keys, and still short of that limit.
const LARGE_BUDGET: usize = 50_000;

fn open(path: &Path, meter: bool) -> Result<Ours> {
    let pool = Pool::options()
        .medium(EMULATED)
        .meter(meter)
        .open_or_create(path)?;
    let map = pool.map_with("pairs", Engine::VLAB)?;
    Ok(Ours { pool, map })
}

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, Duration)> {
    let start = Instant::now();
    Ok((work()?, start.elapsed()))
}

fn milliseconds(time: Duration) -> String {
    format!("{:.1} ms", time.as_secs_f64() * 1e3)
}

pub fn run(args: &Args) -> Result<()> {
    let count = args.memory_keys();
    let all_keys = workload::keys(10 * count);
    let (keys, probes) = (&all_keys[..count], workload::probes(&all_keys[..count]));
    report::heading(
        "VLAB",
        &format!(
            "{count} random u64 pairs on tmpfs, inserted under the default budget of mappings. Two \
             copies of that pool are reopened, one with a budget that allows its view. The combine \
             is the longest of 30% more inserts."
        ),
    );
    let scratch = args.memory_scratch()?;
    let [first, second, large] = ["view", "table", "large"].map(|name| scratch.path().join(name));
    set_view_budget(DEFAULT_BUDGET);
    let ours = open(&first, false)?;
    let insert_ns = nanoseconds(|| ours.insert_each(keys))? / count as f64;
    let btreemap = StdMap::default();
    btreemap.insert_each(keys)?;
    let mut race = Race::new();
    race.enter("as inserted", |keys| ours.get_each(keys));
    race.enter(BTREEMAP, |keys| btreemap.get_each(keys));
    let as_inserted = race.run(&probes)?;
    report::note(&format!(
        "As inserted: {}.",
        ours.pool.indexes()[0].note.clone().unwrap_or_default()
    ));
    report::timings(&[("Get", &as_inserted)]);
    drop((ours, btreemap));
    std::fs::copy(&first, &second)?;
    // The first open of a copy moves it to huge pages.
    drop(open(&second, false)?);
    compare_view_and_table(
        [&first, &second],
        &probes,
        &all_keys[count..count * 13 / 10],
    )?;

    set_view_budget(DEFAULT_BUDGET);
    let ours = open(&large, false)?;
    let large_insert_ns = nanoseconds(|| ours.insert_each(&all_keys))? / all_keys.len() as f64;
    drop(ours);
    let (ours, reopen) = timed(|| open(&large, true))?;
    ensure!(ours.map.len() == all_keys.len() as u64, "inserts were lost");
    ours.get_each(&workload::probes(&all_keys))?;
    let meter = ours.pool.meter();
    report::note(&format!(
        "An insert takes {insert_ns:.0} ns on the way to {count} keys, and {large_insert_ns:.0} ns \
         on the way to ten times as many, which reopen in {}.",
        milliseconds(reopen)
    ));

    let targets = Targets::begin();
    targets.at_least(
        "Get speed against BTreeMap",
        as_inserted.ratio(BTREEMAP, "as inserted"),
        1.0,
    );
    targets.at_most(
        "Insert time at ten times the keys",
        large_insert_ns / insert_ns,
        2.0,
    );
    let comparisons = meter.bucket_comparisons as f64 / meter.bucket_searches as f64;
    targets.at_most(
        "Comparisons to find a bucket at ten times the keys",
        comparisons,
        11.0,
    );
    Ok(())
}

fn compare_view_and_table(paths: [&Path; 2], probes: &[u64], more_keys: &[u64]) -> Result<()> {
    let mut stores = Vec::new();
    for (path, (name, budget)) in paths
        .into_iter()
        .zip([("view", LARGE_BUDGET), ("table", 0)])
    {
        set_view_budget(budget);
        let (ours, reopen) = timed(|| open(path, false))?;
        let note = ours.pool.indexes().remove(0).note.unwrap_or_default();
        ensure!(
            note.starts_with(&format!("searched through a {name}")),
            "{note}"
        );
        stores.push((name, budget, ours, reopen));
    }
    let mut race = Race::new();
    for (name, _, ours, _) in &stores {
        race.enter(name, |keys| ours.get_each(keys));
    }
    let gets = race.run(probes)?;

    report::table_head(&["Search through", "Get", "Combine", "Reopen"]);
    for (name, budget, ours, reopen) in &stores {
        set_view_budget(*budget);
        let mut longest = Duration::ZERO;
        for key in more_keys.chunks(1) {
            longest = longest.max(timed(|| ours.insert_each(key))?.1);
        }
        let get = format!("{:.0} ns", gets.of(name).context("no gets were timed")?);
        report::table_row(&[
            (*name).into(),
            get,
            milliseconds(longest),
            milliseconds(*reopen),
        ]);
    }
    Ok(())
}
