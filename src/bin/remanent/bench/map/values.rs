//! Values that say whose they are.
//!
//! A value is one or more fields. A field starts with its `Stamp`, scattered over a word, and the
//! rest of it follows from that word. So any wrong byte is found without a copy to compare with.

use remanent::MAX_VALUE_BYTES;

use crate::bench::job::parse::{self, Parsed};
use crate::bench::random::{mix, unmix};
use crate::sizes;

/// Which write of which record. Versions count from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub record: u32,
    pub version: u32,
}

impl Stamp {
    #[inline]
    pub fn word(self) -> u64 {
        mix(u64::from(self.record) << 32 | u64::from(self.version))
    }

    #[inline]
    pub fn of(word: u64) -> Self {
        let plain = unmix(word);
        Self {
            record: (plain >> 32) as u32,
            version: plain as u32,
        }
    }
}

/// What is read from an absent or malformed value. No stamp has this word.
pub const NOTHING: u64 = 0;

/// From each word of a field to the next.
const STEP: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ValueLayout {
    pub fields: usize,
    field_bytes: usize,
}

impl ValueLayout {
    pub const WORD: Self = Self {
        fields: 1,
        field_bytes: 8,
    };

    /// `BYTES` or `FIELDSxBYTES`.
    pub fn parse(text: &str) -> Parsed<Self> {
        let (fields, bytes) = text.split_once(['x', 'X']).unwrap_or(("1", text));
        let (fields, bytes) = (parse::count(fields, 1..=u64::MAX)?, sizes::bytes(bytes)?);
        if bytes < 8 {
            return Err("a value or field needs at least 8 bytes, by which it is verified".into());
        }
        if fields.saturating_mul(bytes) > MAX_VALUE_BYTES as u64 {
            return Err(format!("the largest value is {}M", MAX_VALUE_BYTES >> 20));
        }
        Ok(Self {
            fields: fields as usize,
            field_bytes: bytes as usize,
        })
    }

    pub fn bytes(self) -> usize {
        self.fields * self.field_bytes
    }

    /// Makes `value` a whole value.
    #[inline]
    pub fn fill(self, word: u64, value: &mut Vec<u8>) {
        if self == Self::WORD {
            value.clear();
            return value.extend_from_slice(&word.to_be_bytes());
        }
        value.resize(self.bytes(), 0);
        let fields = value.chunks_exact_mut(self.field_bytes);
        fields.for_each(|field| fill_field(word, field));
    }

    /// Rewrites one field of a value that was read, or all of it if that is malformed.
    #[inline]
    pub fn rewrite(self, field: u32, word: u64, value: &mut Vec<u8>) {
        if self.fields == 1 || value.len() != self.bytes() {
            return self.fill(word, value);
        }
        let start = field as usize * self.field_bytes;
        fill_field(word, &mut value[start..][..self.field_bytes]);
    }

    /// The word of a value's newest field, or `NOTHING` if any part of it is wrong.
    #[inline]
    pub fn word(self, value: &[u8]) -> u64 {
        match <[u8; 8]>::try_from(value) {
            Ok(word) if self == Self::WORD => u64::from_be_bytes(word),
            _ => self.newest(value).map_or(NOTHING, Stamp::word),
        }
    }

    fn newest(self, value: &[u8]) -> Option<Stamp> {
        let mut fields = value.chunks_exact(self.field_bytes).map(field_stamp);
        let first = fields.next().filter(|_| value.len() == self.bytes())??;
        fields.try_fold(first, |newest, stamp| {
            let Stamp { record, version } = stamp.filter(|it| it.record == newest.record)?;
            let version = version.max(newest.version);
            Some(Stamp { record, version })
        })
    }
}

fn fill_field(first: u64, field: &mut [u8]) {
    let (words, rest) = field.as_chunks_mut();
    let mut next = first;
    for word in words {
        *word = next.to_le_bytes();
        next = next.wrapping_add(STEP);
    }
    (rest.iter_mut().zip(next.to_le_bytes())).for_each(|(byte, new)| *byte = new);
}

fn field_stamp(field: &[u8]) -> Option<Stamp> {
    let (words, rest) = field.as_chunks();
    let first = u64::from_le_bytes(*words.first()?);
    let (mut next, mut wrong) = (first, 0);
    for word in words {
        wrong |= u64::from_le_bytes(*word) ^ next;
        next = next.wrapping_add(STEP);
    }
    let is_right = wrong == 0 && rest.iter().zip(next.to_le_bytes()).all(|(a, b)| *a == b);
    is_right.then(|| Stamp::of(first))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_flipped_bit_or_other_length_changes_the_word() {
        let word = |version| Stamp { record: 9, version }.word();
        for size in ["8", "9", "3x8", "3x21"] {
            let (values, mut value) = (ValueLayout::parse(size).unwrap(), Vec::new());
            values.fill(word(1), &mut value);
            values.rewrite(values.fields as u32 / 2, word(2), &mut value);
            assert_eq!(values.word(&value), word(2));
            for bit in 0..8 * value.len() {
                let mut wrong = value.clone();
                wrong[bit / 8] ^= 1 << (bit % 8);
                assert_ne!(values.word(&wrong), word(2), "{size}: bit {bit}");
            }
            assert_eq!(values.word(&value[1..]), NOTHING);
            assert_eq!(values.word(&value.repeat(2)), NOTHING);
        }
    }

    #[test]
    fn an_update_changes_one_field() {
        let (values, mut old) = (ValueLayout::parse("10x100").unwrap(), Vec::new());
        values.fill(1, &mut old);
        let mut new = old.clone();
        values.rewrite(3, 2, &mut new);
        assert_eq!((&old[..300], &old[400..]), (&new[..300], &new[400..]));
        assert_ne!(old, new);
    }
}
