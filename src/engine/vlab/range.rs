//! Removing a range, with one flush for each bucket.

use std::sync::atomic::Ordering::Relaxed;

use super::Vlab;
use super::bitmap::Bitmap;
use crate::engine::KeyBuf;
use crate::engine::slot::{self, Goal};
use crate::error::Result;
use crate::heap::Writer;

impl Vlab {
    pub(super) fn remove_between(
        &self,
        writer: &mut Writer,
        first: &[u8],
        last: &[u8],
    ) -> Result<u64> {
        let (before, mut next) = (self.entries.get(), Some(KeyBuf::from_slice(first)));
        while let Some(from) = next.filter(|from| **from <= *last) {
            next = self.trim_bucket(writer, &from, last)?;
            writer.maintain()?;
        }
        // The removes stand whatever happens here, and the old list still works.
        let _ = self.combine(writer, false);
        Ok(before - self.entries.get())
    }

    /// Removes the keys up to `last` from the bucket that owns `first`, and gives the next low key.
    fn trim_bucket(
        &self,
        writer: &mut Writer,
        first: &[u8],
        last: &[u8],
    ) -> Result<Option<KeyBuf>> {
        let (memory, guard) = (&self.heap.memory, self.list.read());
        let list = self.existing(&guard)?;
        if list.offsets.is_empty() {
            return Ok(None);
        }
        let found = list.position(self, &self.layout.probe(first), Goal::At)?;
        let mut strand = list.strands[found.0].write();
        let (bucket, passed) = list.choose(self, found, &strand, first, Goal::At)?;
        let (low_key, end) = (
            bucket.separator()?,
            list.next_low_key(self, found.0, &strand, passed)?,
        );
        if end.as_ref().is_some_and(|end| **end <= *first) {
            return Err(memory.corrupt(bucket.at(), "the buckets are out of order"));
        }
        let mut entries =
            bucket.entries(strand.sums(passed), slot::head(first)..=slot::head(last))?;
        entries.retain(|entry| (first..=last).contains(&&entry.key[..]));
        if entries.is_empty() {
            return Ok(end);
        }
        let mut doomed = Bitmap::default();
        entries.iter().for_each(|entry| doomed.add(entry.slot));
        bucket.clear_slots(strand.sums_mut(passed), doomed)?;
        strand.lsn = memory.lsn();
        self.entries.add(writer, -(entries.len() as i64));
        (entries.iter()).for_each(|entry| self.layout.free_value(memory, writer, entry.pair.value));
        if bucket.bitmap()?.count() == 0 && (found.0, passed) != (0, 0) {
            self.empty_buckets.fetch_add(1, Relaxed);
            list.vacant.lock().add((low_key, end.clone()), strand.lsn);
        }
        Ok(end)
    }
}
