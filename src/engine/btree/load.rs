//! Whole trees: making one from a list of leaves, and freeing one.

use std::sync::Arc;

use super::anchor::Anchor;
use super::buffer::Buffer;
use super::inner::{InDram, InPool, InnerLevels, Separator};
use super::key::SortKey;
use super::leaf::{BtreeLeaf, LeafLink};
use super::node::Node;
use super::{Body, Btree, commit};
use crate::engine::node_list::NodeList;
use crate::engine::slot::{LowKey, SlotLayout};
use crate::engine::slot_words::SlotWords;
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::heap::{Heap, MarkBitmap, NODE_ALIGN, Writer};
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, Offset};

impl NodeList for Btree {
    type Node = Separator;

    #[inline]
    fn node_bytes(&self) -> u64 {
        self.config.node_bytes
    }

    fn loaded_entries(&self) -> usize {
        self.config.loaded_entries()
    }

    fn parts(&self) -> (&Arc<Heap>, SlotLayout, &LongestKey) {
        (&self.heap, self.layout, &self.longest_key)
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        writer.allocate(self.node_bytes(), self.node_align())
    }

    fn store_slots(
        &self,
        at: Offset,
        low_key: LowKey,
        next: Offset,
        slots: &[SlotWords],
    ) -> Result<Separator> {
        let node = Node::fresh_checked(self, at, Purpose::Data)?;
        let leaf = BtreeLeaf::create(
            self,
            node,
            (
                low_key,
                LeafLink {
                    next,
                    chained: false,
                },
            ),
            slots.iter().cloned(),
        );
        commit::write_out(leaf.finish().drafted_lines());
        Ok(Separator {
            key: SortKey::of_low_key(self.layout, self.memory(), low_key)?,
            low_key,
            leaf: at,
        })
    }

    fn discard(&self, writer: &mut Writer, leaves: &[Separator]) {
        for leaf in leaves
            .iter()
            .filter_map(|leaf| BtreeLeaf::open(self, leaf.leaf).ok())
        {
            leaf.pairs()
                .flatten()
                .for_each(|pair| self.layout.free_value(self.memory(), writer, pair.value));
            self.free_node(writer, leaf.at(), leaf.low_key);
        }
    }

    fn replace_content(
        &self,
        writer: &mut Writer,
        leaves: Vec<Separator>,
        count: u64,
    ) -> Result<()> {
        let mut state = self.state.write();
        self.ensure_exists(&state)?;
        let body = (!leaves.is_empty())
            .then(|| self.build_above(writer, leaves, count))
            .transpose()?;
        self.publish(body.as_ref())?;
        state.lsn = self.memory().lsn();
        let old = std::mem::replace(&mut state.body, body);
        self.memory().wait_durable(state.lsn)?;
        self.release(writer, old);
        Ok(())
    }
}

impl Btree {
    pub(super) fn node_align(&self) -> u64 {
        NODE_ALIGN.min(1 << self.node_bytes().trailing_zeros())
    }

    /// Gives a map that has no blocks a tree of one empty leaf.
    pub(super) fn create_first_leaf(&self, writer: &mut Writer) -> Result<Body> {
        let leaf = self.store_node(
            self.allocate_node(writer)?,
            LowKey::LOWEST,
            Offset::NONE,
            &[],
        )?;
        let body = self.build_above(writer, vec![leaf], 0)?;
        self.publish(Some(&body))?;
        Ok(body)
    }

    fn publish(&self, body: Option<&Body>) -> Result<()> {
        // The commit point: whichever tree the root does not lead to is free space.
        self.heap
            .commit_root(self.root, body.map_or(0, |body| body.anchor.0.0))
    }

    /// Makes the inner nodes and anchor for flushed leaves, and all of them durable. If that fails,
    /// the leaves are freed.
    fn build_above(
        &self,
        writer: &mut Writer,
        leaves: Vec<Separator>,
        entries: u64,
    ) -> Result<Body> {
        let (memory, mut made) = (self.memory(), Vec::new());
        let indexed = if self.config.inner_in_dram {
            &[]
        } else {
            &leaves[..]
        };
        let built = InPool::build(self, writer, indexed, &mut made).and_then(|levels| {
            Ok((
                levels,
                Anchor(writer.allocate(Anchor::bytes(self), LINE_BYTES)?),
            ))
        });
        let (levels, anchor) = built.inspect_err(|_| {
            for &at in &made {
                writer.free(at, self.node_bytes());
            }
            self.discard(writer, &leaves);
        })?;
        commit::write_out(
            anchor
                .format(self, leaves[0].leaf, levels.word())?
                .drafted_lines(),
        );
        memory.fence();
        Ok(Body {
            anchor,
            leaves: leaves.len() as u64,
            inner: self.inner(levels, leaves),
            splitter: self.config.splitter(),
            buffer: Buffer::default(),
            entries,
        })
    }

    pub(super) fn inner(&self, levels: InPool, leaves: Vec<Separator>) -> Box<dyn InnerLevels> {
        match self.config.inner_in_dram {
            true => Box::new(InDram::new(leaves[0].leaf, leaves)),
            false => Box::new(levels),
        }
    }

    /// Frees a tree that nothing leads to any more. One that has been damaged since it was opened
    /// is left where it is until the pool is next opened.
    pub(super) fn release(&self, writer: &mut Writer, body: Option<Body>) {
        let mut reached = MarkBitmap::new(self.memory());
        match body.map(|body| self.claim_all(&body, &mut reached)) {
            Some(Ok(_)) => reached.free_claimed(writer),
            Some(Err(_)) => writer.note_leak(),
            None => {}
        }
    }
}
