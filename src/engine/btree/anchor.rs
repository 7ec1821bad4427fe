//! The block through which a tree is reached: a line of sealed words, then the undo log.

use super::Btree;
use super::node::Node;
use super::undo::Undo;
use crate::engine::node_list::NodeList;
use crate::error::Result;
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, Offset};

/// The first leaf, which stays the first.
pub(super) const FIRST_LEAF: usize = 0;
/// The topmost node, plus the number of inner levels in the pool.
pub(super) const TOP: usize = 1;
/// The newest chunk of the entry log, or 0.
pub(super) const CHUNKS: usize = 2;
/// The generation of the entry log's live entries.
pub(super) const GENERATION: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Anchor(pub Offset);

impl Anchor {
    pub fn bytes(tree: &Btree) -> u64 {
        LINE_BYTES + 8 * Undo::words_for(tree.node_bytes()) as u64
    }

    /// The drafted anchor of a new tree, with the header of its log.
    pub fn format(self, tree: &Btree, first_leaf: Offset, top: u64) -> Result<Node<'_>> {
        let mut node = Node::fresh(tree.memory(), self.0, 2 * LINE_BYTES, Purpose::Inner)?;
        node.draft_sealed(FIRST_LEAF, first_leaf.0);
        node.draft_sealed(TOP, top);
        node.draft_sealed(CHUNKS, 0);
        node.draft_sealed(GENERATION, 0);
        node.draft(LINE_BYTES as usize / 8, 0, false);
        Ok(node)
    }

    pub fn line(self, tree: &Btree, purpose: Purpose) -> Result<Node<'_>> {
        Node::open(tree.memory(), self.0, LINE_BYTES, purpose)
    }

    pub fn undo(self, tree: &Btree) -> Result<Undo<'_>> {
        let words = Undo::words_for(tree.node_bytes());
        Ok(Undo::new(
            tree.memory().span(self.0 + LINE_BYTES, words)?,
            words,
        ))
    }
}
