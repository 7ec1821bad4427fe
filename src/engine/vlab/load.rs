//! Whole buckets: making them, swapping in a list of them, and freeing them.

use std::sync::Arc;

use super::bucket::BUCKET_BYTES;
use super::list::List;
use super::{DENSE, Vlab};
use crate::engine::builder::NodeList;
use crate::engine::slot::{Fence, Layout, Pair};
use crate::engine::stored::LongestKey;
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::{Store, Writer};

impl NodeList for Vlab {
    type Node = Offset;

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

    fn store_node(&self, at: Offset, fence: Fence, next: Offset, pairs: &[Pair]) -> Result<Offset> {
        self.bucket(at)?.format(fence, next, pairs.iter().copied());
        Ok(at)
    }

    fn discard(&self, writer: &mut Writer, buckets: &[Offset]) {
        self.release(writer, buckets);
    }

    fn replace_content(&self, writer: &mut Writer, buckets: Vec<Offset>, count: u64) -> Result<()> {
        self.existing(&self.list.read())?;
        let (memory, first) = (
            &self.store.memory,
            buckets.first().copied().unwrap_or(Offset::NONE),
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
    /// Frees buckets that nothing leads to any more, with their records.
    pub(super) fn release(&self, writer: &mut Writer, buckets: &[Offset]) {
        let memory = &self.store.memory;
        for bucket in buckets.iter().filter_map(|&at| self.bucket(at).ok()) {
            if self.layout.inline_width.is_none() {
                bucket.bitmap().slots().for_each(|slot| {
                    self.layout
                        .free_value(memory, writer, bucket.pair(slot).value)
                });
            }
            self.free_node(writer, bucket.at(), bucket.fence());
        }
    }
}
