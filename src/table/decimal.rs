//! Exact decimal numbers, held as bytes that sort as the numbers do.
//!
//! A number is ±0.DIGITS × 10^exponent, with no zero at either end of the digits. Its bytes are a
//! sign, the exponent, the digits in pairs and a zero. A negative number has all but the sign
//! inverted.

use std::fmt;

use smallvec::{SmallVec, smallvec};

const NEGATIVE: u8 = 1;
const ZERO: u8 = 2;
const POSITIVE: u8 = 3;
/// An exponent up to this size takes one byte. Others take 0 or 255, and eight more.
const SHORT_EXPONENT: i64 = 126;
/// A number that would be padded with more zeroes than this is shown with an exponent.
const MAX_PADDING: i64 = 40;

/// A decimal number of any length, kept exactly. `1.50` and `1.5` are the same number.
///
/// It parses from text such as `-12.5` or `6.02e23`.
///
/// ```
/// # use remanent::table::Decimal;
/// let price: Decimal = "19.990".parse()?;
/// assert_eq!(price, Decimal::new(1999, 2));
/// assert_eq!(price, Decimal::try_from(19.99)?);
/// assert_eq!(price.to_f64(), 19.99);
/// # Ok::<(), remanent::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Decimal(SmallVec<[u8; 16]>);

/// Digits from 0 to 9.
pub(super) type Digits = SmallVec<[u8; 32]>;

impl Decimal {
    /// `units` × 10<sup>−`scale`</sup>, so `Decimal::new(1999, 2)` is 19.99.
    pub fn new(units: i64, scale: i32) -> Self {
        let mut digits = Digits::new();
        let mut rest = units.unsigned_abs();
        while rest != 0 {
            digits.push((rest % 10) as u8);
            rest /= 10;
        }
        digits.reverse();
        Self::from_digits(units < 0, &digits, digits.len() as i64 - i64::from(scale))
    }

    /// The nearest `f64`, which is infinite beyond that type's range.
    pub fn to_f64(&self) -> f64 {
        self.to_string().parse().unwrap_or(f64::NAN)
    }

    /// ±0.`digits` × 10^`exponent`.
    pub(super) fn from_digits(negative: bool, digits: &[u8], exponent: i64) -> Self {
        let significant = |digit: &u8| *digit != 0;
        let ends = (digits.iter().position(significant)).zip(digits.iter().rposition(significant));
        let Some((first, last)) = ends else {
            return Self(smallvec![ZERO]);
        };
        let exponent = exponent.saturating_sub(first as i64);
        let mut bytes: SmallVec<[u8; 16]> = smallvec![if negative { NEGATIVE } else { POSITIVE }];
        if (-SHORT_EXPONENT..=SHORT_EXPONENT).contains(&exponent) {
            bytes.push((exponent + 128) as u8);
        } else {
            bytes.push(if exponent < 0 { 0 } else { u8::MAX });
            bytes.extend(exponent.to_be_bytes());
        }
        let pairs = digits[first..=last].chunks(2);
        bytes.extend(pairs.map(|pair| 1 + pair[0] * 10 + pair.get(1).unwrap_or(&0)));
        bytes.push(0);
        if negative {
            bytes[1..].iter_mut().for_each(|byte| *byte = !*byte);
        }
        Self(bytes)
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// `None` unless these are the bytes of a number.
    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (negative, digits, exponent) = split(bytes)?;
        Some(Self::from_digits(negative, &digits, exponent)).filter(|it| it.as_bytes() == bytes)
    }

    /// The greatest integer that is not above the number, and whether it is the number. Far
    /// beyond 64 bits it is only some integer that is also beyond them.
    pub(super) fn floor(&self) -> (i128, bool) {
        let (negative, digits, exponent) = split(&self.0).unwrap_or_default();
        let whole_digits = exponent.clamp(0, 30) as usize;
        let whole = (0..whole_digits).fold(0, |whole, at| {
            whole * 10 + i128::from(digits.get(at).copied().unwrap_or(0))
        });
        let exact = digits.len() <= whole_digits;
        match negative {
            true => (-whole - i128::from(!exact), exact),
            false => (whole, exact),
        }
    }

    pub(super) fn to_integer(&self) -> Option<i64> {
        let (floor, exact) = self.floor();
        floor.try_into().ok().filter(|_| exact)
    }
}

/// Whether the number is negative, its digits and its exponent.
fn split(bytes: &[u8]) -> Option<(bool, Digits, i64)> {
    let (&sign, rest) = bytes.split_first()?;
    if sign == ZERO {
        return Some(Default::default());
    }
    let negative = sign == NEGATIVE;
    let mut rest = rest.iter().map(|&byte| if negative { !byte } else { byte });
    let exponent = match rest.next()? {
        0 | u8::MAX => (0..8).try_fold(0, |high, _| Some(high << 8 | i64::from(rest.next()?)))?,
        short => i64::from(short) - 128,
    };
    let pairs = rest.take_while(|pair| (1..=100).contains(pair));
    let mut digits: Digits = pairs
        .flat_map(|pair| [(pair - 1) / 10, (pair - 1) % 10])
        .collect();
    if digits.last() == Some(&0) {
        digits.pop();
    }
    Some((negative, digits, exponent))
}

impl From<i64> for Decimal {
    fn from(integer: i64) -> Self {
        Self::new(integer, 0)
    }
}

impl Default for Decimal {
    /// Zero.
    fn default() -> Self {
        Self::from(0)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (negative, digits, exponent) = split(&self.0).unwrap_or_default();
        let digits: String = digits.iter().map(|&it| char::from(b'0' + it)).collect();
        let length = digits.len() as i64;
        let zeroes = |count: i64| "0".repeat(count as usize);
        let unsigned = if digits.is_empty() {
            "0".into()
        } else if !(-MAX_PADDING..=length + MAX_PADDING).contains(&exponent) {
            let (first, rest) = digits.split_at(1);
            let point = if rest.is_empty() { "" } else { "." };
            let exponent = i128::from(exponent) - 1;
            format!("{first}{point}{rest}e{exponent}")
        } else if exponent <= 0 {
            format!("0.{}{digits}", zeroes(-exponent))
        } else if exponent >= length {
            format!("{digits}{}", zeroes(exponent - length))
        } else {
            let (whole, fraction) = digits.split_at(exponent as usize);
            format!("{whole}.{fraction}")
        };
        out.pad_integral(!negative, "", &unsigned)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
