//! Copies of a tree's lines in DRAM.
//!
//! A line is verified before it is cached, and a tree never changes, so a copy is never stale.

mod chosen;
mod copies;
mod dynamic;
mod policy;

pub use policy::{Cache, CacheStats};

use super::line::LineNumber;
use crate::error::{Error, Result};
use crate::offset::Line;
pub(super) use {chosen::Chosen, copies::Copies, dynamic::Dynamic};

#[derive(Default)]
pub(super) struct LineCache {
    /// The first lines of the tree.
    pub fixed: Copies,
    pub rest: Rest,
}

#[derive(Default)]
pub(super) enum Rest {
    #[default]
    Nothing,
    Dynamic(Dynamic),
    Chosen(Chosen),
}

fn no_memory(bytes: u64) -> Error {
    Error::invalid(format!(
        "there is no memory for a cache of {bytes} bytes; choose a smaller one"
    ))
}

/// An empty vector with room for `count` items, if the memory can be had.
fn reserved<T>(count: u64) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let outcome = items.try_reserve_exact(count as usize);
    outcome.map_err(|_| no_memory(count * size_of::<T>() as u64))?;
    Ok(items)
}

impl LineCache {
    pub fn bytes(&self) -> u64 {
        let rest = match &self.rest {
            Rest::Nothing => 0,
            Rest::Dynamic(dynamic) => dynamic.bytes(),
            Rest::Chosen(chosen) => chosen.bytes(),
        };
        self.fixed.bytes() + rest
    }

    /// Starts to load a line if it is among the first, and says whether it is.
    #[inline]
    pub fn prefetch(&self, number: LineNumber) -> bool {
        self.fixed.prefetch(number.0)
    }

    #[inline(always)]
    pub fn get(&self, number: LineNumber) -> Option<Line> {
        match (self.fixed.get(number.0), &self.rest) {
            (Some(line), _) => Some(line),
            (None, Rest::Nothing) => None,
            (None, Rest::Dynamic(dynamic)) => dynamic.get(number),
            (None, Rest::Chosen(chosen)) => chosen.get(number),
        }
    }

    /// Hands over a line that had to be read from the pool.
    #[inline(always)]
    pub fn offer(&self, number: LineNumber, line: &Line) {
        if let Rest::Dynamic(dynamic) = &self.rest {
            dynamic.offer(number, *line);
        }
    }
}
