//! An adaptive index on one typed column of a table.
//!
//! Its keys are the encoded values. A missing value is thirteen bytes of 0xFF, which no value of any
//! type is, and which sorts behind them all.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use super::{Adaptive, AdaptiveIndex, AdaptiveIter, MergeProgress};
use crate::error::Result;
use crate::table::{Cell, Column, ColumnType, Condition, Encoded, Interval};

const MISSING: &[u8] = &[u8::MAX; 13];

/// The key for a cell of the index named `index`.
pub(crate) fn key_of(index: &str, column: &Column, cell: &Cell) -> Result<Encoded> {
    Ok(column
        .encode(index, cell)?
        .unwrap_or_else(|| MISSING.into()))
}

/// The cell that a key stands for, if any.
#[inline]
pub(super) fn cell_of(column_type: ColumnType, key: &[u8]) -> Option<Cell> {
    match key {
        MISSING => Some(Cell::Missing),
        _ => column_type.decode(key),
    }
}

/// An [`Adaptive`] index whose keys are the [`Cell`]s of one [`Column`], as `remanent index` makes.
///
/// ```
/// use remanent::adaptive::AdaptiveOptions;
/// use remanent::table::{Cell, Column, ColumnType};
/// use remanent::Pool;
///
/// # let dir = tempfile::tempdir()?;
/// let pool = Pool::create(dir.path().join("weather.pool"))?;
/// let column = Column::new("temp", ColumnType::Decimal);
/// let mut builder = pool.build_adaptive_column("temps", &column, AdaptiveOptions::default())?;
/// for (text, row) in ["39.02", "NA", "28.4"].into_iter().zip(1..) {
///     builder.push(&Cell::from(text), row)?;
/// }
/// let temps = builder.finish()?;
///
/// let mild: Vec<_> = temps.rows(&["temp>=30".parse()?])?.collect::<Result<_, _>>()?;
/// assert_eq!(mild, [(Cell::Decimal("39.02".parse()?), 1)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct AdaptiveColumn {
    index: Adaptive<[u8]>,
    column: Column,
}

impl AdaptiveColumn {
    pub(crate) fn new(core: Arc<AdaptiveIndex>, column: Column) -> Self {
        Self {
            index: Adaptive::new(core),
            column,
        }
    }

    /// The index's name in its pool.
    pub fn name(&self) -> &str {
        self.index.name()
    }

    /// The indexed column.
    pub fn column(&self) -> &Column {
        &self.column
    }

    /// The values and rows that pass all conditions, merged as by [`Adaptive::range`]. Missing values
    /// come last, and only if there is no condition. Fails with `InvalidInput` for another column,
    /// or a bound of the wrong type.
    pub fn rows(&self, conditions: &[Condition]) -> Result<AdaptiveRows> {
        self.query(conditions, true)
    }

    /// Like [`rows`](Self::rows), but merges nothing and so writes nothing.
    pub fn peek(&self, conditions: &[Condition]) -> Result<AdaptiveRows> {
        self.query(conditions, false)
    }

    fn query(&self, conditions: &[Condition], merges: bool) -> Result<AdaptiveRows> {
        let mut interval = Interval::default();
        for condition in conditions {
            condition.position(std::slice::from_ref(&self.column))?;
            interval.narrow(&self.column, condition)?;
        }
        let end = match interval.end.as_deref() {
            None if conditions.is_empty() => Unbounded,
            end => Excluded(end.unwrap_or(MISSING)),
        };
        let keys = (Included(&interval.start[..]), end);
        let entries = if merges {
            self.index.range(keys)
        } else {
            self.index.peek(keys)
        };
        Ok(AdaptiveRows {
            entries,
            column_type: self.column.column_type,
        })
    }

    fn key(&self, cell: &Cell) -> Result<Encoded> {
        key_of(self.index.name(), &self.column, cell)
    }

    /// See [`Adaptive::insert`].
    pub fn insert(&self, value: &Cell, row: u64) -> Result<()> {
        self.index.insert(&self.key(value)?, row)
    }

    /// See [`Adaptive::remove`].
    pub fn remove(&self, value: &Cell, row: u64) -> Result<bool> {
        self.index.remove(&self.key(value)?, row)
    }

    /// See [`Adaptive::update`].
    pub fn update(&self, old: &Cell, new: &Cell, row: u64) -> Result<bool> {
        self.index.update(&self.key(old)?, &self.key(new)?, row)
    }

    /// The number of entries, merged or not.
    pub fn len(&self) -> u64 {
        self.index.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// See [`Adaptive::progress`].
    pub fn progress(&self) -> MergeProgress {
        self.index.progress()
    }

    /// See [`Adaptive::finish_merge`].
    pub fn finish_merge(&self) -> Result<()> {
        self.index.finish_merge()
    }
}

impl fmt::Debug for AdaptiveColumn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("AdaptiveColumn")
            .field("name", &self.index.name())
            .field("column", &self.column)
            .finish()
    }
}

/// The values and rows that a query of an [`AdaptiveColumn`] finds, in order. Beside writers it
/// behaves as an [`AdaptiveIter`] does.
#[derive(Debug)]
#[must_use = "iterators do nothing unless consumed"]
pub struct AdaptiveRows {
    entries: AdaptiveIter<[u8]>,
    column_type: ColumnType,
}

impl Iterator for AdaptiveRows {
    type Item = Result<(Cell, u64)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        (self.entries).next_with(|key| cell_of(self.column_type, key))
    }
}

impl FusedIterator for AdaptiveRows {}
