//! Copies of a tree's lines in DRAM.
//!
//! A line is verified before it is cached, and a tree never changes, so a copy is never stale.

mod dynamic;
mod policy;
mod probable;

pub use policy::{Cache, CacheStats};

use super::tree::line::LineNumber;
use super::tree::{Reader, Reading};
use crate::error::{Error, Result};
use crate::medium::{LINE_BYTES, Line};
use dynamic::Dynamic;
use probable::Chosen;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned(Line);

#[derive(Default)]
pub(super) struct LineCache {
    /// The first lines of the tree.
    fixed: Vec<Aligned>,
    rest: Rest,
}

#[derive(Default)]
enum Rest {
    #[default]
    Nothing,
    Dynamic(Dynamic),
    Chosen(Chosen),
}

/// An empty vector with room for `count` items, if the memory can be had.
fn reserved<T>(count: u64) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(count as usize).map_err(|_| {
        let bytes = count * size_of::<T>() as u64;
        Error::invalid(format!(
            "there is no memory for a cache of {bytes} bytes; choose a smaller one"
        ))
    })?;
    Ok(items)
}

impl LineCache {
    /// Fills a cache from a reader that has none. The outer error is a lack of memory.
    pub fn fill(policy: Cache, reader: &mut Reader) -> Result<Reading<Self>> {
        let layout = reader.layout;
        let fixed_end = match policy {
            Cache::Full => layout.end,
            Cache::Levels(levels) | Cache::Split { levels, .. } => layout.end_of_levels(levels),
            Cache::None | Cache::Dynamic { .. } | Cache::Probability { .. } => LineNumber(0),
        };
        let rest = match policy {
            Cache::Dynamic { bytes } | Cache::Split { bytes, .. } => {
                let dynamic = Dynamic::new(fixed_end..layout.lists_end, bytes)?;
                Ok(dynamic.map_or(Rest::Nothing, Rest::Dynamic))
            }
            Cache::Probability { bytes } => Chosen::fill(reader, bytes)?.map(Rest::Chosen),
            Cache::None | Cache::Full | Cache::Levels(_) => Ok(Rest::Nothing),
        };
        let mut fixed = reserved(fixed_end.0)?;
        Ok(rest.and_then(|rest| {
            copy(reader, (0..fixed_end.0).map(LineNumber), &mut fixed)?;
            Ok(Self { fixed, rest })
        }))
    }

    pub fn bytes(&self) -> u64 {
        let rest = match &self.rest {
            Rest::Nothing => 0,
            Rest::Dynamic(dynamic) => dynamic.bytes(),
            Rest::Chosen(chosen) => chosen.bytes(),
        };
        self.fixed.len() as u64 * LINE_BYTES + rest
    }

    #[inline(always)]
    pub fn fixed_line(&self, number: LineNumber) -> Option<&Line> {
        self.fixed.get(number.0 as usize).map(|line| &line.0)
    }

    #[inline(always)]
    pub fn get(&self, number: LineNumber) -> Option<Line> {
        match (self.fixed_line(number), &self.rest) {
            (Some(line), _) => Some(*line),
            (None, Rest::Nothing) => None,
            (None, Rest::Dynamic(dynamic)) => dynamic.get(number),
            (None, Rest::Chosen(chosen)) => chosen.get(number).copied(),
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

fn copy(
    reader: &mut Reader,
    lines: impl Iterator<Item = LineNumber>,
    out: &mut Vec<Aligned>,
) -> Reading<()> {
    for number in lines {
        out.push(Aligned(reader.line(number)?));
    }
    Ok(())
}
