//! Whole lists of leaves: making one, putting it in the place of another, and freeing that.

use std::sync::Arc;

use super::anchor::Anchor;
use super::geometry::LEAF_BYTES;
use super::inner::{Child, Inner, Position};
use super::{NvTree, Tree};
use crate::engine::node_list::NodeList;
use crate::engine::separator::Separator;
use crate::engine::slot::{LowKey, SlotLayout};
use crate::engine::slot_words::SlotWords;
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::heap::{Heap, NODE_ALIGN, Writer};
use crate::offset::Offset;

impl NodeList for NvTree {
    type Node = Child;

    fn parts(&self) -> (&Arc<Heap>, SlotLayout, &LongestKey) {
        (&self.heap, self.layout, &self.longest_key)
    }

    fn loaded_entries(&self) -> usize {
        self.shape.dense()
    }

    fn node_bytes(&self) -> u64 {
        LEAF_BYTES
    }

    fn store_slots(
        &self,
        at: Offset,
        low_key: LowKey,
        next: Offset,
        slots: &[SlotWords],
    ) -> Result<Child> {
        self.leaf(at)?.format(low_key, next, Offset::NONE, slots);
        let key = self.layout.read_low_key(&self.heap.memory, low_key)?;
        let separator = Separator::new(self.layout, &key);
        Ok(Child::new(separator, low_key, at, slots.len()))
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        writer.allocate(LEAF_BYTES, NODE_ALIGN)
    }

    fn replace_content(&self, writer: &mut Writer, leaves: Vec<Child>, count: u64) -> Result<()> {
        self.ensure_exists(&self.tree.read())?;
        let (memory, tree) = (&self.heap.memory, self.publish(writer, leaves)?);
        memory.wait_durable(memory.lsn())?;
        self.install(writer, tree, count);
        Ok(())
    }

    /// Records that damage hides stay in use until the pool is next opened.
    fn discard(&self, writer: &mut Writer, leaves: &[Child]) {
        let mut live = Vec::new();
        for child in leaves {
            if self.layout.inline_width.is_none()
                && (self.leaf(child.at).and_then(|it| it.read_live(&mut live))).is_err()
            {
                writer.note_leak();
            }
            for (_, words) in live.drain(..) {
                (self.layout).free_value(&self.heap.memory, writer, words.pair.value);
            }
            self.free_node(writer, child.at, child.low_key);
        }
    }
}

impl NvTree {
    /// Gives a map without leaves an empty one.
    pub(super) fn plant(&self, writer: &mut Writer, tree: &mut Tree) -> Result<Position> {
        let at = self.allocate_node(writer)?;
        let leaf = self.store_node(at, LowKey::LOWEST, Offset::NONE, &[])?;
        *tree = self.publish(writer, vec![leaf])?;
        Ok(Position::FIRST)
    }

    /// Has the root lead to leaves that have been flushed. If there is no room for that, they are freed.
    fn publish(&self, writer: &mut Writer, leaves: Vec<Child>) -> Result<Tree> {
        let (memory, mut anchor) = (&self.heap.memory, None);
        if let Some(first) = leaves.first() {
            let created = Anchor::create(memory, writer, first.at);
            anchor = Some(created.inspect_err(|_| self.discard(writer, &leaves))?);
            memory.fence();
        }
        // The commit point: whichever list the root does not lead to is free space.
        self.heap
            .commit_root(self.root, anchor.map_or(0, |anchor| anchor.at.0))?;
        Ok(Tree {
            anchor,
            inner: Inner::new(leaves),
            is_dropped: false,
        })
    }

    /// Shows readers a tree of `count` entries, and frees the one before it. The writer is the sole one.
    pub(super) fn install(&self, writer: &mut Writer, tree: Tree, count: u64) {
        let old = std::mem::replace(&mut *self.tree.write(), tree);
        (self.entries).add(writer, count as i64 - self.entries.get() as i64);
        self.discard(writer, &Vec::from_iter(old.inner.into_children()));
        if let Some(anchor) = old.anchor {
            anchor.free(writer);
        }
    }
}
