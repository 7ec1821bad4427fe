//! Row ids, and whole rows as bytes.
//!
//! A *packed* row is its cells in order, each a 2-byte length and the encoded value. A missing cell
//! is the length 65535 alone.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::limits::MAX_KEY_BYTES;
use crate::table::{Cell, Column};

const MISSING: u16 = u16::MAX;

/// The number of a row in an [`Elf`](crate::Elf). Rows count from 1, in the order in which they
/// were added. A row keeps its number, and no number is given out twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub(super) u32);

impl RowId {
    /// The id with this number, if a row could have it.
    #[inline]
    pub fn new(number: u64) -> Option<Self> {
        u32::try_from(number).ok().filter(|&it| it != 0).map(Self)
    }

    /// The number.
    #[inline]
    pub fn get(self) -> u64 {
        self.0.into()
    }

    /// The id for a row that is being added to the index named `index`.
    #[inline]
    pub(super) fn issue(index: &str, number: u64) -> Result<Self> {
        Self::new(number).ok_or_else(|| {
            let limit = u32::MAX;
            Error::invalid(format!(
                "index {index:?} has used all of its {limit} row ids; build a new one"
            ))
        })
    }
}

impl From<RowId> for u64 {
    fn from(id: RowId) -> Self {
        id.get()
    }
}

impl fmt::Display for RowId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// Appends a cell whose bytes `write` appends.
#[inline]
pub(super) fn pack_with<T>(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    let start = out.len();
    out.extend([0; 2]);
    let outcome = write(out);
    let length = (out.len() - start - 2) as u16;
    out[start..start + 2].copy_from_slice(&length.to_le_bytes());
    outcome
}

#[inline]
pub(super) fn pack_cell(out: &mut Vec<u8>, cell: Option<&[u8]>) {
    match cell {
        Some(bytes) => pack_with(out, |out| out.extend_from_slice(bytes)),
        None => out.extend(MISSING.to_le_bytes()),
    }
}

/// Appends a caller's row for the index named `index`.
pub(super) fn pack(index: &str, columns: &[Column], row: &[Cell], out: &mut Vec<u8>) -> Result<()> {
    if row.len() != columns.len() {
        let (given, expected) = (row.len(), columns.len());
        return Err(Error::invalid(format!(
            "a row of index {index:?} needs one cell for each of its {expected} columns, not {given}"
        )));
    }
    for (column, cell) in columns.iter().zip(row) {
        pack_cell(out, column.encode(index, cell)?.as_deref());
    }
    Ok(())
}

/// The cells of packed rows. It ends early at bytes that are malformed.
pub(super) struct Cells<'a>(pub &'a [u8]);

impl<'a> Iterator for Cells<'a> {
    type Item = Option<&'a [u8]>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (length, rest) = self.0.split_first_chunk()?;
        let (cell, rest) = match u16::from_le_bytes(*length) {
            MISSING => (None, rest),
            length => rest
                .split_at_checked(length.into())
                .map(|(cell, rest)| (Some(cell), rest))?,
        };
        self.0 = rest;
        Some(cell)
    }
}

/// Takes one row off the front of `bytes`. `None` unless it is a row of these columns.
pub(super) fn unpack(columns: &[Column], bytes: &mut &[u8]) -> Option<Vec<Cell>> {
    let mut cells = Cells(bytes);
    let decode = |column: &Column| match cells.next()? {
        Some(value) if value.len() > MAX_KEY_BYTES => None,
        Some(value) => column.column_type.decode(value),
        None => Some(Cell::Missing),
    };
    let row = columns.iter().map(decode).collect();
    *bytes = cells.0;
    row
}

/// The tree's order: column by column, with a missing value after all others.
pub(super) fn compare(one: &[u8], other: &[u8]) -> Ordering {
    let key = |row| Cells(row).map(|cell| (cell.is_none(), cell));
    key(one).cmp(key(other))
}

/// A packed row that sorts as in the tree.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Packed(pub Arc<[u8]>);

impl Ord for Packed {
    fn cmp(&self, other: &Self) -> Ordering {
        compare(&self.0, &other.0)
    }
}

impl PartialOrd for Packed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
