//! Comparisons of a column with a value, and the encoded values that pass them.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::str::FromStr;

use super::calendar::DAY_SECONDS;
use super::column_type::{Encoded, encode_integer};
use super::{Cell, Column, ColumnType, TextFormat, quoted};
use crate::error::{Error, Result};

/// How a column's value must compare with a bound. It is displayed as its sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Comparison {
    /// `=`
    Equal,
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `>`
    Greater,
    /// `>=`
    AtLeast,
}

impl Comparison {
    fn sign(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Greater => ">",
            Self::AtLeast => ">=",
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.sign())
    }
}

/// A test of one column, such as `temp>=90`, from which it also parses.
///
/// The bound need not occur in the column, nor be of quite its type: `89.5` bounds integers, and
/// a date bounds timestamps, as its midnight. Nothing compares with a missing value.
///
/// ```
/// # use remanent::table::{Cell, Comparison, Condition};
/// let recent = Condition::new("day", Comparison::AtLeast, Cell::Date(19_753));
/// assert_eq!(recent.to_string(), "day>=2024-01-31");
/// assert_eq!("city = Oslo".parse::<Condition>()?, Condition::new("city", Comparison::Equal, "Oslo"));
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Condition {
    /// The column's name.
    pub column: String,
    /// How its values must compare with the bound.
    pub comparison: Comparison,
    /// The bound. Parsing leaves it as text, which is read once the column's type is known.
    pub value: Cell,
}

impl Condition {
    /// The condition `column comparison value`.
    pub fn new(column: impl Into<String>, comparison: Comparison, value: impl Into<Cell>) -> Self {
        Self {
            column: column.into(),
            comparison,
            value: value.into(),
        }
    }

    /// Which of `columns` is tested. Fails with a list of them if none is.
    #[inline]
    pub(crate) fn position(&self, columns: &[Column]) -> Result<usize> {
        let found = columns.iter().position(|it| it.name == self.column);
        found.ok_or_else(|| {
            let describe = |it: &Column| format!("{} ({})", quoted(&it.name), it.column_type);
            let existing: Vec<_> = columns.iter().map(describe).collect();
            Error::invalid(format!(
                "no column named {}; the index has {}",
                quoted(&self.column),
                existing.join(", ")
            ))
        })
    }
}

impl FromStr for Condition {
    type Err = Error;

    /// Splits at the first comparison, and drops the spaces around the name and the value. A value
    /// that begins with a sign needs a space before it, so that `==` and `=>` can be refused.
    fn from_str(text: &str) -> Result<Self> {
        use Comparison::{AtLeast, AtMost, Equal, Greater, Less};
        const SIGNS: [char; 3] = ['<', '=', '>'];
        let (column, rest) = text.split_at(text.find(SIGNS).unwrap_or(0));
        let is_mistyped = |value: &str| column.ends_with('!') || value.starts_with(SIGNS);
        let mut comparisons = [AtMost, AtLeast, Equal, Less, Greater].into_iter();
        match comparisons.find_map(|it| Some((it, rest.strip_prefix(it.sign())?))) {
            Some((comparison, value)) if !is_mistyped(value) && !column.trim().is_empty() => {
                Ok(Self::new(column.trim(), comparison, value.trim()))
            }
            _ => Err(Error::invalid(format!(
                "{} is not a condition; write a column, one of = < <= > >=, and a value",
                quoted(text)
            ))),
        }
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}{}", self.column, self.comparison, self.value)
    }
}

/// Where a bound lies among the values that a column could hold.
enum BoundPosition {
    At(Encoded),
    /// Between this value and the next.
    After(Encoded),
    BeforeAll,
    Nowhere,
}

impl BoundPosition {
    fn of(column: &Column, bound: &Cell) -> Result<Self> {
        let after = |integer| Self::After(Encoded::from_slice(&encode_integer(integer)));
        if let Some(bytes) = column.column_type.encode(bound) {
            return Ok(Self::At(bytes));
        }
        match (column.column_type, bound) {
            (_, Cell::Missing) => Ok(Self::Nowhere),
            (own, Cell::Text(text)) => {
                let finer = match own {
                    ColumnType::Integer => ColumnType::Decimal,
                    ColumnType::Date => ColumnType::DateTime,
                    _ => own,
                };
                let read = TextFormat::from(finer).read(text);
                let read =
                    read.map_err(|cause| TextFormat::from(own).read(text).err().unwrap_or(cause));
                Self::of(column, &read.map_err(|cause| column.refusal(cause))?)
            }
            (ColumnType::Integer, Cell::Decimal(decimal)) => {
                let floor = decimal.floor().0.min(i64::MAX.into());
                Ok(i64::try_from(floor).map_or(Self::BeforeAll, after))
            }
            (ColumnType::Date, &Cell::DateTime(seconds, nanos)) => {
                let days = seconds.div_euclid(DAY_SECONDS);
                Ok(match (seconds % DAY_SECONDS, nanos) {
                    (0, 0) => Self::At(Encoded::from_slice(&encode_integer(days))),
                    _ => after(days),
                })
            }
            _ => Err(column.mismatch(bound)),
        }
    }
}

/// The encoded values from `start` up to but without `end`.
///
/// The least byte string above another is that one with a zero added, so this one form serves for
/// every comparison. The bounds need not be values of the column.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interval {
    pub start: Encoded,
    /// `None` for no end.
    pub end: Option<Encoded>,
}

impl Interval {
    /// Keeps only the values of `column` that pass `condition`, whose name is not looked at.
    #[inline]
    pub fn narrow(&mut self, column: &Column, condition: &Condition) -> Result<()> {
        // Without this, setting up an exact match takes longer than its search.
        if condition.comparison == Comparison::Equal
            && self.start.is_empty()
            && self.end.is_none()
            && let Some(integer) = column.column_type.ordinal(&condition.value)
        {
            let encoded = encode_integer(integer);
            let padded = std::array::from_fn(|at| encoded.get(at).copied().unwrap_or(0));
            self.start = Encoded::from_buf_and_len(padded, encoded.len());
            self.end = Some(Encoded::from_buf_and_len(padded, encoded.len() + 1));
            return Ok(());
        }
        self.narrow_by_bytes(column, condition)
    }

    fn narrow_by_bytes(&mut self, column: &Column, condition: &Condition) -> Result<()> {
        let above = |mut bytes: Encoded| {
            bytes.push(0);
            bytes
        };
        // The least strings that are not below the bound, and that are above it.
        let (from, past) = match BoundPosition::of(column, &condition.value)? {
            BoundPosition::At(bytes) => (Encoded::from_slice(&bytes), above(bytes)),
            BoundPosition::After(bytes) => (above(bytes.clone()), above(bytes)),
            BoundPosition::BeforeAll => Default::default(),
            BoundPosition::Nowhere => {
                self.end = Some(Encoded::new());
                return Ok(());
            }
        };
        let (start, end) = match condition.comparison {
            Comparison::Equal => (Some(from), Some(past)),
            Comparison::Less => (None, Some(from)),
            Comparison::AtMost => (None, Some(past)),
            Comparison::Greater => (Some(past), None),
            Comparison::AtLeast => (Some(from), None),
        };
        if let Some(start) = start.filter(|start| *start > self.start) {
            self.start = start;
        }
        if let Some(end) = end.filter(|end| self.end.as_ref().is_none_or(|old| end < old)) {
            self.end = Some(end);
        }
        Ok(())
    }

    pub fn bounds(&self) -> (Bound<&[u8]>, Bound<&[u8]>) {
        let end = self.end.as_deref();
        (
            Bound::Included(&self.start),
            end.map_or(Bound::Unbounded, Bound::Excluded),
        )
    }

    pub fn contains(&self, value: &[u8]) -> bool {
        RangeBounds::<[u8]>::contains(&self.bounds(), value)
    }
}
