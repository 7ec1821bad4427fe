//! Putting a leaf's wide keys in order, and finding a key's rank, with few reads of records.
//!
//! All of it is optimistic: `None` means that the leaf has changed or is damaged.

use super::entries::SortedEntries;
use super::leaf::{Leaf, Slots};
use super::order::{KeyOrder, Rank};
use super::order_cache::OrderCache;
use crate::engine::latch::Version;
use crate::engine::slot::{Pair, bits};
use crate::engine::{Scratch, confirm};

/// Placing a key takes two reads and a search. For more than so many, sorting the leaf is quicker.
const MOST_TO_PLACE: u32 = 6;

impl Leaf<'_> {
    /// Adds the slots that were filled since `order` was cached, and caches the result.
    #[inline(never)]
    pub fn complete_order(
        &self,
        slots: &Slots,
        order: &mut KeyOrder,
        cache: OrderCache,
        version: Version,
    ) -> Option<()> {
        let (memory, occupied, known) = (self.lines.memory, self.meta.occupied(), order.mask());
        let added = occupied & !known;
        version.is_current().then_some(())?;
        if known == 0 || added.count_ones() > MOST_TO_PLACE {
            let mut entries = SortedEntries::new(self.layout);
            entries.read_heads(&self.lines, occupied).ok()?;
            entries.break_ties(memory, 0..entries.slots().len()).ok()?;
            *order = entries.key_order()?;
        } else {
            bits(added).for_each(|slot| slots.prefetch_record(memory, slot as u8, 0));
            let (mut key, mut closest_key) = (Vec::new(), Vec::new());
            for slot in bits(added).map(|slot| slot as u8) {
                self.read_key(slots.pair(slot), &mut key)?;
                let closest = order.closest(&key, 0..order.slots().len());
                self.read_key(slots.pair(order.slots()[closest]), &mut closest_key)?;
                order.insert(slot, &key, closest, &closest_key)?;
            }
        }
        cache.store(order, version);
        Some(())
    }

    /// The rank of `key`, given that of the closest key.
    #[inline]
    pub fn rank(
        &self,
        slots: &Slots,
        order: &KeyOrder,
        key: &[u8],
        closest: usize,
    ) -> Option<Rank> {
        let mut closest_key = Scratch::take();
        self.read_key(slots.pair(order.slots()[closest]), &mut closest_key)?;
        Some(order.rank(key, closest, &closest_key))
    }

    #[inline]
    fn read_key(&self, pair: Pair, key: &mut Vec<u8>) -> Option<()> {
        key.clear();
        confirm::read_key(self.layout, self.lines.memory, pair, key).ok()
    }
}
