//! Numbers as people write them.

use std::borrow::Cow;
use std::str::FromStr;

use super::decimal::{Decimal, Digits};
use super::{quoted, unit};
use crate::error::{Error, Result};

/// What sets the fraction apart. The other sign may group thousands.
#[derive(Clone, Copy)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

/// What says whether a number is negative.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sign {
    None,
    Plus,
    Minus,
    /// Negative as accountants write that: `(5)` or `5-`.
    Ledger,
}

/// A number, and how it was spelled.
pub(super) struct Number<'a> {
    pub value: Decimal,
    pub sign: Sign,
    /// A currency or percent sign, or nothing. It does not change the value.
    pub unit: Cow<'a, str>,
    /// What groups the thousands.
    pub spacer: Option<char>,
    pub whole_digits: usize,
    /// What follows the decimal mark, if there is one.
    pub fraction: Option<Fraction>,
    pub has_exponent: bool,
    /// Whether it starts with a zero that says nothing of its size, as `007` does.
    pub has_leading_zero: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Fraction {
    pub digits: usize,
    pub ends_in_zero: bool,
}

impl Number<'_> {
    /// Whether it is written as an integer, and fits 64 bits.
    pub fn is_integer(&self) -> bool {
        self.fraction.is_none()
            && !self.has_exponent
            && (self.whole_digits < 19 || self.value.to_integer().is_some())
    }

    /// Of a number that was read with a decimal point: whether that reading is the usual one. It is
    /// for `1.234` and `$1,234`, and not for `1,234` or `1.234 €`.
    pub fn is_plain(&self) -> bool {
        match &*self.unit {
            "" | "%" => self.spacer.is_none(),
            currency => unit::implies_point(currency),
        }
    }
}

fn push_digits(text: &str, digits: &mut Digits) -> Option<()> {
    text.bytes()
        .try_for_each(|byte| byte.is_ascii_digit().then(|| digits.push(byte - b'0')))
}

/// `split_once` for an ASCII character, and several times as quick on a few digits.
fn split_at_byte(text: &str, is_wanted: impl Fn(u8) -> bool) -> Option<(&str, &str)> {
    let at = text.bytes().position(is_wanted)?;
    Some((&text[..at], &text[at + 1..]))
}

fn split_sign(text: &str) -> (Sign, &str) {
    let bracketed = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
    if let Some(rest) = bracketed.or(text.strip_suffix('-')) {
        (Sign::Ledger, rest)
    } else if let Some(rest) = text.strip_prefix(['-', '\u{2212}']) {
        (Sign::Minus, rest)
    } else {
        (text.strip_prefix('+')).map_or((Sign::None, text), |rest| (Sign::Plus, rest))
    }
}

/// The sign, the unit and the rest. The sign may be on either side of the unit: `-$5` or `$-5`.
fn split_affixes(text: &str) -> (Sign, &str, &str) {
    let (sign, text) = split_sign(text);
    let is_digit = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_digit);
    let unit = match (
        is_digit(text.as_bytes().first()),
        is_digit(text.as_bytes().last()),
    ) {
        (true, true) => None,
        (true, false) => unit::trailing(text),
        (false, _) => unit::leading(text).or_else(|| unit::trailing(text)),
    };
    match unit {
        None => (sign, "", text),
        Some((unit, rest)) if sign != Sign::None => (sign, unit, rest),
        Some((unit, rest)) => {
            let (sign, rest) = split_sign(rest);
            (sign, unit, rest)
        }
    }
}

/// `text` must be trimmed.
pub(super) fn read(text: &str, mark: DecimalMark) -> Option<Number<'_>> {
    const FULL_WIDTH: std::ops::RangeInclusive<char> = '\u{ff01}'..='\u{ff5e}';
    if !text.is_ascii() && text.contains(|c| FULL_WIDTH.contains(&c)) {
        let narrow = |c| match FULL_WIDTH.contains(&c) {
            true => char::from((u32::from(c) - 0xfee0) as u8),
            false => c,
        };
        let narrowed: String = text.chars().map(narrow).collect();
        return read(&narrowed, mark).map(|number| Number {
            unit: number.unit.into_owned().into(),
            ..number
        });
    }
    let (mark, other) = match mark {
        DecimalMark::Point => (b'.', ','),
        DecimalMark::Comma => (b',', '.'),
    };
    let (sign, unit, text) = split_affixes(text);
    let (mantissa, exponent) = match split_at_byte(text, |byte| matches!(byte, b'e' | b'E')) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i64>().ok()?),
        None => (text, 0),
    };
    let (whole, fraction) = split_at_byte(mantissa, |byte| byte == mark).unwrap_or((mantissa, ""));

    let mut digits = Digits::new();
    let spacer = whole.chars().find(|c| !c.is_ascii_digit());
    match spacer {
        None => push_digits(whole, &mut digits)?,
        Some(spacer) => {
            let mut groups = whole.split(spacer);
            let first = groups.next()?;
            let is_spacer = spacer == other || " '\u{2019}\u{a0}\u{2009}\u{202f}".contains(spacer);
            if !is_spacer || !(1..=3).contains(&first.len()) || first.starts_with('0') {
                return None;
            }
            push_digits(first, &mut digits)?;
            let last = groups.next_back().filter(|group| group.len() == 3)?;
            // India groups the digits above the thousands in twos: 12,34,567.
            let in_twos =
                spacer == ',' && first.len() < 3 && groups.clone().all(|it| it.len() == 2);
            for group in groups {
                push_digits(group, &mut digits).filter(|()| in_twos || group.len() == 3)?;
            }
            push_digits(last, &mut digits)?;
        }
    }
    let whole_digits = digits.len();
    push_digits(fraction, &mut digits)?;
    // Dropping the leading zeroes lowers the exponent, which must have room for that.
    exponent.checked_sub(digits.len() as i64)?;
    let exponent = exponent.checked_add(whole_digits as i64)?;
    (!digits.is_empty()).then(|| Number {
        value: Decimal::from_digits(
            matches!(sign, Sign::Minus | Sign::Ledger),
            &digits,
            exponent,
        ),
        sign,
        unit: unit.into(),
        spacer,
        whole_digits,
        fraction: (whole.len() < mantissa.len()).then(|| Fraction {
            digits: fraction.len(),
            ends_in_zero: fraction.ends_with('0'),
        }),
        has_exponent: mantissa.len() < text.len(),
        has_leading_zero: whole_digits > 1 && digits[0] == 0,
    })
}

impl TryFrom<f64> for Decimal {
    type Error = Error;

    /// The shortest number that rounds to `float`. Fails with `InvalidInput` unless it is finite.
    fn try_from(float: f64) -> Result<Self> {
        format!("{float:e}").parse()
    }
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = read(text.trim(), DecimalMark::Point);
        let number = number.filter(|it| it.spacer.is_none() && it.unit.is_empty());
        number.map(|number| number.value).ok_or_else(|| {
            let text = quoted(text);
            Error::invalid(format!("{text} is not a number such as -12.5 or 6.02e23"))
        })
    }
}
