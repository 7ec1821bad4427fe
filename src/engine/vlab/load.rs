//! Whole buckets: making them, swapping in a list of them, and freeing them.

use std::sync::Arc;

use super::bucket::BUCKET_BYTES;
use super::list::{List, Summed};
use super::{DENSE, Vlab};
use crate::engine::builder::NodeList;
use crate::engine::slot::{Fence, Layout, Pair};
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::{Store, Writer};

impl NodeList for Vlab {
    type Node = Summed;

    fn node_bytes(&self) -> u64 {
        BUCKET_BYTES
    }

    fn loaded_entries(&self) -> usize {
        DENSE
    }

    fn parts(&self) -> (&Arc<Store>, Layout, &LongestKey) {
        (&self.store, self.layout, &self.longest_key)
    }

    fn allocate_node(&self, writer: &mut Writer) -> Result<Offset> {
        writer.allocate(BUCKET_BYTES, BUCKET_BYTES)
    }

    fn store_node(&self, at: Offset, fence: Fence, next: Offset, pairs: &[Pair]) -> Result<Summed> {
        Ok((
            at,
            self.bucket(at)?.format(fence, next, pairs.iter().copied()),
        ))
    }

    fn discard(&self, writer: &mut Writer, buckets: &[Summed]) {
        self.release(writer, buckets);
    }

    fn replace_content(&self, writer: &mut Writer, buckets: Vec<Summed>, count: u64) -> Result<()> {
        self.existing(&self.list.read())?;
        let (memory, first) = (
            &self.store.memory,
            buckets.first().map_or(Offset::NONE, |&(at, _)| at),
        );
        let list = List::new(self, buckets, Ticket::SETTLED)?;
        // The commit point: whichever list the root does not lead to is free space.
        memory.commit_sealed(self.root, first.0)?;
        memory.settle(memory.ticket())?;
        let old = self.install(list);
        self.entries
            .add(writer, count as i64 - self.entries.get() as i64);
        self.release(writer, &old);
        Ok(())
    }
}

impl Vlab {
    /// Frees buckets that nothing leads to any more, with their records. What damage hides
    /// stays in use until the pool is next opened.
    pub(super) fn release(&self, writer: &mut Writer, buckets: &[Summed]) {
        let memory = &self.store.memory;
        for (at, sums) in buckets {
            let Ok(bucket) = self.bucket(*at) else {
                continue;
            };
            if self.layout.inline_width.is_none()
                && let Ok(live) = bucket.bitmap()
                && bucket.verify_slots(sums, &live).is_ok()
            {
                live.slots().for_each(|slot| {
                    self.layout
                        .free_value(memory, writer, bucket.pair(slot).value)
                });
            }
            self.free_node(writer, *at, bucket.fence().unwrap_or(Fence::LOWEST));
        }
    }
}
