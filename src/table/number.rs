//! Numbers as people write them.

use std::str::FromStr;

use super::decimal::{Decimal, Digits};
use super::quoted;
use crate::error::{Error, Result};

/// What sets the fraction apart. The other sign may group thousands.
#[derive(Clone, Copy)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

pub(super) struct Number {
    pub value: Decimal,
    /// Whether it has neither a decimal mark nor an exponent.
    pub is_whole: bool,
    pub is_grouped: bool,
    /// Whether it is negative as accountants write that: `(5)` or `5-`.
    pub is_from_ledger: bool,
    /// Whether it starts with a zero that says nothing of its size, as `007` does.
    pub is_code: bool,
}

fn push_digits(text: &str, digits: &mut Digits) -> Option<()> {
    text.bytes()
        .try_for_each(|byte| byte.is_ascii_digit().then(|| digits.push(byte - b'0')))
}

/// `text` must be trimmed.
pub(super) fn read(text: &str, mark: DecimalMark) -> Option<Number> {
    const FULL_WIDTH: std::ops::RangeInclusive<char> = '\u{ff01}'..='\u{ff5e}';
    if !text.is_ascii() && text.contains(|c| FULL_WIDTH.contains(&c)) {
        let narrow = |c| match FULL_WIDTH.contains(&c) {
            true => char::from((u32::from(c) - 0xfee0) as u8),
            false => c,
        };
        return read(&text.chars().map(narrow).collect::<String>(), mark);
    }
    let (mark, other) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let bracketed = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
    let from_ledger = bracketed.or(text.strip_suffix('-'));
    let (negative, text) = match from_ledger.or(text.strip_prefix(['-', '\u{2212}'])) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i64>().ok()?),
        None => (text, 0),
    };
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));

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
        value: Decimal::from_digits(negative, &digits, exponent),
        is_whole: whole.len() == text.len(),
        is_grouped: spacer.is_some(),
        is_from_ledger: from_ledger.is_some(),
        is_code: whole_digits > 1 && digits[0] == 0,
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
        let number = read(text.trim(), DecimalMark::Point).filter(|number| !number.is_grouped);
        number.map(|number| number.value).ok_or_else(|| {
            let text = quoted(text);
            Error::invalid(format!("{text} is not a number such as -12.5 or 6.02e23"))
        })
    }
}
