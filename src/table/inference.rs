//! Works out a column's format from all of its values.
//!
//! Numbers and dates each have two notations. Every value is read in both, and a notation is out
//! once a value contradicts it. If both are left and they disagree, the column is refused.

use std::fmt;

use super::format::{Notation, is_missing, is_placeholder, is_plain_number};
use super::moment::{self, DateOrder};
use super::number::{self, DecimalMark};
use super::{ColumnType, TextFormat, quoted};
use crate::error::{Error, Result};

/// A value to quote in a message.
#[derive(Clone, Debug)]
struct QuotedValue {
    line: u64,
    quoted: String,
}

impl fmt::Display for QuotedValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} on line {}", self.quoted, self.line)
    }
}

/// The first value of which something was true.
#[derive(Clone, Debug, Default)]
struct First(Option<QuotedValue>);

impl First {
    fn note(&mut self, is_true: bool, (text, line): (&str, u64)) {
        if is_true && self.0.is_none() {
            let quoted = quoted(text);
            self.0 = Some(QuotedValue { line, quoted });
        }
    }
}

/// The evidence on one kind of value.
#[derive(Clone, Debug, Default)]
struct Evidence {
    members: u64,
    /// A value that is not of this kind.
    stranger: First,
    /// For each notation, a value that only the other reads.
    against: [First; 2],
    /// A value that the two read differently.
    disputed: First,
}

impl Evidence {
    fn weigh(&mut self, reads: [bool; 2], differ: bool, value: (&str, u64)) {
        self.members += u64::from(reads != [false; 2]);
        self.stranger.note(reads == [false; 2], value);
        self.against[0].note(reads == [false, true], value);
        self.against[1].note(reads == [true, false], value);
        self.disputed.note(reads == [true; 2] && differ, value);
    }

    fn is_unanimous(&self) -> bool {
        self.members > 0 && self.stranger.0.is_none()
    }

    fn format(&self, column_type: ColumnType) -> Result<TextFormat> {
        let format = |nth: usize| TextFormat {
            column_type,
            notation: Notation::of(column_type).get(nth).copied(),
        };
        let (first, second) = (format(0), format(1));
        match (&self.against[0].0, &self.against[1].0, &self.disputed.0) {
            (Some(one), Some(other), _) => Err(Error::invalid(format!(
                "{other} is written as {first}, but {one} as {second}; \
                 correct one, or give the type text"
            ))),
            (None, None, Some(value)) => Err(Error::invalid(format!(
                "{value} can be read in two ways, and no other value settles which; \
                 give the type {first} or {second}"
            ))),
            (Some(_), None, _) => Ok(second),
            (None, Some(_), Some(_)) => Ok(first),
            (None, _, None) => Ok(column_type.into()),
        }
    }
}

/// Finds the [`TextFormat`] of a column, when shown all of its values.
///
/// A column is text unless every value that is not missing is a number, or every one a date, or
/// every one a time. Numbers with leading zeroes, such as `00501`, are codes and so text.
///
/// ```
/// let mut inference = remanent::table::Inference::default();
/// inference.observe("1,234", 2);
/// assert!(inference.format().is_err());
/// inference.observe("0,5", 3);
/// assert_eq!(inference.format()?.to_string(), "decimal:comma");
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Inference {
    given: Option<TextFormat>,
    doubts_points: bool,
    values: u64,
    numbers: Evidence,
    moments: Evidence,
    times: Evidence,
    /// For each decimal mark, whether it makes some number other than a 64-bit integer.
    is_decimal: [bool; 2],
    /// Without one, `(1)` and `(2)` may be labels.
    has_usual_number: bool,
    has_time: bool,
    /// A number like `1.234`, which is disputed only if points are doubted.
    pointed: First,
    code: First,
    short_year: First,
    zoned: First,
    unzoned: First,
}

impl Inference {
    /// Takes the type as given. If it has no notation, that is still worked out.
    #[must_use]
    pub fn given(mut self, format: TextFormat) -> Self {
        self.given = Some(format);
        self
    }

    /// Says that the values come from where decimal commas are usual, such as a file separated by
    /// semicolons. `1.234` is then ambiguous, unless another value settles it. This applies to
    /// the values that have already been observed too.
    #[must_use]
    pub fn expect_decimal_commas(mut self) -> Self {
        self.doubts_points = true;
        self
    }

    /// Takes one value into account. `line` is for messages.
    pub fn observe(&mut self, text: &str, line: u64) {
        let text = text.trim();
        if is_missing(text) || is_placeholder(text) {
            return;
        }
        let value = (text, line);
        self.values += 1;

        let numbers = [DecimalMark::Point, DecimalMark::Comma].map(|mark| number::read(text, mark));
        let differ = matches!(&numbers, [Some(one), Some(other)] if one.value != other.value);
        let is_plain = differ && is_plain_number(text);
        self.pointed.note(is_plain, value);
        let is_number = numbers.each_ref().map(Option::is_some);
        self.numbers.weigh(is_number, differ && !is_plain, value);
        for (number, is_decimal) in numbers.iter().zip(&mut self.is_decimal) {
            if let Some(number) = number {
                *is_decimal =
                    *is_decimal || !number.is_whole || number.value.to_integer().is_none();
                self.has_usual_number |= !number.is_from_ledger;
                self.code.note(number.is_code, value);
            }
        }

        let is_other = is_number == [false; 2];
        let moments = [DateOrder::DayFirst, DateOrder::MonthFirst]
            .map(|order| is_other.then(|| moment::read(text, order)).flatten());
        let is_moment = moments.map(|it| it.is_some());
        self.moments
            .weigh(is_moment, moments[0] != moments[1], value);
        if let Some(moment) = moments[0].or(moments[1]) {
            self.has_time |= moment.has_time;
            self.short_year.note(moment.has_short_year, value);
            self.zoned.note(moment.has_zone, value);
            self.unzoned.note(!moment.has_zone, value);
        }

        let is_time = is_other && moment::read_time(text).is_some();
        self.times.weigh([is_time; 2], false, value);
    }

    /// The format. A given type is not checked against the values.
    ///
    /// # Errors
    ///
    /// `InvalidInput`, naming a value and its line, if they are ambiguous or contradict each other.
    pub fn format(&self) -> Result<TextFormat> {
        let column_type = match self.given {
            Some(format) if format.notation.is_some() => return Ok(format),
            Some(format) => format.column_type,
            None => self.column_type()?,
        };
        match (column_type, &self.short_year.0) {
            (ColumnType::Text | ColumnType::Time, _) => Ok(column_type.into()),
            (ColumnType::Integer | ColumnType::Decimal, _) => {
                let mut numbers = self.numbers.clone();
                if self.doubts_points && numbers.disputed.0.is_none() {
                    numbers.disputed = self.pointed.clone();
                }
                numbers.format(column_type)
            }
            (_, None) => self.moments.format(column_type),
            (_, Some(value)) => Err(Error::invalid(format!(
                "{value} looks like a date with no century; give the type text, or \
                 {column_type}:dmy or {column_type}:mdy for the years 1969 to 2068"
            ))),
        }
    }

    /// Why a column is text although most of its values are not, if that is so.
    pub fn remark(&self) -> Option<String> {
        if self.given.is_some() || self.column_type().ok()? != ColumnType::Text {
            return None;
        }
        let kinds = [
            (&self.numbers, "number"),
            (&self.moments, "date"),
            (&self.times, "time"),
        ];
        let (evidence, kind) = kinds
            .into_iter()
            .find(|it| it.0.members * 2 >= self.values)?;
        match (&evidence.stranger.0, &self.code.0) {
            (Some(value), _) => Some(format!("{value} is not a {kind}")),
            (None, code) => code
                .as_ref()
                .map(|code| format!("{code} has a leading zero")),
        }
    }

    fn column_type(&self) -> Result<ColumnType> {
        if self.numbers.is_unanimous() && self.has_usual_number && self.code.0.is_none() {
            let mark = usize::from(self.numbers.against[0].0.is_some());
            let is_open = self.numbers.against.iter().all(|it| it.0.is_none());
            let is_disputed = is_open && self.numbers.disputed.0.is_some();
            return Ok(match self.is_decimal[mark] || is_disputed {
                true => ColumnType::Decimal,
                false => ColumnType::Integer,
            });
        }
        if self.times.is_unanimous() {
            return Ok(ColumnType::Time);
        }
        match (&self.zoned.0, &self.unzoned.0) {
            _ if !self.moments.is_unanimous() => Ok(ColumnType::Text),
            (Some(zoned), Some(unzoned)) => Err(Error::invalid(format!(
                "{zoned} has a time zone and {unzoned} has none; \
                 give the type timestamp to take that as UTC"
            ))),
            (Some(_), None) => Ok(ColumnType::Timestamp),
            (None, _) if self.has_time => Ok(ColumnType::DateTime),
            (None, _) => Ok(ColumnType::Date),
        }
    }
}
