//! Whole buckets: making them, swapping in a list of them, and freeing them.

use std::sync::Arc;

use super::Vlab;
use super::geometry::BUCKET_BYTES;
use super::list::BucketList;
use super::table::Summed;
use crate::engine::node_list::NodeList;
use crate::engine::slot::{LowKey, SlotLayout};
use crate::engine::slot_words::SlotWords;
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::heap::{Heap, Writer};
use crate::memory::Lsn;
use crate::offset::Offset;

impl NodeList for Vlab {
    type Node = Summed;

    fn node_bytes(&self) -> u64 {
        BUCKET_BYTES
    }

    fn loaded_entries(&self) -> usize {
        self.shape.dense()
    }

    fn parts(&self) -> (&Arc<Heap>, SlotLayout, &LongestKey) {
        (&self.heap, self.layout, &self.longest_key)
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        writer.allocate(BUCKET_BYTES, BUCKET_BYTES)
    }

    fn store_slots(
        &self,
        at: Offset,
        low_key: LowKey,
        next: Offset,
        slots: &[SlotWords],
    ) -> Result<Summed> {
        Ok((at, self.bucket(at)?.format(low_key, next, slots)))
    }

    fn discard(&self, writer: &mut Writer, buckets: &[Summed]) {
        self.release(writer, buckets.iter().cloned());
    }

    fn replace_content(&self, writer: &mut Writer, buckets: Vec<Summed>, count: u64) -> Result<()> {
        self.existing(&self.list.read())?;
        let (memory, first) = (
            &self.heap.memory,
            buckets.first().map_or(Offset::NONE, |&(at, _)| at),
        );
        let list = BucketList::new(self, buckets.into_iter().collect(), Lsn::DURABLE)?;
        // The commit point: whichever list the root does not lead to is free space.
        self.heap.commit_root(self.root, first.0)?;
        memory.wait_durable(memory.lsn())?;
        let old = self.install(list);
        self.entries
            .add(writer, count as i64 - self.entries.get() as i64);
        self.release(writer, old.iter().flat_map(BucketList::all_buckets));
        Ok(())
    }
}

impl Vlab {
    /// Frees buckets that nothing leads to any more, with their records. What damage hides
    /// stays in use until the pool is next opened.
    pub(super) fn release(&self, writer: &mut Writer, buckets: impl Iterator<Item = Summed>) {
        let memory = &self.heap.memory;
        for (at, sums) in buckets {
            let released = self.bucket(at).and_then(|bucket| {
                if self.layout.inline_width.is_none() {
                    let live = bucket.bitmap()?;
                    bucket.verify_slots(&sums, &live)?;
                    live.slots().for_each(|slot| {
                        self.layout
                            .free_value(memory, writer, bucket.pair(slot).value)
                    });
                }
                self.free_node(writer, at, bucket.low_key()?);
                Ok(())
            });
            if released.is_err() {
                writer.note_leak();
            }
        }
    }
}
