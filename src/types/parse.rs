//! Text as a datum. The type leads, so nothing is guessed: `007` is text wherever text is wanted.

use std::str::{Chars, FromStr};

use super::{Datum, PLAIN_NAN_32, PLAIN_NAN_64, Type};

impl Type {
    /// Reads text as a value of this type, or gives `None` if it is not one.
    ///
    /// | Type | Text |
    /// |---|---|
    /// | Text, `char` | Itself |
    /// | Integers, `bool` | `-7`, `true` |
    /// | Floats | `1.5`, `2e-9`, `-inf`, `NaN`, or `NaN:` and all the bits in hexadecimal |
    /// | Bytes, arrays | `0x00ff`, or without the `0x` |
    /// | `()` | Nothing |
    /// | Options, tuples | `None`, `Some(7)`, `("a, b", 'c', ())` |
    ///
    /// Within an option or a tuple, text and characters go in either kind of quotes, with the escapes
    /// `\\`, `\"`, `\'`, `\n`, `\r`, `\t`, `\0` and `\u{7f}`. They need none unless they are empty, begin
    /// with a quote, have white space at an end, or hold a comma or a parenthesis.
    pub fn parse(&self, mut text: &str) -> Option<Datum> {
        match self {
            Self::Unit => text.is_empty().then_some(Datum::Unit),
            Self::Char | Self::Text => self.scalar(text),
            _ => self.take(&mut text).filter(|_| text.trim().is_empty()),
        }
    }

    /// Reads from the front of `rest`.
    fn take(&self, rest: &mut &str) -> Option<Datum> {
        match self {
            Self::Unit => skip(rest, "(")
                .and_then(|()| skip(rest, ")"))
                .map(|()| Datum::Unit),
            Self::Option(_) if skip(rest, "None").is_some() => Some(Datum::Option(None)),
            Self::Option(content) => {
                skip(rest, "Some")?;
                skip(rest, "(")?;
                let content = content.take(rest)?;
                skip(rest, ")").map(|()| Datum::Option(Some(content.into())))
            }
            Self::Tuple(fields) => {
                skip(rest, "(")?;
                let mut data = Vec::with_capacity(fields.len());
                for field in fields {
                    data.push(field.take(rest)?);
                    if skip(rest, ",").is_none() && data.len() < fields.len() {
                        return None;
                    }
                }
                skip(rest, ")").map(|()| Datum::Tuple(data))
            }
            Self::Char | Self::Text if rest.trim_start().starts_with(['"', '\'']) => {
                self.scalar(&take_quoted(rest)?)
            }
            _ => {
                let (word, after) = rest.split_at(rest.find([',', '(', ')']).unwrap_or(rest.len()));
                *rest = after;
                self.scalar(Some(word.trim()).filter(|word| !word.is_empty())?)
            }
        }
    }

    fn scalar(&self, text: &str) -> Option<Datum> {
        let unsigned = |max: u128| {
            text.parse()
                .ok()
                .filter(|&it| it <= max)
                .map(Datum::Unsigned)
        };
        let signed = |max: i128| {
            let value = text.parse().ok();
            value
                .filter(|it| (-max - 1..=max).contains(it))
                .map(Datum::Signed)
        };
        match self {
            Self::Bool => text.parse().ok().map(Datum::Bool),
            Self::Char => text.parse().ok().map(Datum::Char),
            Self::U8 => unsigned(u8::MAX.into()),
            Self::U16 => unsigned(u16::MAX.into()),
            Self::U32 => unsigned(u32::MAX.into()),
            Self::U64 => unsigned(u64::MAX.into()),
            Self::U128 => unsigned(u128::MAX),
            Self::I8 => signed(i8::MAX.into()),
            Self::I16 => signed(i16::MAX.into()),
            Self::I32 => signed(i32::MAX.into()),
            Self::I64 => signed(i64::MAX.into()),
            Self::I128 => signed(i128::MAX),
            Self::F32 => {
                float(text, PLAIN_NAN_32.to_be_bytes(), f32::from_be_bytes).map(Datum::F32)
            }
            Self::F64 => {
                float(text, PLAIN_NAN_64.to_be_bytes(), f64::from_be_bytes).map(Datum::F64)
            }
            Self::Text => Some(Datum::Text(text.into())),
            Self::Bytes => hex(text).map(Datum::Bytes),
            Self::Array(len) => hex(text).filter(|it| it.len() == *len).map(Datum::Bytes),
            Self::Unit | Self::Option(_) | Self::Tuple(_) => None,
        }
    }
}

/// Passes white space and `token`, or nothing.
fn skip(rest: &mut &str, token: &str) -> Option<()> {
    *rest = rest.trim_start().strip_prefix(token)?;
    Some(())
}

fn take_quoted(rest: &mut &str) -> Option<String> {
    let (mut chars, mut text) = (rest.trim_start().chars(), String::new());
    let quote = chars.next()?;
    loop {
        match chars.next()? {
            '\\' => text.push(take_escape(&mut chars)?),
            c if c == quote => break,
            c => text.push(c),
        }
    }
    *rest = chars.as_str();
    Some(text)
}

fn take_escape(chars: &mut Chars) -> Option<char> {
    match chars.next()? {
        c @ ('\\' | '"' | '\'') => Some(c),
        'n' => Some('\n'),
        'r' => Some('\r'),
        't' => Some('\t'),
        '0' => Some('\0'),
        'u' => {
            let (digits, after) = chars.as_str().strip_prefix('{')?.split_once('}')?;
            *chars = after.chars();
            char::from_u32(u32::from_str_radix(digits, 16).ok()?)
        }
        _ => None,
    }
}

fn hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let pairs = text.strip_prefix("0x").unwrap_or(text).as_bytes().chunks(2);
    pairs
        .map(|pair| u8::try_from(digit(pair.first()?)? << 4 | digit(pair.get(1)?)?).ok())
        .collect()
}

fn float<F: FromStr + Into<f64> + Copy, const N: usize>(
    text: &str,
    mut plain_nan: [u8; N],
    from_bytes: fn([u8; N]) -> F,
) -> Option<F> {
    if let Some(bits) = text.strip_prefix("NaN:") {
        return Some(from_bytes(hex(bits)?.try_into().ok()?)).filter(|&it| it.into().is_nan());
    }
    let value: F = text.parse().ok()?;
    if value.into().is_nan() {
        plain_nan[0] |= u8::from(text.starts_with('-')) << 7;
        return Some(from_bytes(plain_nan));
    }
    // A number too large for the type is a mistake, and not a way to spell infinity.
    let has_overflowed = value.into().is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    (!has_overflowed).then_some(value)
}
