//! Adaptive indexes of every method, partly merged: on integers, and on each type of column.

use remanent::{AdaptiveOptions, Cell, Pool};

use crate::rows::{Rows, cells, columns, rank};
use crate::{Result, expect};

const ROWS: Rows = Rows { first_round: 200 };
/// The rows that an index is created with; the others are inserted.
const CREATED: usize = 160;

fn methods() -> [(&'static str, AdaptiveOptions); 4] {
    [
        ("default", AdaptiveOptions::default()),
        ("pam", AdaptiveOptions::pam()),
        ("eam", AdaptiveOptions::eam()),
        ("am", AdaptiveOptions::am()),
    ]
    .map(|(name, options)| (name, options.buffer_bytes(2048)))
}

fn inserted(round: u64) -> impl Iterator<Item = u64> {
    ROWS.added(round).skip(if round == 0 { CREATED } else { 0 })
}

pub fn write(pool: &Pool, round: u64) -> Result {
    for (name, options) in methods() {
        if round == 0 {
            let entries = ROWS.added(0).take(CREATED).map(|row| (rank(row), row));
            pool.create_adaptive::<i64, _>(name, options, entries)?;
        }
        let index = pool.open_adaptive::<i64>(name)?;
        let low = round as i64 * 30 - 40;
        index.range(low..low + 20).try_for_each(|it| it.map(drop))?;
        inserted(round).try_for_each(|row| index.insert(&rank(row), row))?;
        for row in ROWS.removed(round) {
            index.remove(&rank(row), row)?;
        }
    }
    let methods = methods().into_iter().cycle();
    for (number, (column, (_, options))) in columns().iter().zip(methods).enumerate() {
        let name = format!("column {number}");
        if round == 0 {
            let mut builder = pool.build_adaptive_column(&name, column, options)?;
            for row in ROWS.added(0).take(CREATED) {
                builder.push(&cells(row)[number], row)?;
            }
            builder.finish()?;
        }
        let index = pool.open_adaptive_column(&name)?;
        if round == 1 {
            index.finish_merge()?;
        }
        inserted(round).try_for_each(|row| index.insert(&cells(row)[number], row))?;
        for row in ROWS.removed(round) {
            index.remove(&cells(row)[number], row)?;
        }
    }
    Ok(())
}

pub fn verify(pool: &Pool, round: u64) -> Result {
    let mut entries = Vec::from_iter(ROWS.live(round).map(|row| (rank(row), row)));
    entries.sort_unstable();
    for (name, _) in methods() {
        let index = pool.open_adaptive::<i64>(name)?;
        expect(name, index.peek(..), entries.iter().copied())?;
    }
    for (number, column) in columns().iter().enumerate() {
        let name = format!("column {number}");
        let index = pool.open_adaptive_column(&name)?;
        expect(&name, [Ok(index.column())], [column])?;
        let entry = |row| (cells(row).swap_remove(number), row);
        let mut entries = Vec::from_iter(ROWS.live(round).map(entry));
        entries.sort_by_key(|(cell, row)| match cell {
            Cell::Missing => (i64::MAX, String::new()),
            Cell::Integer(integer) => (*integer, String::new()),
            Cell::Text(text) => (0, text.clone()),
            _ => (rank(*row), String::new()),
        });
        expect(&name, index.peek(&[])?, entries)?;
    }
    Ok(())
}
