//! Rows: every column in order, those of the key too, since a key forgets case, spaces and whether
//! a whole number was a real. `docs/sql.md` has the format.

use crate::value::Value;

const NULL: u8 = 0;
/// The tags in between are the lengths of integers.
const REAL: u8 = 9;
const TEXT: u8 = 10;
const BLOB: u8 = 11;

/// Appends one column.
#[inline]
pub fn push(row: &mut Vec<u8>, value: Value) {
    match value {
        Value::Null => row.push(NULL),
        Value::Integer(integer) => {
            let bits = 65 - (integer ^ (integer >> 63)).leading_zeros();
            let length = bits.div_ceil(8) as u8;
            row.push(length);
            row.extend_from_slice(&integer.to_le_bytes()[..length.into()]);
        }
        Value::Real(real) => {
            row.push(REAL);
            row.extend(real.to_le_bytes());
        }
        Value::Text(text) => push_string(row, TEXT, text),
        Value::Blob(blob) => push_string(row, BLOB, blob),
    }
}

fn push_string(row: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    row.push(tag);
    let mut length = bytes.len();
    while length >= 0x80 {
        row.push(length as u8 | 0x80);
        length >>= 7;
    }
    row.push(length as u8);
    row.extend_from_slice(bytes);
}

/// A row's bytes, and its columns once they have been found.
#[derive(Default)]
pub struct Row {
    pub bytes: Vec<u8>,
    fields: Vec<Field>,
}

#[derive(Clone, Copy)]
enum Field {
    Null,
    Integer(i64),
    Real(f64),
    Text(usize, usize),
    Blob(usize, usize),
}

impl Row {
    /// Finds the columns, and says whether the bytes are a row of just so many.
    #[inline]
    pub fn parse(&mut self, columns: usize) -> bool {
        self.fields.clear();
        let mut at = 0;
        while at < self.bytes.len() {
            match field(&self.bytes, &mut at) {
                Some(field) => self.fields.push(field),
                None => return false,
            }
        }
        self.fields.len() == columns
    }

    #[inline]
    pub fn get(&self, column: usize) -> Option<Value<'_>> {
        Some(match *self.fields.get(column)? {
            Field::Null => Value::Null,
            Field::Integer(integer) => Value::Integer(integer),
            Field::Real(real) => Value::Real(real),
            Field::Text(start, end) => Value::Text(&self.bytes[start..end]),
            Field::Blob(start, end) => Value::Blob(&self.bytes[start..end]),
        })
    }
}

#[inline(always)]
fn field(bytes: &[u8], at: &mut usize) -> Option<Field> {
    let mut take = |count: usize| {
        let taken = bytes.get(*at..)?.get(..count)?;
        *at += count;
        Some(taken)
    };
    match take(1)?[0] {
        NULL => Some(Field::Null),
        length @ 1..REAL => {
            let (&highest, lower) = take(length.into())?.split_last()?;
            let append = |high: i64, &byte| high << 8 | i64::from(byte);
            Some(Field::Integer(
                lower.iter().rfold((highest as i8).into(), append),
            ))
        }
        REAL => Some(Field::Real(f64::from_le_bytes(take(8)?.try_into().ok()?))),
        tag @ (TEXT | BLOB) => {
            let (mut length, mut shift) = (0, 0);
            loop {
                let byte = take(1)?[0];
                length |= usize::from(byte & 0x7f).checked_shl(shift)?;
                shift += 7;
                if byte < 0x80 {
                    break;
                }
            }
            take(length)?;
            Some(match tag {
                TEXT => Field::Text(*at - length, *at),
                _ => Field::Blob(*at - length, *at),
            })
        }
        _ => None,
    }
}
