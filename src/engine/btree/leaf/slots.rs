//! The wB+-tree's leaf: a bitmap, and after it an array of the live slots in key order, a byte each.
//!
//! The bitmap alone commits. The array is written before it with no guard, and recovery sorts the
//! leaf again if a crash came between the two.

use super::bitmap::BitmapFormat;
use super::{BtreeLeaf, Format, LeafGeometry, Order, STATE, Slot};
use crate::checksum::word_of;
use crate::engine::btree::key::KeyedValue;
use crate::error::Result;

pub(super) struct SlotArrayFormat;

fn array(leaf: &BtreeLeaf) -> usize {
    STATE + BitmapFormat.state_words(leaf.shape().capacity)
}

impl Format for SlotArrayFormat {
    fn name(&self) -> &'static str {
        "slots"
    }

    fn state_words(&self, capacity: usize) -> usize {
        BitmapFormat.state_words(capacity) + capacity.div_ceil(8)
    }

    fn ordered_slots(&self, shape: LeafGeometry) -> usize {
        shape.capacity
    }

    fn read(&self, leaf: &BtreeLeaf) -> Result<Order> {
        let (mut order, mut unlisted) = (BitmapFormat.read(leaf)?, [false; 256]);
        order
            .slots
            .iter()
            .for_each(|&slot| unlisted[usize::from(slot)] = true);
        for (word, slots) in (array(leaf)..).zip(order.slots.chunks_mut(8)) {
            slots.copy_from_slice(&leaf.node.get(word)?.to_le_bytes()[..slots.len()]);
        }
        if !order
            .slots
            .iter()
            .all(|&slot| std::mem::take(&mut unlisted[usize::from(slot)]))
        {
            return Err(leaf
                .node
                .corrupt("a leaf's slot array disagrees with its bitmap"));
        }
        order.sorted = order.slots.len();
        Ok(order)
    }

    fn write(&self, leaf: &mut BtreeLeaf) {
        BitmapFormat.write(leaf);
        let (mut listed, first) = (leaf.order.slots.chunks(8), array(leaf));
        for word in first..first + leaf.shape().capacity.div_ceil(8) {
            leaf.node.draft_hint(word, listed.next().map(word_of));
        }
    }

    fn insert(&self, leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<()> {
        let (rank, slot) = (leaf.rank(&entry.key)?, BitmapFormat::place(leaf, entry)?);
        leaf.order.slots.insert(rank, slot);
        leaf.order.sorted += 1;
        Ok(())
    }

    fn spare_for(&self, leaf: &BtreeLeaf, slot: Slot) -> Option<Slot> {
        BitmapFormat.spare_for(leaf, slot)
    }

    fn without_hints(&self) -> Option<&'static dyn Format> {
        Some(&BitmapFormat)
    }
}
