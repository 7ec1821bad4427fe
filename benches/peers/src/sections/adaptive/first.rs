//! How soon the first answer comes, and what the same query costs when it is repeated.

use std::ops::Range;

use anyhow::{Result, ensure};
use remanent::{Engine, Map};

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
        table
            .entries()
            .try_for_each(|(key, row)| map.insert(&key, &row))?;
        table.check(&QUERY, map.range(keys_in(&QUERY)))
    });
    let loading: Build =
        Box::new(|site| table.check(&QUERY, loaded_map(site, table)?.range(keys_in(&QUERY))));
    let mut builds = vec![
        ("Inserts into a hybrid map".to_owned(), inserting),
        (
            "Full sort, and bulk load of a hybrid map".to_owned(),
            loading,
        ),
    ];
    let maps = builds.len();
    for (name, options) in methods(args) {
        let build = move |site: &Site| {
            table.check(&QUERY, site.create(table, &options)?.range(keys_in(&QUERY)))
        };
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
        report::table_row(&[
            name.clone(),
            format!("{time:.3}"),
            format!("{:.2}", seconds[0] / time),
        ]);
    }
    let slowest = seconds[maps..].iter().copied().fold(0.0, f64::max);
    let (ratios, lines) = (repeated(args, table)?, repeated_lines(args, table)?);

    let targets = Targets::begin();
    targets.at_least(
        "The slowest method's first answer, times sooner than by inserts",
        seconds[0] / slowest,
        3.0,
    );
    targets.at_most(
        "Lines flushed by a repeated query, all methods",
        lines as f64,
        0.0,
    );
    targets.at_most(
        "A repeated query against the fully merged index, the worst method",
        ratios[0],
        1.3,
    );
    targets.at_most(
        "A repeated query against the bulk-loaded hybrid map, the worst method",
        ratios[1],
        1.3,
    );
    Ok(())
}

/// The time of a repeated query over that on a fully merged index, and on a map: the worst method's.
fn repeated(args: &Args, table: &Table) -> Result<[f64; 2]> {
    report::table_head(&[
        "The same query again, ms",
        "1% merged",
        "Fully merged",
        "Bulk-loaded hybrid map",
    ]);
    let (map_site, mut worst) = (Site::new(args, false)?, [0.0f64; 2]);
    let map = loaded_map(&map_site, table)?;
    for (name, options) in methods(args) {
        let sites = [Site::new(args, false)?, Site::new(args, false)?];
        let [partial, full] = sites.each_ref().map(|site| site.create(table, &options));
        let (partial, full) = (partial?, full?);
        table.check(&QUERY, partial.range(keys_in(&QUERY)))?;
        full.finish_merge()?;

        let mut race = Race::<Range<usize>>::new();
        for (name, index) in [("partial", &partial), ("full", &full)] {
            race.enter(name, move |queries| {
                queries
                    .iter()
                    .try_for_each(|it| table.check(it, index.range(keys_in(it))))
            });
        }
        race.enter("map", |queries| {
            queries
                .iter()
                .try_for_each(|it| table.check(it, map.range(keys_in(it))))
        });
        let ms: Vec<_> = race
            .run(&[QUERY; REPEATS])?
            .0
            .iter()
            .map(|(_, ns)| ns / 1e6)
            .collect();
        let cells = ms.iter().map(|time| format!("{time:.3}"));
        report::table_row(&[name].into_iter().chain(cells).collect::<Vec<_>>());
        worst = [0, 1].map(|other| worst[other].max(ms[0] / ms[1 + other]));
    }
    Ok(worst)
}

fn repeated_lines(args: &Args, table: &Table) -> Result<u64> {
    let mut lines = 0;
    for (name, options) in methods(args) {
        let site = Site::new(args, true)?;
        let index = site.create(table, &options)?;
        let query = || site.measure(|| table.check(&QUERY, index.range(keys_in(&QUERY))));
        ensure!(
            query()?.1.meter.lines_flushed != 0,
            "{name}: the first query merged nothing"
        );
        lines += query()?.1.meter.lines_flushed;
    }
    Ok(lines)
}
