//! Removing a range, with one commit for each leaf.

use super::commit::{Records, commit};
use super::key::{KeyedValue, SortKey};
use super::{Body, Btree};
use crate::engine::slot::{Goal, LowKey};
use crate::error::Result;
use crate::heap::Writer;

impl Btree {
    pub(super) fn remove_between(
        &self,
        writer: &mut Writer,
        first: &[u8],
        last: &[u8],
    ) -> Result<u64> {
        let [first, last] = [first, last].map(|key| SortKey::new(self.layout, key));
        let mut removed = self.with_body(|body| {
            self.settle_changes(body, writer, &first..=&last)?;
            let words = body
                .buffer
                .remove_range(self, body.anchor, &first..=&last)?;
            (words.iter()).for_each(|&word| self.layout.free_value(self.memory(), writer, word));
            Ok(words.len() as u64)
        })?;
        let mut next = Some(first.clone());
        while let Some(from) = next.filter(|from| *from <= last) {
            next =
                self.with_body(|body| self.trim_leaf(body, writer, from, &last, &mut removed))?;
            writer.maintain()?;
        }
        for key in [last, first] {
            // The removes stand whatever happens here, and a sparse leaf works as well as any.
            let _ = self.with_body(|body| {
                let len = self.locate(body, &key, Goal::At)?.leaf.len();
                self.shrink(body, writer, &key, len)
            });
        }
        Ok(removed)
    }

    pub(super) fn with_body<T: Default>(
        &self,
        change: impl FnOnce(&mut Body) -> Result<T>,
    ) -> Result<T> {
        let mut state = self.state.write();
        let outcome = state.body.as_mut().map_or_else(|| Ok(T::default()), change);
        state.lsn = self.memory().lsn();
        outcome
    }

    /// Removes the keys up to `last` from the leaf that owns `from`, and says where to go on.
    fn trim_leaf(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        from: SortKey,
        last: &SortKey,
        removed: &mut u64,
    ) -> Result<Option<SortKey>> {
        let mut leaf = self.locate(body, &from, Goal::At)?.leaf;
        let end = leaf.next()?.map(|next| next.separator()).transpose()?;
        if end.as_ref().is_some_and(|end| *end <= from) {
            return Err(leaf.node.corrupt("the leaves are out of order"));
        }
        // The keys of a leaf that is inside as a whole are not read.
        let is_inside = leaf.low_key != LowKey::LOWEST
            && leaf.separator()? >= from
            && end.as_ref().is_some_and(|end| end <= last);
        let (mut slots, mut words) = (Vec::new(), Vec::new());
        for &slot in &leaf.order.slots {
            let pair = leaf.pair(slot)?;
            let key = || {
                KeyedValue::read_confirmed(self.layout, self.memory(), leaf.words(slot)?)
                    .map(|entry| entry.key)
            };
            if is_inside
                || (from.head..=last.head).contains(&pair.head) && (&from..=last).contains(&&key()?)
            {
                slots.push(slot);
                words.push(pair.value);
            }
        }
        if slots.is_empty() {
            return Ok(end);
        }
        slots.sort_unstable();
        leaf.remove(&slots)?;
        let is_empty = leaf.len() == 0;
        commit(body.anchor.undo(self)?, &[leaf.finish()], Records::Durable);
        body.entries -= words.len() as u64;
        *removed += words.len() as u64;
        (words.into_iter()).for_each(|word| self.layout.free_value(self.memory(), writer, word));
        if !is_empty {
            return Ok(end);
        }
        // A merge may bring the next leaf's entries here.
        let _ = self.shrink(body, writer, &from, 0);
        Ok(Some(from))
    }
}
