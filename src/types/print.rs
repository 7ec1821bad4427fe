//! A datum as text.

use std::fmt::{self, Display, Formatter, Write};

use super::{Datum, PLAIN_NAN_32, PLAIN_NAN_64};

impl Display for Datum {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unit => Ok(()),
            Self::Char(value) => value.fmt(out),
            Self::Text(value) => value.fmt(out),
            _ => Part(self).fmt(out),
        }
    }
}

/// A datum within a tuple or an option, where a reader must be able to find its end.
struct Part<'a>(&'a Datum);

impl Display for Part<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Datum::Unit => out.write_str("()"),
            Datum::Bool(value) => value.fmt(out),
            Datum::Char(value) => quoted(out, '\'', value.encode_utf8(&mut [0; 4])),
            Datum::Unsigned(value) => value.fmt(out),
            Datum::Signed(value) => value.fmt(out),
            // Each NaN is a key of its own, so the text must tell them apart.
            Datum::F32(value) if value.is_nan() && value.to_bits() != PLAIN_NAN_32 => {
                write!(out, "NaN:{:08x}", value.to_bits())
            }
            Datum::F64(value) if value.is_nan() && value.to_bits() != PLAIN_NAN_64 => {
                write!(out, "NaN:{:016x}", value.to_bits())
            }
            // Unlike `Display`, this has an exponent in place of hundreds of zeroes.
            Datum::F32(value) => write!(out, "{value:?}"),
            Datum::F64(value) => write!(out, "{value:?}"),
            Datum::Text(value) => quoted(out, '"', value),
            Datum::Bytes(bytes) => {
                out.write_str("0x")?;
                bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
            }
            Datum::Option(None) => out.write_str("None"),
            Datum::Option(Some(content)) => write!(out, "Some({})", Part(content)),
            Datum::Tuple(fields) => {
                out.write_char('(')?;
                for (place, field) in fields.iter().enumerate() {
                    write!(out, "{}{}", if place > 0 { ", " } else { "" }, Part(field))?;
                }
                out.write_char(')')
            }
        }
    }
}

/// `Debug` would also escape accents and whatever the compiler's Unicode tables lack.
fn quoted(out: &mut Formatter<'_>, quote: char, text: &str) -> fmt::Result {
    out.write_char(quote)?;
    for c in text.chars() {
        if c == quote || c == '\\' || c.is_control() {
            write!(out, "{}", c.escape_default())?;
        } else {
            out.write_char(c)?;
        }
    }
    out.write_char(quote)
}
