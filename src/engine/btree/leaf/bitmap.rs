//! Unsorted entries in any slots, with one bit for each in sealed words.

use super::{BtreeLeaf, Format, Order, STATE, Slot};
use crate::engine::btree::key::KeyedValue;
use crate::engine::slot::bits;
use crate::error::Result;

const WORD_SLOTS: usize = 48;

pub(super) struct BitmapFormat;

impl BitmapFormat {
    /// Puts an entry into the lowest free slot, and returns that.
    pub(super) fn place(leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<Slot> {
        let slot = leaf
            .free_slot(0)
            .ok_or_else(|| leaf.node.corrupt("a leaf's bitmap is malformed"))?;
        leaf.put(slot, &entry.words());
        Ok(slot)
    }
}

impl Format for BitmapFormat {
    fn name(&self) -> &'static str {
        "bitmap"
    }

    fn state_words(&self, capacity: usize) -> usize {
        capacity.div_ceil(WORD_SLOTS)
    }

    fn read(&self, leaf: &BtreeLeaf) -> Result<Order> {
        let (capacity, mut order) = (leaf.shape().capacity, Order::default());
        for word in 0..self.state_words(capacity) {
            let (live, first) = (leaf.node.sealed(STATE + word)?, word * WORD_SLOTS);
            if live >> (capacity - first).min(WORD_SLOTS) != 0 {
                return Err(leaf.node.corrupt("a leaf's bitmap is malformed"));
            }
            order
                .slots
                .extend(bits(live).map(|bit| (first + bit) as Slot));
        }
        Ok(order)
    }

    fn write(&self, leaf: &mut BtreeLeaf) {
        let mut words = [0; (Slot::MAX as usize).div_ceil(WORD_SLOTS)];
        for slot in leaf.order.slots.iter().map(|&slot| usize::from(slot)) {
            words[slot / WORD_SLOTS] |= 1 << (slot % WORD_SLOTS);
        }
        for (word, &live) in words
            .iter()
            .enumerate()
            .take(self.state_words(leaf.shape().capacity))
        {
            leaf.node.draft_sealed(STATE + word, live);
        }
    }

    fn insert(&self, leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<()> {
        let slot = Self::place(leaf, entry)?;
        leaf.order.slots.push(slot);
        Ok(())
    }

    fn spare_for(&self, leaf: &BtreeLeaf, slot: Slot) -> Option<Slot> {
        let word = usize::from(slot) / WORD_SLOTS;
        leaf.free_slot(word * WORD_SLOTS)
            .filter(|&free| usize::from(free) / WORD_SLOTS == word)
    }
}
