//! What a crash test found.

use std::fmt;

use super::Hardware;

/// How many crash images passed. An image can count under several headings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// All images that were opened, checked and verified.
    pub images: u64,
    /// Those taken while the pool was being created.
    pub in_creation: u64,
    /// Those taken in a step that grew the pool.
    pub in_growth: u64,
    /// Those taken in a step that added nodes to an index that had some.
    pub in_splits: u64,
    /// Those taken in a step that removed some of an index's nodes, but not all.
    pub in_merges: u64,
    /// Those taken while a crashed pool was being opened.
    pub in_recovery: u64,
    /// Those of a second or third crash.
    pub repeated: u64,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            images,
            in_creation,
            in_growth,
            in_splits,
            in_merges,
            in_recovery,
            repeated,
        } = self;
        write!(
            out,
            "checked {images} crash images: {in_creation} in creation, {in_growth} in growth, \
             {in_splits} in splits, {in_merges} in merges, {in_recovery} in recovery, \
             {repeated} after an earlier crash"
        )
    }
}

/// A crash after which the pool was wrong. `Debug` prints the same as `Display`.
#[derive(Clone)]
#[non_exhaustive]
pub struct Failure {
    /// The seed that reproduces it.
    pub seed: u64,
    /// The hardware that it happened on.
    pub hardware: Hardware,
    /// What was wrong, and where the crashes came.
    pub cause: String,
    /// A shrunk sequence of steps that still fails.
    pub steps: Vec<String>,
    pub(super) command: Option<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "crash test failed with seed {} on {:?}: {}",
            self.seed, self.hardware, self.cause
        )?;
        if let Some(command) = &self.command {
            write!(out, "\nreplay: {command}")?;
        }
        (1..)
            .zip(&self.steps)
            .try_for_each(|(number, step)| write!(out, "\n{number:4}. {step}"))
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl std::error::Error for Failure {}
