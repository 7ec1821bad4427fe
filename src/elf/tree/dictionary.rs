//! From a column's codes to its values, and from bounds to codes.

use std::ops::Range;

use super::shape::{Level, Values};
use super::{Damage, LastLine, Reading, TreeReader};
use crate::elf::line::CONTENT_BYTES;
use crate::limits::MAX_KEY_BYTES;
use crate::table::{Interval, decode_integer, encode_integer};

impl TreeReader<'_> {
    /// Appends the encoded value of a code.
    #[inline]
    pub fn value(
        &mut self,
        level: &Level,
        code: u32,
        held: &mut [LastLine; 2],
        out: &mut Vec<u8>,
    ) -> Reading<()> {
        Damage::unless(code < level.shape.distinct)?;
        let bytes = match level.shape.values {
            Values::Listed(bytes) => bytes,
            Values::Consecutive(first) => {
                out.extend(encode_integer(first.wrapping_add(code.into())));
                return Ok(());
            }
        };
        let mut end_of = |code| self.number(&level.value_ends, code, &mut held[0]);
        let mut at = code.checked_sub(1).map_or(Ok(0), &mut end_of)?;
        let end = end_of(code)?;
        Damage::unless(at <= end && end <= bytes && end - at <= MAX_KEY_BYTES as u64)?;
        while at < end {
            let (line, skipped) = (at / CONTENT_BYTES as u64, at as usize % CONTENT_BYTES);
            let content = self
                .hold(level.value_bytes + line, &mut held[1])?
                .map(u64::to_le_bytes);
            let count = ((end - at) as usize).min(CONTENT_BYTES - skipped);
            out.extend_from_slice(&content.as_flattened()[skipped..][..count]);
            at += count as u64;
        }
        Ok(())
    }

    /// The codes of the values in an interval.
    #[inline]
    pub fn codes(&mut self, level: &Level, interval: &Interval) -> Reading<Range<u32>> {
        let distinct = level.shape.distinct;
        if let Values::Consecutive(first) = level.shape.values {
            let code = |bound: &[u8]| {
                (least_integer(bound) - i128::from(first)).clamp(0, distinct.into()) as u32
            };
            return Ok(code(&interval.start)..interval.end.as_deref().map_or(distinct, code));
        }
        let (mut held, mut value) = ([LastLine::default(); 2], Vec::new());
        let mut first_from = |bound: &[u8], mut low: u32, mut high: u32| {
            while low < high && !bound.is_empty() {
                let middle = low + (high - low) / 2;
                value.clear();
                self.value(level, middle, &mut held, &mut value)?;
                match *value < *bound {
                    true => low = middle + 1,
                    false => high = middle,
                }
            }
            Ok(low)
        };
        let start = first_from(&interval.start, 0, distinct)?;
        let end = match interval.end.as_deref() {
            None => distinct,
            // An equality, which at most one value passes.
            Some(end @ [value @ .., 0]) if *value == *interval.start => {
                first_from(end, start, distinct.min(start.saturating_add(1)))?
            }
            Some(end) => first_from(end, start, distinct)?,
        };
        Ok(start..end)
    }
}

/// The least integer whose encoding is not below `bound`, which is empty, an integer's encoding,
/// or that and one more byte.
#[inline]
fn least_integer(bound: &[u8]) -> i128 {
    let integer = bound.get(..8).and_then(decode_integer);
    integer.map_or(i64::MIN.into(), |it| {
        i128::from(it) + i128::from(bound.len() > 8)
    })
}
