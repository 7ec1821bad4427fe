//! The lines of a tree, and arrays of bit-packed records in them.
//!
//! A line is 480 bits of content and their checksum. So whatever line a query touches, it can
//! verify without reading another.

use crate::checksum;
use crate::offset::{LINE_WORDS, Line, Offset};

const CONTENT_BITS: u32 = 480;
pub(super) const CONTENT_BYTES: usize = CONTENT_BITS as usize / 8;
const LAST: usize = LINE_WORDS - 1;

/// The place of a line among those of its tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LineNumber(pub u64);

impl std::ops::Add<u64> for LineNumber {
    type Output = Self;

    #[inline]
    fn add(self, lines: u64) -> Self {
        Self(self.0 + lines)
    }
}

#[inline(always)]
fn crc(at: Offset, line: &Line) -> u64 {
    let [a, b, c, d, e, f, g, last] = *line;
    checksum::crc32c(!0, &[at.0, a, b, c, d, e, f, g, last & 0xffff_ffff]).into()
}

#[inline]
pub(super) fn seal(at: Offset, line: &mut Line) {
    line[LAST] |= crc(at, line) << 32;
}

#[inline(always)]
pub(super) fn is_intact(at: Offset, line: &Line) -> bool {
    checksum::agree(crc(at, line), line[LAST] >> 32)
}

/// The bits that it takes to hold numbers up to `max`.
pub(super) fn bits_for(max: u64) -> u32 {
    u64::BITS - max.leading_zeros()
}

/// Where one number of a record is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Field {
    /// Not zero only in a record that is longer than a line.
    pub line: u32,
    bit: u32,
    mask: u64,
}

impl Field {
    /// The field of the record that starts at bit `record`.
    #[inline(always)]
    pub fn get(self, line: &Line, record: u32) -> u64 {
        let bit = (record + self.bit) as usize;
        let (low, high) = (line[(bit / 64) & LAST], line[(bit / 64 + 1) & LAST]);
        ((u128::from(high) << 64 | u128::from(low)) >> (bit % 64)) as u64 & self.mask
    }

    /// Fills in a field that is still zero.
    #[inline(always)]
    pub fn put(self, line: &mut Line, record: u32, value: u64) {
        let bit = (record + self.bit) as usize;
        let shifted = u128::from(value & self.mask) << (bit % 64);
        line[(bit / 64) & LAST] |= shifted as u64;
        line[(bit / 64 + 1) & LAST] |= (shifted >> 64) as u64;
    }
}

/// Records of one size, as many to a line as fit whole. A longer record has lines of its own, and
/// no field of it crosses one.
#[derive(Clone, Debug)]
pub(super) struct Array {
    pub first: LineNumber,
    pub records: u32,
    pub fields: Vec<Field>,
    pub record_bits: u32,
    pub per_line: u32,
    pub record_lines: u32,
    /// For dividing by `per_line` with a multiplication.
    reciprocal: u64,
}

impl Array {
    /// Places an array at `next`, which moves past it. Each field is given by its largest value,
    /// which has at most 63 bits.
    pub fn place(
        next: &mut LineNumber,
        records: u32,
        fields: impl IntoIterator<Item = u64>,
    ) -> Self {
        let (mut line, mut bit) = (0, 0);
        let fields = fields.into_iter().map(bits_for).map(|bits| {
            if bit + bits > CONTENT_BITS {
                (line, bit) = (line + 1, 0);
            }
            bit += bits;
            Field {
                line,
                bit: bit - bits,
                mask: (1 << bits) - 1,
            }
        });
        let fields = fields.collect();
        let record_bits = if line == 0 { bit.max(1) } else { CONTENT_BITS };
        let per_line = CONTENT_BITS / record_bits;
        let array = Self {
            first: *next,
            records,
            fields,
            record_bits,
            per_line,
            record_lines: line + 1,
            reciprocal: u64::MAX / u64::from(per_line),
        };
        *next = array.end();
        array
    }

    pub fn end(&self) -> LineNumber {
        self.first + u64::from(self.records.div_ceil(self.per_line)) * u64::from(self.record_lines)
    }

    /// The line and the bit at which a record starts.
    #[inline(always)]
    pub fn locate(&self, index: u32) -> (LineNumber, u32) {
        let group = ((u128::from(u64::from(index) + 1) * u128::from(self.reciprocal)) >> 64) as u32;
        let line = self.first + u64::from(group) * u64::from(self.record_lines);
        (line, (index - group * self.per_line) * self.record_bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_are_located_up_to_the_last_index_and_past_4_gib() {
        for fields in [1, 2, 7, 15, 16, 256] {
            let mut next = LineNumber(1 << 30);
            let array = Array::place(&mut next, u32::MAX, vec![u32::MAX.into(); fields]);
            let (per_line, lines) = ((15 / fields as u32).max(1), fields.div_ceil(15) as u64);
            for index in (0..40).chain(u32::MAX - 40..u32::MAX) {
                let line = LineNumber((1 << 30) + u64::from(index / per_line) * lines);
                assert_eq!(
                    array.locate(index),
                    (line, index % per_line * 32 * fields as u32)
                );
                assert!(line < next);
            }
        }
    }
}
