//! A table of uniform integers that is computed and never stored, its queries, and their answers.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use fastrand::Rng;

use crate::bench::digest::Digest;
use crate::bench::random::mix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryShape {
    /// Every column equals that of a random row.
    Exact,
    /// Every column lies between those of two random rows.
    Range,
    /// The same for a random half of the columns.
    Partial,
}

impl QueryShape {
    pub const ALL: [(&str, Self); 3] = [
        ("exact", Self::Exact),
        ("range", Self::Range),
        ("partial", Self::Partial),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

/// The columns that a query restricts, and to what.
pub type Bounds = Vec<(usize, RangeInclusive<u32>)>;

pub struct RandomTable {
    pub rows: u64,
    /// Queries take their values from the rows up to this one.
    pub query_rows: u64,
    pub columns: usize,
    pub cardinality: u32,
    pub seed: u64,
}

impl RandomTable {
    /// Rows count from 1.
    pub fn cell(&self, row: u64, column: usize) -> u32 {
        let hash = mix((row << 8 | column as u64) ^ mix(!self.seed));
        (((hash >> 32) * u64::from(self.cardinality)) >> 32) as u32
    }

    /// The query with this number.
    pub fn query(&self, shape: QueryShape, number: u64) -> Bounds {
        let mut rng = Rng::with_seed(mix(number << 2 | shape as u64) ^ self.seed);
        let one = rng.u64(1..=self.query_rows);
        let other = match shape {
            QueryShape::Exact => one,
            _ => rng.u64(1..=self.query_rows),
        };
        let mut columns = Vec::from_iter(0..self.columns);
        if shape == QueryShape::Partial {
            rng.shuffle(&mut columns);
            columns.truncate(self.columns.div_ceil(2));
        }
        let between = |column| {
            let (a, b) = (self.cell(one, column), self.cell(other, column));
            (column, a.min(b)..=a.max(b))
        };
        columns.into_iter().map(between).collect()
    }

    /// The row ids that each of the first `count` queries should give, by going through the table.
    pub fn answers(&self, shape: QueryShape, count: u64) -> Vec<Digest> {
        if shape == QueryShape::Exact {
            return self.exact_answers(count);
        }
        let together = u64::from(u128::BITS);
        let group = |first: u64| {
            let numbers = first..count.min(first + together);
            self.filter(&Vec::from_iter(numbers.map(|it| self.query(shape, it))))
        };
        (0..count)
            .step_by(together as usize)
            .flat_map(group)
            .collect()
    }

    fn exact_answers(&self, count: u64) -> Vec<Digest> {
        let step = |hash: u64, cell: u32| mix(hash ^ u64::from(cell));
        let hash = |number| {
            let bounds = self.query(QueryShape::Exact, number);
            bounds.iter().map(|(_, it)| *it.start()).fold(!0, step)
        };
        let asked = Vec::from_iter((0..count).map(hash));
        let mut answers: HashMap<_, _> = asked.iter().map(|&it| (it, Digest::default())).collect();
        for row in 1..=self.rows {
            let cells = (0..self.columns).map(|column| self.cell(row, column));
            if let Some(answer) = answers.get_mut(&cells.fold(!0, step)) {
                answer.add(row);
            }
        }
        asked.iter().map(|hash| answers[hash]).collect()
    }

    /// Answers up to 128 queries in one pass, with a bit for each.
    fn filter(&self, queries: &[Bounds]) -> Vec<Digest> {
        let all = u128::MAX >> (u128::BITS as usize - queries.len());
        let mut passes = vec![vec![all; self.cardinality as usize]; self.columns];
        for (bit, bounds) in queries.iter().enumerate() {
            for (column, range) in bounds {
                let values = (0..).zip(&mut passes[*column]);
                let outside = values.filter(|(value, _)| !range.contains(value));
                outside.for_each(|(_, bits)| *bits &= !(1 << bit));
            }
        }
        let mut answers = vec![Digest::default(); queries.len()];
        for row in 1..=self.rows {
            let mut bits = passes.iter().enumerate().fold(all, |bits, (column, pass)| {
                bits & pass[self.cell(row, column) as usize]
            });
            while bits != 0 {
                answers[bits.trailing_zeros() as usize].add(row);
                bits &= bits - 1;
            }
        }
        answers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: RandomTable = RandomTable {
        rows: 500,
        query_rows: 500,
        columns: 3,
        cardinality: 5,
        seed: 4,
    };

    #[test]
    fn the_answers_are_those_of_a_plain_filter() {
        for (_, shape) in QueryShape::ALL {
            let answers = TABLE.answers(shape, 130);
            assert_eq!(answers.len(), 130);
            for (number, answer) in (0..).zip(answers) {
                let (bounds, mut plain) = (TABLE.query(shape, number), Digest::default());
                let passes = |row: &u64| {
                    bounds
                        .iter()
                        .all(|(at, it)| it.contains(&TABLE.cell(*row, *at)))
                };
                (1..=TABLE.rows)
                    .filter(passes)
                    .for_each(|row| plain.add(row));
                assert_eq!(answer, plain);
                assert_eq!(
                    bounds.len(),
                    if shape == QueryShape::Partial { 2 } else { 3 }
                );
            }
        }
    }

    #[test]
    fn the_columns_are_uniform_and_independent() {
        let mut counts = [0.0; 125];
        for row in 1..=25_000 {
            counts[(0..3).fold(0, |at, column| 5 * at + TABLE.cell(row, column)) as usize] += 1.0;
        }
        let chi_squared: f64 = counts
            .iter()
            .map(|n: &f64| (n - 200.0).powi(2) / 200.0)
            .sum();
        // The 0.1% and 99.9% points for 124 degrees of freedom.
        assert!((81.0..179.0).contains(&chi_squared), "{chi_squared}");
    }
}
