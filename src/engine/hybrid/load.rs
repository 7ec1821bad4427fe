//! Building a whole list of leaves out of sight, and swapping it in.

use super::Hybrid;
use super::inner::Branch;
use super::leaf::{Header, Lines, Shadow};
use super::line;
use super::reshape::DENSE;
use crate::engine::Loader;
use crate::engine::slot::{self, Fence, Pair, bits};
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::{Building, NodeId, Writer};

pub(super) struct Builder<'a> {
    map: &'a Hybrid,
    finished: Vec<Branch>,
    /// The leaf being filled. It is stored once the offset of the next is known.
    open: Option<(Lines<'a>, Fence)>,
    pairs: Vec<Pair>,

    count: u64,
    _building: Building,
}

impl<'a> Builder<'a> {
    pub fn new(map: &'a Hybrid) -> Self {
        let _building = map.store.building();
        Self {
            map,
            finished: Vec::new(),
            open: None,
            pairs: Vec::new(),

            count: 0,
            _building,
        }
    }

    fn finish_leaf(&mut self, next: Offset) {
        if let Some((lines, fence)) = self.open.take() {
            let prints = lines.format(
                self.map.layout,
                Header { fence, next },
                self.pairs.drain(..),
            );
            let child = Shadow::create(
                &self.map.store.arena,
                lines.offset(),
                &prints,
                Ticket::SETTLED,
            )
            .as_child();
            self.finished.push(Branch { fence, child });
        }
    }
}

impl Loader for Builder<'_> {
    fn push(&mut self, previous: &[u8], key: &[u8], value: &[u8]) -> Result<()> {
        let map = self.map;
        let mut writer = map.store.writer();
        writer.enter()?;
        if self.open.is_none() {
            self.open = Some((map.allocate_leaf(&mut writer)?, Fence::LOWEST));
        } else if self.pairs.len() == DENSE {
            let fence = if map.layout.is_wide() {
                slot::shortest_fence(previous, key)
            } else {
                key
            };
            let next = map.allocate_fenced_leaf(&mut writer, fence)?;
            self.finish_leaf(next.0.offset());
            self.open = Some(next);
        }
        let probe = map.layout.probe(key);
        map.longest_key.note(key.len());
        self.pairs.push(Pair {
            head: probe.head,
            value: map.layout.make_value(&mut writer, &probe, value)?,
        });

        self.count += 1;
        Ok(())
    }

    fn publish(&mut self, writer: &mut Writer) -> Result<()> {
        self.finish_leaf(Offset::NONE);

        self.map.store.memory.fence();
        // Taken first: if the commit fails, the pool may refer to them all the same.
        self.map
            .replace_content(writer, &std::mem::take(&mut self.finished), self.count)
    }
}

impl Drop for Builder<'_> {
    fn drop(&mut self) {
        let mut writer = self.map.store.pause_writers();
        self.pairs.iter().for_each(|pair| {
            self.map
                .layout
                .free_value(&self.map.store.memory, &mut writer, pair.value)
        });
        if let Some((lines, fence)) = self.open {
            self.map.free_leaf(&mut writer, lines.offset(), fence);
        }
        let leaves: Vec<_> = self.finished.iter().map(|leaf| leaf.child.id()).collect();
        self.map.release(&mut writer, &leaves);
    }
}

impl Hybrid {
    /// Makes `leaves`, which are durable and hold `count` entries, the whole content of the map.
    pub(super) fn replace_content(
        &self,
        writer: &mut Writer,
        leaves: &[Branch],
        count: u64,
    ) -> Result<()> {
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
        let old = self.or_poison(|| self.directory.replace(store, leaves))?;
        self.entries
            .add(writer, count as i64 - self.entries.get() as i64);
        self.release(writer, &old);
        Ok(())
    }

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
            self.free_leaf(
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
