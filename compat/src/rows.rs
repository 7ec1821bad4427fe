//! The numbered rows that each round adds and removes, and the cells that they have in a table.

use std::ops::Range;

use remanent::{Cell, Column, ColumnType, Decimal};

/// Rows are numbered from 1, and the first round adds most of them.
#[derive(Clone, Copy)]
pub struct Rows {
    pub first_round: u64,
}

impl Rows {
    fn end(self, round: u64) -> u64 {
        1 + self.first_round + round * self.first_round / 4
    }

    pub fn added(self, round: u64) -> Range<u64> {
        round.checked_sub(1).map_or(1, |last| self.end(last))..self.end(round)
    }

    /// Some rows of this round, and some of every earlier one.
    pub fn removed(self, round: u64) -> impl Iterator<Item = u64> {
        (1..self.end(round)).filter(move |row| row % 7 == round)
    }

    pub fn live(self, round: u64) -> impl Iterator<Item = u64> {
        let is_removed = move |row: u64| row % 7 <= round && row < self.end(row % 7);
        (1..self.end(round)).filter(move |&row| !is_removed(row))
    }
}

/// A different number for each row, in no order.
pub fn scatter(row: u64) -> u64 {
    row.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// A different text for each row: short or long, and often alike at the start.
pub fn text(row: u64) -> String {
    let start = ["", "größe/", "a start that many keys share/"][row as usize % 3];
    format!("{start}{}", row * 7919 % 10_007)
}

pub fn columns() -> [Column; 7] {
    [
        Column::new("integer", ColumnType::Integer),
        Column::new("decimal", ColumnType::Decimal),
        Column::new("date", ColumnType::Date),
        Column::new("time", ColumnType::Time),
        Column::new("datetime", ColumnType::DateTime),
        Column::new("timestamp", ColumnType::Timestamp),
        Column::new("text", ColumnType::Text),
    ]
}

/// What the cells of a row stand for. Each but the text rises with it.
pub fn rank(row: u64) -> i64 {
    (row * 37 % 101) as i64 - 50
}

pub fn cells(row: u64) -> Vec<Cell> {
    let rank = rank(row);
    let mut cells = vec![
        Cell::Integer(rank.div_euclid(8)),
        Cell::Decimal(Decimal::new(rank * 1234, 3)),
        Cell::Date(rank as i32 * 999),
        Cell::Time((rank + 50) as u64 * 800_000_000_123),
        Cell::DateTime(rank * 86_399_999, 5),
        Cell::Timestamp(rank * 99_999_999, 999_999_999),
        Cell::Text(text(row)),
    ];
    if let Some(cell) = cells.get_mut(row as usize % 23) {
        *cell = Cell::Missing;
    }
    cells
}
