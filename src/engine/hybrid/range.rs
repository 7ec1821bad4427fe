//! Removing a range: the leaves inside it are unlinked whole, and the two at its ends are trimmed.

use std::ops::Bound::Included;

use super::entries::SortedEntries;
use super::geometry::LINES;
use super::merge::Entries;
use super::scan::sorted_inside;
use super::seek::Seek;
use super::{Hybrid, line};
use crate::engine::slot::Goal;
use crate::error::Result;
use crate::heap::Writer;

impl Hybrid {
    pub(super) fn remove_between(
        &self,
        writer: &mut Writer,
        first: &[u8],
        last: &[u8],
    ) -> Result<u64> {
        let mut next = self.next_low_key(first)?;
        let mut removed = self.trim_leaf(writer, first, last)?;
        while let Some(low_key) = next.filter(|low_key| **low_key <= *last) {
            next = self.next_low_key(&low_key)?;
            removed += match next.as_ref().is_some_and(|end| **end <= *last) {
                true => self.unlink(writer, &low_key, Entries::Remove)?.unwrap_or(0),
                false => self.trim_leaf(writer, &low_key, last)?,
            };
            writer.maintain()?;
        }
        // The removes stand whatever happens here, and a sparse leaf does no harm.
        let _ = [last, first].map(|key| self.merge_if_sparse(writer, key));
        Ok(removed)
    }

    /// Removes the keys up to `last` from the leaf that owns `first`, with a flush for each line.
    fn trim_leaf(&self, writer: &mut Writer, first: &[u8], last: &[u8]) -> Result<u64> {
        let Some((meta, _)) = self.locate(&Seek::new(first, Goal::At))? else {
            return Ok(0);
        };
        let (memory, leaf, _held) = (&self.heap.memory, self.leaf(meta)?, meta.latch().lock());
        let mut entries = SortedEntries::new(self.layout);
        let inside = sorted_inside(&leaf, (Included(first), Included(last)), &mut entries)?;
        let doomed = &entries.slots()[inside];
        let mask = doomed.iter().fold(0, |mask, slot| mask | 1 << slot);
        meta.trim_order_cache(&self.heap.arena, self.layout, !mask);
        (doomed.iter()).for_each(|&slot| meta.set_fingerprint(slot.into(), 0));
        for index in (0..LINES).filter(|index| mask >> (index * line::SLOTS) & 0b111 != 0) {
            leaf.lines.line(index)?.retain(meta.live_in(index));
        }
        memory.fence();
        meta.set_lsn(memory.lsn());
        self.entries.add(writer, -(doomed.len() as i64));
        (doomed.iter()).for_each(|&slot| {
            self.layout
                .free_value(memory, writer, entries.pair(slot).value)
        });
        Ok(doomed.len() as u64)
    }
}
