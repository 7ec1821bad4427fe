//! The only way to a tree's lines: from the cache if they are there, else from the pool, verified.

use std::ops::Range;

use super::shape::TreeLayout;
use super::{Position, Tree};
use crate::elf::RowId;
use crate::elf::cache::LineCache;
use crate::elf::line::{self, Array, LineNumber};
use crate::error::{Error, Result};
use crate::memory::{Memory, Span};
use crate::offset::{LINE_BYTES, LINE_WORDS, Line};

const IDS_PER_LINE: usize = line::CONTENT_BYTES / 4;
/// The processor follows a longer run by itself.
const PREFETCHED_LINES: u64 = 8;

/// What is wrong with a tree. Unlike an [`Error`], it is cheap to pass through the inner loops.
#[derive(Clone, Copy, Debug)]
pub(in crate::elf) enum Damage {
    Checksum(LineNumber),
    Structure,
}

pub(in crate::elf) type Reading<T> = Result<T, Damage>;

impl Damage {
    #[inline]
    pub fn unless(is_sound: bool) -> Reading<()> {
        if is_sound {
            Ok(())
        } else {
            Err(Self::Structure)
        }
    }

    #[cold]
    pub fn into_error(self, memory: &Memory, tree: &Tree) -> Error {
        match self {
            Self::Checksum(line) => memory.corrupt(
                tree.lines_at() + line.0 * LINE_BYTES,
                "a line of an elf index fails its checksum",
            ),
            Self::Structure => memory.corrupt(tree.at, "an elf index contradicts itself"),
        }
    }
}

/// The last line read for some purpose, so that its other records cost nothing.
#[derive(Clone, Copy)]
pub(in crate::elf) struct LastLine {
    number: LineNumber,
    line: Line,
}

impl Default for LastLine {
    fn default() -> Self {
        Self {
            number: LineNumber(u64::MAX),
            line: [0; LINE_WORDS],
        }
    }
}

pub(in crate::elf) struct TreeReader<'a> {
    pub layout: &'a TreeLayout,
    lines: Span<'a>,
    cache: &'a LineCache,
    pub hits: u64,
    pub misses: u64,
}

impl<'a> TreeReader<'a> {
    #[inline]
    pub fn new(memory: &'a Memory, tree: &'a Tree, cache: &'a LineCache) -> Result<Self> {
        Ok(Self {
            layout: &tree.layout,
            lines: memory.span(tree.lines_at(), tree.layout.end.0 as usize * LINE_WORDS)?,
            cache,
            hits: 0,
            misses: 0,
        })
    }

    /// A line of the tree, which must have one of that number.
    #[inline(always)]
    pub fn line(&mut self, number: LineNumber) -> Reading<Line> {
        if let Some(line) = self.cache.get(number) {
            self.hits += 1;
            return Ok(line);
        }
        self.misses += 1;
        let span = self.lines.part(number.0 as usize * LINE_WORDS, LINE_WORDS);
        let line = span.load();
        if !line::is_intact(span.at(), &line) {
            return Err(Damage::Checksum(number));
        }
        self.cache.offer(number, &line);
        Ok(line)
    }

    #[inline(always)]
    pub fn hold<'h>(&mut self, number: LineNumber, held: &'h mut LastLine) -> Reading<&'h Line> {
        if held.number != number {
            self.replace(number, held)?;
        }
        Ok(&held.line)
    }

    #[inline(never)]
    fn replace(&mut self, number: LineNumber, held: &mut LastLine) -> Reading<()> {
        *held = LastLine {
            number,
            line: self.line(number)?,
        };
        Ok(())
    }

    /// The line in which a record starts, and the bit. The index may come from a damaged tree.
    #[inline(always)]
    pub fn record<'h>(
        &mut self,
        array: &Array,
        index: u32,
        held: &'h mut LastLine,
    ) -> Reading<(&'h Line, u32)> {
        Damage::unless(index < array.records)?;
        let (number, bit) = array.locate(index);
        Ok((self.hold(number, held)?, bit))
    }

    /// A record that is a single number.
    #[inline]
    pub fn number(&mut self, array: &Array, index: u32, held: &mut LastLine) -> Reading<u64> {
        let (line, bit) = self.record(array, index, held)?;
        Ok(array.fields[0].get(line, bit))
    }

    #[inline]
    pub fn id(&mut self, row: Position, held: &mut LastLine) -> Reading<RowId> {
        Ok(RowId(self.number(&self.layout.ids, row, held)? as u32))
    }

    /// Starts to load the first ids of a run that is not empty.
    #[inline]
    pub fn prefetch_ids(&self, rows: &Range<Position>) {
        let [first, last] = [rows.start, rows.end - 1].map(|row| self.layout.ids.locate(row).0);
        for line in first.0..(last.0 + 1).min(first.0 + PREFETCHED_LINES) {
            if !self.cache.prefetch(LineNumber(line)) {
                self.lines.prefetch(line as usize * LINE_WORDS);
            }
        }
    }

    /// Appends the ids of a run of the tree's rows.
    pub fn ids(
        &mut self,
        rows: Range<Position>,
        held: &mut LastLine,
        out: &mut Vec<RowId>,
    ) -> Reading<()> {
        #[inline(always)]
        fn unpack(line: &Line) -> [RowId; IDS_PER_LINE] {
            std::array::from_fn(|at| RowId((line[at / 2] >> (at % 2 * 32)) as u32))
        }
        let (mut number, bit) = self.layout.ids.locate(rows.start);
        let (mut skipped, mut left) = (bit as usize / 32, rows.len());
        out.reserve(left);
        while left != 0 {
            let count = left.min(IDS_PER_LINE - skipped);
            if count == IDS_PER_LINE {
                out.extend_from_slice(&unpack(&self.line(number)?));
            } else {
                out.extend_from_slice(&unpack(self.hold(number, held)?)[skipped..][..count]);
            }
            (number, skipped, left) = (number + 1, 0, left - count);
        }
        Ok(())
    }

    /// Where the row with this id is, among those up to `last_id`.
    pub fn position_of(&mut self, id: RowId, last_id: u32) -> Reading<Option<Position>> {
        let (positions, mut held) = (&self.layout.positions, [LastLine::default(); 2]);
        // Each id below it is a row before it, unless it is one of the few that are gone.
        let gone = last_id - positions.records;
        let (mut low, mut high) = (
            id.0.saturating_sub(1).saturating_sub(gone),
            id.0.min(positions.records),
        );
        while low < high {
            let middle = low + (high - low) / 2;
            let row = self.number(positions, middle, &mut held[0])? as Position;
            match self.id(row, &mut held[1])?.cmp(&id) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(Some(row)),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Ok(None)
    }
}
