//! Builds a tree from a stream of rows, in time that is linear in their number.
//!
//! Each value is replaced by a narrow code as it arrives. At the end the codes are put in the order
//! of their values, each row is packed into a few words, and those are radix-sorted. One pass over
//! the sorted rows counts the tree, and a second writes it.

mod column;
mod emit;
mod output;
mod sort;

use super::row::{self, Cells, RowId};
use super::tree::Tree;
use super::tree::shape::{TreeShape, validate_columns};
use crate::error::{Error, Result};
use crate::heap::{Heap, NODE_ALIGN};
use crate::limits::{self, MAX_NAME_BYTES};
use crate::table::{Cell, Column};
use column::ColumnCollector;
use sort::PackedRows;

/// How many rows are packed at a time, so that their words stay in the processor's cache.
const BLOCK_ROWS: usize = 2048;

/// The rows of a tree that is yet to be built.
pub(crate) struct Collector {
    name: String,
    columns: Vec<Column>,
    collected: Vec<ColumnCollector>,
    rows: u32,
    last_id: u32,
    /// Empty for as long as the ids are 1, 2, 3 and so on.
    ids: Vec<u32>,
    packed: Vec<u8>,
}

impl Collector {
    pub fn new(name: &str, columns: &[Column]) -> Result<Self> {
        limits::enforce(name, "name", name.len(), MAX_NAME_BYTES)?;
        validate_columns(name, columns)?;
        Ok(Self {
            name: name.into(),
            columns: columns.into(),
            collected: columns
                .iter()
                .map(|it| ColumnCollector::new(it.column_type))
                .collect(),
            rows: 0,
            last_id: 0,
            ids: Vec::new(),
            packed: Vec::new(),
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Adds a caller's row under the next id. A row that is refused leaves no trace.
    #[inline]
    pub fn push(&mut self, row: &[Cell]) -> Result<RowId> {
        let id = RowId::issue(&self.name, u64::from(self.last_id) + 1)?;
        let ordinals = || {
            self.columns
                .iter()
                .zip(row)
                .map(|(it, cell)| it.column_type.ordinal(cell))
        };
        if row.len() == self.columns.len() && ordinals().all(|it| it.is_some()) {
            for (column, ordinal) in self.collected.iter_mut().zip(ordinals().flatten()) {
                column.push_ordinal(ordinal);
            }
            self.count(id);
        } else {
            let mut packed = std::mem::take(&mut self.packed);
            packed.clear();
            row::pack(&self.name, &self.columns, row, &mut packed)?;
            self.push_packed(id, &packed)?;
            self.packed = packed;
        }
        Ok(id)
    }

    /// Adds a row that is known to be of these columns.
    pub(super) fn push_packed(&mut self, id: RowId, row: &[u8]) -> Result<()> {
        RowId::issue(&self.name, u64::from(self.rows) + 1)?;
        for (column, cell) in self.collected.iter_mut().zip(Cells(row)) {
            column.push(cell);
        }
        self.count(id);
        Ok(())
    }

    /// Keeps the ids up to this one from being given out.
    pub(super) fn reserve_ids(&mut self, last_id: u32) {
        self.last_id = self.last_id.max(last_id);
    }

    #[inline]
    fn count(&mut self, id: RowId) {
        self.rows += 1;
        self.reserve_ids(id.0);
        if id.0 != self.rows || !self.ids.is_empty() {
            self.ids.extend(self.ids.len() as u32 + 1..self.rows);
            self.ids.push(id.0);
        }
    }

    /// Writes and flushes the tree in a block of its own, which a failure frees. The caller holds
    /// [`Heap::building`] and no writer, and must fence before anything refers to the tree.
    pub(super) fn build(self, heap: &Heap) -> Result<Tree> {
        let Self {
            columns,
            collected,
            rows,
            last_id,
            ids,
            ..
        } = self;
        let sorted: Vec<_> = collected.into_iter().map(ColumnCollector::sort).collect();
        let highest = sorted
            .iter()
            .map(|(dictionary, _)| dictionary.codes.saturating_sub(1));
        let mut packed = PackedRows::new(rows as usize, highest.chain([last_id]));
        for start in (0..rows as usize).step_by(BLOCK_ROWS) {
            let block = start..(start + BLOCK_ROWS).min(rows as usize);
            for (field, (_, codes)) in sorted.iter().enumerate() {
                codes.pack(block.clone(), &mut packed, field);
            }
            let id = |row: usize| ids.get(row).copied().unwrap_or(row as u32 + 1);
            packed.fill(start, columns.len(), block.map(id));
        }
        let dictionaries: Vec<_> = sorted
            .into_iter()
            .map(|(dictionary, _)| dictionary)
            .collect();
        drop(ids);
        packed.sort();
        let positions = positions_by_id(&packed, columns.len(), last_id)?;

        let levels = emit::count(&packed, &dictionaries);
        let mut tree = Tree::planned(TreeShape {
            columns,
            levels,
            rows,
            last_id,
        });
        let mut writer = heap.writer();
        writer.enter()?;
        tree.at = writer.allocate(tree.bytes(), NODE_ALIGN)?;
        drop(writer);
        emit::write(heap, &tree, &packed, &dictionaries, &positions)
            .inspect_err(|_| tree.free(&mut heap.pause_writers()))?;
        Ok(tree)
    }
}

/// Where each row is among the sorted ones, in the order of their ids.
fn positions_by_id(rows: &PackedRows, id_field: usize, last_id: u32) -> Result<Vec<u32>> {
    let mut pairs = PackedRows::new(rows.len(), [last_id, rows.len() as u32]);
    pairs.fill(0, 0, (0..rows.len()).map(|row| rows.get(row, id_field)));
    pairs.fill(0, 1, 0..rows.len() as u32);
    pairs.sort();
    match (1..pairs.len()).find(|&at| pairs.get(at - 1, 0) == pairs.get(at, 0)) {
        Some(at) => Err(Error::invalid(format!(
            "two rows have the id {}",
            pairs.get(at, 0)
        ))),
        None => Ok((0..pairs.len()).map(|at| pairs.get(at, 1)).collect()),
    }
}
