//! Random tables and conditions, and the answers that a filter gives.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fastrand::Rng;
use remanent::Comparison::{AtLeast, AtMost, Equal, Greater, Less};
use remanent::{
    Cache, Cell, Column, ColumnType, Condition, Decimal, Elf, Medium, Pool, Result, RowId,
};

use crate::support::{Site, assert_same, sites_on};

pub const POLICIES: [Cache; 9] = [
    Cache::None,
    Cache::Full,
    Cache::Levels(1),
    Cache::Levels(3),
    Cache::Dynamic { bytes: 600 },
    Cache::Dynamic { bytes: u64::MAX },
    Cache::Split {
        levels: 1,
        bytes: 2000,
    },
    Cache::Probability { bytes: 1000 },
    Cache::Probability { bytes: u64::MAX },
];

pub fn site(medium: Medium) -> Site {
    sites_on(medium).next().unwrap()
}

pub fn id(number: u64) -> RowId {
    RowId::new(number).unwrap()
}

pub fn ids(elf: &Elf, conditions: &[Condition]) -> Result<Vec<RowId>> {
    let mut ids = elf.query(conditions)?.collect::<Result<Vec<_>>>()?;
    ids.sort();
    Ok(ids)
}

/// A column's values are made from the numbers below `distinct`, times `stride`.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub column_type: ColumnType,
    pub distinct: i64,
    pub stride: i64,
    pub has_missing: bool,
}

impl Spread {
    pub fn dense(distinct: i64) -> Self {
        Self {
            column_type: ColumnType::Integer,
            distinct,
            stride: 1,
            has_missing: false,
        }
    }

    pub fn random(rng: &mut Rng) -> Self {
        use ColumnType::*;
        Self {
            column_type: rng
                .choice([
                    Integer, Integer, Decimal, Date, Time, DateTime, Timestamp, Text,
                ])
                .unwrap(),
            distinct: rng.choice([1, 2, 3, 7, 40, 300, 100_000]).unwrap(),
            stride: rng.choice([1, 1, 7]).unwrap(),
            has_missing: rng.u8(..3) == 0,
        }
    }

    fn cell(self, number: i64) -> Cell {
        match self.column_type {
            ColumnType::Integer => Cell::Integer(number - 2),
            ColumnType::Decimal => Decimal::new(number - 20, 1).into(),
            ColumnType::Date => Cell::Date(number as i32 - 2),
            ColumnType::Time => Cell::Time(number as u64 + 1),
            ColumnType::DateTime => Cell::DateTime(number / 3 - 2, (number % 3) as u32),
            ColumnType::Timestamp => Cell::Timestamp(number * 1000, 0),
            _ if number == 0 => "".into(),
            _ => format!("{}{number}", "é\0".repeat(number as usize % 5 * 9)).into(),
        }
    }
}

/// `None` if either is missing.
fn compare(one: &Cell, other: &Cell) -> Option<Ordering> {
    Some(match (one, other) {
        (Cell::Integer(a), Cell::Integer(b)) => a.cmp(b),
        (Cell::Decimal(a), Cell::Decimal(b)) => a.cmp(b),
        (Cell::Date(a), Cell::Date(b)) => a.cmp(b),
        (Cell::Time(a), Cell::Time(b)) => a.cmp(b),
        (Cell::DateTime(a, x), Cell::DateTime(b, y))
        | (Cell::Timestamp(a, x), Cell::Timestamp(b, y)) => (a, x).cmp(&(b, y)),
        (Cell::Text(a), Cell::Text(b)) => a.cmp(b),
        (Cell::Missing, _) | (_, Cell::Missing) => return None,
        _ => panic!("{one:?} and {other:?} differ in type"),
    })
}

#[derive(Clone)]
pub struct Model {
    pub spreads: Vec<Spread>,
    pub rows: BTreeMap<RowId, Vec<Cell>>,
    pub last_id: u64,
}

impl Model {
    pub fn new(spreads: Vec<Spread>, rows: usize, rng: &mut Rng) -> Self {
        let mut model = Self {
            spreads,
            rows: BTreeMap::new(),
            last_id: 0,
        };
        (0..rows).for_each(|_| {
            model.add(model.random_row(rng));
        });
        model
    }

    /// Every type of dictionary, lists, MonoLists, equal rows and missing values.
    pub fn mixed(rows: usize, rng: &mut Rng) -> Self {
        let spread = |column_type, distinct| Spread {
            column_type,
            distinct,
            stride: 3,
            has_missing: true,
        };
        let spreads = vec![
            Spread::dense(3),
            spread(ColumnType::Text, 5),
            spread(ColumnType::Decimal, 4),
            spread(ColumnType::Date, 2),
        ];
        Self::new(spreads, rows, rng)
    }

    pub fn columns(&self) -> Vec<Column> {
        let spreads = self.spreads.iter().enumerate();
        spreads
            .map(|(at, spread)| Column::new(format!("c{at}"), spread.column_type))
            .collect()
    }

    pub fn random_row(&self, rng: &mut Rng) -> Vec<Cell> {
        let cell = |spread: &Spread| match spread.has_missing && rng.u8(..8) == 0 {
            true => Cell::Missing,
            false => spread.cell(rng.i64(0..spread.distinct) * spread.stride),
        };
        self.spreads.iter().map(cell).collect()
    }

    pub fn add(&mut self, row: Vec<Cell>) -> RowId {
        self.last_id += 1;
        self.rows.insert(id(self.last_id), row);
        id(self.last_id)
    }

    pub fn build(&self, pool: &Pool, name: &str) -> Result<Elf> {
        let mut builder = pool.build_elf(name, &self.columns())?;
        for (&id, row) in &self.rows {
            assert_eq!(builder.push(row)?, id);
        }
        builder.finish()
    }

    pub fn append(&mut self, elf: &Elf, count: usize, rng: &mut Rng) -> Result<()> {
        let rows: Vec<_> = (0..count).map(|_| self.random_row(rng)).collect();
        let ids = elf.append(&rows)?;
        assert_same(ids, rows.into_iter().map(|row| self.add(row)));
        Ok(())
    }

    pub fn delete(&mut self, elf: &Elf, number: u64) {
        assert_eq!(
            elf.delete(id(number)).unwrap(),
            self.rows.remove(&id(number)).is_some()
        );
    }

    pub fn exact_match(row: &[Cell]) -> Vec<Condition> {
        let cells = row.iter().enumerate();
        cells
            .map(|(at, cell)| Condition::new(format!("c{at}"), Equal, cell.clone()))
            .collect()
    }

    /// An exact match, or a few bounds that need not be values.
    pub fn random_conditions(&self, rng: &mut Rng) -> Vec<Condition> {
        if rng.u8(..4) == 0
            && let Some(row) = rng.choice(self.rows.values())
        {
            return Self::exact_match(row);
        }
        let conditions = (0..rng.u8(..5)).map(|_| {
            let at = rng.usize(..self.spreads.len());
            let (spread, comparison) = (
                self.spreads[at],
                rng.choice([Equal, Less, AtMost, Greater, AtLeast]),
            );
            let bound = spread.cell(rng.i64(0..spread.distinct * spread.stride + 2));
            Condition::new(format!("c{at}"), comparison.unwrap(), bound)
        });
        conditions.collect()
    }

    pub fn filter(&self, conditions: &[Condition]) -> Vec<RowId> {
        let passes = |row: &[Cell], condition: &Condition| {
            let cell = &row[condition.column[1..].parse::<usize>().unwrap()];
            compare(cell, &condition.value).is_some_and(|order| match condition.comparison {
                Equal => order.is_eq(),
                Less => order.is_lt(),
                AtMost => order.is_le(),
                Greater => order.is_gt(),
                _ => order.is_ge(),
            })
        };
        let rows = self
            .rows
            .iter()
            .filter(|(_, row)| conditions.iter().all(|it| passes(row, it)));
        rows.map(|(&id, _)| id).collect()
    }

    /// The rows with these ids, which ascend, in the order that `Elf::rows` promises.
    pub fn sorted(&self, ids: &[RowId]) -> Vec<(RowId, Vec<Cell>)> {
        let order = |a: &Cell, b: &Cell| {
            compare(a, b).unwrap_or((*a == Cell::Missing).cmp(&(*b == Cell::Missing)))
        };
        let mut rows: Vec<_> = ids.iter().map(|&id| (id, self.rows[&id].clone())).collect();
        rows.sort_by(|a, b| {
            let mut orders = a.1.iter().zip(&b.1).map(|(a, b)| order(a, b));
            orders.find(|it| it.is_ne()).unwrap_or(Ordering::Equal)
        });
        rows
    }

    /// Compares every way to ask, on every handle.
    #[track_caller]
    pub fn assert_answers(&self, handles: &[Elf], conditions: &[Condition]) {
        let expected = self.filter(conditions);
        let sorted = self.sorted(&expected);
        for elf in handles {
            assert_eq!(elf.len(), self.rows.len() as u64);
            assert_eq!(
                elf.count(conditions).unwrap(),
                expected.len() as u64,
                "{elf:?} {conditions:?}"
            );
            assert_eq!(
                ids(elf, conditions).unwrap(),
                expected,
                "{elf:?} {conditions:?}"
            );
            assert_same(
                elf.rows(conditions).unwrap().map(Result::unwrap),
                sorted.iter().cloned(),
            );
        }
    }

    #[track_caller]
    pub fn assert_held(&self, pool: &Pool, name: &str) {
        pool.check().unwrap();
        let elf = pool.open_elf(name, Cache::None).unwrap();
        assert_eq!(elf.columns(), self.columns());
        self.assert_answers(&[elf], &[]);
    }
}

pub fn every_policy(pool: &Pool, name: &str) -> [Elf; POLICIES.len()] {
    POLICIES.map(|policy| pool.open_elf(name, policy).unwrap())
}
