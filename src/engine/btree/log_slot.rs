//! Where the slots of the [buffer](super::buffer)'s log are.
//!
//! A chunk is a run of *rows*. A row is as many lines as two words and a slot take, with as many
//! slots as fit behind those words: three in one line or, under `entry=`, a single one.

use super::Btree;
use super::node::Node;
use crate::error::Result;
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, Offset};

pub(super) const CHUNK_BYTES: u64 = 1024;
/// The bytes of a row before its slots.
const HEADER_BYTES: u64 = 16;

fn slot_bytes(tree: &Btree) -> u64 {
    8 * tree.shape.slot_words as u64
}

fn row_bytes(tree: &Btree) -> u64 {
    (HEADER_BYTES + slot_bytes(tree)).next_multiple_of(LINE_BYTES)
}

fn slots_per_row(tree: &Btree) -> u64 {
    (row_bytes(tree) - HEADER_BYTES) / slot_bytes(tree)
}

/// The first word of each row of a chunk.
pub(super) fn rows(tree: &Btree) -> impl DoubleEndedIterator<Item = usize> + use<> {
    let bytes = row_bytes(tree);
    (0..CHUNK_BYTES / bytes).map(move |row| (row * bytes / 8) as usize)
}

/// The offset of a slot of the log. It begins in the first line of its row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LogSlot(Offset);

impl LogSlot {
    pub fn per_chunk(tree: &Btree) -> u64 {
        CHUNK_BYTES / row_bytes(tree) * slots_per_row(tree)
    }

    pub fn all_in(tree: &Btree, chunk: Offset) -> impl DoubleEndedIterator<Item = Self> + use<> {
        let (bytes, slots) = (slot_bytes(tree), slots_per_row(tree));
        rows(tree).flat_map(move |word| {
            let first = chunk + 8 * word as u64 + HEADER_BYTES;
            (0..slots).map(move |slot| Self(first + slot * bytes))
        })
    }

    pub fn row_at(self) -> Offset {
        Offset(self.0.0 - self.0.0 % LINE_BYTES)
    }

    pub fn row(self, tree: &Btree) -> Result<Node<'_>> {
        Node::open(tree.memory(), self.row_at(), row_bytes(tree), Purpose::Log)
    }

    /// Its first word in its row.
    pub fn word(self) -> usize {
        (self.0.0 % LINE_BYTES / 8) as usize
    }
}
