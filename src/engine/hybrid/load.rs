//! Whole leaves: making them, swapping in a list of them, and freeing them.

use std::sync::Arc;

use super::geometry::DENSE;
use super::geometry::LEAF_BYTES;
use super::inner::Branch;
use super::leaf::{Header, LeafLines};
use super::meta::LeafMeta;
use super::{Hybrid, line};
use crate::engine::node_list::NodeList;
use crate::engine::slot::{LowKey, Pair, SlotLayout, bits};
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::heap::{Heap, NODE_ALIGN, NodeId, Writer};
use crate::memory::Lsn;
use crate::offset::Offset;

impl NodeList for Hybrid {
    type Node = Branch;

    fn node_bytes(&self) -> u64 {
        LEAF_BYTES
    }

    fn loaded_entries(&self) -> usize {
        DENSE
    }

    fn parts(&self) -> (&Arc<Heap>, SlotLayout, &LongestKey) {
        (&self.heap, self.layout, &self.longest_key)
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        // The DRAM of one split comes out of the spare room, which this tops up.
        self.heap.ensure_arena_room(0)?;
        writer.allocate(LEAF_BYTES, NODE_ALIGN)
    }

    fn store_node(
        &self,
        at: Offset,
        low_key: LowKey,
        next: Offset,
        pairs: &[Pair],
    ) -> Result<Branch> {
        let fingerprints = LeafLines::at(&self.heap.memory, at)?.format(
            self.layout,
            Header { low_key, next },
            pairs.iter().copied(),
        );
        Ok(Branch {
            low_key,
            child: LeafMeta::create(
                &self.heap.arena,
                self.layout,
                at,
                &fingerprints,
                Lsn::DURABLE,
            )
            .as_child(),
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
        let (heap, memory) = (&*self.heap, &self.heap.memory);
        let first = leaves.first().map_or(Offset::NONE, |leaf| {
            LeafMeta::of(&heap.arena, leaf.child.id()).at()
        });
        // The commit point: whichever list the root does not lead to is free space.
        self.heap.commit_root(self.root, first.0)?;
        memory.wait_durable(memory.lsn())?;
        let old = self.or_poison(|| self.directory.replace(heap, &leaves))?;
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
            let meta = LeafMeta::of(&self.heap.arena, id);
            drop(meta.latch().lock());
            let Ok(leaf) = self.leaf(meta) else {
                writer.note_leak();
                continue;
            };
            for slot in bits(if self.layout.inline_width.is_none() {
                meta.occupied()
            } else {
                0
            }) {
                match leaf
                    .lines
                    .line(slot / line::SLOTS)
                    .map(|line| line.pair(slot % line::SLOTS))
                {
                    Ok(pair) => self
                        .layout
                        .free_value(&self.heap.memory, writer, pair.value),
                    Err(_) => writer.note_leak(),
                }
            }
            let header = leaf.lines.header().inspect_err(|_| writer.note_leak());
            self.free_node(
                writer,
                meta.at(),
                header.map_or(LowKey::LOWEST, |header| header.low_key),
            );
            meta.free(&self.heap.arena, self.layout);
        }
    }
}
