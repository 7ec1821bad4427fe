//! The built-in key and value types, to and from the text of the command line.

use std::borrow::Borrow;

use remanent::Value;

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};

pub trait Scalar: Value<Owned: Borrow<Self> + Ord> {
    /// `role` says what the text is in a message, such as "key".
    fn from_text(text: &[u8], role: &str) -> Outcome<Self::Owned>;

    fn into_text(value: Self::Owned) -> Vec<u8>;

    /// The least key that starts with `prefix`, and the least above all that do, if there is one.
    fn prefix_range(_prefix: &[u8]) -> Outcome<(Self::Owned, Option<Self::Owned>)> {
        Err(Failure::new(format_args!(
            "--prefix needs text keys, and this map's are {}; use --from and --to",
            Self::type_name()
        )))
    }
}

fn refuse(text: &[u8], role: &str, expected: &str) -> Failure {
    let text = excerpt(&String::from_utf8_lossy(text));
    Failure::new(format_args!("the {role} {text} is not {expected}"))
}

macro_rules! integers {
    ($($int:ident)*) => {$(
        impl Scalar for $int {
            fn from_text(text: &[u8], role: &str) -> Outcome<Self> {
                let number = str::from_utf8(text).ok().and_then(|text| text.trim().parse().ok());
                number.ok_or_else(|| {
                    let (name, min, max) = (stringify!($int), $int::MIN, $int::MAX);
                    refuse(text, role, &format!("an integer from {min} to {max} ({name})"))
                })
            }

            fn into_text(value: Self) -> Vec<u8> {
                value.to_string().into_bytes()
            }
        }
    )*};
}
integers!(u32 u64 i64 u128);

impl Scalar for str {
    fn from_text(text: &[u8], role: &str) -> Outcome<String> {
        String::from_utf8(text.to_vec()).map_err(|_| refuse(text, role, "UTF-8 text"))
    }

    fn into_text(value: String) -> Vec<u8> {
        value.into_bytes()
    }

    fn prefix_range(prefix: &[u8]) -> Outcome<(String, Option<String>)> {
        let start = Self::from_text(prefix, "prefix")?;
        // UTF-8 sorts by code point, so raising the last character that can be raised is enough.
        let mut end = start.clone();
        while let Some(last) = end.pop() {
            if let Some(next) = (last..=char::MAX).nth(1) {
                end.push(next);
                return Ok((start, Some(end)));
            }
        }
        Ok((start, None))
    }
}

impl Scalar for [u8] {
    fn from_text(text: &[u8], _role: &str) -> Outcome<Vec<u8>> {
        Ok(text.to_vec())
    }

    fn into_text(value: Vec<u8>) -> Vec<u8> {
        value
    }

    fn prefix_range(prefix: &[u8]) -> Outcome<(Vec<u8>, Option<Vec<u8>>)> {
        let last = prefix.iter().rposition(|&byte| byte != u8::MAX);
        let end = last.map(|at| [&prefix[..at], &[prefix[at] + 1]].concat());
        Ok((prefix.to_vec(), end))
    }
}

impl Scalar for () {
    fn from_text(text: &[u8], role: &str) -> Outcome<()> {
        match text {
            [] => Ok(()),
            _ => Err(refuse(text, role, "empty, and this map holds only keys")),
        }
    }

    fn into_text((): ()) -> Vec<u8> {
        Vec::new()
    }
}
