//! Between SQL values and the encoded keys and values of a map.

use remanent::types::{Datum, Type};

use super::{Field, Limits};
use crate::value::{Affinity, Value};

/// A type that a program has defined for itself is shown as its bytes.
pub fn type_named(name: &str) -> Type {
    Type::from_name(name).unwrap_or(Type::Bytes)
}

fn integer_range(stored: &Type) -> Option<(i128, i128)> {
    Some(match stored {
        Type::Bool => (0, 1),
        Type::U8 => (0, u8::MAX.into()),
        Type::U16 => (0, u16::MAX.into()),
        Type::U32 => (0, u32::MAX.into()),
        Type::U64 => (0, u64::MAX.into()),
        Type::U128 => (0, i128::MAX),
        Type::I8 => (i8::MIN.into(), i8::MAX.into()),
        Type::I16 => (i16::MIN.into(), i16::MAX.into()),
        Type::I32 => (i32::MIN.into(), i32::MAX.into()),
        Type::I64 => (i64::MIN.into(), i64::MAX.into()),
        Type::I128 => (i128::MIN, i128::MAX),
        _ => return None,
    })
}

pub fn affinity(stored: &Type) -> Affinity {
    match stored {
        Type::Option(content) => affinity(content),
        Type::F32 | Type::F64 => Affinity::Real,
        Type::Unit | Type::Bytes | Type::Array(_) => Affinity::Blob,
        _ if integer_range(stored).is_some() => Affinity::Integer,
        _ => Affinity::Text,
    }
}

/// Whether SQL sorts the values as their bytes do. It does not where a NaN is NULL, or a tuple text.
pub fn is_sorted_alike(stored: &Type) -> bool {
    match stored {
        Type::Option(content) => is_sorted_alike(content),
        Type::Char | Type::Text | Type::Bytes | Type::Array(_) => true,
        _ => integer_range(stored).is_some(),
    }
}

pub fn field(datum: Datum) -> Field {
    match datum {
        Datum::Unit | Datum::Option(None) => Field::Null,
        Datum::Option(Some(content)) => field(*content),
        Datum::Bool(truth) => Field::Integer(truth.into()),
        Datum::Signed(whole) => Field::whole(whole),
        Datum::Unsigned(whole) => whole
            .try_into()
            .map_or(Field::Real(whole as f64), Field::whole),
        Datum::F32(real) => Field::Real(real.into()),
        Datum::F64(real) => Field::Real(real),
        Datum::Text(text) => Field::Text(text),
        Datum::Bytes(bytes) => Field::Blob(bytes),
        other => Field::Text(other.to_string()),
    }
}

pub fn limits(stored: &Type, value: Value) -> Limits<Vec<u8>> {
    match (stored, value) {
        // A bound need not have the array's length.
        (Type::Array(_), Value::Blob(bytes)) => Limits::at(Some(bytes.into())),
        _ => around(stored, value).and_then(|datum| stored.encode(&datum)),
    }
}

/// A tuple's text has no useful order, but it names one tuple.
pub fn limits_of_equal(stored: &Type, value: Value) -> Limits<Vec<u8>> {
    match (stored, value) {
        (Type::Tuple(_), Value::Text(text)) => {
            let datum = str::from_utf8(text).ok().and_then(|it| stored.parse(it));
            Limits::at(datum.and_then(|datum| stored.encode(&datum)))
        }
        _ => limits(stored, value),
    }
}

fn around(stored: &Type, value: Value) -> Limits<Datum> {
    let text = match value {
        Value::Text(text) => str::from_utf8(text).ok(),
        _ => None,
    };
    if let Some((least, greatest)) = integer_range(stored) {
        return Limits::around_whole(value, least, greatest).and_then(|whole| match stored {
            Type::Bool => Some(Datum::Bool(whole != 0)),
            _ => Some(Datum::Signed(whole)),
        });
    }
    match (stored, value) {
        (Type::Option(content), _) => {
            around(content, value).and_then(|datum| Some(Datum::Option(Some(datum.into()))))
        }
        (Type::F64, _) => Limits::around_real(value).and_then(|real| Some(Datum::F64(real))),
        (Type::F32, _) => Limits {
            lower: value.number().map(|it| Datum::F32((it as f32).next_down())),
            upper: value.number().map(|it| Datum::F32((it as f32).next_up())),
        },
        (Type::Char, _) => Limits::at(text.and_then(|it| it.chars().next()).map(Datum::Char)),
        (Type::Text, _) => Limits::at(text.map(|it| Datum::Text(it.into()))),
        (Type::Bytes | Type::Array(_), Value::Blob(bytes)) => {
            Limits::at(Some(Datum::Bytes(bytes.into())))
        }
        _ => Limits::NONE,
    }
}
