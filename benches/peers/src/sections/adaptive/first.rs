//! How soon the first answer comes, and what the same query costs when it is repeated.

use std::ops::Range;

use anyhow::{Result, ensure};
use remanent::{AdaptiveOptions, Engine, Map};

use super::table::{SLICES, Table, keys_in, percent};
use super::{Site, methods};
use crate::args::Args;
use crate::report::{self, Targets};
use crate::timing::{Race, median};

const QUERY: Range<usize> = SLICES / 3..SLICES / 3 + percent(1);
const ROUNDS: usize = 3;
const REPEATS: usize = 200;

type Build<'a> = Box<dyn Fn(&Site) -> Result<()> + 'a>;

fn empty_map(site: &Site) -> Result<Map<u64, u64>> {
    Ok(site.pool.map_with("map", Engine::HYBRID)?)
}

fn loaded_map(site: &Site, table: &Table) -> Result<Map<u64, u64>> {
    let (map, mut entries) = (empty_map(site)?, table.entries().collect::<Vec<_>>());
    entries.sort_unstable_by_key(|&(key, _)| key);
    map.bulk_load(entries)?;
    Ok(map)
}

pub fn run(args: &Args) -> Result<()> {
    let table = &Table::new(args.adaptive_keys());
    report::heading(
        "Adaptive merging: the first answer",
        &format!(
            "{} random u64 keys on tmpfs: building an index and answering one query of 1%. The median \
             of {ROUNDS} interleaved rounds.",
            table.rows
        ),
    );
    let inserting: Build = Box::new(|site| {
        let map = empty_map(site)?;
        table.entries().try_for_each(|(key, row)| map.insert(&key, &row))?;
        table.check(&QUERY, map.range(keys_in(&QUERY)))
    });
    let loading: Build = Box::new(|site| table.check(&QUERY, loaded_map(site, table)?.range(keys_in(&QUERY))));
    let mut builds = vec![
        ("Inserts into a hybrid map".to_owned(), inserting),
        ("Full sort, and bulk load of a hybrid map".to_owned(), loading),
    ];
    let maps = builds.len();
    for (name, options) in methods(args) {
        let build = move |site: &Site| table.check(&QUERY, site.create(table, &options)?.range(keys_in(&QUERY)));
        builds.push((name, Box::new(build)));
    }
    let mut samples = vec![Vec::new(); builds.len()];
    for _ in 0..ROUNDS {
        for ((_, build), samples) in builds.iter().zip(&mut samples) {
            let site = Site::new(args, false)?;
            samples.push(site.measure(|| build(&site))?.1.seconds);
        }
    }
    let seconds: Vec<_> = samples.into_iter().map(median).collect();
    report::table_head(&["Index", "First answer, s", "Times sooner than by inserts"]);
    for ((name, _), time) in builds.iter().zip(&seconds) {
        report::table_row(&[name.clone(), format!("{time:.3}"), format!("{:.2}", seconds[0] / time)]);
    }
    let slowest = seconds[maps..].iter().copied().fold(0.0, f64::max);
    let (ratios, lines) = (repeated(args, table)?, repeated_lines(args, table)?);

    let targets = Targets::begin();
    targets.at_least("The slowest method's first answer, times sooner than by inserts", seconds[0] / slowest, 3.0);
    targets.at_most("Lines flushed by a repeated query, all methods", lines as f64, 0.0);
    targets.at_most("A repeated query against the fully merged index", ratios[0], 1.3);
    targets.at_most("A repeated query against the bulk-loaded hybrid map", ratios[1], 1.3);
    Ok(())
}

/// The time of PAM's repeated query over that on a fully merged index, and on a map.
fn repeated(args: &Args, table: &Table) -> Result<[Option<f64>; 2]> {
    let sites = [Site::new(args, false)?, Site::new(args, false)?];
    let [partial, full] = sites.each_ref().map(|site| site.create(table, &AdaptiveOptions::pam()));
    let (partial, full, map) = (partial?, full?, loaded_map(&sites[1], table)?);
    table.check(&QUERY, partial.range(keys_in(&QUERY)))?;
    full.finish()?;

    let mut race = Race::<Range<usize>>::new();
    for (name, index) in [("PAM, 1% merged", &partial), ("PAM, fully merged", &full)] {
        race.enter(name, move |queries| queries.iter().try_for_each(|it| table.check(it, index.range(keys_in(it)))));
    }
    race.enter("Bulk-loaded hybrid map", |queries| queries.iter().try_for_each(|it| table.check(it, map.range(keys_in(it)))));
    let times = race.run(&[QUERY; REPEATS])?;
    report::table_head(&["The same query again", "Time, ms"]);
    for (name, ns) in &times.0 {
        report::table_row(&[name.to_string(), format!("{:.3}", ns / 1e6)]);
    }
    Ok([1, 2].map(|other| times.ratio(times.0[0].0, times.0[other].0)))
}

fn repeated_lines(args: &Args, table: &Table) -> Result<u64> {
    let mut lines = 0;
    for (name, options) in methods(args) {
        let site = Site::new(args, true)?;
        let index = site.create(table, &options)?;
        let query = || site.measure(|| table.check(&QUERY, index.range(keys_in(&QUERY))));
        ensure!(query()?.1.meter.lines_flushed != 0, "{name}: the first query merged nothing");
        lines += query()?.1.meter.lines_flushed;
    }
    Ok(lines)
}
