//! The leaf of the SB+- and BB+-trees: a bitmap over a sorted section and an unsorted one, which is
//! the last quarter of the lines.
//!
//! The sorted section may have gaps. An entry takes one only where that keeps the order, and else
//! goes to the unsorted section. When neither has a place for it, the leaf is sorted afresh.

use super::bitmap::BitmapFormat;
use super::{BtreeLeaf, Format, LeafGeometry, Order, Slot};
use crate::engine::btree::key::{self, KeyedValue};
use crate::error::Result;
use crate::offset::LINE_WORDS;

pub(super) struct SectionsFormat;

impl Format for SectionsFormat {
    fn name(&self) -> &'static str {
        "sections"
    }

    fn state_words(&self, capacity: usize) -> usize {
        BitmapFormat.state_words(capacity)
    }

    fn ordered_slots(&self, shape: LeafGeometry) -> usize {
        let lines = (shape.first_word + shape.slot_words * shape.capacity) / LINE_WORDS;
        shape.capacity - ((lines / 4).max(1) * LINE_WORDS).div_ceil(shape.slot_words)
    }

    fn read(&self, leaf: &BtreeLeaf) -> Result<Order> {
        let (slots, boundary) = (
            BitmapFormat.read(leaf)?.slots,
            self.ordered_slots(leaf.shape()),
        );
        Ok(Order {
            sorted: slots.partition_point(|&slot| usize::from(slot) < boundary),
            slots,
        })
    }

    fn write(&self, leaf: &mut BtreeLeaf) {
        BitmapFormat.write(leaf);
    }

    fn insert(&self, leaf: &mut BtreeLeaf, entry: &KeyedValue) -> Result<()> {
        let (rank, boundary) = (leaf.rank(&entry.key)?, self.ordered_slots(leaf.shape()));
        let sorted = &leaf.order.slots[..leaf.order.sorted];
        let gap = sorted[..rank].last().map_or(0, |slot| slot + 1);
        if gap < sorted.get(rank).copied().unwrap_or(boundary as Slot) {
            leaf.put(gap, &entry.words());
            leaf.order.slots.insert(rank, gap);
            leaf.order.sorted += 1;
        } else if let Some(slot) = leaf.free_slot(boundary) {
            leaf.put(slot, &entry.words());
            leaf.order.slots.push(slot);
        } else {
            let mut entries = leaf.entries()?;
            entries.push(entry.clone());
            key::sort(&mut entries);
            leaf.fill(entries.iter().map(KeyedValue::words));
        }
        Ok(())
    }
}
