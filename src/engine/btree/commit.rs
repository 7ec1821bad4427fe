//! How drafts become durable, all or none.
//!
//! No policy has a protocol of its own. A change with one guarded word commits by storing it last.
//! Any other goes through the undo log.

use smallvec::SmallVec;

use super::Btree;
use super::anchor::Anchor;
use super::key::SortKey;
use super::node::{DraftLine, Node};
use super::undo::Undo;
use crate::engine::node_list::NodeList;
use crate::engine::slot::LowKey;
use crate::error::Result;
use crate::heap::Writer;
use crate::meter::Purpose;
use crate::offset::Offset;

/// Whether a change refers to records that have been flushed, but not fenced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Records {
    Durable,
    Unfenced,
}

/// Stores and flushes drafts that need no guard, or have one. A fence must follow.
#[track_caller]
pub(super) fn write_out<'a>(lines: impl IntoIterator<Item = DraftLine<'a>>) {
    for line in lines {
        let _booking = line.span.memory().writing(line.purpose);
        line.store(line.guarded | line.unguarded);
        line.span.flush();
    }
}

pub(super) fn commit(undo: Undo, nodes: &[Node], records: Records) {
    let mut lines: SmallVec<[DraftLine; 8]> = nodes.iter().flat_map(Node::drafted_lines).collect();
    let guarded: u32 = lines.iter().map(|line| line.guarded.count_ones()).sum();
    let Some(position) = lines.iter().position(|line| line.guarded != 0) else {
        return;
    };
    let (last, memory) = (lines[position], lines[position].span.memory());
    if guarded > 1 {
        undo.record(&lines);
        write_out(lines);
        memory.fence();
        return undo.retire();
    }

    // What shares the commit word's line becomes durable no later than it does.
    let along = if memory.settings().strict {
        0
    } else {
        last.unguarded
    };
    lines[position].guarded = 0;
    lines[position].unguarded &= !along;
    lines.retain(|line| line.unguarded != 0);
    if !lines.is_empty() || records == Records::Unfenced {
        write_out(lines);
        memory.fence();
    }
    let _booking = memory.writing(last.purpose);
    last.store(along);
    // The commit point: before it the other words are in free slots or in free space.
    last.store(last.guarded);
    last.span.persist();
}

/// A change of several nodes. If it is dropped instead of committed, what it allocated is freed.
pub(super) struct TreeChange<'a, 'w> {
    pub tree: &'a Btree,
    pub writer: &'a mut Writer<'w>,
    pub anchor: Anchor,
    undo: Undo<'a>,
    nodes: Vec<Node<'a>>,
    made: ChangedBlocks,
    /// Freed once the change has been committed.
    pub unlinked: ChangedBlocks,
}

#[derive(Default)]
pub(super) struct ChangedBlocks {
    pub nodes: Vec<Offset>,
    pub low_keys: Vec<LowKey>,
}

impl<'a, 'w> TreeChange<'a, 'w> {
    pub fn new(tree: &'a Btree, writer: &'a mut Writer<'w>, anchor: Anchor) -> Result<Self> {
        Ok(Self {
            tree,
            writer,
            anchor,
            undo: anchor.undo(tree)?,
            nodes: Vec::new(),
            made: ChangedBlocks::default(),
            unlinked: ChangedBlocks::default(),
        })
    }

    pub fn new_node(&mut self, purpose: Purpose) -> Result<Node<'a>> {
        let at = self.tree.allocate_node(self.writer)?;
        self.made.nodes.push(at);
        Node::fresh_checked(self.tree, at, purpose)
    }

    #[track_caller]
    pub fn new_low_key(&mut self, key: &SortKey) -> Result<LowKey> {
        let layout = self.tree.layout;
        let low_key = layout.make_low_key(self.writer, &key.bytes(layout))?;
        self.made.low_keys.push(low_key);
        Ok(low_key)
    }

    pub fn add(&mut self, node: Node<'a>) {
        self.nodes.push(node);
    }

    pub fn commit(mut self) {
        let records = if self.made.low_keys.is_empty() {
            Records::Durable
        } else {
            Records::Unfenced
        };
        commit(self.undo, &self.nodes, records);
        self.made = std::mem::take(&mut self.unlinked);
    }
}

impl Drop for TreeChange<'_, '_> {
    fn drop(&mut self) {
        let tree = self.tree;
        for &at in &self.made.nodes {
            self.writer.free(at, tree.node_bytes());
        }
        for &low_key in &self.made.low_keys {
            tree.layout
                .free_low_key(tree.memory(), self.writer, low_key);
        }
    }
}
