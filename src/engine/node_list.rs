//! What the engines have in common: a linked list of nodes, each with a low key.

use std::sync::Arc;

use super::slot::{LowKey, Pair, SlotLayout};
use super::slot_words::SlotWords;
use super::stored::LongestKey;
use crate::error::Result;
use crate::heap::{Heap, Writer};
use crate::offset::Offset;

/// How an engine makes and frees whole nodes, for its splits and for the code that engines share.
pub(super) trait NodeList {
    /// What the engine keeps of a node that has been stored.
    type Node;

    fn node_bytes(&self) -> u64;

    /// How many entries a bulk load puts into a node.
    fn loaded_entries(&self) -> usize;

    fn parts(&self) -> (&Arc<Heap>, SlotLayout, &LongestKey);

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset>;

    /// Stores and flushes a node that nothing refers to yet. An engine has this or, if it takes
    /// `entry=`, [`NodeList::store_slots`].
    fn store_node(
        &self,
        at: Offset,
        low_key: LowKey,
        next: Offset,
        pairs: &[Pair],
    ) -> Result<Self::Node> {
        let slots = Vec::from_iter(pairs.iter().copied().map(SlotWords::from));
        self.store_slots(at, low_key, next, &slots)
    }

    /// The same with the slots' tails.
    fn store_slots(
        &self,
        at: Offset,
        low_key: LowKey,
        next: Offset,
        slots: &[SlotWords],
    ) -> Result<Self::Node> {
        self.store_node(
            at,
            low_key,
            next,
            &Vec::from_iter(slots.iter().map(|it| it.pair)),
        )
    }

    /// Makes `nodes`, which are durable and hold `count` entries, the whole content of the map.
    fn replace_content(
        &self,
        writer: &mut Writer,
        nodes: Vec<Self::Node>,
        count: u64,
    ) -> Result<()>;

    /// Frees nodes that were never published, with their records.
    fn discard(&self, writer: &mut Writer, nodes: &[Self::Node]);

    /// Allocates a node and makes its low key, `key`: both or neither.
    #[track_caller]
    fn allocate_with_low_key(&self, writer: &mut Writer, key: &[u8]) -> Result<(Offset, LowKey)> {
        let at = self.allocate_node(writer)?;
        let low_key = self.parts().1.make_low_key(writer, key);
        Ok((
            at,
            low_key.inspect_err(|_| writer.free(at, self.node_bytes()))?,
        ))
    }

    /// Frees a node's own blocks, but not the records of its entries.
    fn free_node(&self, writer: &mut Writer, at: Offset, low_key: LowKey) {
        let (heap, layout, _) = self.parts();
        layout.free_low_key(&heap.memory, writer, low_key);
        writer.free(at, self.node_bytes());
    }
}
