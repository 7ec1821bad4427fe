//! The classic leaf: entries packed at the front in key order, with a sealed count.

use super::counter::CounterFormat;
use super::{BtreeLeaf, Format, LeafGeometry, Order, Slot};
use crate::engine::btree::key::KeyedValue;
use crate::error::Result;

pub(super) struct SortedFormat;

impl Format for SortedFormat {
    fn name(&self) -> &'static str {
        "sorted"
    }

    fn state_words(&self, capacity: usize) -> usize {
        CounterFormat.state_words(capacity)
    }

    fn ordered_slots(&self, shape: LeafGeometry) -> usize {
        shape.capacity
    }

    fn read(&self, leaf: &BtreeLeaf) -> Result<Order> {
        let slots = CounterFormat.read(leaf)?.slots;
        Ok(Order {
            sorted: slots.len(),
            slots,
        })
    }

    fn write(&self, leaf: &mut BtreeLeaf) {
        CounterFormat.write(leaf);
    }

    fn insert(&self, leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<()> {
        let (rank, end) = (leaf.rank(&entry.key)? as Slot, leaf.len() as Slot);
        for slot in (rank..end).rev() {
            leaf.put(slot + 1, &leaf.words(slot)?);
        }
        leaf.put(rank, &entry.words());
        leaf.order.slots.push(end);
        leaf.order.sorted += 1;
        Ok(())
    }

    fn remove(&self, leaf: &mut BtreeLeaf, doomed: &[Slot]) -> Result<()> {
        let end = leaf.len() as Slot;
        let first = doomed.first().copied().unwrap_or(end);
        let later = (first..end).filter(|slot| doomed.binary_search(slot).is_err());
        for (from, to) in later.zip(first..end) {
            leaf.put(to, &leaf.words(from)?);
        }
        leaf.order.sorted -= doomed.len();
        leaf.order.slots.truncate(leaf.order.sorted);
        Ok(())
    }
}
