//! Whole leaves: making them, swapping in a list of them, and freeing them.

use std::sync::Arc;

use super::Hybrid;
use super::inner::Branch;
use super::leaf::{Header, LEAF_BYTES, Lines};
use super::line;
use super::reshape::DENSE;
use super::shadow::Shadow;
use crate::engine::builder::NodeList;
use crate::engine::slot::{Fence, Layout, Pair, bits};
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::{NODE_ALIGN, NodeId, Store, Writer};

impl NodeList for Hybrid {
    type Node = Branch;

    fn node_bytes(&self) -> u64 {
        LEAF_BYTES
    }

    fn loaded_entries(&self) -> usize {
        DENSE
    }

    fn parts(&self) -> (&Arc<Store>, Layout, &LongestKey) {
        (&self.store, self.layout, &self.longest_key)
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        self.store.ensure_arena_room(0)?;
        writer.allocate(LEAF_BYTES, NODE_ALIGN)
    }

    fn store_node(&self, at: Offset, fence: Fence, next: Offset, pairs: &[Pair]) -> Result<Branch> {
        let prints = Lines::at(&self.store.memory, at)?.format(
            self.layout,
            Header { fence, next },
            pairs.iter().copied(),
        );
        Ok(Branch {
            fence,
            child: Shadow::create(&self.store.arena, at, &prints, Ticket::SETTLED).as_child(),
        })
    }

    fn discard(&self, writer: &mut Writer, leaves: &[Branch]) {
        self.release(
            writer,
            &leaves
                .iter()
                .map(|leaf| leaf.child.id())
                .collect::<Vec<_>>(),
        );
    }

    fn replace_content(&self, writer: &mut Writer, leaves: Vec<Branch>, count: u64) -> Result<()> {
        if self.directory.is_closed() {
            return Err(self.dropped());
        }
        let (store, memory) = (&*self.store, &self.store.memory);
        let first = leaves.first().map_or(Offset::NONE, |leaf| {
            Shadow::of(&store.arena, leaf.child.id()).at()
        });
        // The commit point: whichever list the root does not lead to is free space.
        memory.commit_sealed(self.root, first.0)?;
        memory.settle(memory.ticket())?;
        let old = self.or_poison(|| self.directory.replace(store, &leaves))?;
        self.entries
            .add(writer, count as i64 - self.entries.get() as i64);
        self.release(writer, &old);
        Ok(())
    }
}

impl Hybrid {
    /// Frees leaves that nothing leads to any more, with their records. What is behind a damaged
    /// line stays in use until the pool is next opened.
    pub(super) fn release(&self, writer: &mut Writer, leaves: &[NodeId]) {
        for &id in leaves {
            let shadow = Shadow::of(&self.store.arena, id);
            drop(shadow.latch().lock());
            let Ok(leaf) = self.leaf(shadow) else {
                continue;
            };
            for slot in bits(if self.layout.inline_width.is_none() {
                shadow.occupied()
            } else {
                0
            }) {
                if let Ok(line) = leaf.lines.line(slot / line::SLOTS) {
                    self.layout.free_value(
                        &self.store.memory,
                        writer,
                        line.pair(slot % line::SLOTS).value,
                    );
                }
            }
            self.free_node(
                writer,
                shadow.at(),
                leaf.lines
                    .header()
                    .map_or(Fence::LOWEST, |header| header.fence),
            );
            shadow.free(&self.store.arena);
        }
    }
}
