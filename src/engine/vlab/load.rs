//! Building a whole list of buckets out of sight, and swapping it in.

use super::bucket::{BUCKET_BYTES, Bucket};
use super::list::List;
use super::{DENSE, Vlab};
use crate::engine::Loader;
use crate::engine::slot::{self, Fence, Pair};
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::{Building, Writer};

pub(super) struct Builder<'a> {
    map: &'a Vlab,
    finished: Vec<Offset>,
    /// The bucket being filled. It is stored once the offset of the next is known.
    open: Option<(Bucket<'a>, Fence)>,
    pairs: Vec<Pair>,
    count: u64,
    _building: Building,
}

impl<'a> Builder<'a> {
    pub fn new(map: &'a Vlab) -> Self {
        Self {
            map,
            finished: Vec::new(),
            open: None,
            pairs: Vec::new(),
            count: 0,
            _building: map.store.building(),
        }
    }

    fn finish_bucket(&mut self, next: Offset) {
        if let Some((bucket, fence)) = self.open.take() {
            bucket.format(fence, next, self.pairs.drain(..));
            self.finished.push(bucket.at());
        }
    }
}

impl Loader for Builder<'_> {
    fn push(&mut self, previous: &[u8], key: &[u8], value: &[u8]) -> Result<()> {
        let (map, mut writer) = (self.map, self.map.store.writer());
        writer.enter()?;
        if self.open.is_none() {
            self.open = Some((map.allocate_bucket(&mut writer)?, Fence::LOWEST));
        } else if self.pairs.len() == DENSE {
            let fence = if map.layout.is_wide() {
                slot::shortest_fence(previous, key)
            } else {
                key
            };
            let next = map.allocate_fenced_bucket(&mut writer, fence)?;
            self.finish_bucket(next.0.at());
            self.open = Some(next);
        }
        let probe = map.layout.probe(key);
        map.longest_key.note(key.len());
        self.pairs.push(Pair {
            head: probe.head,
            value: map.layout.make_value(&mut writer, &probe, value)?,
        });
        self.count += 1;
        Ok(())
    }

    fn publish(&mut self, writer: &mut Writer) -> Result<()> {
        self.finish_bucket(Offset::NONE);
        self.map.store.memory.fence();
        // Taken first: if the commit fails, the pool may refer to them all the same.
        self.map
            .replace_content(writer, std::mem::take(&mut self.finished), self.count)
    }
}

impl Drop for Builder<'_> {
    fn drop(&mut self) {
        let (map, mut writer) = (self.map, self.map.store.pause_writers());
        self.pairs.iter().for_each(|pair| {
            map.layout
                .free_value(&map.store.memory, &mut writer, pair.value)
        });
        if let Some((bucket, fence)) = self.open {
            map.layout.free_fence(&map.store.memory, &mut writer, fence);
            writer.free(bucket.at(), BUCKET_BYTES);
        }
        map.release(&mut writer, &self.finished);
    }
}

impl Vlab {
    /// Makes `buckets`, which are durable and hold `count` entries, the whole content of the map.
    pub(super) fn replace_content(
        &self,
        writer: &mut Writer,
        buckets: Vec<Offset>,
        count: u64,
    ) -> Result<()> {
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
            self.layout.free_fence(memory, writer, bucket.fence());
            writer.free(bucket.at(), BUCKET_BYTES);
        }
    }
}
