//! What DRAM knows of an Elf: its tree, and the changes since that was built.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::row::{Packed, RowId};
use super::side::Side;
use super::tree::{Position, Tree};
use crate::error::Result;
use crate::footprint;
use crate::heap::MarkBitmap;
use crate::heap::catalog::Entry;
use crate::memory::Memory;
use crate::offset::Offset;

pub(super) struct ElfState {
    pub tree: Arc<Tree>,
    /// How many trees this index has had since it was opened.
    pub generation: u64,
    pub deleted: Arc<BTreeSet<Position>>,
    pub side: Side,
    /// Earlier trees that queries were still reading when they were replaced.
    pub retired: Vec<Arc<Tree>>,
}

impl ElfState {
    pub fn new(tree: Tree) -> Self {
        Self {
            side: Side::empty(&tree),
            tree: Arc::new(tree),
            generation: 0,
            deleted: Arc::default(),
            retired: Vec::new(),
        }
    }

    /// The `deleted` rows are read from the tree unless they are known.
    pub fn open(
        memory: &Memory,
        entry: Entry,
        deleted: Option<BTreeSet<Position>>,
        reached: &mut MarkBitmap,
    ) -> Result<Self> {
        let tree = Tree::open(memory, Offset(memory.load_sealed(entry.root())?), reached)?;
        let deleted = deleted.filter(|rows| rows.last() < Some(&tree.shape.rows));
        Ok(Self {
            deleted: Arc::new(deleted.map_or_else(|| tree.deleted(memory), Ok)?),
            side: Side::open(memory, &tree, reached)?,
            ..Self::new(tree)
        })
    }

    pub fn len(&self) -> u64 {
        u64::from(self.tree.shape.rows) - self.deleted.len() as u64 + self.side.len()
    }

    pub fn dram_bytes(&self) -> u64 {
        (footprint::tree::<Position>(self.deleted.len()) + self.side.dram_bytes()) as u64
    }

    /// The appends and deletes that a merge would take into the tree.
    pub fn unmerged(&self) -> u64 {
        u64::from(self.side.last_id - self.tree.shape.last_id) + self.deleted.len() as u64
    }
}

/// The right to change an index.
#[derive(Default)]
pub(super) struct Turn {
    /// After a merge has failed, the next is not due before this many appends and deletes.
    pub postponed_to: u64,
}

pub(super) enum RowChange {
    /// Rows, and the id of the first.
    Append(RowId, Vec<Packed>),
    Delete(RowId),
}
