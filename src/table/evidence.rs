//! What the values of a column show, kept with a value to quote for each finding.

use std::fmt;

use super::format::Notation;
use super::{ColumnType, TextFormat, quoted};
use crate::error::{Error, Result};

/// Trimmed text, and the line that it is on.
pub(super) type Value<'a> = (&'a str, u64);

/// A value to quote in a message.
#[derive(Clone, Debug)]
pub(super) struct QuotedValue {
    line: u64,
    pub text: String,
}

impl fmt::Display for QuotedValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} on line {}", quoted(&self.text), self.line)
    }
}

/// The first value of which something was true.
#[derive(Clone, Debug, Default)]
pub(super) struct First(pub Option<QuotedValue>);

impl First {
    #[inline]
    pub fn note(&mut self, is_true: bool, (text, line): Value) {
        if is_true && self.0.is_none() {
            let text = text.into();
            self.0 = Some(QuotedValue { line, text });
        }
    }
}

/// The evidence on one kind of value.
#[derive(Clone, Debug, Default)]
pub(super) struct Evidence {
    pub members: u64,
    /// A value that is not of this kind.
    pub stranger: First,
    /// For each notation, a value that only the other reads.
    pub against: [First; 2],
    /// A value that the two read differently.
    pub disputed: First,
}

impl Evidence {
    pub fn weigh(&mut self, reads: [bool; 2], differ: bool, value: Value) {
        self.members += u64::from(reads != [false; 2]);
        self.stranger.note(reads == [false; 2], value);
        self.against[0].note(reads == [false, true], value);
        self.against[1].note(reads == [true, false], value);
        self.disputed.note(reads == [true; 2] && differ, value);
    }

    pub fn is_unanimous(&self) -> bool {
        self.members > 0 && self.stranger.0.is_none()
    }

    pub fn format(&self, column_type: ColumnType) -> Result<TextFormat> {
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
