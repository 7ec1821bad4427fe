//! Unsorted entries packed at the front, with a sealed count. A remove fills its hole from the end.

use super::{BtreeLeaf, Format, Order, STATE, Slot};
use crate::engine::btree::key::KeyedValue;
use crate::error::Result;

pub(super) struct CounterFormat;

impl Format for CounterFormat {
    fn name(&self) -> &'static str {
        "counter"
    }

    fn state_words(&self, _capacity: usize) -> usize {
        1
    }

    fn read(&self, leaf: &BtreeLeaf) -> Result<Order> {
        match leaf.node.sealed(STATE)? {
            count if count > leaf.shape().capacity as u64 => {
                Err(leaf.node.corrupt("a leaf's count is too large"))
            }
            count => Ok(Order {
                slots: (0..count as Slot).collect(),
                sorted: 0,
            }),
        }
    }

    fn write(&self, leaf: &mut BtreeLeaf) {
        leaf.node.draft_sealed(STATE, leaf.len() as u64);
    }

    fn insert(&self, leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<()> {
        let slot = leaf.len() as Slot;
        leaf.put(slot, &entry.words());
        leaf.order.slots.push(slot);
        Ok(())
    }

    fn remove(&self, leaf: &mut BtreeLeaf, doomed: &[Slot]) -> Result<()> {
        let (end, left) = (leaf.len() as Slot, leaf.len() - doomed.len());
        let strays = (left as Slot..end).filter(|slot| doomed.binary_search(slot).is_err());
        for (&hole, stray) in doomed.iter().zip(strays) {
            leaf.put(hole, &leaf.words(stray)?);
        }
        leaf.order.slots.truncate(left);
        Ok(())
    }
}
