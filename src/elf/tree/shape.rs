//! What is stored about a tree, and the layout that follows from it.
//!
//! The lines hold, for each column in turn, its dictionary and all of its level's DimensionLists.
//! So the first levels are the first lines. Then come each level's MonoLists, the row ids in tree
//! order, and the rows' positions in that order, by id.

use crate::elf::line::{Array, CONTENT_BYTES, LineNumber};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_COLUMNS, MAX_NAME_BYTES, MAX_POOL_BYTES};
use crate::table::Column;

/// A prefix with at most this many rows has a MonoList for each, and no list below it.
pub(in crate::elf) const MONO_ROWS: u32 = 4;

/// The fields of an entry of a DimensionList.
pub(in crate::elf) mod entry {
    /// The column's code. The first level has none: there it is the entry's index.
    pub const CODE: usize = 0;
    /// How many rows the entries before it in its list have.
    pub const START: usize = 1;
    pub const ROWS: usize = 2;
    /// The index of its first entry in the next level, or of its first MonoList in this one.
    pub const LINK: usize = 3;
    /// The length of its list in the next level.
    pub const LENGTH: usize = 4;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::elf) enum Values {
    /// Consecutive integers from this one, which need no dictionary.
    Consecutive(i64),
    /// A dictionary with this many bytes of values.
    Listed(u64),
}

/// The counts of one column. Its values have the codes from 0, in order; a missing one comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::elf) struct LevelShape {
    pub values: Values,
    pub distinct: u32,
    /// One more than `distinct` if some row has no value.
    pub codes: u32,
    pub entries: u32,
    pub mono_lists: u32,
    pub most_rows: u32,
    pub longest_list: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::elf) struct TreeShape {
    pub columns: Vec<Column>,
    pub levels: Vec<LevelShape>,
    pub rows: u32,
    /// The highest id ever given out, or 0.
    pub last_id: u32,
}

/// Refuses columns that the index named `index` cannot have.
pub(in crate::elf) fn validate_columns(index: &str, columns: &[Column]) -> Result<()> {
    if !(1..=MAX_COLUMNS).contains(&columns.len()) {
        return Err(match columns.len() {
            0 => Error::invalid(format!("index {index:?} needs at least one column")),
            count => Error::TooLarge {
                index: index.into(),
                what: "row",
                bytes: count,
                limit: MAX_COLUMNS,
            },
        });
    }
    for (at, Column { name, .. }) in columns.iter().enumerate() {
        limits::enforce(index, "name", name.len(), MAX_NAME_BYTES)?;
        if columns[..at].iter().any(|earlier| earlier.name == *name) {
            return Err(Error::invalid(format!(
                "index {index:?} has two columns named {name:?}"
            )));
        }
    }
    Ok(())
}

impl TreeShape {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [self.rows, self.last_id].map(u32::to_le_bytes).concat();
        for (column, level) in self.columns.iter().zip(&self.levels) {
            for text in [&column.name, &column.column_type.to_string()] {
                bytes.push(text.len() as u8);
                bytes.extend(text.bytes());
            }
            let (is_listed, number) = match level.values {
                Values::Consecutive(first) => (0, first as u64),
                Values::Listed(bytes) => (1, bytes),
            };
            bytes.push(is_listed);
            bytes.extend(number.to_le_bytes());
            let counts = [
                level.distinct,
                level.codes,
                level.entries,
                level.mono_lists,
                level.most_rows,
                level.longest_list,
            ];
            bytes.extend(counts.into_iter().flat_map(u32::to_le_bytes));
        }
        bytes
    }

    /// `None` unless the bytes describe a tree that could have been built.
    pub fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        fn text<'a>(bytes: &mut &'a [u8]) -> Option<&'a str> {
            let [length] = take(bytes)?;
            str::from_utf8(bytes.split_off(..usize::from(length))?).ok()
        }
        let bytes = &mut bytes;
        let (rows, last_id) = (
            u32::from_le_bytes(take(bytes)?),
            u32::from_le_bytes(take(bytes)?),
        );
        let (mut columns, mut levels) = (Vec::new(), Vec::new());
        while !bytes.is_empty() && columns.len() <= MAX_COLUMNS {
            columns.push(Column::new(text(bytes)?, text(bytes)?.parse().ok()?));
            let values = match (take(bytes)?, u64::from_le_bytes(take(bytes)?)) {
                ([0], first) => Values::Consecutive(first as i64),
                ([1], bytes @ ..=MAX_POOL_BYTES) => Values::Listed(bytes),
                _ => return None,
            };
            let mut count = || Some(u32::from_le_bytes(take(bytes)?)).filter(|&it| it <= rows);
            let level = LevelShape {
                values,
                distinct: count()?,
                codes: count()?,
                entries: count()?,
                mono_lists: count()?,
                most_rows: count()?,
                longest_list: count()?,
            };
            level
                .codes
                .checked_sub(level.distinct)
                .filter(|&it| it <= 1)?;
            levels.push(level);
        }
        validate_columns("", &columns).ok()?;
        (rows <= last_id && levels[0].entries == levels[0].codes).then_some(Self {
            columns,
            levels,
            rows,
            last_id,
        })
    }
}

pub(in crate::elf) struct Level {
    pub shape: LevelShape,
    /// Where each value of a listed dictionary ends among its bytes.
    pub value_ends: Array,
    pub value_bytes: LineNumber,
    pub entries: Array,
    /// The row's id, then the codes of the columns below this level.
    pub mono_lists: Array,
    /// 2³² / `codes`, for guessing where in a list a code is.
    pub code_share: u64,
}

pub(in crate::elf) struct TreeLayout {
    pub levels: Vec<Level>,
    /// The end of the dictionaries and DimensionLists.
    pub lists_end: LineNumber,
    pub ids: Array,
    pub positions: Array,
    pub end: LineNumber,
}

impl TreeLayout {
    pub fn of(shape: &TreeShape) -> Self {
        let highest_code = |level: &LevelShape| u64::from(level.codes.saturating_sub(1));
        let (mut next, mut lists, mut rows_above) = (LineNumber(0), Vec::new(), shape.rows);
        for (depth, level) in shape.levels.iter().enumerate() {
            let (listed, bytes) = match level.values {
                Values::Consecutive(_) => (0, 0),
                Values::Listed(bytes) => (level.distinct, bytes),
            };
            let (value_ends, value_bytes) = (Array::place(&mut next, listed, [bytes]), next);
            next = next + bytes.div_ceil(CONTENT_BYTES as u64);
            let below = shape.levels.get(depth + 1);
            let mut fields = [0; 5];
            fields[entry::CODE] = if depth == 0 { 0 } else { highest_code(level) };
            fields[entry::START] = rows_above.into();
            fields[entry::ROWS] = level.most_rows.into();
            fields[entry::LINK] = below
                .map_or(0, |it| it.entries.max(level.mono_lists))
                .into();
            fields[entry::LENGTH] = below.map_or(0, |it| it.longest_list).into();
            lists.push((
                value_ends,
                value_bytes,
                Array::place(&mut next, level.entries, fields),
            ));
            rows_above = level.most_rows;
        }
        let lists_end = next;
        let levels = shape.levels.iter().zip(lists).enumerate();
        let levels = levels.map(|(depth, (level, (value_ends, value_bytes, entries)))| {
            let codes = shape.levels[depth + 1..].iter().map(highest_code);
            let fields = [shape.last_id.into()].into_iter().chain(codes);
            Level {
                shape: *level,
                value_ends,
                value_bytes,
                entries,
                mono_lists: Array::place(&mut next, level.mono_lists, fields),
                code_share: (1 << 32) / u64::from(level.codes.max(1)),
            }
        });
        Self {
            levels: levels.collect(),
            lists_end,
            ids: Array::place(&mut next, shape.rows, [u32::MAX.into()]),
            positions: Array::place(&mut next, shape.rows, [shape.rows.into()]),
            end: next,
        }
    }

    /// The end of the dictionaries and lists of the first `count` levels.
    pub fn end_of_levels(&self, count: usize) -> LineNumber {
        (self.levels.get(count)).map_or(self.lists_end, |level| level.value_ends.first)
    }
}
