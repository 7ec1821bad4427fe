//! The rows that have been appended since the tree was built.
//!
//! In the pool they are a chain of blocks, newest first, one for each append: a record whose key is
//! the offset of the block before and whose value is the packed rows, then the rows' marks. Their
//! ids follow the tree's. DRAM has those that are not deleted, in tree order.

use std::collections::{BTreeMap, BTreeSet};

use super::marks::DeletedRows;
use super::row::{self, Cells, Packed, RowId};
use super::tree::Tree;
use crate::checksum::word_of;
use crate::error::Result;
use crate::footprint;
use crate::heap::{BLOCK_ALIGN, MarkBitmap, Record, Writer};
use crate::memory::Memory;
use crate::offset::Offset;
use crate::table::Interval;

const LINK_BYTES: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Block {
    at: Offset,
    marks: DeletedRows,
}

impl Block {
    fn new(at: Offset, packed_bytes: usize, rows: usize) -> Self {
        let marks = DeletedRows {
            at: at + Record::bytes_for(LINK_BYTES, packed_bytes),
            rows: rows as u64,
        };
        Self { at, marks }
    }

    fn bytes(self) -> u64 {
        (self.marks.at.0 - self.at.0 + self.marks.words() * 8).next_multiple_of(BLOCK_ALIGN)
    }

    /// Adds rows to the chain of a tree, all or none.
    pub fn append(
        memory: &Memory,
        writer: &mut Writer,
        tree: &Tree,
        rows: &[Packed],
    ) -> Result<Self> {
        let packed = rows.iter().map(|row| &*row.0).collect::<Vec<_>>().concat();
        let link = memory.load_sealed(tree.log())?.to_le_bytes();
        let bytes = Self::new(Offset::NONE, packed.len(), rows.len()).bytes();
        let block = Self::new(
            writer.allocate(bytes, BLOCK_ALIGN)?,
            packed.len(),
            rows.len(),
        );
        Record::store(memory, block.at, &link, &packed)?;
        block.marks.store_blank(memory, 0..block.marks.words())?;
        memory.span(block.at, bytes as usize / 8)?.flush();
        memory.fence();
        // The commit point of an append: before it the block is free space.
        memory.commit_sealed(tree.log(), block.at.0)?;
        Ok(block)
    }
}

/// A row lies behind the two counts of its `Arc`.
fn allocated(row: &Packed) -> usize {
    footprint::allocation(2 * size_of::<usize>() + row.0.len())
}

pub(super) struct Side {
    /// Oldest first, each with the highest id before it.
    blocks: Vec<(u32, Block)>,
    by_id: BTreeMap<RowId, Packed>,
    in_order: BTreeSet<(Packed, RowId)>,
    /// What the rows themselves have allocated. The two orders share them.
    row_bytes: usize,
    /// The highest id ever given out, or 0.
    pub last_id: u32,
}

impl Side {
    pub fn empty(tree: &Tree) -> Self {
        Self {
            blocks: Vec::new(),
            by_id: BTreeMap::new(),
            in_order: BTreeSet::new(),
            row_bytes: 0,
            last_id: tree.shape.last_id,
        }
    }

    /// Reads, verifies and claims the chain of a tree.
    pub fn open(memory: &Memory, tree: &Tree, reached: &mut MarkBitmap) -> Result<Self> {
        let malformed = |at| memory.corrupt(at, "appended rows are malformed");
        let (mut blocks, mut at) = (Vec::new(), Offset(memory.load_sealed(tree.log())?));
        while !at.is_none() {
            let (record, mut link, mut packed) = (
                Record::open(memory, at, LINK_BYTES)?,
                Vec::new(),
                Vec::new(),
            );
            record.read_key(&mut link);
            record.read_value(&link, &mut packed)?;
            let (mut rows, mut rest) = (Vec::new(), &packed[..]);
            while !rest.is_empty() {
                let start = rest;
                row::unpack(&tree.shape.columns, &mut rest).ok_or_else(|| malformed(at))?;
                rows.push(Packed(start[..start.len() - rest.len()].into()));
            }
            let block = Block::new(at, packed.len(), rows.len());
            reached.claim(memory, at, block.bytes())?;
            blocks.push((block, rows));
            at = Offset(word_of(&link));
        }
        let mut side = Self::empty(tree);
        for (block, rows) in blocks.into_iter().rev() {
            let before = side.last_id;
            RowId::new(u64::from(before) + block.marks.rows).ok_or_else(|| malformed(block.at))?;
            side.add(block, &rows);
            for row in block.marks.read(memory)? {
                side.remove(RowId(before + row + 1));
            }
        }
        Ok(side)
    }

    pub fn len(&self) -> u64 {
        self.by_id.len() as u64
    }

    pub fn dram_bytes(&self) -> usize {
        self.blocks.len() * size_of::<(u32, Block)>()
            + 2 * footprint::tree::<(RowId, Packed)>(self.by_id.len())
            + self.row_bytes
    }

    pub fn has_same_rows(&self, other: &Self) -> bool {
        self.last_id == other.last_id && self.by_id == other.by_id
    }

    pub fn add(&mut self, block: Block, rows: &[Packed]) {
        self.blocks.push((self.last_id, block));
        for row in rows {
            self.last_id += 1;
            self.row_bytes += allocated(row);
            self.by_id.insert(RowId(self.last_id), row.clone());
            self.in_order.insert((row.clone(), RowId(self.last_id)));
        }
    }

    /// The marks that a row is among and its place there, if it is here and not deleted.
    pub fn mark_of(&self, id: RowId) -> Option<(DeletedRows, u64)> {
        self.by_id.get(&id)?;
        let (before, block) = self.blocks[self.blocks.partition_point(|it| it.0 < id.0) - 1];
        Some((block.marks, (id.0 - before - 1).into()))
    }

    pub fn remove(&mut self, id: RowId) {
        if let Some(row) = self.by_id.remove(&id) {
            self.row_bytes -= allocated(&row);
            self.in_order.remove(&(row, id));
        }
    }

    pub fn free(&self, writer: &mut Writer) {
        self.blocks
            .iter()
            .for_each(|(_, block)| writer.free(block.at, block.bytes()));
    }

    /// The rows, in tree order, whose cell in each column is in that column's interval, if any.
    pub fn matching(&self, intervals: &[Option<Interval>]) -> Vec<(Packed, RowId)> {
        if self.in_order.is_empty() {
            return Vec::new();
        }
        let passes = |(cell, interval): (Option<&[u8]>, &Option<Interval>)| {
            interval
                .as_ref()
                .is_none_or(|it| cell.is_some_and(|value| it.contains(value)))
        };
        // A row that has only its first cell sorts before all that start with it.
        let mut first = Vec::new();
        if let Some(interval) = &intervals[0] {
            let longest = interval.start.len().min(crate::limits::MAX_KEY_BYTES + 1);
            row::pack_cell(&mut first, Some(&interval.start[..longest]));
        }
        let rows = self.in_order.range((Packed(first.into()), RowId(0))..);
        rows.take_while(|(row, _)| Cells(&row.0).zip(&intervals[..1]).all(passes))
            .filter(|(row, _)| Cells(&row.0).zip(intervals).all(passes))
            .cloned()
            .collect()
    }
}
