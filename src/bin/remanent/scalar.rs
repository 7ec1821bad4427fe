//! Encoded keys and values, to and from the text of the command line.
//!
//! The text is that of `remanent::types`, except that a whole `[u8]` is its own bytes.

use std::borrow::Cow;

use remanent::types::Type;

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};

/// How the keys or the values of a map are written.
pub struct Notation {
    pub type_name: String,
    pub stored: Type,
}

impl Notation {
    /// `None` unless the type is built in.
    pub fn of(type_name: &str) -> Option<Self> {
        Some(Self {
            type_name: type_name.to_owned(),
            stored: Type::from_name(type_name)?,
        })
    }

    pub fn text() -> Self {
        Self {
            type_name: "str".to_owned(),
            stored: Type::Text,
        }
    }

    /// Whether the text and the encoding are the same bytes.
    pub fn is_verbatim(&self) -> bool {
        matches!(self.stored, Type::Text | Type::Bytes)
    }

    pub fn is_numeric(&self) -> bool {
        use Type::{F32, F64, I8, I16, I32, I64, I128, U8, U16, U32, U64, U128};
        matches!(
            self.stored,
            U8 | U16 | U32 | U64 | U128 | I8 | I16 | I32 | I64 | I128 | F32 | F64
        )
    }

    /// The encoding. `role` says what the text is in a message, such as "key".
    pub fn read<'a>(&self, text: &'a [u8], role: &str) -> Outcome<Cow<'a, [u8]>> {
        let encoded = match (&self.stored, str::from_utf8(text)) {
            (Type::Bytes, _) | (Type::Text, Ok(_)) => Some(text.into()),
            (stored, Ok(text)) => (stored.parse(text))
                .and_then(|datum| stored.encode(&datum))
                .map(Cow::Owned),
            (_, Err(_)) => None,
        };
        encoded.ok_or_else(|| {
            let text = excerpt(&String::from_utf8_lossy(text));
            Failure::new(format_args!("the {role} {text} is not {}", self.expected()))
        })
    }

    /// The text, or `None` if the type has no such encoding.
    pub fn show(&self, encoded: Vec<u8>) -> Option<Vec<u8>> {
        match &self.stored {
            Type::Bytes => Some(encoded),
            Type::Text => str::from_utf8(&encoded).is_ok().then_some(encoded),
            stored => Some(stored.decode(&encoded)?.to_string().into_bytes()),
        }
    }

    fn expected(&self) -> String {
        let name = &self.type_name;
        let integer = |min: i128, max: u128| format!("an integer from {min} to {max} ({name})");
        let signed = |min: i128| integer(min, min.unsigned_abs() - 1);
        match &self.stored {
            Type::Unit => "empty, and this map holds only keys".into(),
            Type::Bool => "true or false".into(),
            Type::Char => "one character".into(),
            Type::U8 => integer(0, u8::MAX.into()),
            Type::U16 => integer(0, u16::MAX.into()),
            Type::U32 => integer(0, u32::MAX.into()),
            Type::U64 => integer(0, u64::MAX.into()),
            Type::U128 => integer(0, u128::MAX),
            Type::I8 => signed(i8::MIN.into()),
            Type::I16 => signed(i16::MIN.into()),
            Type::I32 => signed(i32::MIN.into()),
            Type::I64 => signed(i64::MIN.into()),
            Type::I128 => signed(i128::MIN),
            Type::F32 | Type::F64 => format!("a number that fits an {name}"),
            Type::Text => "UTF-8 text".into(),
            Type::Array(len) => {
                format!("a {name}, with two hexadecimal digits for each of {len} bytes")
            }
            other => format!("of type {name}, which is written like {}", example(other)),
        }
    }
}

/// Of a type within a tuple or an option.
fn example(of: &Type) -> String {
    match of {
        Type::Unit => "()".into(),
        Type::Bool => "true".into(),
        Type::Char => "'c'".into(),
        Type::F32 | Type::F64 => "1.5".into(),
        Type::Text => "\"text\"".into(),
        Type::Bytes => "0x00ff".into(),
        Type::Array(len @ ..=8) => format!("0x{}", "ff".repeat(*len)),
        Type::Array(_) => "0xff...ff".into(),
        Type::Option(content) => format!("Some({})", example(content)),
        Type::Tuple(fields) => {
            let fields: Vec<_> = fields.iter().map(example).collect();
            format!("({})", fields.join(", "))
        }
        _ => "1".into(),
    }
}
