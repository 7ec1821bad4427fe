//! Damage, and the keys that it puts out of reach.

use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::path::Path;

use crate::error::{Error, Result};

/// What an [`Error::Corrupt`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flaw {
    pub offset: u64,
    pub cause: &'static str,
}

impl Flaw {
    /// Passes on an error of any other kind.
    pub fn of(error: Error) -> Result<Self> {
        match error {
            Error::Corrupt { offset, cause, .. } => Ok(Self { offset, cause }),
            other => Err(other),
        }
    }
}

/// Encoded keys among which an index has lost entries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Gap {
    pub start: Bound<Vec<u8>>,
    pub end: Bound<Vec<u8>>,
    pub flaw: Flaw,
}

impl Gap {
    pub fn everywhere(flaw: Flaw) -> Self {
        Self {
            start: Unbounded,
            end: Unbounded,
            flaw,
        }
    }

    pub fn overlaps(&self, (start, end): (Bound<&[u8]>, Bound<&[u8]>)) -> bool {
        reaches(self.start.as_ref().map(Vec::as_slice), end)
            && reaches(start, self.end.as_ref().map(Vec::as_slice))
    }

    /// Adds a gap to those before it, as part of the last if it begins where that ends.
    pub fn append_to(self, gaps: &mut Vec<Self>) {
        match (gaps.last_mut(), &self.start) {
            (Some(last), Included(start)) if matches!(&last.end, Excluded(end) if end == start) => {
                last.end = self.end
            }
            _ => gaps.push(self),
        }
    }
}

/// Bounds each gap in an ordered listing by the sound keys on either side of it.
#[derive(Default)]
pub(crate) struct GapsBetween {
    pub gaps: Vec<Gap>,
    last: Option<Vec<u8>>,
    is_open: bool,
}

impl GapsBetween {
    pub fn pass(&mut self, key: &[u8]) {
        if let Some(gap) = self
            .gaps
            .last_mut()
            .filter(|_| std::mem::take(&mut self.is_open))
        {
            gap.end = Included(key.into());
        }
        key.clone_into(self.last.get_or_insert_default());
    }

    pub fn lose(&mut self, flaw: Flaw) {
        if !std::mem::replace(&mut self.is_open, true) {
            let start = self.last.clone().map_or(Unbounded, Included);
            self.gaps.push(Gap {
                start,
                ..Gap::everywhere(flaw)
            });
        }
    }
}

/// Whether a range with these bounds can hold a key.
fn reaches(start: Bound<&[u8]>, end: Bound<&[u8]>) -> bool {
    match (start, end) {
        (Unbounded, _) | (_, Unbounded) => true,
        (Included(start), Included(end)) => start <= end,
        (Included(start) | Excluded(start), Included(end) | Excluded(end)) => start < end,
    }
}

/// One piece of damage, as [`Pool::check`](crate::Pool::check) or [`Pool::salvage`](crate::Pool::salvage)
/// found it. It prints as one line, with the keys between which data was lost.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loss {
    /// The index. `None` for damage to the pool's own structures, which may concern any.
    pub index: Option<String>,
    /// Where the lost keys begin, [encoded](crate::Value::encode). Sound keys may lie among them, and a
    /// bound may be only the front of a key. In an Elf, the keys are the values of the first column.
    pub start: Bound<Vec<u8>>,
    /// Where they end.
    pub end: Bound<Vec<u8>>,
    /// The byte of the file at which the damage was noticed.
    pub offset: u64,
    /// What is wrong there.
    pub cause: &'static str,
    /// The bounds, for people.
    keys: String,
}

impl Loss {
    pub(crate) fn new(index: &str, gap: Gap, show: impl Fn(&[u8]) -> String) -> Self {
        let from = match &gap.start {
            Unbounded => "from the first".into(),
            Included(key) => format!("from {}", show(key)),
            Excluded(key) => format!("after {}", show(key)),
        };
        let keys = match (&gap.start, &gap.end) {
            (Unbounded, Unbounded) => "any key".into(),
            (Included(start), Included(end)) if start == end => format!("key {}", show(end)),
            (_, Unbounded) => format!("keys {from} to the last"),
            (_, Included(key)) => format!("keys {from} to {}", show(key)),
            (_, Excluded(key)) => format!("keys {from} to before {}", show(key)),
        };
        Self {
            index: Some(index.into()),
            start: gap.start,
            end: gap.end,
            keys,
            ..Self::of_pool(gap.flaw)
        }
    }

    pub(crate) fn of_index(index: &str, flaw: Flaw) -> Self {
        Self::new(index, Gap::everywhere(flaw), |_| String::new())
    }

    /// Fails with all of them, if there are any.
    pub(crate) fn into_result(losses: Vec<Self>, path: &Path) -> Result<()> {
        match losses.first() {
            Some(first) => Err(Error::Corrupt {
                path: path.into(),
                offset: first.offset,
                cause: first.cause,
                losses: losses.into(),
            }),
            None => Ok(()),
        }
    }

    pub(crate) fn of_pool(Flaw { offset, cause }: Flaw) -> Self {
        Self {
            index: None,
            start: Unbounded,
            end: Unbounded,
            offset,
            cause,
            keys: String::new(),
        }
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.index {
            Some(index) => write!(out, "index {index:?}, {}", self.keys)?,
            None => out.write_str("the pool")?,
        }
        write!(out, ": {} (byte {})", self.cause, self.offset)
    }
}

/// What a message says of a check's findings: the first few of each index, on one line.
pub(crate) fn in_brief(losses: &[Loss]) -> String {
    const MOST_OF_AN_INDEX: usize = 3;
    const MOST: usize = 12;
    let by_index = losses.chunk_by(|a, b| a.index == b.index);
    let listed = by_index.flat_map(|losses| losses.iter().take(MOST_OF_AN_INDEX));
    let listed = Vec::from_iter(listed.take(MOST).map(Loss::to_string));
    match losses.len() - listed.len() {
        _ if listed.is_empty() => String::new(),
        0 => format!(" [{}]", listed.join("; ")),
        more => format!(" [{}; and {more} more]", listed.join("; ")),
    }
}
