//! The types of column, and the bytes that stand for a value.

use std::fmt;
use std::str::FromStr;

use smallvec::SmallVec;

use super::calendar::{DAY_NANOS, DAY_SECONDS, DAYS, SECOND_NANOS};
use super::{Cell, Decimal, quoted};
use crate::error::{Error, Result};

/// The bytes of a value. They sort as the values of their column do.
pub(crate) type Encoded = SmallVec<[u8; 16]>;

/// What a column holds. It is displayed, and parses, as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ColumnType {
    /// Whole numbers of 64 bits.
    Integer,
    /// Exact decimal numbers.
    Decimal,
    /// Days.
    Date,
    /// Times of day.
    Time,
    /// Dates with a time, in no stated zone.
    DateTime,
    /// Instants, kept in UTC.
    Timestamp,
    /// Text, in the order of its code points.
    Text,
}

/// Each type with its name, and what to tell someone who gave something else.
const TYPES: [(ColumnType, &str, &str); 7] = [
    (
        ColumnType::Integer,
        "integer",
        "a 64-bit integer such as -42",
    ),
    (
        ColumnType::Decimal,
        "decimal",
        "a number such as 12.5 or 1e-3",
    ),
    (ColumnType::Date, "date", "a date such as 2024-01-31"),
    (
        ColumnType::Time,
        "time",
        "a time such as 18:30 or 18:30:05.25",
    ),
    (
        ColumnType::DateTime,
        "datetime",
        "a date and time with no zone, such as 2024-01-31T18:30:00",
    ),
    (
        ColumnType::Timestamp,
        "timestamp",
        "a date and time such as 2024-01-31T18:30:00Z",
    ),
    (ColumnType::Text, "text", "text"),
];

/// Big-endian with the top bit flipped, so that negative numbers sort first.
#[inline]
pub(crate) fn encode_integer(integer: i64) -> [u8; 8] {
    (integer ^ i64::MIN).to_be_bytes()
}

#[inline]
pub(crate) fn decode_integer(bytes: &[u8]) -> Option<i64> {
    Some(i64::from_be_bytes(bytes.try_into().ok()?) ^ i64::MIN)
}

fn encode_moment(seconds: i64, nanos: u32) -> Option<Encoded> {
    let exists = DAYS.contains(&seconds.div_euclid(DAY_SECONDS)) && nanos < SECOND_NANOS;
    let bytes = encode_integer(seconds).into_iter();
    exists.then(|| bytes.chain(nanos.to_be_bytes()).collect())
}

impl ColumnType {
    pub(super) fn expectation(self) -> &'static str {
        TYPES[self as usize].2
    }

    /// The length of every encoded value, if they have one length.
    pub(crate) fn width(self) -> Option<usize> {
        match self {
            Self::Integer | Self::Date | Self::Time => Some(8),
            Self::DateTime | Self::Timestamp => Some(12),
            Self::Decimal | Self::Text => None,
        }
    }

    /// The integer that is encoded for `cell`, if it is of this type and has one.
    #[inline]
    pub(crate) fn ordinal(self, cell: &Cell) -> Option<i64> {
        match (self, cell) {
            (Self::Integer, &Cell::Integer(integer)) => Some(integer),
            (Self::Date, &Cell::Date(days)) => Some(days.into()).filter(|it| DAYS.contains(it)),
            (Self::Time, &Cell::Time(nanos)) => (nanos < DAY_NANOS).then_some(nanos as i64),
            _ => None,
        }
    }

    /// `None` unless a value of this type equals `cell`.
    pub(super) fn encode(self, cell: &Cell) -> Option<Encoded> {
        let integer = |integer| Encoded::from_slice(&encode_integer(integer));
        match (self, cell) {
            (Self::Text, Cell::Text(text)) => Some(text.as_bytes().into()),
            (Self::Decimal, Cell::Decimal(decimal)) => Some(decimal.as_bytes().into()),
            (Self::Decimal, &Cell::Integer(whole)) => Some(Decimal::from(whole).as_bytes().into()),
            (Self::Integer, Cell::Decimal(decimal)) => decimal.to_integer().map(integer),
            (Self::DateTime | Self::Timestamp, &Cell::Date(days)) => {
                encode_moment(i64::from(days) * DAY_SECONDS, 0)
            }
            (Self::DateTime | Self::Timestamp, &Cell::DateTime(seconds, nanos))
            | (Self::Timestamp, &Cell::Timestamp(seconds, nanos)) => encode_moment(seconds, nanos),
            _ => self.ordinal(cell).map(integer),
        }
    }

    /// `None` unless `bytes` are a value of this type.
    pub(crate) fn decode(self, bytes: &[u8]) -> Option<Cell> {
        let cell = match self {
            Self::Text => return Some(Cell::Text(str::from_utf8(bytes).ok()?.into())),
            Self::Decimal => return Decimal::from_bytes(bytes).map(Cell::Decimal),
            Self::Integer => Cell::Integer(decode_integer(bytes)?),
            Self::Date => Cell::Date(decode_integer(bytes)?.try_into().ok()?),
            Self::Time => Cell::Time(decode_integer(bytes)?.try_into().ok()?),
            Self::DateTime | Self::Timestamp => {
                let (seconds, nanos) = bytes.split_last_chunk()?;
                let (seconds, nanos) = (decode_integer(seconds)?, u32::from_be_bytes(*nanos));
                match self {
                    Self::DateTime => Cell::DateTime(seconds, nanos),
                    _ => Cell::Timestamp(seconds, nanos),
                }
            }
        };
        self.encode(&cell).map(|_| cell)
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(TYPES[*self as usize].1)
    }
}

impl FromStr for ColumnType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = TYPES.iter().find(|it| it.1.eq_ignore_ascii_case(text));
        found.map(|it| it.0).ok_or_else(|| {
            let (text, names) = (quoted(text), TYPES.map(|it| it.1).join(", "));
            Error::invalid(format!("no column type {text}; the types are {names}"))
        })
    }
}
