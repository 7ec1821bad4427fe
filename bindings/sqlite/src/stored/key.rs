//! Keys whose bytes sort as SQLite sorts their columns, and are equal just when it finds them so.
//!
//! No column's bytes are a prefix of another value's, and none begins with 0xFF. `docs/sql.md` has
//! the format.

use crate::schema::KeyColumn;
use crate::value::{Collation, PAST_INTEGERS, Value};

/// After some columns, this sorts behind every key that begins with them.
pub const PAST: u8 = 0xff;

const BELOW_INTEGERS: u8 = 0x01;
/// Less the length of a negative integer, or plus that of another.
const INTEGER: u8 = 0x10;
const ABOVE_INTEGERS: u8 = 0x20;
const TEXT: u8 = 0x30;
const BLOB: u8 = 0x40;

/// Appends one column, which is not NULL.
#[inline]
pub fn push(key: &mut Vec<u8>, part: KeyColumn, value: Value) {
    let start = key.len();
    match value {
        Value::Integer(integer) => push_floor(key, integer, false),
        Value::Real(real) => push_real(key, real),
        Value::Text(text) => push_text(key, text, part.collation),
        Value::Blob(blob) => push_string(key, BLOB, blob),
        Value::Null => unreachable!("a key has no NULL"),
    }
    if part.descending {
        key[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

#[inline]
fn push_floor(key: &mut Vec<u8>, floor: i64, has_fraction: bool) {
    let magnitude = if floor < 0 { !floor | 1 } else { floor };
    let length = 8 - magnitude.leading_zeros() as u8 / 8;
    key.push(if floor < 0 {
        INTEGER - length
    } else {
        INTEGER + length
    });
    key.extend_from_slice(&floor.to_be_bytes()[8 - usize::from(length)..]);
    key.push(has_fraction.into());
}

fn push_real(key: &mut Vec<u8>, real: f64) {
    if real < -PAST_INTEGERS {
        key.push(BELOW_INTEGERS);
    } else if real >= PAST_INTEGERS {
        key.push(ABOVE_INTEGERS);
    } else {
        let floor = real.floor();
        push_floor(key, floor as i64, floor != real);
        if floor == real {
            return;
        }
    }
    let bits = real.to_bits();
    let ordered = if real < 0.0 { !bits } else { bits | 1 << 63 };
    key.extend(ordered.to_be_bytes());
}

fn push_text(key: &mut Vec<u8>, text: &[u8], collation: Collation) {
    match collation {
        Collation::Binary => push_string(key, TEXT, text),
        Collation::RTrim => {
            let last = text.iter().rposition(|&byte| byte != b' ');
            push_string(key, TEXT, &text[..last.map_or(0, |last| last + 1)]);
        }
        Collation::NoCase => {
            // From a zero byte on, SQLite compares only the lengths.
            let zero = text.iter().position(|&byte| byte == 0);
            let (letters, rest) = text.split_at(zero.unwrap_or(text.len()));
            key.push(TEXT);
            key.extend(letters.iter().map(u8::to_ascii_lowercase));
            key.extend(rest.iter().flat_map(|_| [0, 1]).chain([0, 0]));
        }
    }
}

fn push_string(key: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    key.push(tag);
    if bytes.contains(&0) {
        for &byte in bytes {
            key.push(byte);
            key.extend((byte == 0).then_some(1));
        }
    } else {
        key.extend_from_slice(bytes);
    }
    key.extend([0, 0]);
}
