//! The search of a tree, depth first and one hit at a time.
//!
//! Rows are numbered in tree order, so the entries that pass the last condition are one run of
//! rows, which is found without going below them. The rows of each entry must follow those of the
//! last and lie within its parent's, so even a forged tree is walked in bounded time.

use std::ops::Range;

use super::shape::{Level, MONO_ROWS, TreeLayout, entry};
use super::{Damage, LastLine, Position, Reading, TreeReader};
use crate::elf::RowId;

/// How often a search guesses by the codes that it has seen, before it only halves.
const GUESSES: u32 = 4;

pub(in crate::elf) enum Match {
    /// Never empty.
    Run(Range<Position>),
    /// A row that was read from its MonoList.
    Row(Position, RowId),
}

/// A DimensionList and the rows below it.
#[derive(Clone, Copy, Default)]
pub(in crate::elf) struct DimensionList {
    pub depth: usize,
    pub first: u32,
    pub length: u32,
    pub start: Position,
    pub rows: u32,
}

/// An entry's code, and the list or the MonoLists below it.
#[derive(Clone, Copy)]
pub(in crate::elf) struct ListEntry {
    pub code: u32,
    pub below: DimensionList,
}

impl DimensionList {
    pub fn root(layout: &TreeLayout) -> Self {
        Self {
            length: layout.levels[0].shape.entries,
            rows: layout.ids.records,
            ..Self::default()
        }
    }

    #[inline]
    pub fn is_mono(&self) -> bool {
        self.rows <= MONO_ROWS
    }

    #[inline]
    fn end(&self) -> Position {
        self.start + self.rows
    }

    #[inline(always)]
    pub fn entry(
        &self,
        reader: &mut TreeReader,
        index: u32,
        held: &mut LastLine,
    ) -> Reading<ListEntry> {
        let entries = &reader.layout.levels[self.depth].entries;
        let (line, bit) = reader.record(entries, self.first.saturating_add(index), held)?;
        let fields = &entries.fields[..=entry::LENGTH];
        let get = |field: usize| fields[field].get(line, bit) as u32;
        let (start, rows) = (get(entry::START), get(entry::ROWS));
        Damage::unless(rows != 0 && u64::from(start) + u64::from(rows) <= self.rows.into())?;
        Ok(ListEntry {
            code: if self.depth == 0 {
                index
            } else {
                get(entry::CODE)
            },
            below: DimensionList {
                depth: self.depth + 1,
                first: get(entry::LINK),
                length: get(entry::LENGTH),
                start: self.start + start,
                rows,
            },
        })
    }

    /// The index of the first entry whose code is at least `code`.
    ///
    /// Codes are distinct and dense. So a list that has them all needs no search, which makes the
    /// first level a direct array, and each code that is seen bounds the answer from both sides.
    #[inline]
    fn search(
        &self,
        reader: &mut TreeReader,
        level: &Level,
        code: u32,
        held: &mut LastLine,
    ) -> Reading<u32> {
        let absent = level.shape.codes.saturating_sub(self.length);
        let (mut low, mut high) = (code.saturating_sub(absent), code.min(self.length));
        let density = (u64::from(self.length) * level.code_share).min(1 << 32);
        let entries_for = |codes: u32| ((u64::from(codes) * density) >> 32) as u32;
        let (mut guess, mut probes) = (entries_for(code), 0);
        while low < high {
            let index = match probes < GUESSES {
                true => guess.clamp(low, high - 1),
                false => low + (high - low) / 2,
            };
            let (line, bit) =
                reader.record(&level.entries, self.first.saturating_add(index), held)?;
            let found = level.entries.fields[entry::CODE].get(line, bit) as u32;
            if found < code {
                (low, high) = (index + 1, high.min(index.saturating_add(code - found)));
                guess = index.saturating_add(entries_for(code - found));
            } else {
                (low, high) = (low.max(index.saturating_sub(found - code)), index);
                guess = index.saturating_sub(entries_for(found - code));
            }
            probes += 1;
        }
        Ok(low.min(self.length))
    }
}

/// The place of a walk in one level.
#[derive(Clone, Default)]
struct WalkFrame {
    wanted: Range<u32>,
    list: DimensionList,
    next: u32,
    /// The code of the entry that the walk is below.
    code: u32,
    held: LastLine,
}

pub(in crate::elf) struct Walk {
    /// One for each level down to the last that matters.
    frames: Vec<WalkFrame>,
    /// How many of them are within a list.
    open: usize,
    /// A list that is yet to be searched.
    next_list: Option<DimensionList>,
    /// The MonoLists that are yet to be read.
    mono: DimensionList,
    held_mono: LastLine,
    /// The end of the rows that have been dealt with.
    passed: Position,
    finds_codes: bool,
}

impl Walk {
    /// A walk for the rows whose code in each column is in that column's range. If it `finds_codes`,
    /// all rows of a hit are equal, and [`Walk::codes`] has their codes.
    pub fn new(layout: &TreeLayout, wanted: &[Range<u32>], finds_codes: bool) -> Self {
        let mut levels = layout.levels.iter().zip(wanted);
        let last =
            levels.rposition(|(level, codes)| finds_codes || *codes != (0..level.shape.codes));
        let frames = wanted[..=last.unwrap_or(0)].iter();
        Self {
            frames: frames
                .map(|wanted| WalkFrame {
                    wanted: wanted.clone(),
                    ..WalkFrame::default()
                })
                .collect(),
            open: 0,
            next_list: (!wanted.iter().any(Range::is_empty)).then(|| DimensionList::root(layout)),
            mono: DimensionList::default(),
            held_mono: LastLine::default(),
            passed: 0,
            finds_codes,
        }
    }

    pub fn codes(&self) -> impl Iterator<Item = u32> {
        self.frames.iter().map(|frame| frame.code)
    }

    #[inline]
    pub fn next(&mut self, reader: &mut TreeReader) -> Reading<Option<Match>> {
        loop {
            let hit = if self.mono.rows != 0 {
                self.read_mono(reader)?
            } else if let Some(list) = self.next_list.take() {
                self.enter(reader, list)?
            } else if self.open != 0 {
                self.step(reader)?
            } else {
                return Ok(None);
            };
            if hit.is_some() {
                return Ok(hit);
            }
        }
    }

    #[inline(always)]
    fn pass(&mut self, rows: Range<Position>) -> Reading<Option<Match>> {
        Damage::unless(self.passed <= rows.start && rows.start <= rows.end)?;
        self.passed = rows.end;
        Ok((!rows.is_empty()).then_some(Match::Run(rows)))
    }

    #[inline(always)]
    fn enter(&mut self, reader: &mut TreeReader, list: DimensionList) -> Reading<Option<Match>> {
        let is_last = list.depth + 1 == self.frames.len() && !self.finds_codes;
        let level = &reader.layout.levels[list.depth];
        let WalkFrame { wanted, held, .. } = &mut self.frames[list.depth];
        let first = list.search(reader, level, wanted.start, held)?;
        if !is_last || wanted.len() == 1 {
            let frame = &mut self.frames[list.depth];
            (frame.list, frame.next, self.open) = (list, first, list.depth + 1);
            return Ok(None);
        }
        let start_of = |reader: &mut TreeReader, index, held: &mut LastLine| match index {
            0 => Ok(list.start),
            _ if index == list.length => Ok(list.end()),
            _ => Ok(list.entry(reader, index, held)?.below.start),
        };
        let start = start_of(reader, first, held)?;
        let past = list.search(reader, level, wanted.end, held)?;
        let end = start_of(reader, past, held)?;
        let hit = self.pass(start..end);
        self.passed = list.end();
        hit
    }

    /// Takes the next entry of the deepest open list, or leaves that list.
    #[inline(always)]
    fn step(&mut self, reader: &mut TreeReader) -> Reading<Option<Match>> {
        let is_last = self.open == self.frames.len();
        let frame = &mut self.frames[self.open - 1];
        if frame.next >= frame.list.length {
            self.open -= 1;
            self.passed = frame.list.end();
            return Ok(None);
        }
        let ListEntry { code, below } = frame.list.entry(reader, frame.next, &mut frame.held)?;
        // The entry after the last code that is wanted may be in another line.
        frame.next = if code >= frame.wanted.end - 1 {
            frame.list.length
        } else {
            frame.next + 1
        };
        if code >= frame.wanted.end {
            return Ok(None);
        }
        frame.code = code;
        if is_last {
            return self.pass(below.start..below.end());
        }
        Damage::unless(self.passed <= below.start)?;
        match below.is_mono() {
            true => self.mono = below,
            false => self.next_list = Some(below),
        }
        Ok(None)
    }

    #[inline(always)]
    fn read_mono(&mut self, reader: &mut TreeReader) -> Reading<Option<Match>> {
        let DimensionList {
            depth,
            first,
            start,
            ..
        } = self.mono;
        let lists = &reader.layout.levels[depth - 1].mono_lists;
        Damage::unless(first < lists.records)?;
        (self.mono.first, self.mono.start, self.passed) = (first + 1, start + 1, start + 1);
        self.mono.rows -= 1;
        let (line, bit) = lists.locate(first);
        let id = lists.fields[0].get(reader.hold(line, &mut self.held_mono)?, bit);
        for (frame, field) in self.frames[depth..].iter_mut().zip(&lists.fields[1..]) {
            let line = reader.hold(line + u64::from(field.line), &mut self.held_mono)?;
            frame.code = field.get(line, bit) as u32;
            if !frame.wanted.contains(&frame.code) {
                return Ok(None);
            }
        }
        Ok(Some(Match::Row(start, RowId(id as u32))))
    }
}
