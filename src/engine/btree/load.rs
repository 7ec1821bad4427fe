//! Whole trees: making one from a list of leaves, and freeing one.

use std::sync::Arc;

use super::anchor::Anchor;
use super::buffer::Buffer;
use super::inner::{InDram, InPool, Inner, Separator};
use super::key::SortKey;
use super::leaf::{Leaf, Link};
use super::node::Node;
use super::{Body, Btree, commit};
use crate::engine::builder::NodeList;
use crate::engine::slot::{Fence, Layout, Pair};
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::medium::{LINE_BYTES, Offset, Purpose};
use crate::pool::{Census, NODE_ALIGN, Store, Writer};

impl NodeList for Btree {
    type Node = Separator;

    #[inline]
    fn node_bytes(&self) -> u64 {
        self.config.node_bytes
    }

    fn loaded_entries(&self) -> usize {
        self.config.loaded_entries()
    }

    fn parts(&self) -> (&Arc<Store>, Layout, &LongestKey) {
        (&self.store, self.layout, &self.longest_key)
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        let bytes = self.node_bytes();
        writer.allocate(bytes, NODE_ALIGN.min(1 << bytes.trailing_zeros()))
    }

    fn store_node(
        &self,
        at: Offset,
        fence: Fence,
        next: Offset,
        pairs: &[Pair],
    ) -> Result<Separator> {
        let node = Node::fresh_checked(self, at, Purpose::Data)?;
        let leaf = Leaf::create(
            self,
            node,
            (
                fence,
                Link {
                    next,
                    chained: false,
                },
            ),
            pairs.iter().copied(),
        );
        commit::write_out(leaf.finish().drafted_lines());
        Ok(Separator {
            key: SortKey::of_fence(self.layout, self.memory(), fence)?,
            fence,
            leaf: at,
        })
    }

    fn discard(&self, writer: &mut Writer, leaves: &[Separator]) {
        for leaf in leaves
            .iter()
            .filter_map(|leaf| Leaf::open(self, leaf.leaf).ok())
        {
            leaf.pairs()
                .flatten()
                .for_each(|pair| self.layout.free_value(self.memory(), writer, pair.value));
            self.checks.forget(leaf.at());
            self.free_node(writer, leaf.at(), leaf.fence);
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
            .then(|| self.erect(writer, leaves, count))
            .transpose()?;
        self.publish(body.as_ref())?;
        state.ticket = self.memory().ticket();
        let old = std::mem::replace(&mut state.body, body);
        self.memory().settle(state.ticket)?;
        self.release(writer, old);
        Ok(())
    }
}

impl Btree {
    /// Gives a map that has no blocks a tree of one empty leaf.
    pub(super) fn plant(&self, writer: &mut Writer) -> Result<Body> {
        let leaf = self.store_node(
            self.allocate_node(writer)?,
            Fence::LOWEST,
            Offset::NONE,
            &[],
        )?;
        let body = self.erect(writer, vec![leaf], 0)?;
        self.publish(Some(&body))?;
        Ok(body)
    }

    fn publish(&self, body: Option<&Body>) -> Result<()> {
        // The commit point: whichever tree the root does not lead to is free space.
        self.memory()
            .commit_sealed(self.root, body.map_or(0, |body| body.anchor.0.0))
    }

    /// Makes the inner nodes and anchor for flushed leaves, and all of them durable. If that fails,
    /// the leaves are freed.
    fn erect(&self, writer: &mut Writer, leaves: Vec<Separator>, entries: u64) -> Result<Body> {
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
                self.checks.forget(at);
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

    pub(super) fn inner(&self, levels: InPool, leaves: Vec<Separator>) -> Box<dyn Inner> {
        match self.config.inner_in_dram {
            true => Box::new(InDram::new(leaves[0].leaf, leaves)),
            false => Box::new(levels),
        }
    }

    /// Frees a tree that nothing leads to any more. One that has been damaged since it was opened
    /// is left where it is until the pool is next opened.
    pub(super) fn release(&self, writer: &mut Writer, body: Option<Body>) {
        let mut census = Census::new(self.memory());
        if body.is_some_and(|body| self.claim_all(&body, &mut census).is_ok()) {
            self.checks.forget_all(|at| census.has_claimed_in_line(at));
            census.free_claimed(writer);
        }
    }
}
