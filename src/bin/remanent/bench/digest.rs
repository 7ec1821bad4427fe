//! A summary of an answer that costs almost nothing to make while the clock runs.

use crate::failure::{Failure, Outcome};

/// Sums that do not depend on the order of the items.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest {
    pub count: u64,
    sum: u64,
    squares: u64,
}

impl Digest {
    #[inline]
    pub fn add(&mut self, item: u64) {
        self.count += 1;
        self.sum = self.sum.wrapping_add(item);
        self.squares = self.squares.wrapping_add(item.wrapping_mul(item));
    }

    /// Fails unless this is the `expected` answer to a `query`.
    pub fn verify(self, expected: Self, query: impl FnOnce() -> String) -> Outcome {
        let (found, right) = (self.count, expected.count);
        match self == expected {
            true => Ok(()),
            false if found == right => Err(wrong(&format!("{} gave other rows", query()))),
            false => Err(wrong(&format!(
                "{} gave {found} rows, not {right}",
                query()
            ))),
        }
    }
}

pub fn wrong(fault: &str) -> Failure {
    Failure::new(format_args!("wrong answer: {fault}"))
}
