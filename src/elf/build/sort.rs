//! Rows of small numbers, packed so that they sort as their words do, and a radix sort of them.

use crate::elf::line::bits_for;

const DIGIT_BITS: u32 = 8;
/// A range of at most this many rows is sorted by insertion.
const FEW_ROWS: usize = 16;

#[derive(Clone, Copy)]
struct SortField {
    word: usize,
    shift: u32,
    mask: u64,
}

pub(super) struct PackedRows {
    words: Vec<u64>,
    row_words: usize,
    fields: Vec<SortField>,
}

impl PackedRows {
    /// Rows of zeroes, whose fields can hold numbers up to `highest`.
    pub fn new(rows: usize, highest: impl IntoIterator<Item = u32>) -> Self {
        let (mut word, mut free_bits) = (0, u64::BITS);
        let fields = highest.into_iter().map(|highest| {
            let bits = bits_for(highest.into());
            if bits > free_bits {
                (word, free_bits) = (word + 1, u64::BITS);
            }
            free_bits -= bits;
            SortField {
                word,
                shift: free_bits % u64::BITS,
                mask: (1 << bits) - 1,
            }
        });
        Self {
            fields: fields.collect(),
            words: vec![0; rows * (word + 1)],
            row_words: word + 1,
        }
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.row_words
    }

    #[inline(always)]
    pub fn get(&self, row: usize, field: usize) -> u32 {
        let SortField { word, shift, mask } = self.fields[field];
        (self.words[row * self.row_words + word] >> shift & mask) as u32
    }

    /// Sets one field of the rows from `first` on.
    #[inline]
    pub fn fill(&mut self, first: usize, field: usize, values: impl Iterator<Item = u32>) {
        let SortField { word, shift, .. } = self.fields[field];
        let rows = self.words[first * self.row_words..].chunks_exact_mut(self.row_words);
        rows.zip(values)
            .for_each(|(row, value)| row[word] |= u64::from(value) << shift);
    }

    pub fn sort(&mut self) {
        // The usual widths get code in which moving a row is a few instructions.
        match self.row_words {
            1 => sort(&mut self.words, 1),
            2 => sort(&mut self.words, 2),
            3 => sort(&mut self.words, 3),
            width => sort(&mut self.words, width),
        }
    }
}

/// Splits each range by the highest bits in which its rows differ, from the top down.
#[inline(always)]
fn sort(words: &mut [u64], width: usize) {
    let mut scratch = vec![0; words.len()];
    // Ranges of words, each with the first word of a row that may differ in it.
    let mut pending = vec![(0..words.len(), 0)];
    while let Some((range, first_word)) = pending.pop() {
        let (start, rows) = (range.start, &mut words[range]);
        let differing = (first_word..width).find_map(|word| {
            let first = *rows.get(word)?;
            let bits = rows
                .chunks_exact(width)
                .fold(0, |bits, row| bits | (row[word] ^ first));
            (bits != 0).then_some((word, bits_for(bits)))
        });
        let Some((word, top)) = differing else {
            continue;
        };
        let bits = (rows.len() / width).ilog2().min(DIGIT_BITS).min(top);
        let digit =
            |row: &[u64]| usize::from((row[word] >> (top - bits) & ((1 << bits) - 1)) as u8);

        let mut next = [0; 1 << DIGIT_BITS];
        rows.chunks_exact(width)
            .for_each(|row| next[digit(row)] += width);
        next[..1 << bits]
            .iter_mut()
            .fold(0, |start, next| start + std::mem::replace(next, start));
        for row in rows.chunks_exact(width) {
            let at = &mut next[digit(row)];
            scratch[*at..*at + width].copy_from_slice(row);
            *at += width;
        }
        rows.copy_from_slice(&scratch[..rows.len()]);

        let mut from = 0;
        for &to in &next[..1 << bits] {
            match to - from <= FEW_ROWS * width {
                true => insertion_sort(&mut rows[from..to], width),
                false => pending.push((start + from..start + to, word)),
            }
            from = to;
        }
    }
}

#[inline(always)]
fn insertion_sort(rows: &mut [u64], width: usize) {
    for mut at in (width..rows.len()).step_by(width) {
        while at != 0 {
            let (before, row) = rows[at - width..at + width].split_at_mut(width);
            if *before <= *row {
                break;
            }
            before.swap_with_slice(row);
            at -= width;
        }
    }
}
