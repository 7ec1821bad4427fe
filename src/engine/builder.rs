//! The bulk load of any engine that keeps a linked list of fenced nodes.

use std::sync::Arc;

use super::Loader;
use super::slot::{self, Fence, Layout, Pair};
use super::stored::LongestKey;
use crate::error::Result;
use crate::medium::Offset;
use crate::pool::{Building, Store, Writer};

pub(super) trait NodeList {
    /// What the engine keeps of a node that has been stored.
    type Node;

    fn node_bytes(&self) -> u64;

    /// How many entries a bulk load puts into a node.
    fn loaded_entries(&self) -> usize;

    fn parts(&self) -> (&Arc<Store>, Layout, &LongestKey);

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset>;

    /// Stores and flushes a node that nothing refers to yet.
    fn store_node(
        &self,
        at: Offset,
        fence: Fence,
        next: Offset,
        pairs: &[Pair],
    ) -> Result<Self::Node>;

    /// Makes `nodes`, which are durable and hold `count` entries, the whole content of the map.
    fn replace_content(
        &self,
        writer: &mut Writer,
        nodes: Vec<Self::Node>,
        count: u64,
    ) -> Result<()>;

    /// Frees nodes that were never published, with their records.
    fn discard(&self, writer: &mut Writer, nodes: &[Self::Node]);

    /// Allocates a node and makes its fence, `key`: both or neither.
    #[track_caller]
    fn allocate_fenced(&self, writer: &mut Writer, key: &[u8]) -> Result<(Offset, Fence)> {
        let at = self.allocate_node(writer)?;
        let fence = self.parts().1.make_fence(writer, key);
        Ok((
            at,
            fence.inspect_err(|_| writer.free(at, self.node_bytes()))?,
        ))
    }

    /// Frees a node's own blocks, but not the records of its entries.
    fn free_node(&self, writer: &mut Writer, at: Offset, fence: Fence) {
        let (store, layout, _) = self.parts();
        layout.free_fence(&store.memory, writer, fence);
        writer.free(at, self.node_bytes());
    }
}

pub(super) struct Builder<'a, M: NodeList> {
    map: &'a M,
    finished: Vec<M::Node>,
    /// The node being filled. It is stored once the offset of the next is known.
    open: Option<(Offset, Fence)>,
    pairs: Vec<Pair>,
    node_entries: usize,
    count: u64,
    _building: Building,
}

impl<'a, M: NodeList> Builder<'a, M> {
    pub fn new(map: &'a M) -> Self {
        Self {
            map,
            finished: Vec::new(),
            open: None,
            pairs: Vec::new(),
            node_entries: map.loaded_entries(),
            count: 0,
            _building: map.parts().0.building(),
        }
    }

    /// Stores the open node, and opens `next` in its place.
    fn advance(&mut self, next: Option<(Offset, Fence)>) -> Result<()> {
        if let Some((at, fence)) = std::mem::replace(&mut self.open, next) {
            let next = next.map_or(Offset::NONE, |(next, _)| next);
            self.finished
                .push(self.map.store_node(at, fence, next, &self.pairs)?);
            self.pairs.clear();
        }
        Ok(())
    }
}

impl<M: NodeList> Loader for Builder<'_, M> {
    fn push(&mut self, previous: &[u8], key: &[u8], value: &[u8]) -> Result<()> {
        let (store, layout, longest_key) = self.map.parts();
        let mut writer = store.writer();
        writer.enter()?;
        if self.open.is_none() {
            self.open = Some((self.map.allocate_node(&mut writer)?, Fence::LOWEST));
        } else if self.pairs.len() == self.node_entries {
            let fence = if layout.is_wide() {
                slot::shortest_fence(previous, key)
            } else {
                key
            };
            self.advance(Some(self.map.allocate_fenced(&mut writer, fence)?))?;
        }
        let probe = layout.probe(key);
        longest_key.note(key.len());
        self.pairs.push(Pair {
            head: probe.head,
            value: layout.make_value(&mut writer, &probe, value)?,
        });
        self.count += 1;
        Ok(())
    }

    fn publish(&mut self, writer: &mut Writer) -> Result<()> {
        self.advance(None)?;
        let memory = &self.map.parts().0.memory;
        memory.fence();
        // Taken first: if the commit fails, the pool may refer to them all the same.
        self.map
            .replace_content(writer, std::mem::take(&mut self.finished), self.count)
    }
}

impl<M: NodeList> Drop for Builder<'_, M> {
    fn drop(&mut self) {
        let (store, layout, _) = self.map.parts();
        let mut writer = store.pause_writers();
        self.pairs
            .iter()
            .for_each(|pair| layout.free_value(&store.memory, &mut writer, pair.value));
        if let Some((at, fence)) = self.open {
            self.map.free_node(&mut writer, at, fence);
        }
        self.map.discard(&mut writer, &self.finished);
    }
}
