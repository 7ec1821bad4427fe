//! A named column, and the cells that it takes.

use std::fmt;

use super::{Cell, ColumnType, Encoded, TextFormat, quoted};
use crate::error::{Error, Result};
use crate::limits::MAX_KEY_BYTES;

/// The name and type of a column.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Column {
    /// What conditions call it.
    pub name: String,
    /// What it holds.
    pub column_type: ColumnType,
}

impl Column {
    /// A column of that name and type.
    pub fn new(name: impl Into<String>, column_type: ColumnType) -> Self {
        Self {
            name: name.into(),
            column_type,
        }
    }

    /// The bytes to store for `cell` in the index named `index`, or `None` if it is missing.
    pub(crate) fn encode(&self, index: &str, cell: &Cell) -> Result<Option<Encoded>> {
        let bytes = match cell {
            Cell::Missing => return Ok(None),
            Cell::Text(text) if self.column_type != ColumnType::Text => {
                let read = TextFormat::from(self.column_type).read(text);
                return self.encode(index, &read.map_err(|cause| self.refusal(cause))?);
            }
            _ => self.column_type.encode(cell),
        };
        let bytes = bytes.ok_or_else(|| self.mismatch(cell))?;
        crate::limits::enforce(index, "value", bytes.len(), MAX_KEY_BYTES)?;
        Ok(Some(bytes))
    }

    #[cold]
    pub(super) fn mismatch(&self, cell: &Cell) -> Error {
        let (cell, expected) = (quoted(&cell.to_string()), self.column_type.expectation());
        match self.column_type {
            ColumnType::Text => self.refusal(format_args!("give {cell} as a string")),
            _ => self.refusal(format_args!("{cell} is not {expected}")),
        }
    }

    #[cold]
    pub(super) fn refusal(&self, cause: impl fmt::Display) -> Error {
        let (name, column_type) = (quoted(&self.name), self.column_type);
        Error::invalid(format!(
            "the column {name} has the type {column_type}: {cause}"
        ))
    }
}
