//! The walk along the buckets that both recovery and the deep check make.

use std::sync::atomic::Ordering::Relaxed;

use super::Vlab;
use super::bitmap::Bitmap;
use super::bucket::{Bucket, BucketLink};
use super::geometry::BUCKET_BYTES;
use super::list::BucketList;
use super::table::Table;
use super::vacant::Vacant;
use crate::engine::KeyBuf;
use crate::engine::recovery_scan::{LinkedNode, RecordClaims, scan_nodes};
use crate::engine::slot::{LowKey, Pair};
use crate::engine::slot_words::SlotWords;
use crate::engine::stored_nodes::{Beyond, KnownNode, StoredNodes};
use crate::error::Result;
use crate::heap::{MarkBitmap, ShardedCounter};
use crate::memory::Lsn;
use crate::offset::Offset;

struct LinkedBucket<'a> {
    bucket: Bucket<'a>,
    link: BucketLink,
    live: Bitmap,
    separator: KeyBuf,
}

impl LinkedNode for LinkedBucket<'_> {
    fn next(&self) -> Option<Offset> {
        Some(self.link.next).filter(|next| !next.is_none())
    }

    fn separator(&self) -> &[u8] {
        &self.separator
    }
}

/// What the pool says of the whole map.
#[derive(Default)]
struct RecoveredBuckets {
    buckets: Table,
    entries: u64,
    empty_buckets: u64,
    unfinished: Vec<(usize, Bitmap)>,
    vacant: Vacant,
}

impl StoredNodes for Vlab {
    const DISORDER: &str = "the buckets are out of order";

    fn recover(&mut self, reached: &mut MarkBitmap) -> Result<()> {
        let recovered = self.recovery_scan(reached)?;
        let list = BucketList::new(self, recovered.buckets, Lsn::DURABLE)?;
        *list.vacant.lock() = recovered.vacant;
        self.install(list);
        self.empty_buckets.store(recovered.empty_buckets, Relaxed);
        *self.unfinished.lock() = recovered.unfinished;
        self.entries = ShardedCounter::new(recovered.entries);
        Ok(())
    }

    fn known_nodes(&self) -> Result<Vec<KnownNode>> {
        Ok(KnownNode::first(Offset(
            self.heap.memory.load_sealed(self.root)?,
        )))
    }

    fn read_link(&self, at: Offset) -> Result<(LowKey, Offset)> {
        let bucket = self.bucket(at)?;
        Ok((bucket.low_key()?, bucket.link()?.next))
    }

    fn read_slots(&self, at: Offset, slots: &mut Vec<SlotWords>) -> Result<Beyond> {
        let bucket = self.bucket(at)?;
        // That shows it to be a bucket.
        bucket.low_key()?;
        slots.extend(bucket.bitmap()?.slots().map(|slot| bucket.words(slot)));
        Ok(if bucket.link()?.splitting {
            Beyond::Dead
        } else {
            Beyond::Damaged
        })
    }
}

impl Vlab {
    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, reached: &mut MarkBitmap) -> Result<()> {
        let (memory, recovered) = (&self.heap.memory, self.recovery_scan(reached)?);
        let guard = self.list.read();
        let list = self.existing(&guard)?;
        for (at, sums) in list.all_buckets() {
            let entries = self.bucket(at)?.entries(&sums, 0..=u64::MAX)?;
            if !self.layout.are_distinct(memory, entries)? {
                return Err(memory.corrupt(at, "a bucket holds a key twice"));
            }
        }
        let counts = (self.entries.get(), self.empty_buckets.load(Relaxed));
        let listed = list.all_buckets().map(|(at, _)| at);
        if (recovered.entries, recovered.empty_buckets) != counts
            || !recovered.buckets.offsets().eq(listed)
        {
            return Err(memory.corrupt(self.root, "a map has lost or gained entries"));
        }
        Ok(())
    }

    fn recovery_scan(&self, reached: &mut MarkBitmap) -> Result<RecoveredBuckets> {
        let (memory, mut recovered) = (&self.heap.memory, RecoveredBuckets::default());
        let first = Offset(memory.load_sealed(self.root)?);
        if first.is_none() {
            return Ok(recovered);
        }
        if self.bucket(first)?.low_key()? != LowKey::LOWEST {
            return Err(memory.corrupt(self.root, "the first bucket has a low key"));
        }
        scan_nodes(
            self,
            first,
            reached,
            |at, reached| self.read_linked(at, reached),
            |this, next, records| {
                let copies = self.recover_slots(this, next.map(LinkedNode::separator), records)?;
                Ok((copies, this.bucket.take_sums(&this.live)))
            },
            |this, next, (copies, sums)| {
                let live = this.live.count() - copies.count();
                recovered.entries += live as u64;
                if live == 0 && !recovered.buckets.is_empty() {
                    recovered.empty_buckets += 1;
                    let end = next.map(|next| next.separator.clone());
                    (recovered.vacant).add((this.separator.clone(), end), Lsn::DURABLE);
                }
                if copies.count() != 0 {
                    recovered.unfinished.push((recovered.buckets.len(), copies));
                }
                recovered.buckets.push((this.bucket.at(), sums));
                Ok(())
            },
        )?;
        Ok(recovered)
    }

    fn read_linked(&self, at: Offset, reached: &mut MarkBitmap) -> Result<LinkedBucket<'_>> {
        let memory = &self.heap.memory;
        if !at.0.is_multiple_of(BUCKET_BYTES) {
            return Err(memory.corrupt(at, "a bucket is misaligned"));
        }
        reached.claim(memory, at, BUCKET_BYTES)?;
        let bucket = self.bucket(at)?;
        let link = bucket.link()?;
        Ok(LinkedBucket {
            bucket,
            link,
            live: bucket.bitmap()?,
            separator: self
                .layout
                .claim_low_key(memory, reached, at, bucket.low_key()?)?,
        })
    }

    /// Claims the live slots' records, and returns the slots that an unfinished split has copied.
    fn recover_slots(
        &self,
        this: &LinkedBucket,
        end: Option<&[u8]>,
        records: &mut RecordClaims,
    ) -> Result<Bitmap> {
        let (memory, bucket, mut copies) = (&self.heap.memory, this.bucket, Bitmap::default());
        let end_of_copies = end.filter(|_| this.link.splitting);
        bucket.span.touch();
        for slot in this.live.slots() {
            let words = bucket.words(slot);
            if let Some(end) = end_of_copies
                && !self.layout.is_below(memory, &words, end)?
            {
                copies.add(slot);
            } else if records.may_be_within(&words, &this.separator, end)? {
                records.add(bucket.at(), words.pair.value)?;
            } else {
                return Err(memory.corrupt(bucket.at(), "a bucket holds a key that is not its own"));
            }
        }
        // A split leaves its copies in the next bucket, which nothing changes before it is
        // finished. So an entry that is not there is a damaged key, and must not be dropped as a
        // copy.
        if copies.count() != 0 {
            let next = self.bucket(this.link.next)?;
            let live = next.bitmap()?;
            let is_copied = |pair: Pair| live.slots().any(|slot| next.pair(slot) == pair);
            if !copies.slots().all(|slot| is_copied(bucket.pair(slot))) {
                return Err(memory.corrupt(bucket.at(), "a bucket holds a key that is not its own"));
            }
        }
        Ok(copies)
    }
}
