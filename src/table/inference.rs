//! Works out a column's format from all of its values.
//!
//! Numbers and dates each have two notations. Every value is read in both, and a notation is out
//! once a value contradicts it. If both are left and they disagree, the column is refused.

use super::evidence::{Evidence, First, Value};
use super::format::{Notation, is_placeholder};
use super::moment::{self, DateOrder};
use super::number::{self, DecimalMark};
use super::spelling::NumberSpellings;
use super::{ColumnType, TextFormat};
use crate::error::{Error, Result};

/// The orders that are offered for dates with no century.
const USUAL_ORDERS: [DateOrder; 3] = [DateOrder::DMY, DateOrder::MDY, DateOrder::YMD];

/// Finds the [`TextFormat`] of a column, when shown all of its values.
///
/// A column is text unless every value that is not missing is a number, or every one a date, or
/// every one a time. Codes such as `00501` and `+4930123` are text, as are amounts of several
/// currencies.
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
    spellings: NumberSpellings,
    has_time: bool,
    /// A number like `1.234`, which is disputed only if points are doubted.
    pointed: First,
    short_year: First,
    /// For each of `USUAL_ORDERS`, whether some value is not a date in it.
    defies_order: [bool; 3],
    /// A value with spaces around it.
    padded: First,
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
    pub fn observe(&mut self, field: &str, line: u64) {
        let text = field.trim();
        self.padded.note(text.len() < field.len(), (field, line));
        if is_placeholder(text) {
            return;
        }
        let value = (text, line);
        self.values += 1;
        let has_digit = text.bytes().any(|it| it.is_ascii_digit() || !it.is_ascii());
        if !has_digit {
            self.numbers.stranger.note(true, value);
        } else if !self.observe_number(value) {
            return self.observe_moment(value);
        }
        self.moments.stranger.note(true, value);
        self.times.stranger.note(true, value);
        self.defies_order = [true; 3];
    }

    /// Whether it is a number.
    fn observe_number(&mut self, value @ (text, _): Value) -> bool {
        let by_point = number::read(text, DecimalMark::Point);
        let has_mark = text.bytes().any(|it| matches!(it, b'.' | b',' | 0x80..));
        let by_comma = has_mark.then(|| number::read(text, DecimalMark::Comma));
        let numbers = [&by_point, by_comma.as_ref().unwrap_or(&by_point)].map(Option::as_ref);
        let (differ, is_plain) = match numbers {
            [Some(one), Some(other)] if has_mark && one.value != other.value => {
                (true, one.is_plain())
            }
            _ => (false, false),
        };
        self.pointed.note(is_plain, value);
        let is_number = numbers.map(|it| it.is_some());
        self.numbers.weigh(is_number, differ && !is_plain, value);
        for (number, is_decimal) in numbers.iter().zip(&mut self.is_decimal) {
            *is_decimal = *is_decimal || number.is_some_and(|it| !it.is_integer());
        }
        let number = numbers[0].or(numbers[1]);
        (number.inspect(|it| self.spellings.observe(it, differ, value))).is_some()
    }

    fn observe_moment(&mut self, value @ (text, _): Value) {
        let moments = [DateOrder::DMY, DateOrder::MDY].map(|order| moment::read(text, order));
        let is_moment = moments.map(|it| it.is_some());
        self.moments
            .weigh(is_moment, moments[0] != moments[1], value);
        let moment = moments[0].or(moments[1]);
        let year_first = match moment {
            Some(moment) if !moment.has_short_year => Some(moment),
            _ if self.defies_order[2] => None,
            _ => moment::read(text, DateOrder::YMD),
        };
        for (defies, read) in
            (self.defies_order.iter_mut()).zip([moments[0], moments[1], year_first])
        {
            *defies |= read.is_none();
        }
        if let Some(moment) = moment.or(year_first) {
            self.has_time |= moment.has_time;
            self.short_year.note(moment.has_short_year, value);
            self.zoned.note(moment.has_zone, value);
            self.unzoned.note(!moment.has_zone, value);
        }
        let is_time = moment.is_none() && moment::read_time(text).is_some();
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
            (ColumnType::Text, _) => Ok(TextFormat {
                column_type,
                notation: self.padded.0.as_ref().map(|_| Notation::Exact),
            }),
            (ColumnType::Time, _) => Ok(column_type.into()),
            (ColumnType::Integer | ColumnType::Decimal, _) => {
                let mut numbers = self.numbers.clone();
                if self.doubts_points && numbers.disputed.0.is_none() {
                    numbers.disputed = self.pointed.clone();
                }
                numbers.format(column_type)
            }
            (_, None) => self.moments.format(column_type),
            (_, Some(value)) => Err(Error::invalid(format!(
                "{value} looks like a date with no century; give the type text, or for the years \
                 1969 to 2068 {}",
                self.orders(column_type, &value.text)
            ))),
        }
    }

    /// The orders in which every value is a date, each with what it makes of `text`.
    fn orders(&self, column_type: ColumnType, text: &str) -> String {
        let none_fits = self.defies_order == [true; 3];
        let orders = USUAL_ORDERS.into_iter().zip(self.defies_order);
        let readings = orders.filter(|it| none_fits || !it.1).map(|(order, _)| {
            let format = TextFormat {
                column_type,
                notation: Some(Notation::Order(order)),
            };
            let date = format.read(text).map(|date| format!(" ({date})"));
            format!("{format}{}", date.unwrap_or_default())
        });
        readings.collect::<Vec<_>>().join(" or ")
    }

    /// What may surprise in how the values are read, each with the type that reads them otherwise.
    pub fn warnings(&self) -> Vec<(String, &'static str)> {
        let Ok(format) = self.format() else {
            return Vec::new();
        };
        let is_given = self.given.is_some();
        let mut warnings = Vec::new();
        match format.column_type {
            ColumnType::Integer | ColumnType::Decimal => {
                let has_point = format.notation != Some(Notation::Comma);
                let loss = self.spellings.mixed_units();
                let loss = loss.or_else(|| self.spellings.loss(has_point).filter(|_| !is_given));
                warnings.extend(loss.map(|loss| (loss, "text")));
            }
            ColumnType::Text if self.given.is_none_or(|it| it.notation.is_none()) => {
                if let Some(value) = &self.padded.0 {
                    warnings.push((format!("{value} keeps the spaces around it"), "text:trim"));
                }
                if let (Some(value), false) = (&self.short_year.0, is_given || self.defies_order[2])
                {
                    let doubt = format!("{value} is taken as text, but may be a date");
                    warnings.push((doubt, "date:ymd"));
                }
            }
            _ => {}
        }
        warnings
    }

    /// The unit of a column of numbers, or why a column is text although most of its values are not.
    pub fn remark(&self) -> Option<String> {
        match self.format().ok()?.column_type {
            ColumnType::Integer | ColumnType::Decimal => {
                return self.spellings.unit().map(|unit| format!("in {unit}"));
            }
            ColumnType::Text if self.given.is_none() => {}
            _ => return None,
        }
        let kinds = [
            (&self.numbers, "number"),
            (&self.moments, "date"),
            (&self.times, "time"),
        ];
        let (evidence, kind) = kinds
            .into_iter()
            .find(|it| it.0.members * 2 >= self.values)?;
        match &evidence.stranger.0 {
            Some(value) => Some(format!("{value} is not a {kind}")),
            None => self.spellings.objection(),
        }
    }

    fn column_type(&self) -> Result<ColumnType> {
        if self.numbers.is_unanimous() && self.spellings.are_quantities() {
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
