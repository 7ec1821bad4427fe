//! Numbers as people write them.

use super::Decimal;
use super::decimal::Digits;

/// What sets the fraction apart. The other sign may group thousands.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Point,
    Comma,
}

pub(super) struct Number {
    pub value: Decimal,
    /// Whether it has neither a decimal mark nor an exponent.
    pub is_whole: bool,
    pub is_grouped: bool,
    /// Whether it starts with a zero that says nothing of its size, as `007` does.
    pub is_code: bool,
}

fn push_digits(text: &str, digits: &mut Digits) -> Option<()> {
    text.bytes()
        .try_for_each(|byte| byte.is_ascii_digit().then(|| digits.push(byte - b'0')))
}

/// `text` must be trimmed.
pub(super) fn read(text: &str, mark: Mark) -> Option<Number> {
    let (mark, other) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let (negative, text) = match text.strip_prefix(['-', '\u{2212}']) {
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
            for group in groups {
                push_digits(group, &mut digits).filter(|()| group.len() == 3)?;
            }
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
        is_code: whole_digits > 1 && digits[0] == 0,
    })
}
