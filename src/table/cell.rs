//! One value of a table.

use std::fmt;

use super::Decimal;
use super::calendar::{self, DAY_SECONDS, SECOND_NANOS};

/// One value in a row, or the bound of a [`Condition`](super::Condition).
///
/// Integers, strings and `Option`s convert into it. Text given for a column of another type is
/// read as that type by [`TextFormat::read`](super::TextFormat::read), as a CSV field is: `"1994-01-01"`
/// serves as a date, `"1,5"` as 1.5, and `"NA"` or `"-"` as a missing value. Dates lie in the years 0
/// to 9999.
///
/// It is displayed in one standard spelling: ISO 8601 for dates and times, and nothing if missing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cell {
    /// No value. It fits any column and matches no comparison.
    #[default]
    Missing,
    /// A whole number.
    Integer(i64),
    /// An exact decimal number.
    Decimal(Decimal),
    /// Days from 1970-01-01.
    Date(i32),
    /// Nanoseconds from midnight.
    Time(u64),
    /// Seconds from 1970-01-01T00:00:00 on a clock of no stated zone, and nanoseconds.
    DateTime(i64, u32),
    /// Seconds from 1970-01-01T00:00:00 UTC, and nanoseconds.
    Timestamp(i64, u32),
    /// Text, which sorts by code point.
    Text(String),
}

macro_rules! conversions {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Cell {
            #[inline]
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
conversions!(
    i64 => Integer, i32 => Integer, u32 => Integer, Decimal => Decimal, &str => Text, String => Text, &String => Text
);

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Missing, Into::into)
    }
}

fn write_date(out: &mut fmt::Formatter<'_>, days: i64) -> fmt::Result {
    let (year, month, day) = calendar::civil(days);
    write!(out, "{year:04}-{month:02}-{day:02}")
}

fn write_time(out: &mut fmt::Formatter<'_>, seconds: u64, nanos: u32) -> fmt::Result {
    let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    write!(out, "{hour:02}:{minute:02}:{second:02}")?;
    match nanos {
        0 => Ok(()),
        _ => write!(out, ".{}", format!("{nanos:09}").trim_end_matches('0')),
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Missing => Ok(()),
            Self::Integer(integer) => integer.fmt(out),
            Self::Decimal(ref decimal) => decimal.fmt(out),
            Self::Text(ref text) => text.fmt(out),
            Self::Date(days) => write_date(out, days.into()),
            Self::Time(nanos) => {
                let second = u64::from(SECOND_NANOS);
                write_time(out, nanos / second, (nanos % second) as u32)
            }
            Self::DateTime(seconds, nanos) => {
                write_date(out, seconds.div_euclid(DAY_SECONDS))?;
                out.write_str("T")?;
                write_time(out, seconds.rem_euclid(DAY_SECONDS) as u64, nanos)
            }
            Self::Timestamp(seconds, nanos) => write!(out, "{}Z", Self::DateTime(seconds, nanos)),
        }
    }
}
