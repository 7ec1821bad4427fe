//! A pool written by the release that introduced Elf. It is never regenerated.

use std::fs;

use remanent::{Cache, Cell, Column, ColumnType, Decimal};

use super::model::*;
use crate::support::*;

/// Rows 1 to 200 were built and 201 to 210 appended; every ninth was deleted, and all was merged.
/// Then 211 to 220 were appended in two calls, and every fiftieth row and row 216 deleted.
const POOL: &[u8] = include_bytes!("../fixtures/elf-1.pool");

fn columns() -> Vec<Column> {
    use ColumnType::*;
    let types = [Integer, Text, Decimal, Date, Time, DateTime, Timestamp]
        .into_iter()
        .enumerate();
    types
        .map(|(at, column_type)| Column::new(format!("c{at}"), column_type))
        .collect()
}

fn row(number: u64) -> Vec<Cell> {
    // The rows from 180 on are equal.
    let n = number.min(180) as i64;
    vec![
        (n % 3 - 1).into(),
        (n % 7 != 0)
            .then(|| "zoë ".repeat(n as usize % 7 * 4))
            .into(),
        Decimal::new(n % 11 - 5, (n % 2 * 300) as i32).into(),
        Cell::Date((n * n - 900) as i32),
        Cell::Time(n as u64 % 4 * 1_500_000_000),
        Cell::DateTime(-n, 5),
        Cell::Timestamp(n * 86_401, 0),
    ]
}

#[test]
fn the_first_pool_with_an_elf_opens_whole() {
    let is_kept = |number: &u64| !number.is_multiple_of(9) && !number.is_multiple_of(50);
    let mut model = Model {
        spreads: columns()
            .iter()
            .map(|it| Spread {
                column_type: it.column_type,
                ..Spread::dense(3)
            })
            .collect(),
        rows: (1..=220)
            .filter(is_kept)
            .map(|number| (id(number), row(number)))
            .collect(),
        last_id: 220,
    };
    let site = site(EMULATED);
    fs::write(&site.path, POOL).unwrap();
    let pool = site.open();
    model.assert_held(&pool, "table");
    let handles = every_policy(&pool, "table");
    model
        .rows
        .values()
        .for_each(|row| model.assert_answers(&handles, &Model::exact_match(row)));

    let elf = pool.open_elf("table", Cache::None).unwrap();
    model
        .append(&elf, 1, &mut fastrand::Rng::with_seed(1))
        .unwrap();
    (1..=221).for_each(|number| model.delete(&elf, number));
    model.assert_held(&pool, "table");
}
