//! The key of each record. No two records have the same.

use std::io::Write;
use std::sync::Arc;

use remanent::MAX_KEY_BYTES;

use super::trace::Trace;
use crate::bench::job::parse::{self, Parsed};
use crate::bench::random::{Zipf, fnv, fraction, mix};
use crate::sizes;

/// How a key is spelled.
#[derive(Clone)]
pub enum KeyForm {
    /// Its number, big-endian, and filler up to this length.
    Bytes(usize),
    /// `user` and its number in at least this many decimal digits.
    Ycsb(usize),
    Trace(Arc<Trace>),
}

impl KeyForm {
    pub fn parse(text: &str) -> Parsed<Self> {
        let longest = MAX_KEY_BYTES as u64;
        let form = match text.split_once(':') {
            Some(("ycsb", digits)) => Self::Ycsb(parse::count(digits, 1..=longest - 4)? as usize),
            _ if text.eq_ignore_ascii_case("ycsb") => Self::Ycsb(1),
            _ => match sizes::bytes(text) {
                Ok(bytes) if (8..=longest).contains(&bytes) => Self::Bytes(bytes as usize),
                _ => return Err(format!("expected 8 to {longest} bytes, or ycsb")),
            },
        };
        Ok(form)
    }
}

/// Where in the key space successive records fall.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InsertOrder {
    Hashed,
    Ascending,
    Skewed,
    Shifting,
}

impl InsertOrder {
    pub const ALL: [(&str, Self); 4] = [
        ("hashed", Self::Hashed),
        ("ascending", Self::Ascending),
        ("skewed", Self::Skewed),
        ("shifting", Self::Shifting),
    ];
}

/// Skewed keys choose one of this many equal slices of the key space, and are uniform within it.
const SLICE_BITS: u32 = 10;
/// The skew of each stage of a shifting load.
const STAGES: [f64; 5] = [Zipf::THETA, 0.9, 0.8, 0.7, 0.6];

#[derive(Clone)]
pub struct Keys {
    pub form: KeyForm,
    order: InsertOrder,
    salt: u64,
    stages: [Zipf; STAGES.len()],
    stage_records: u64,
}

impl Keys {
    /// A shifting order goes through its stages in `expected` records, or five million if that
    /// is more than there can be.
    pub fn new(form: KeyForm, order: InsertOrder, seed: u64, expected: u64) -> Self {
        let expected = u32::try_from(expected).map_or(5_000_000, u64::from);
        Self {
            form,
            order,
            salt: mix(!seed),
            stages: STAGES.map(|theta| Zipf::new(1 << SLICE_BITS, theta)),
            stage_records: expected.div_ceil(STAGES.len() as u64).max(1),
        }
    }

    pub fn are_words(&self) -> bool {
        matches!(self.form, KeyForm::Bytes(8))
    }

    pub fn number(&self, record: u32) -> u64 {
        let hash = mix(u64::from(record) ^ self.salt);
        let stage = match (self.order, &self.form) {
            (InsertOrder::Ascending, _) => return record.into(),
            (InsertOrder::Hashed, KeyForm::Ycsb(_)) => return fnv(record.into()),
            (InsertOrder::Hashed, _) => return hash,
            (InsertOrder::Skewed, _) => 0,
            (InsertOrder::Shifting, _) => u64::from(record) / self.stage_records,
        };
        let rank = self.stages[stage as usize % STAGES.len()].rank(fraction(hash));
        let slice = rank.wrapping_add(mix(stage.wrapping_mul(self.salt | 1)));
        // The low half is a one-to-one function of the record.
        let within = mix(hash) >> (32 + SLICE_BITS) << 32;
        slice << (64 - SLICE_BITS) | within | u64::from(record.wrapping_mul(0x9e37_79b1))
    }

    /// Appends the key of a record.
    pub fn write(&self, record: u32, out: &mut Vec<u8>) {
        match &self.form {
            KeyForm::Bytes(len) => {
                let (number, end) = (self.number(record), out.len() + len);
                let mut word = number;
                while out.len() < end {
                    out.extend_from_slice(&word.to_be_bytes());
                    word = mix(word.wrapping_add(1));
                }
                out.truncate(end);
            }
            KeyForm::Ycsb(digits) => drop(write!(out, "user{:0digits$}", self.number(record))),
            KeyForm::Trace(trace) => out.extend_from_slice(trace.words[record as usize].as_bytes()),
        }
    }

    /// Sorts as the key does. The keys of a trace are never sorted.
    pub fn rank(&self, record: u32) -> u128 {
        let number = self.number(record);
        let KeyForm::Ycsb(padding) = self.form else {
            return number.into();
        };
        let digits = number.checked_ilog10().map_or(1, |log| log + 1);
        let digits = digits.max(padding.min(20) as u32);
        (u128::from(number) * 10u128.pow(20 - digits)) << 8 | u128::from(digits)
    }

    pub fn spelled(&self, record: u32) -> String {
        let mut key = Vec::new();
        self.write(record, &mut key);
        match self.form {
            KeyForm::Bytes(_) => self.number(record).to_string(),
            _ => String::from_utf8_lossy(&key).into_owned(),
        }
    }
}

/// A word by which a key that was read is recognised later.
#[inline]
pub fn fingerprint(key: &[u8]) -> u64 {
    let (words, rest) = key.as_chunks();
    let words = words.iter().map(|word| u64::from_be_bytes(*word));
    let tail = rest
        .iter()
        .fold(0, |tail, byte| tail << 8 | u64::from(*byte));
    words.fold(tail ^ key.len() as u64, |sum, word| {
        sum.rotate_left(7) ^ word
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(keys: &Keys, record: u32) -> Vec<u8> {
        let mut key = Vec::new();
        keys.write(record, &mut key);
        key
    }

    #[test]
    fn ycsb_keys_are_those_of_ycsb() {
        let keys = Keys::new(KeyForm::Ycsb(1), InsertOrder::Hashed, 7, 10);
        assert_eq!(keys.spelled(0), "user6284781860667377211");
        assert_eq!(keys.spelled(1), "user8517097267634966620");
        let keys = Keys::new(KeyForm::Ycsb(4), InsertOrder::Ascending, 7, 10);
        assert_eq!(keys.spelled(12), "user0012");
    }

    #[test]
    fn keys_are_distinct_and_sort_as_their_ranks() {
        for form in ["8", "13", "ycsb", "ycsb:3", "ycsb:25"] {
            for (_, order) in InsertOrder::ALL {
                let keys = Keys::new(KeyForm::parse(form).unwrap(), order, 1, 2000);
                let mut records = Vec::from_iter(0..2000);
                records.sort_by_cached_key(|&record| keys.rank(record));
                let sorted = records.iter().map(|&record| key(&keys, record));
                assert!(sorted.is_sorted_by(|a, b| a < b), "{form}");
            }
        }
        let keys = Keys::new(KeyForm::Bytes(13), InsertOrder::Hashed, 1, 1);
        assert_eq!(key(&keys, 5).len(), 13);
    }

    /// The slice with the most of `records`, and its share of them.
    fn densest(order: InsertOrder, records: std::ops::Range<u32>) -> (usize, f64) {
        let keys = Keys::new(KeyForm::Bytes(8), order, 3, 250_000);
        let mut counts = [0; 1 << SLICE_BITS];
        for record in records.clone() {
            counts[(keys.number(record) >> (64 - SLICE_BITS)) as usize] += 1;
        }
        let (slice, count) = counts.iter().enumerate().max_by_key(|it| it.1).unwrap();
        (slice, f64::from(*count) / records.len() as f64)
    }

    #[test]
    fn each_order_fills_the_key_space_by_its_law() {
        let top = |theta: f64| 1.0 / (1..=1024).map(|n| f64::from(n).powf(-theta)).sum::<f64>();
        assert!(densest(InsertOrder::Hashed, 0..50_000).1 < 0.002);
        assert!((densest(InsertOrder::Skewed, 200_000..250_000).1 - top(0.99)).abs() < 0.005);
        let mut slices = Vec::new();
        for (stage, theta) in (0..).zip(STAGES) {
            let (slice, share) =
                densest(InsertOrder::Shifting, stage * 50_000..(stage + 1) * 50_000);
            assert!((share - top(theta)).abs() < 0.005, "{stage}: {share}");
            assert!(!slices.contains(&slice));
            slices.push(slice);
        }
    }
}
