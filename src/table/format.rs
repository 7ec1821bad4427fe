//! How a column's values are spelled in text.

use std::fmt;
use std::str::FromStr;

use super::calendar::DAY_SECONDS;
use super::moment::{self, DateOrder};
use super::number::{self, DecimalMark};
use super::{Cell, ColumnType, quoted};
use crate::error::{Error, Result};

/// Whether trimmed text stands for no value among numbers or dates, though it could be text.
pub(super) fn is_placeholder(text: &str) -> bool {
    const WORDS: [&str; 8] = ["na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-"];
    const FAILED_FORMULAS: [&str; 6] = ["#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"];
    text.bytes().next().is_none_or(|first| {
        !first.is_ascii_digit()
            && (WORDS.iter().chain(&FAILED_FORMULAS)).any(|word| word.eq_ignore_ascii_case(text))
    })
}

/// One of the ways to read a number, a date or text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Notation {
    Point,
    Comma,
    Order(DateOrder),
    Exact,
    Trim,
}

impl Notation {
    /// For numbers and dates, the first two are those that are tried when none is given.
    pub fn of(column_type: ColumnType) -> &'static [Self] {
        match column_type {
            ColumnType::Integer | ColumnType::Decimal => &[Self::Point, Self::Comma],
            ColumnType::Time => &[],
            ColumnType::Text => &[Self::Exact, Self::Trim],
            _ => {
                const {
                    &[
                        Self::Order(DateOrder::DMY),
                        Self::Order(DateOrder::MDY),
                        Self::Order(DateOrder::YMD),
                        Self::Order(DateOrder(*b"ydm")),
                        Self::Order(DateOrder(*b"myd")),
                        Self::Order(DateOrder(*b"dym")),
                    ]
                }
            }
        }
    }

    fn name(&self) -> &str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
            Self::Order(order) => str::from_utf8(&order.0).unwrap_or_default(),
            Self::Exact => "exact",
            Self::Trim => "trim",
        }
    }
}

/// A column's type, and how its values are spelled.
///
/// It parses from a type's name, perhaps with a notation: `decimal:point` or `decimal:comma` for
/// the decimal mark, and `date:dmy`, `date:mdy`, `date:ymd` and so on for the order of day, month and
/// year. Without a notation it refuses what could be read in two ways, such as `1,234` and
/// `01/02/2024`. `text:exact` keeps the spaces around a value, which `text` and `text:trim` drop.
///
/// A number may have a currency or percent sign, which does not change it: `$5` and `5%` are 5.
///
/// ```
/// # use remanent::table::TextFormat;
/// let format: TextFormat = "date:dmy".parse()?;
/// assert_eq!(format.read("01/02/2024")?.to_string(), "2024-02-01");
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TextFormat {
    pub(super) column_type: ColumnType,
    pub(super) notation: Option<Notation>,
}

impl TextFormat {
    /// The type of the values.
    pub fn column_type(self) -> ColumnType {
        self.column_type
    }

    /// Reads one value, without the spaces around it. Nothing is a missing value. So are `NA`,
    /// `NULL`, `N/A`, `NaN`, `#DIV/0!` and the like, except in text.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if the text is not of this format, or could be read in two ways.
    pub fn read(self, text: &str) -> Result<Cell> {
        let (text, column_type) = match self.notation {
            Some(Notation::Exact) => (text, self.column_type),
            _ => (text.trim(), self.column_type),
        };
        if column_type == ColumnType::Text && !text.is_empty() {
            return Ok(Cell::Text(text.into()));
        }
        if is_placeholder(text) {
            return Ok(Cell::Missing);
        }
        if column_type == ColumnType::Integer
            && let Ok(integer) = text.parse()
        {
            return Ok(Cell::Integer(integer));
        }
        let cell = match (self.notation, Notation::of(column_type)) {
            (None, &[one, other, ..]) => {
                let readings = [one, other].map(|it| self.read_as(text, Some(it)));
                match readings {
                    [Some(first), Some(second)] if first != second && !is_plain_number(text) => {
                        let text = quoted(text);
                        return Err(Error::invalid(format!(
                            "{text} could be {first} or {second}; write one of those"
                        )));
                    }
                    [first, second] => first.or(second),
                }
            }
            (notation, _) => self.read_as(text, notation),
        };
        cell.ok_or_else(|| {
            let (text, expected) = (quoted(text), column_type.expectation());
            Error::invalid(match self.notation {
                Some(_) => format!("{text} cannot be read as {self}"),
                None => format!("{text} is not {expected}"),
            })
        })
    }

    fn read_as(self, text: &str, notation: Option<Notation>) -> Option<Cell> {
        let number = || match notation {
            Some(Notation::Comma) => number::read(text, DecimalMark::Comma),
            _ => number::read(text, DecimalMark::Point),
        };
        let moment = || {
            let moment = match notation {
                Some(Notation::Order(order)) => moment::read(text, order),
                _ => moment::read(text, DateOrder::DMY),
            };
            moment.filter(|it| self.notation.is_some() || !it.has_short_year)
        };
        match self.column_type {
            ColumnType::Text => Some(Cell::Text(text.into())),
            ColumnType::Time => moment::read_time(text).map(Cell::Time),
            ColumnType::Decimal => Some(Cell::Decimal(number()?.value)),
            ColumnType::Integer if self.notation.is_none() && is_plain_number(text) => {
                let number = number::read(text, DecimalMark::Point)?;
                number.value.to_integer().map(Cell::Integer)
            }
            ColumnType::Integer => number()?.value.to_integer().map(Cell::Integer),
            ColumnType::Date => moment()
                .filter(|it| !it.has_zone && it.seconds % DAY_SECONDS == 0 && it.nanos == 0)
                .map(|it| Cell::Date((it.seconds / DAY_SECONDS) as i32)),
            ColumnType::DateTime => moment()
                .filter(|it| !it.has_zone)
                .map(|it| Cell::DateTime(it.seconds, it.nanos)),
            ColumnType::Timestamp => moment().map(|it| Cell::Timestamp(it.seconds, it.nanos)),
        }
    }
}

/// Whether the point in `text` is a decimal point, though `1.234` could be a thousand and more.
fn is_plain_number(text: &str) -> bool {
    number::read(text, DecimalMark::Point).is_some_and(|it| it.is_plain())
}

impl From<ColumnType> for TextFormat {
    fn from(column_type: ColumnType) -> Self {
        Self {
            column_type,
            notation: None,
        }
    }
}

impl FromStr for TextFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((column_type, name)) = text.split_once(':') else {
            return text.parse::<ColumnType>().map(Self::from);
        };
        let column_type = column_type.parse()?;
        let notations = Notation::of(column_type);
        match notations.iter().find(|it| it.name() == name) {
            Some(&notation) => Ok(Self {
                column_type,
                notation: Some(notation),
            }),
            None => {
                let others = notations
                    .iter()
                    .map(|it| format!(" or {column_type}:{}", it.name()));
                let (name, others) = (quoted(name), others.collect::<String>());
                Err(Error::invalid(format!(
                    "no notation {name}; write {column_type}{others}"
                )))
            }
        }
    }
}

impl fmt::Display for TextFormat {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.column_type)?;
        self.notation
            .map_or(Ok(()), |it| write!(out, ":{}", it.name()))
    }
}
