//! Between a datum and its stored bytes. This only picks the codec that the Rust type would use.

use super::{Datum, Type};
use crate::MAX_VALUE_BYTES;
use crate::map::Value;
use crate::map::framing::{self, Buffer};

impl Type {
    /// What stored bytes hold, or `None` if no value of this type is encoded so.
    pub fn decode(&self, mut bytes: &[u8]) -> Option<Datum> {
        Some(match self {
            Self::Unit => <()>::decode(bytes).map(|()| Datum::Unit)?,
            Self::Bool => Datum::Bool(bool::decode(bytes)?),
            Self::Char => Datum::Char(char::decode(bytes)?),
            Self::U8 => Datum::Unsigned(u8::decode(bytes)?.into()),
            Self::U16 => Datum::Unsigned(u16::decode(bytes)?.into()),
            Self::U32 => Datum::Unsigned(u32::decode(bytes)?.into()),
            Self::U64 => Datum::Unsigned(u64::decode(bytes)?.into()),
            Self::U128 => Datum::Unsigned(u128::decode(bytes)?),
            Self::I8 => Datum::Signed(i8::decode(bytes)?.into()),
            Self::I16 => Datum::Signed(i16::decode(bytes)?.into()),
            Self::I32 => Datum::Signed(i32::decode(bytes)?.into()),
            Self::I64 => Datum::Signed(i64::decode(bytes)?.into()),
            Self::I128 => Datum::Signed(i128::decode(bytes)?),
            Self::F32 => Datum::F32(f32::decode(bytes)?),
            Self::F64 => Datum::F64(f64::decode(bytes)?),
            Self::Text => Datum::Text(str::decode(bytes)?),
            Self::Array(len) if *len != bytes.len() => return None,
            Self::Bytes | Self::Array(_) => Datum::Bytes(<[u8]>::decode(bytes)?),
            Self::Option(content) => match framing::split_option(bytes, content.width())? {
                Some(bytes) => Datum::Option(Some(content.decode(bytes)?.into())),
                None => Datum::Option(None),
            },
            Self::Tuple(fields) => {
                let mut data = Vec::with_capacity(fields.len());
                for (number, field) in (1..).zip(fields) {
                    let is_last = number == fields.len();
                    data.push(field.decode(&framing::take_field(
                        &mut bytes,
                        field.width(),
                        is_last,
                    )?)?);
                }
                bytes.is_empty().then_some(Datum::Tuple(data))?
            }
        })
    }

    /// The bytes to store, or `None` if the datum is not of this type. An integer of either kind is of
    /// every integer type that can hold it.
    pub fn encode(&self, datum: &Datum) -> Option<Vec<u8>> {
        match (self, datum) {
            (Self::Unit, Datum::Unit) => Some(encoded(&())),
            (Self::Bool, Datum::Bool(value)) => Some(encoded(value)),
            (Self::Char, Datum::Char(value)) => Some(encoded(value)),
            (Self::U8, _) => integer::<u8>(datum),
            (Self::U16, _) => integer::<u16>(datum),
            (Self::U32, _) => integer::<u32>(datum),
            (Self::U64, _) => integer::<u64>(datum),
            (Self::U128, _) => integer::<u128>(datum),
            (Self::I8, _) => integer::<i8>(datum),
            (Self::I16, _) => integer::<i16>(datum),
            (Self::I32, _) => integer::<i32>(datum),
            (Self::I64, _) => integer::<i64>(datum),
            (Self::I128, _) => integer::<i128>(datum),
            (Self::F32, Datum::F32(value)) => Some(encoded(value)),
            (Self::F64, Datum::F64(value)) => Some(encoded(value)),
            (Self::Text, Datum::Text(value)) => Some(encoded(value)),
            (Self::Bytes, Datum::Bytes(value)) => Some(encoded(value)),
            (Self::Array(len), Datum::Bytes(value)) if *len == value.len() => Some(encoded(value)),
            // `None` is padded to the width, which a made-up name can put beyond all memory.
            (Self::Option(_), _) if self.width() > Some(MAX_VALUE_BYTES) => None,
            (Self::Option(content), Datum::Option(value)) => {
                let bytes = match value {
                    Some(value) => Some(content.encode(value)?),
                    None => None,
                };
                Some(framing::join_option(bytes, content.width()).into_vec())
            }
            (Self::Tuple(fields), Datum::Tuple(data)) if fields.len() == data.len() => {
                let mut out = Buffer::new();
                for (number, (field, datum)) in (1..).zip(fields.iter().zip(data)) {
                    let is_last = number == fields.len();
                    framing::put_field(&mut out, &field.encode(datum)?, field.width(), is_last);
                }
                Some(out.into_vec())
            }
            _ => None,
        }
    }

    /// As [`Value::WIDTH`].
    fn width(&self) -> Option<usize> {
        match self {
            Self::Unit => <()>::WIDTH,
            Self::Bool => bool::WIDTH,
            Self::Char => char::WIDTH,
            Self::U8 | Self::I8 => u8::WIDTH,
            Self::U16 | Self::I16 => u16::WIDTH,
            Self::U32 | Self::I32 | Self::F32 => u32::WIDTH,
            Self::U64 | Self::I64 | Self::F64 => u64::WIDTH,
            Self::U128 | Self::I128 => u128::WIDTH,
            Self::Text | Self::Bytes => None,
            Self::Array(len) => Some(*len),
            Self::Option(content) => framing::option_width(content.width()),
            Self::Tuple(fields) => {
                (fields.iter().map(Self::width)).fold(Some(0), framing::add_widths)
            }
        }
    }
}

fn encoded(value: &impl Value) -> Vec<u8> {
    value.encode().as_ref().to_vec()
}

fn integer<T: Value + TryFrom<u128> + TryFrom<i128>>(datum: &Datum) -> Option<Vec<u8>> {
    let value = match *datum {
        Datum::Unsigned(value) => T::try_from(value).ok(),
        Datum::Signed(value) => T::try_from(value).ok(),
        _ => None,
    };
    value.as_ref().map(encoded)
}
