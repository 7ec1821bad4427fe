//! What the catalog stores about an adaptive index.
//!
//! Eight fields: `adaptive`, the name, the engine, the key's type name and width, the invalidation,
//! the sorting buffer's size in decimal, and the column's name. An index on a column has the
//! column's type as that of its key; any other has no column's name. The invalidation is followed by
//! `,entries` if the index merges entry by entry.

use std::fmt;
use std::ops::RangeInclusive;

use super::marks::Spacing;
use super::point::MAX_KEY_BYTES;
use super::{AdaptiveOptions, Invalidation, Merging};
use crate::catalogued::Parsed;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_NAME_BYTES};
use crate::map::TypeInfo;
use crate::table::{Column, ColumnType};

const BUFFER_BYTES: RangeInclusive<usize> = 1 << 10..=256 << 20;
/// A longer step would hold the lock longer, and sort outside the caches.
const MAX_STEP_BYTES: usize = 2 << 20;
/// The same where each entry of a step is a write to an engine.
const MAX_ENTRY_STEP_BYTES: usize = 256 << 10;
const BY_ENTRIES: &str = ",entries";

#[derive(Clone)]
pub(crate) struct AdaptiveDescriptor {
    pub name: String,
    pub key: TypeInfo,
    pub(super) engine: Engine,
    pub(super) invalidation: Invalidation,
    pub(super) merging: Merging,
    pub(super) buffer_bytes: usize,
    /// Empty unless the index is on a column.
    pub column_name: String,
}

impl AdaptiveDescriptor {
    pub const KIND: &str = "adaptive";
    /// How an index on a column is named in an error.
    pub const ON_COLUMN: &str = "an AdaptiveColumn";

    pub fn new(
        name: &str,
        key: TypeInfo,
        column_name: &str,
        options: AdaptiveOptions,
    ) -> Result<Self> {
        let AdaptiveOptions {
            engine,
            invalidation,
            merging,
            buffer_bytes,
        } = options;
        for text in [name, &key.name, column_name] {
            limits::enforce(name, "name", text.len(), MAX_NAME_BYTES)?;
        }
        limits::enforce(name, "key", key.width.unwrap_or(0), MAX_KEY_BYTES)?;
        if !BUFFER_BYTES.contains(&buffer_bytes) {
            return Err(Error::invalid(format!(
                "index {name:?}: a sorting buffer of {buffer_bytes} bytes; it takes from 1 KiB to 256 MiB"
            )));
        }
        Ok(Self {
            name: name.into(),
            key,
            engine,
            invalidation,
            merging,
            buffer_bytes,
            column_name: column_name.into(),
        })
    }

    pub fn on_column(name: &str, column: &Column, options: AdaptiveOptions) -> Result<Self> {
        if column.name.is_empty() {
            return Err(Error::invalid(format!(
                "index {name:?}: its column needs a name"
            )));
        }
        let key = TypeInfo {
            name: column.column_type.to_string(),
            width: None,
        };
        Self::new(name, key, &column.name, options)
    }

    pub fn column(&self) -> Option<Column> {
        let column_type = self.key.name.parse().ok()?;
        (!self.column_name.is_empty()).then(|| Column::new(&self.column_name, column_type))
    }

    pub fn from_fields(fields: &[&str]) -> Parsed<Self> {
        let [
            Self::KIND,
            name,
            engine,
            key,
            width,
            invalidation,
            buffer,
            column,
        ] = *fields
        else {
            return Ok(None);
        };
        let engine = engine
            .parse()
            .map_err(|_| format!("the engine {engine:?}"))?;
        let (way, merging) = (invalidation.strip_suffix(BY_ENTRIES))
            .map_or((invalidation, Merging::Pages), |way| {
                (way, Merging::Entries)
            });
        let invalidation = (Invalidation::ALL.into_iter())
            .find(|known| known.name() == way)
            .ok_or_else(|| format!("the invalidation {invalidation:?}"))?;
        if !column.is_empty() && (key.parse::<ColumnType>().is_err() || !width.is_empty()) {
            return Err(format!("the column type {key:?}"));
        }
        let parsed = TypeInfo::parse(key, width).zip(buffer.parse().ok());
        Ok(parsed.and_then(|(key, buffer_bytes)| {
            let options = AdaptiveOptions {
                engine,
                invalidation,
                merging,
                buffer_bytes,
            };
            Self::new(name, key, column, options).ok()
        }))
    }

    /// How an index with such keys is named in an error.
    pub fn describe(key: &TypeInfo) -> String {
        format!("an Adaptive<{}>", key.name.escape_debug())
    }

    /// Refuses a key of the wrong length.
    #[inline]
    pub(super) fn admit(&self, key: &[u8]) -> Result<()> {
        self.key.admit(&self.name, "key", key.len(), MAX_KEY_BYTES)
    }

    /// The catalog's field for the invalidation and the merging.
    pub(super) fn method(&self) -> String {
        let merging = match self.merging {
            Merging::Pages => "",
            Merging::Entries => BY_ENTRIES,
        };
        [self.invalidation.name(), merging].concat()
    }

    /// Whether finished moves stay in the journal: where nothing else has their dead entries, or no
    /// pages have their ranges.
    pub(super) fn keeps_moves(&self) -> bool {
        self.invalidation == Invalidation::Journal || self.merging == Merging::Entries
    }

    pub(super) fn spacing(&self) -> Spacing {
        match self.invalidation {
            Invalidation::Flag => Spacing::Byte,
            Invalidation::Journal | Invalidation::Bitmap | Invalidation::Delete => Spacing::Bit,
        }
    }

    /// The weight that one step of a query aims at. It may gather twice that, and sorts beside it.
    pub(super) fn step_bytes(&self) -> usize {
        let by_entry =
            self.merging == Merging::Entries || self.invalidation == Invalidation::Delete;
        (self.buffer_bytes / 4).min(match by_entry {
            true => MAX_ENTRY_STEP_BYTES,
            false => MAX_STEP_BYTES,
        })
    }
}

impl fmt::Display for AdaptiveDescriptor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.column() {
            Some(_) => out.write_str(Self::ON_COLUMN),
            None => out.write_str(&Self::describe(&self.key)),
        }
    }
}
