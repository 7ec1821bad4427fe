//! Between SQL values and the cells of an Elf or an adaptive column.

use remanent::table::{Cell, ColumnType, Decimal, TextFormat};

use super::{Field, Limits};
use crate::value::{Affinity, Value};

const LAST_NANO: u32 = 999_999_999;
const DAY_SECONDS: i64 = 86_400;

pub fn affinity(column_type: ColumnType) -> Affinity {
    match column_type {
        ColumnType::Integer => Affinity::Integer,
        ColumnType::Decimal => Affinity::Real,
        _ => Affinity::Text,
    }
}

pub fn field(cell: Cell) -> Field {
    match cell {
        Cell::Missing => Field::Null,
        Cell::Integer(integer) => Field::Integer(integer),
        Cell::Decimal(decimal) => Field::Real(decimal.to_f64()),
        Cell::Text(text) => Field::Text(text),
        moment => Field::Text(moment.to_string()),
    }
}

pub fn limits(column_type: ColumnType, value: Value) -> Limits<Cell> {
    let limits = match (column_type, value) {
        (ColumnType::Integer, _) => {
            let limits = Limits::around_whole(value, i64::MIN.into(), i64::MAX.into());
            Some(limits.and_then(|whole| whole.try_into().ok().map(Cell::Integer)))
        }
        (ColumnType::Decimal, _) => {
            let decimal = |real| Decimal::try_from(real).ok().map(Cell::Decimal);
            Some(Limits::around_real(value).and_then(decimal))
        }
        (ColumnType::Text, Value::Text(text)) => {
            Some(Limits::at(str::from_utf8(text).ok().map(Cell::from)))
        }
        (_, Value::Text(text)) => around_moment(column_type, text),
        _ => None,
    };
    limits.unwrap_or(Limits::NONE)
}

/// What the start of `text` spells, if it is spelled just as a cell would be.
fn leading(column_type: ColumnType, text: &[u8], example: &str) -> Option<Cell> {
    let start = str::from_utf8(text.get(..example.len())?).ok()?;
    let cell = TextFormat::from(column_type).read(start).ok()?;
    (cell.to_string() == start).then_some(cell)
}

/// SQL compares moments as text, which agrees with their order only down to whole seconds.
fn around_moment(column_type: ColumnType, text: &[u8]) -> Option<Limits<Cell>> {
    let day = || leading(ColumnType::Date, text, "2024-01-31");
    let (lower, upper) = match column_type {
        ColumnType::Date => return Some(Limits::at(day())),
        ColumnType::Time => match leading(column_type, text, "18:30:00")? {
            Cell::Time(nanos) => (Cell::Time(nanos), Cell::Time(nanos + u64::from(LAST_NANO))),
            _ => return None,
        },
        ColumnType::DateTime | ColumnType::Timestamp => {
            let second = leading(ColumnType::DateTime, text, "2024-01-31T18:30:00");
            let (first, seconds) = match second.or_else(day)? {
                Cell::DateTime(second, _) => (second, 1),
                Cell::Date(day) => (i64::from(day) * DAY_SECONDS, DAY_SECONDS),
                _ => return None,
            };
            let last = first + seconds - 1;
            (Cell::DateTime(first, 0), Cell::DateTime(last, LAST_NANO))
        }
        _ => return None,
    };
    Some(Limits {
        lower: Some(lower),
        upper: Some(upper),
    })
}
