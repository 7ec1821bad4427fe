//! Turns sorted rows into the parts of a tree.
//!
//! A depth-first pass meets the entries of each level, and its MonoLists, in the order in which
//! they are stored. So every array is written from start to end.

use std::convert::Infallible;
use std::ops::Range;

use super::column::Dictionary;
use super::output::{ArrayWriter, Output};
use super::sort::PackedRows;
use crate::elf::tree::Tree;
use crate::elf::tree::shape::{LevelShape, MONO_ROWS, entry};
use crate::error::{Error, Result};
use crate::heap::Heap;

trait Sink {
    type Error;

    fn entry(&mut self, depth: usize, fields: [u32; 5]) -> Result<(), Self::Error>;

    fn mono_list(&mut self, depth: usize, row: usize) -> Result<(), Self::Error>;
}

/// Hands `sink` the list at `depth` for rows that agree above it, and all that is below it.
/// `levels` counts what has been handed over.
fn descend<S: Sink>(
    packed: &PackedRows,
    depth: usize,
    rows: Range<usize>,
    levels: &mut [LevelShape],
    sink: &mut S,
) -> Result<(), S::Error> {
    let (first_entry, mut start) = (levels[depth].entries, rows.start);
    while start < rows.end {
        let code = packed.get(start, depth);
        let end = (start + 1..rows.end)
            .find(|&row| packed.get(row, depth) != code)
            .unwrap_or(rows.end);
        let count = (end - start) as u32;
        let mut fields = [0; 5];
        fields[entry::CODE] = code;
        fields[entry::START] = (start - rows.start) as u32;
        fields[entry::ROWS] = count;
        if depth + 1 == levels.len() {
            // Equal rows need nothing below their entry.
        } else if count <= MONO_ROWS {
            fields[entry::LINK] = levels[depth].mono_lists;
            levels[depth].mono_lists += count;
            (start..end).try_for_each(|row| sink.mono_list(depth, row))?;
        } else {
            fields[entry::LINK] = levels[depth + 1].entries;
            descend(packed, depth + 1, start..end, levels, sink)?;
            fields[entry::LENGTH] = levels[depth + 1].entries - fields[entry::LINK];
        }
        sink.entry(depth, fields)?;
        levels[depth].entries += 1;
        levels[depth].most_rows = levels[depth].most_rows.max(count);
        start = end;
    }
    let level = &mut levels[depth];
    level.longest_list = level.longest_list.max(level.entries - first_entry);
    Ok(())
}

fn pass<S: Sink>(
    packed: &PackedRows,
    dictionaries: &[Dictionary],
    sink: &mut S,
) -> Result<Vec<LevelShape>, S::Error> {
    let levels = dictionaries.iter().map(|dictionary| LevelShape {
        values: dictionary.values,
        distinct: dictionary.distinct,
        codes: dictionary.codes,
        entries: 0,
        mono_lists: 0,
        most_rows: 0,
        longest_list: 0,
    });
    let mut levels: Vec<_> = levels.collect();
    descend(packed, 0, 0..packed.len(), &mut levels, sink)?;
    Ok(levels)
}

struct Discard;

impl Sink for Discard {
    type Error = Infallible;

    fn entry(&mut self, _: usize, _: [u32; 5]) -> Result<(), Infallible> {
        Ok(())
    }

    fn mono_list(&mut self, _: usize, _: usize) -> Result<(), Infallible> {
        Ok(())
    }
}

/// The counts of the tree of these rows, whose fields are their codes and then their id.
pub(super) fn count(packed: &PackedRows, dictionaries: &[Dictionary]) -> Vec<LevelShape> {
    let Ok(levels) = pass(packed, dictionaries, &mut Discard);
    levels
}

struct Levels<'a> {
    packed: &'a PackedRows,
    entries: Vec<ArrayWriter<'a>>,
    mono_lists: Vec<ArrayWriter<'a>>,
}

impl Sink for Levels<'_> {
    type Error = Error;

    #[inline]
    fn entry(&mut self, depth: usize, fields: [u32; 5]) -> Result<()> {
        self.entries[depth].push(fields.map(u64::from))
    }

    #[inline]
    fn mono_list(&mut self, depth: usize, row: usize) -> Result<()> {
        let id = self.entries.len();
        let fields = [id].into_iter().chain(depth + 1..id);
        self.mono_lists[depth].push(fields.map(|field| self.packed.get(row, field).into()))
    }
}

/// Stores and flushes all of a tree.
pub(super) fn write(
    heap: &Heap,
    tree: &Tree,
    packed: &PackedRows,
    dictionaries: &[Dictionary],
    positions: &[u32],
) -> Result<()> {
    let (output, layout) = (Output { heap, tree }, &tree.layout);
    output.head()?;
    for (level, dictionary) in layout.levels.iter().zip(dictionaries) {
        let ends = dictionary.listed().scan(0, |end, value| {
            *end += value.len() as u64;
            Some(*end)
        });
        output.numbers(&level.value_ends, ends)?;
        output.bytes(level.value_bytes, dictionary.listed().flatten().copied())?;
    }
    let mut levels = Levels {
        packed,
        entries: layout
            .levels
            .iter()
            .map(|it| output.array(&it.entries))
            .collect(),
        mono_lists: layout
            .levels
            .iter()
            .map(|it| output.array(&it.mono_lists))
            .collect(),
    };
    pass(packed, dictionaries, &mut levels)?;
    (levels.entries.into_iter().chain(levels.mono_lists)).try_for_each(ArrayWriter::finish)?;
    let ids = (0..packed.len()).map(|row| packed.get(row, dictionaries.len()).into());
    output.numbers(&layout.ids, ids)?;
    output.numbers(&layout.positions, positions.iter().map(|&row| row.into()))
}
