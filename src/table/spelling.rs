//! What the spellings of a column's numbers say that their values do not.

use super::evidence::{First, Value};
use super::number::{Number, Sign};

/// So many digits behind a plus are a telephone number.
const PHONE_DIGITS: usize = 7;

#[derive(Clone, Debug, Default)]
pub(super) struct NumberSpellings {
    /// Without one, `(1)` and `(2)` may be labels.
    has_usual_number: bool,
    has_negative: bool,
    has_fraction: bool,
    leading_zero: First,
    phone: First,
    plus: First,
    /// Like `1E3`, and like `12E3`, which no program writes for a number.
    bare_exponent: First,
    odd_exponent: First,
    /// The shortest fraction, and the longest that ends in a zero, with their digits.
    shortest: (usize, First),
    padded: (usize, First),
    /// Like `1.100`, whose zeroes are in a fraction only if the point is the decimal mark.
    maybe_padded: First,
    unit: (String, First),
    other_unit: First,
    /// A number other than zero that has no unit.
    unitless: First,
}

impl NumberSpellings {
    /// A number `is_disputed` if what was read as its fraction may be thousands.
    pub fn observe(&mut self, number: &Number, is_disputed: bool, value: Value) {
        self.has_usual_number |= number.sign != Sign::Ledger;
        self.has_negative |= matches!(number.sign, Sign::Minus | Sign::Ledger);
        self.has_fraction |= number.fraction.is_some();
        self.leading_zero.note(number.has_leading_zero, value);

        let is_bare = number.fraction.is_none() && number.unit.is_empty();
        if number.sign == Sign::Plus {
            let is_dialled = is_bare && !matches!(number.spacer, Some(',' | '.'));
            self.phone
                .note(is_dialled && number.whole_digits >= PHONE_DIGITS, value);
            self.plus.note(true, value);
        }
        if number.has_exponent && is_bare && !value.0.contains(['+', '-']) {
            self.bare_exponent.note(true, value);
            self.odd_exponent.note(number.whole_digits > 1, value);
        }
        if let Some(fraction) = number.fraction
            && fraction.digits > 0
            && !number.has_exponent
            && number.unit.is_empty()
        {
            let keep = |(digits, first): &mut (usize, First)| {
                (*digits, *first) = (fraction.digits, First::default());
                first.note(true, value);
            };
            if is_disputed {
                self.maybe_padded.note(fraction.ends_in_zero, value);
            } else if self.shortest.1.0.is_none() || fraction.digits < self.shortest.0 {
                keep(&mut self.shortest);
            }
            if !is_disputed && fraction.ends_in_zero && fraction.digits > self.padded.0 {
                keep(&mut self.padded);
            }
        }

        if number.unit.is_empty() {
            let is_first = self.unitless.0.is_none();
            self.unitless
                .note(is_first && number.value != Default::default(), value);
        } else if self.unit.0.is_empty() {
            self.unit.0.push_str(&number.unit);
            self.unit.1.note(true, value);
        } else {
            self.other_unit.note(number.unit != self.unit.0, value);
        }
    }

    /// Whether they can be compared as numbers.
    pub fn are_quantities(&self) -> bool {
        self.has_usual_number && self.objection().is_none()
    }

    /// Why they have to stay text.
    pub fn objection(&self) -> Option<String> {
        match (&self.leading_zero.0, &self.phone.0) {
            (Some(code), _) => Some(format!("{code} has a leading zero")),
            (_, Some(phone)) if !self.has_negative => {
                Some(format!("{phone} looks like a telephone number"))
            }
            _ => self.mixed_units(),
        }
    }

    /// The unit that all of them have, if they have one.
    pub fn unit(&self) -> Option<&str> {
        Some(&*self.unit.0).filter(|unit| !unit.is_empty() && self.mixed_units().is_none())
    }

    /// A bare 5 beside `$5` is the same amount, but beside `5%` it may be a hundred times as much.
    pub fn mixed_units(&self) -> Option<String> {
        let unitless = self.unitless.0.as_ref().filter(|_| self.unit.0 == "%");
        let other = self.other_unit.0.as_ref().or(unitless)?;
        let first = self.unit.1.0.as_ref()?;
        Some(format!("{first} and {other} have different units"))
    }

    /// What reading them as numbers loses, if they may be labels.
    pub fn loss(&self, has_decimal_point: bool) -> Option<String> {
        let bare_exponent = self.bare_exponent.0.as_ref().filter(|_| !self.has_fraction);
        if let Some(value) = self.odd_exponent.0.as_ref().or(bare_exponent) {
            return Some(format!("{value} is read as a number with an exponent"));
        }
        let longer = [
            (self.padded.0, &self.padded.1),
            (3 * usize::from(has_decimal_point), &self.maybe_padded),
        ]
        .into_iter()
        .find_map(|(digits, first)| first.0.as_ref().filter(|_| digits > self.shortest.0));
        if let (Some(padded), Some(short)) = (longer, &self.shortest.1.0) {
            return Some(format!(
                "{padded} loses its last zero, which {short} shows is not just padding"
            ));
        }
        let plus = self.plus.0.as_ref()?;
        Some(format!("{plus} loses its plus sign"))
    }
}
