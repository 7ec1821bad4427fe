//! Reading a map's nodes from the pool alone, one at a time, whatever has become of the others.

use super::node_list::NodeList;
use super::slot::{LowKey, Reference};
use super::slot_words::SlotWords;
use crate::error::Result;
use crate::heap::{LONG_RECORD_BYTES, MarkBitmap, SPARSE_RECORD_BYTES};
use crate::offset::Offset;

/// So many records tell whether reading ahead would fetch little but values.
const SAMPLED_RECORDS: usize = 16;

/// A node that is known to be in a map's list.
#[derive(Clone, Copy)]
pub(super) struct KnownNode {
    pub low_key: LowKey,
    pub at: Offset,
    /// Whether only its link leads to the next node.
    pub must_follow: bool,
}

impl KnownNode {
    /// The first node, if there is one, as the only one known.
    pub fn first(at: Offset) -> Vec<Self> {
        let first = Self {
            low_key: LowKey::LOWEST,
            at,
            must_follow: true,
        };
        Vec::from_iter((!at.is_none()).then_some(first))
    }
}

/// What it means for an entry to lie at or above the next node's low key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Beyond {
    /// A split or a merge has left it there.
    Dead,
    Damaged,
}

pub(super) trait StoredNodes: NodeList {
    /// Whether a slot that is read without an error is as it was written.
    const SLOTS_HAVE_CHECKSUMS: bool = false;
    /// The cause of damage to the order of the nodes.
    const DISORDER: &str = "the leaves are out of order";

    /// Builds what DRAM keeps of a map that has just been made, and claims its blocks.
    fn recover(&mut self, reached: &mut MarkBitmap) -> Result<()>;

    /// In key order, from the first on.
    fn known_nodes(&self) -> Result<Vec<KnownNode>>;

    /// A node's low key, and the next node.
    fn read_link(&self, at: Offset) -> Result<(LowKey, Offset)>;

    /// Adds a node's entries. After an error, those that it has added are sound all the same.
    fn read_slots(&self, at: Offset, slots: &mut Vec<SlotWords>) -> Result<Beyond>;

    /// Whether a dead entry can be out of date, and so must never be taken for a live one.
    fn has_stale_entries(&self) -> bool {
        false
    }

    /// Like [`StoredNodes::read_slots`], for the entries that are in no node yet.
    fn read_buffered(&self, _slots: &mut Vec<SlotWords>) -> Result<()> {
        Ok(())
    }

    /// The buffer's updates and removes of keys that the nodes still have. After an error, any entry
    /// of a node may be out of date.
    fn read_outdating(&self) -> Result<Vec<SlotWords>> {
        Ok(Vec::new())
    }
}

/// Recovers a map. That reads at most the first word of a long record.
pub(super) fn recover<M: StoredNodes>(map: &mut M, reached: &mut MarkBitmap) -> Result<()> {
    let (heap, layout) = (map.parts().0.clone(), map.parts().1);
    let (memory, mut slots) = (&heap.memory, Vec::new());
    let Some(first) = map.known_nodes()?.pop() else {
        return map.recover(reached);
    };
    memory.use_huge_pages();
    if layout.inline_width.is_none() {
        memory.set_read_ahead(false);
        // Recovery will meet any damage again.
        let _ = map.read_slots(first.at, &mut slots);
    }
    slots.retain(|slot| layout.has_record(slot.pair.value));
    slots.truncate(SAMPLED_RECORDS);
    let most_bytes = match reached.is_for_recovery() {
        true => LONG_RECORD_BYTES,
        false => SPARSE_RECORD_BYTES,
    };
    let records = slots
        .iter()
        .filter_map(|slot| Reference(slot.pair.value).open(memory).ok());
    if records.map(|record| record.bytes()).sum::<u64>() <= slots.len() as u64 * most_bytes {
        memory.set_read_ahead(true);
    }
    let recovered = map.recover(reached);
    memory.set_read_ahead(true);
    recovered
}
