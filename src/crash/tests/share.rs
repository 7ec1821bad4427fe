//! The part of a long test that a seed stands for.

use std::env;

const VARIABLE: &str = "REMANENT_SHARE";
const SHARES: u64 = 25;

/// Some of a test's numbered cases. Any 25 seeds in a row cover them all.
#[derive(Clone, Copy)]
pub(super) struct Share {
    seed: Option<u64>,
}

impl Share {
    pub const WHOLE: Self = Self { seed: None };

    /// The share of the seed in `REMANENT_SHARE`, or the whole if there is none.
    pub fn from_env() -> Self {
        let Ok(seed) = env::var(VARIABLE) else {
            return Self::WHOLE;
        };
        println!("one case in {SHARES}; replay with {VARIABLE}={seed}");
        Self {
            seed: Some(seed.parse().expect("the seed of a share is a number")),
        }
    }

    pub fn is_whole(self) -> bool {
        self.seed.is_none()
    }

    pub fn holds(self, case: u64) -> bool {
        self.seed.is_none_or(|seed| case % SHARES == seed % SHARES)
    }

    /// The numbers below `count`, from one that varies independently of the cases held.
    pub fn rotated(self, count: u64) -> impl Iterator<Item = u64> {
        let first = self.seed.unwrap_or(0) / SHARES % count;
        (first..count).chain(0..first)
    }
}
