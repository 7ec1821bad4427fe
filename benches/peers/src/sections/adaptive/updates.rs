//! Merging beside inserts and deletes, after the paper's workload B.

use anyhow::{Result, ensure};
use fastrand::Rng;
use remanent::AdaptiveOptions;

use super::table::{SLICES, Table, key_of, keys_in, percent};
use super::{Cost, Site, methods};
use crate::args::Args;
use crate::report;

const BATCHES: u64 = 5;
const QUERIES: usize = 5;
/// A batch inserts one row, and deletes one, for this many in the table.
const ROWS_PER_CHANGE: u64 = 100;

fn workload(
    args: &Args,
    mut table: Table,
    options: &AdaptiveOptions,
    metered: bool,
) -> Result<Cost> {
    let (site, mut rng) = (Site::new(args, metered)?, Rng::with_seed(1));
    let (index, changes) = (site.create(&table, options)?, table.rows / ROWS_PER_CHANGE);
    let ((), cost) = site.measure(|| {
        for batch in 0..BATCHES {
            for number in 0..changes {
                let (new, old) = (
                    table.rows + batch * changes + number,
                    number * ROWS_PER_CHANGE + batch,
                );
                index.insert(&key_of(new), new)?;
                ensure!(
                    index.remove(&key_of(old), old)?,
                    "row {old} was not there to remove"
                );
                table.note(new, true);
                table.note(old, false);
            }
            for _ in 0..QUERIES {
                let start = rng.usize(..=SLICES - percent(1));
                let slices = start..start + percent(1);
                table.check(&slices, index.range(keys_in(&slices)))?;
            }
        }
        Ok(())
    })?;
    table.check(&(0..SLICES), index.peek(..))?;
    Ok(cost)
}

pub fn run(args: &Args) -> Result<()> {
    let table = Table::new(args.adaptive_keys());
    report::heading(
        "Adaptive merging: updates",
        &format!(
            "{} keys. {BATCHES} batches, each of {} inserts, as many deletes, and {QUERIES} queries of 1%.",
            table.rows,
            table.rows / ROWS_PER_CHANGE
        ),
    );
    report::table_head(&[&["Method"][..], &Cost::COLUMNS].concat());
    for (name, options) in methods(args) {
        let [timed, metered] =
            [false, true].map(|metered| workload(args, table.clone(), &options, metered));
        report::table_row(&[&[name][..], &Cost::cells(&timed?, &metered?)].concat());
    }
    Ok(())
}
