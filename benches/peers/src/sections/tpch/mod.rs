//! Selections on TPC-H's lineitem table: Elf beside a column scan and SQLite.
//!
//! For each predicate, Elf and SQLite both get the best of several column orders.

mod contenders;

use std::ops::RangeInclusive;

use anyhow::{Context, Result, ensure};
use remanent::{Cell, ColumnType, Pool, TextFormat};
use tpchgen::distribution::Distributions;
use tpchgen::generators::LineItemGenerator;
use tpchgen::text::TextPool;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::EMULATED;
use crate::timing::nanoseconds;
use contenders::{Contender, Prepared};

const SCALE_1_ROWS: usize = 6_000_000;
const ROUNDS: usize = 3;

const NAMES: [&str; 3] = ["shipdate", "discount", "quantity"];
/// Days from 1970, hundredths, and units.
type Row = [i64; 3];
type Predicate = [Option<RangeInclusive<i64>>; 3];

/// The first day of a month, counted from January 1993.
fn month_start(month: i64) -> Result<i64> {
    let text = format!("{}-{}-1", 1993 + month / 12, month % 12 + 1);
    match TextFormat::from(ColumnType::Date).read(&text)? {
        Cell::Date(days) => Ok(days.into()),
        _ => anyhow::bail!("{text} is not a date"),
    }
}

/// Each predicate with several of the parameters that the specification allows.
fn predicates() -> Result<[(&'static str, Vec<Predicate>); 3]> {
    let months =
        |first, count| anyhow::Ok(Some(month_start(first)?..=month_start(first + count)? - 1));
    let q6 = (0..20).map(|n| {
        Ok([
            months(n % 5 * 12, 12)?,
            Some(1 + n % 8..=3 + n % 8),
            Some(1..=23 + n / 10),
        ])
    });
    let q14 = (0..20).map(|n| Ok([months(n * 3 + n % 3, 1)?, None, None]));
    let quantity = (0..4).map(|n| [None, None, Some(10 + n..=11 + n)]);
    Ok([
        ("Q6", q6.collect::<Result<_>>()?),
        ("Q14", q14.collect::<Result<_>>()?),
        ("two quantities", quantity.collect()),
    ])
}

pub fn run(args: &Args) -> Result<()> {
    let scale = args.keys_or(SCALE_1_ROWS) as f64 / SCALE_1_ROWS as f64;
    // The text is only for the comments, which are not used, so a little of it will do.
    let distributions = Distributions::static_default();
    let text = TextPool::new(1 << 20, distributions);
    let items =
        LineItemGenerator::new_with_distributions_and_text_pool(scale, 1, 1, distributions, &text)
            .iter();
    let rows: Vec<Row> = items
        .map(|item| {
            [
                item.l_shipdate.to_unix_epoch().into(),
                item.l_discount.0,
                item.l_quantity,
            ]
        })
        .collect();
    report::heading(
        "tpch",
        &format!(
            "{} rows of lineitem (scale {scale}), on tmpfs with no added latency and no cache. SQLite {} is \
             in memory, with prepared statements. Mean microseconds per query; every answer is checked.",
            rows.len(),
            rusqlite::version()
        ),
    );
    let scratch = args.memory_scratch()?;
    let pool = Pool::options()
        .medium(EMULATED)
        .create(scratch.path().join("tpch.pool"))?;
    let contenders = contenders::all(&rows, &pool)?;

    let mut verdicts = Vec::new();
    for (title, predicates) in predicates()? {
        let contenders: Vec<_> = contenders
            .iter()
            .filter(|it| it.suits(&predicates[0]))
            .collect();
        let times = race(&rows, &contenders, &predicates).context(title)?;
        report::table_head(&[title, "Count", "Row ids"]);
        for (contender, times) in contenders.iter().zip(&times) {
            let [count, ids] = times.map(|ns| format!("{:.1}", ns / 1000.0));
            report::table_row(&[contender.name(), count, ids]);
        }
        let best = |kind: &str, mode: usize| {
            let times = contenders
                .iter()
                .zip(&times)
                .filter(|(it, _)| it.name().starts_with(kind));
            times
                .map(|(_, times)| times[mode])
                .fold(f64::INFINITY, f64::min)
        };
        for (mode, answer) in ["count", "row ids"].into_iter().enumerate() {
            for peer in ["Scan", "SQLite"]
                .into_iter()
                .filter(|_| title.starts_with('Q'))
            {
                let what = format!("{title}, {answer}: best {peer} over best Elf");
                verdicts.push((what, best(peer, mode) / best("Elf", mode)));
            }
        }
    }
    report::note(
        "With shipdate first, the last predicate has Elf enter every list of its last level: \
         the worst case for a column order.",
    );
    let targets = Targets::begin();
    verdicts
        .iter()
        .for_each(|(what, ratio)| targets.at_least(what, *ratio, 10.0));
    Ok(())
}

/// For each contender, the mean nanoseconds to count and to list. A round before those warms all.
fn race(
    rows: &[Row],
    contenders: &[&Contender],
    predicates: &[Predicate],
) -> Result<Vec<[f64; 2]>> {
    let mut cases = Vec::new();
    for predicate in predicates {
        let passes = |row: &Row| {
            (predicate.iter().zip(row))
                .all(|(range, value)| range.as_ref().is_none_or(|it| it.contains(value)))
        };
        let expected: Vec<u32> = (1..)
            .zip(rows)
            .filter(|(_, row)| passes(row))
            .map(|(id, _)| id)
            .collect();
        let prepared = contenders
            .iter()
            .map(|contender| contender.prepare(predicate));
        cases.push((expected, prepared.collect::<Result<Vec<Prepared>>>()?));
    }
    let (mut times, mut ids) = (vec![[0.0; 2]; contenders.len()], Vec::new());
    for round in 0..=ROUNDS {
        let weight = round.min(1) as f64 / (ROUNDS * cases.len()) as f64;
        for (at, times) in times.iter_mut().enumerate() {
            // All counts come first, so that a listing never follows its own count.
            for (expected, prepared) in &mut cases {
                times[0] += weight
                    * nanoseconds(|| {
                        let count = prepared[at].count()?;
                        ensure!(
                            count == expected.len() as u64,
                            "{} counted {count}",
                            contenders[at].name()
                        );
                        Ok(())
                    })?;
            }
            for (expected, prepared) in &mut cases {
                ids.clear();
                times[1] += weight * nanoseconds(|| prepared[at].ids(&mut ids))?;
                ids.sort_unstable();
                ensure!(
                    ids == *expected,
                    "{} listed other rows",
                    contenders[at].name()
                );
            }
        }
    }
    Ok(times)
}
