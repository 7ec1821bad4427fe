//! Putting a leaf's wide keys in order, and finding a key's rank, with few reads of records.
//!
//! All of it is optimistic: `None` means that the leaf has changed or is damaged.

use super::entries::SortedEntries;
use super::leaf::Leaf;
use super::line;
use super::order::KeyOrder;
use super::order_cache::OrderCache;
use crate::engine::confirm;
use crate::engine::latch::Version;
use crate::engine::slot::{Reference, bits};

/// Placing a key takes two reads and a search. For more than so many, sorting the leaf is quicker.
const MOST_TO_PLACE: u32 = 6;

impl Leaf<'_> {
    /// Adds the slots that were filled since `order` was cached, and caches the result.
    #[inline(never)]
    pub fn complete_order(
        &self,
        order: &mut KeyOrder,
        cache: OrderCache,
        version: Version,
    ) -> Option<()> {
        let (occupied, known) = (self.meta.occupied(), order.mask());
        let added = occupied & !known;
        version.is_current().then_some(())?;
        if known == 0 || added.count_ones() > MOST_TO_PLACE {
            *order = self.sort(occupied)?;
        } else {
            bits(added).for_each(|slot| self.lines.prefetch_record(slot, 0));
            let (mut key, mut closest_key) = (Vec::new(), Vec::new());
            for slot in bits(added) {
                self.read_key(slot, &mut key)?;
                let closest = order.closest(&key);
                self.read_key(order.slots()[closest].into(), &mut closest_key)?;
                order.insert(slot as u8, &key, closest, &closest_key)?;
            }
        }
        cache.store(order, version);
        Some(())
    }

    fn sort(&self, slots: u64) -> Option<KeyOrder> {
        let mut entries = SortedEntries::new(self.layout);
        entries.sort_by_heads_or_keys(&self.lines, slots).ok()?;
        entries.confirm(self.lines.memory, entries.slots()).ok()?;
        entries.key_order()
    }

    /// Whether a slot holds `key`, by a look at its record that is not verified.
    #[inline]
    pub fn holds(&self, slot: usize, key: &[u8]) -> Option<bool> {
        let pair = self
            .lines
            .try_line(slot / line::SLOTS)?
            .pair(slot % line::SLOTS);
        let reference = Reference(pair.value);
        Some(
            reference.key_len() == key.len()
                && reference
                    .open(self.lines.memory)
                    .ok()?
                    .compare_key(key)
                    .is_eq(),
        )
    }

    /// Replaces `key` by the wide key in a slot, verified.
    #[inline]
    pub fn read_key(&self, slot: usize, key: &mut Vec<u8>) -> Option<()> {
        let pair = self
            .lines
            .try_line(slot / line::SLOTS)?
            .pair(slot % line::SLOTS);
        key.clear();
        self.layout
            .read_wide_key(self.lines.memory, pair, key)
            .ok()?;
        confirm::sorted_key(self.lines.memory, pair.value, key).ok()
    }
}
