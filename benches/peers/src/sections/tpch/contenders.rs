//! The ways to answer a predicate. Each puts its ids into the same kind of vector.

use std::rc::Rc;

use anyhow::{Context, Result};
use remanent::Comparison::{AtLeast, AtMost};
use remanent::{Cell, Column, ColumnType, Condition, Decimal, Elf, Pool};
use rusqlite::{Connection, Statement};

use super::{NAMES, Predicate, Row};
use crate::stores::column_scan::{self, Filter, NarrowColumn};

const ELF_ORDERS: [[usize; 3]; 2] = [[0, 1, 2], [1, 2, 0]];
/// Every index also holds the row id, so these cover the predicates on their columns.
const SQLITE_ORDERS: [&[usize]; 5] = [&[0], &[2], &[0, 1, 2], &[1, 0, 2], &[1, 2, 0]];

pub enum Contender {
    Elf(Elf),
    Scan(usize, Vec<NarrowColumn>),
    /// A database, and the columns of the index that it must use.
    Sqlite(Rc<Connection>, &'static [usize]),
}

pub enum Prepared<'a> {
    Elf(&'a Elf, Vec<Condition>),
    Scan(usize, Vec<Filter<'a>>),
    Sqlite {
        count: Statement<'a>,
        ids: Statement<'a>,
    },
}

fn cell(column: usize, value: i64) -> Cell {
    match column {
        0 => Cell::Date(value as i32),
        1 => Decimal::new(value, 2).into(),
        _ => value.into(),
    }
}

fn names(order: &[usize], separator: &str) -> String {
    order
        .iter()
        .map(|&at| NAMES[at])
        .collect::<Vec<_>>()
        .join(separator)
}

pub fn all(rows: &[Row], pool: &Pool) -> Result<Vec<Contender>> {
    let mut all = Vec::new();
    let types = [ColumnType::Date, ColumnType::Decimal, ColumnType::Integer];
    for order in ELF_ORDERS {
        let columns = order.map(|at| Column::new(NAMES[at], types[at]));
        let mut builder = pool.build_elf(&names(&order, ", "), &columns)?;
        for row in rows {
            builder.push(&order.map(|at| cell(at, row[at])))?;
        }
        all.push(Contender::Elf(builder.finish()?));
    }

    let columns = (0..NAMES.len()).map(|at| NarrowColumn::new(rows.iter().map(|row| row[at])));
    all.push(Contender::Scan(
        rows.len(),
        columns
            .collect::<Option<_>>()
            .context("narrowing the columns")?,
    ));

    let database = Rc::new(Connection::open_in_memory()?);
    database.execute_batch(
        "PRAGMA page_size = 65536; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -4000000; BEGIN;
         CREATE TABLE lineitem (shipdate INTEGER, discount INTEGER, quantity INTEGER)",
    )?;
    let mut insert = database.prepare("INSERT INTO lineitem VALUES (?, ?, ?)")?;
    rows.iter()
        .try_for_each(|row| insert.execute(*row).map(drop))?;
    for order in SQLITE_ORDERS {
        let (name, columns) = (names(order, "_"), names(order, ", "));
        database.execute_batch(&format!("CREATE INDEX {name} ON lineitem ({columns})"))?;
        all.push(Contender::Sqlite(database.clone(), order));
    }
    database.execute_batch("COMMIT; ANALYZE")?;
    Ok(all)
}

impl Contender {
    pub fn name(&self) -> String {
        match self {
            Self::Elf(elf) => format!("Elf ({})", elf.name()),
            Self::Scan(..) => "Scan of 1- and 2-byte columns".into(),
            Self::Sqlite(_, order) => format!("SQLite ({})", names(order, ", ")),
        }
    }

    /// Whether it is worth running. An index of SQLite's is not if it lacks a restricted column,
    /// or starts with one that is not restricted.
    pub fn suits(&self, predicate: &Predicate) -> bool {
        let Self::Sqlite(_, order) = self else {
            return true;
        };
        let covers = (0..NAMES.len()).all(|at| predicate[at].is_none() || order.contains(&at));
        covers && predicate[order[0]].is_some()
    }

    pub fn prepare(&self, predicate: &Predicate) -> Result<Prepared<'_>> {
        let ranges = predicate
            .iter()
            .enumerate()
            .filter_map(|(at, range)| Some((at, range.clone()?)));
        Ok(match self {
            Self::Elf(elf) => {
                let bounds = ranges.flat_map(|(at, range)| {
                    [(AtLeast, *range.start()), (AtMost, *range.end())].map(
                        |(comparison, bound)| {
                            Condition::new(NAMES[at], comparison, cell(at, bound))
                        },
                    )
                });
                Prepared::Elf(elf, bounds.collect())
            }
            Self::Scan(rows, columns) => Prepared::Scan(
                *rows,
                ranges.map(|(at, range)| (&columns[at], range)).collect(),
            ),
            Self::Sqlite(database, order) => {
                // A list of values, unlike a range, lets SQLite seek on the next column too.
                let before_date = &order[..order.iter().position(|&at| at == 0).unwrap_or(0)];
                let terms = ranges.map(|(at, range)| match before_date.contains(&at) {
                    true => format!(
                        "{} IN ({})",
                        NAMES[at],
                        range
                            .map(|it| it.to_string())
                            .collect::<Vec<_>>()
                            .join(", ")
                    ),
                    false => format!(
                        "{} BETWEEN {} AND {}",
                        NAMES[at],
                        range.start(),
                        range.end()
                    ),
                });
                let (index, terms) = (names(order, "_"), terms.collect::<Vec<_>>().join(" AND "));
                let select = |what| {
                    database.prepare(&format!(
                        "SELECT {what} FROM lineitem INDEXED BY {index} WHERE {terms}"
                    ))
                };
                Prepared::Sqlite {
                    count: select("count(*)")?,
                    ids: select("rowid")?,
                }
            }
        })
    }
}

impl Prepared<'_> {
    pub fn count(&mut self) -> Result<u64> {
        Ok(match self {
            Self::Elf(elf, conditions) => elf.count(conditions)?,
            Self::Scan(rows, filters) => column_scan::count(*rows, filters),
            Self::Sqlite { count, .. } => count.query_row([], |row| row.get::<_, u32>(0))?.into(),
        })
    }

    pub fn ids(&mut self, out: &mut Vec<u32>) -> Result<()> {
        match self {
            Self::Elf(elf, conditions) => {
                let mut answer = elf.query(conditions)?;
                while let Some(slice) = answer.next_slice()? {
                    out.extend(slice.iter().map(|id| id.get() as u32));
                }
            }
            Self::Scan(rows, filters) => column_scan::ids(*rows, filters, out),
            Self::Sqlite { ids, .. } => {
                let mut rows = ids.raw_query();
                while let Some(row) = rows.next()? {
                    out.push(row.get(0)?);
                }
            }
        }
        Ok(())
    }
}
