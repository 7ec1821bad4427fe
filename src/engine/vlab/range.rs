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
        if list.table.is_empty() {
            return Ok(None);
        }
        let found = list.position(self, &self.layout.probe(first), Goal::At)?;
        let mut stripe = list.stripe(found.0).write();
        let (bucket, passed) = list.choose(self, found, &stripe, first, Goal::At)?;
        let (low_key, end) = (
            bucket.separator()?,
            list.next_low_key(self, found.0, &stripe, passed)?,
        );
        if end.as_ref().is_some_and(|end| **end <= *first) {
            return Err(memory.corrupt(bucket.at(), "the buckets are out of order"));
        }
        let (sums, live) = (stripe.sums(&list.table, found.0, passed), bucket.bitmap()?);
        // The keys of a bucket that is inside as a whole are not read.
        let doomed = if *low_key >= *first
            && (found.0, passed) != (0, 0)
            && end.as_ref().is_some_and(|end| **end <= *last)
        {
            bucket.span.touch();
            bucket.verify_slots(sums, &live).map(|()| live)?
        } else {
            let (entries, mut doomed) = (
                bucket.entries(sums, slot::head(first)..=slot::head(last))?,
                Bitmap::default(),
            );
            let inside = entries
                .iter()
                .filter(|entry| (first..=last).contains(&&entry.key[..]));
            inside.for_each(|entry| doomed.add(entry.slot));
            doomed
        };
        if doomed.count() == 0 {
            return Ok(end);
        }
        bucket.clear_slots(sums, doomed)?;
        stripe.lsn = memory.lsn();
        self.entries.add(writer, -(doomed.count() as i64));
        (doomed.slots()).for_each(|slot| {
            self.layout
                .free_value(memory, writer, bucket.pair(slot).value)
        });
        if doomed == live && (found.0, passed) != (0, 0) {
            self.empty_buckets.fetch_add(1, Relaxed);
            list.vacant.lock().add((low_key, end.clone()), stripe.lsn);
        }
        Ok(end)
    }
}
