//! A built tree: one block that changes in nothing but its sealed words.
//!
//! Two sealed words, a record with the [`TreeShape`], the marks of deleted rows, and the lines.

mod dictionary;
mod reader;
pub(super) mod shape;
mod verify;
mod walk;

use std::collections::BTreeSet;

pub(super) use reader::{Damage, LastLine, Reading, TreeReader};
pub(super) use walk::{DimensionList, Match, Walk};

use super::marks::DeletedRows;
use crate::checksum;
use crate::error::Result;
use crate::heap::{MarkBitmap, NODE_ALIGN, Record, Writer};
use crate::memory::Memory;
use crate::offset::{LINE_BYTES, Offset};
use shape::{TreeLayout, TreeShape};

/// The number of a row in tree order, from 0.
pub(super) type Position = u32;

/// Sealed: the newest block of appended rows, or 0.
const LOG: u64 = 0;
/// Sealed: 0 until a row of the tree is deleted, so that an open need not read the marks.
const HAS_MARKS: u64 = 8;
const SHAPE: u64 = 16;

pub(super) struct Tree {
    pub at: Offset,
    pub shape: TreeShape,
    pub layout: TreeLayout,
    shape_bytes: u64,
}

impl Tree {
    /// A tree that has no place yet.
    pub fn planned(shape: TreeShape) -> Self {
        Self {
            at: Offset::NONE,
            shape_bytes: Record::bytes_for(0, shape.to_bytes().len()),
            layout: TreeLayout::of(&shape),
            shape,
        }
    }

    /// Reads the shape of the tree at `at`, and claims its block.
    pub fn open(memory: &Memory, at: Offset, reached: &mut MarkBitmap) -> Result<Self> {
        let mut bytes = Vec::new();
        Record::open(memory, at + SHAPE, 0)?.read_value(&[], &mut bytes)?;
        let shape = TreeShape::from_bytes(&bytes).filter(|_| at.0.is_multiple_of(NODE_ALIGN));
        let shape = shape.ok_or_else(|| memory.corrupt(at, "a tree's description is malformed"))?;
        let tree = Self {
            at,
            ..Self::planned(shape)
        };
        match reached.is_for_one_index {
            // A claim takes time by the size, and there would be nothing for it to clash with.
            true => reached.admit(memory, at, tree.bytes())?,
            false => reached.claim(memory, at, tree.bytes())?,
        }
        Ok(tree)
    }

    /// Stores all that precedes the marks, without flushing it.
    pub fn store_head(&self, memory: &Memory) -> Result<()> {
        for at in [LOG, HAS_MARKS].map(|word| self.at + word) {
            memory.span(at, 1)?.store(0, checksum::seal(at, 0));
        }
        Record::store(memory, self.at + SHAPE, &[], &self.shape.to_bytes()).map(drop)
    }

    pub fn log(&self) -> Offset {
        self.at + LOG
    }

    pub fn marks(&self) -> DeletedRows {
        DeletedRows {
            at: self.at + SHAPE + self.shape_bytes,
            rows: self.shape.rows.into(),
        }
    }

    #[inline]
    pub fn lines_at(&self) -> Offset {
        let marks = self.marks();
        Offset((marks.at.0 + marks.words() * 8).next_multiple_of(LINE_BYTES))
    }

    /// The size of the block.
    pub fn bytes(&self) -> u64 {
        let head = self.lines_at().0 - self.at.0;
        (head + self.layout.end.0 * LINE_BYTES).next_multiple_of(NODE_ALIGN)
    }

    pub fn free(&self, writer: &mut Writer) {
        writer.free(self.at, self.bytes());
    }

    /// The rows that have been deleted.
    pub fn deleted(&self, memory: &Memory) -> Result<BTreeSet<Position>> {
        Ok(match memory.load_sealed(self.at + HAS_MARKS)? {
            0 => BTreeSet::new(),
            _ => self.marks().read(memory)?.into_iter().collect(),
        })
    }

    pub fn delete(&self, memory: &Memory, row: Position) -> Result<()> {
        if memory.load_sealed(self.at + HAS_MARKS)? == 0 {
            memory.commit_sealed(self.at + HAS_MARKS, 1)?;
        }
        self.marks().set(memory, row.into())
    }
}
