//! The walk along the buckets that both recovery and the deep check make.

use std::sync::atomic::Ordering::Relaxed;

use super::Vlab;
use super::bitmap::Bitmap;
use super::bucket::{BUCKET_BYTES, Bucket, Link};
use super::list::{List, Summed};
use super::sums::Sums;
use super::vacant::Vacant;
use crate::engine::KeyBuf;
use crate::engine::slot::{self, Fence, Pair, Reference};
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::Census;

/// A bucket whose header and fence have been verified.
struct Fenced<'a> {
    bucket: Bucket<'a>,
    link: Link,
    live: Bitmap,
    fence_key: KeyBuf,
}

/// What the pool says of the whole map.
#[derive(Default)]
struct Survey {
    buckets: Vec<Summed>,
    entries: u64,
    empty_buckets: u64,
    unfinished: Vec<(usize, Bitmap)>,
    vacant: Vacant,
}

impl Vlab {
    /// Builds the list, and returns the number of entries.
    pub(super) fn recover(&self, census: &mut Census) -> Result<u64> {
        let survey = self.survey(census)?;
        let list = List::new(self, survey.buckets, Ticket::SETTLED)?;
        *list.vacant.lock() = survey.vacant;
        self.install(list);
        self.empty_buckets.store(survey.empty_buckets, Relaxed);
        *self.unfinished.lock() = survey.unfinished;
        Ok(survey.entries)
    }

    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, census: &mut Census) -> Result<()> {
        let (memory, survey) = (&self.store.memory, self.survey(census)?);
        let listed = self.existing(&self.list.read())?.all_buckets();
        for &(at, ref sums) in &listed {
            let mut entries = self.bucket(at)?.entries(sums, 0..=u64::MAX)?;
            if self.layout.inline_width.is_none() {
                entries
                    .iter()
                    .try_for_each(|entry| Reference(entry.pair.value).open(memory)?.verify())?;
            }
            entries.sort_unstable_by(|a, b| {
                a.pair
                    .head
                    .cmp(&b.pair.head)
                    .then_with(|| a.key.cmp(&b.key))
            });
            if entries.windows(2).any(|pair| pair[0].key == pair[1].key) {
                return Err(memory.corrupt(at, "a bucket holds a key twice"));
            }
        }
        let counts = (self.entries.get(), self.empty_buckets.load(Relaxed));
        let offset = |&(at, _): &Summed| at;
        if (survey.entries, survey.empty_buckets) != counts
            || !survey
                .buckets
                .iter()
                .map(offset)
                .eq(listed.iter().map(offset))
        {
            return Err(memory.corrupt(self.root, "a map has lost or gained entries"));
        }
        Ok(())
    }

    fn survey(&self, census: &mut Census) -> Result<Survey> {
        let (memory, mut survey) = (&self.store.memory, Survey::default());
        let mut current = self.read_fenced(Offset(memory.load_sealed(self.root)?), census)?;
        if let Some(first) = &current
            && first.bucket.fence()? != Fence::LOWEST
        {
            return Err(memory.corrupt(self.root, "the first bucket has a fence"));
        }
        while let Some(this) = current {
            current = self.read_fenced(this.link.next, census)?;
            let end = current.as_ref().map(|next| &next.fence_key[..]);
            if end.is_some_and(|end| *end <= *this.fence_key) {
                return Err(memory.corrupt(this.link.next, "the buckets are out of order"));
            }
            let (at, copies) = (this.bucket.at(), self.survey_slots(&this, end, census)?);
            let live = this.live.count() - copies.count();
            survey.entries += live as u64;
            if live == 0 && !survey.buckets.is_empty() {
                survey.empty_buckets += 1;
                let range = (this.fence_key, end.map(KeyBuf::from_slice));
                survey.vacant.add(range, Ticket::SETTLED);
            }
            if copies.count() != 0 {
                survey.unfinished.push((survey.buckets.len(), copies));
            }
            let mut sums = Sums::default();
            this.live
                .slots()
                .for_each(|slot| sums.toggle(slot, this.bucket.pair(slot)));
            survey.buckets.push((at, sums));
        }
        Ok(survey)
    }

    fn read_fenced(&self, at: Offset, census: &mut Census) -> Result<Option<Fenced<'_>>> {
        let memory = &self.store.memory;
        if at.is_none() {
            return Ok(None);
        }
        if !at.0.is_multiple_of(BUCKET_BYTES) {
            return Err(memory.corrupt(at, "a bucket is misaligned"));
        }
        census.claim(memory, at, BUCKET_BYTES)?;
        let bucket = self.bucket(at)?;
        let link = bucket.link()?;
        Ok(Some(Fenced {
            bucket,
            link,
            live: bucket.bitmap()?,
            fence_key: self
                .layout
                .claim_fence(memory, census, at, bucket.fence()?)?,
        }))
    }

    /// Claims the live slots' records, and returns the slots that an unfinished split has copied.
    fn survey_slots(
        &self,
        this: &Fenced,
        end: Option<&[u8]>,
        census: &mut Census,
    ) -> Result<Bitmap> {
        let (memory, bucket, mut copies) = (&self.store.memory, this.bucket, Bitmap::default());
        let is_below = |pair: Pair, fence: &[u8], head: u64| -> Result<bool> {
            if pair.head != head || !self.layout.is_wide() {
                return Ok(pair.head < head);
            }
            Ok(Reference(pair.value)
                .open(memory)?
                .compare_key(fence)
                .is_lt())
        };
        let (start_head, end_head) = (slot::head(&this.fence_key), end.map_or(0, slot::head));
        let unused_bits = self.layout.unused_head_bits();
        bucket.span.touch();
        for slot in this.live.slots() {
            let pair = bucket.pair(slot);
            let inside = end.map_or(Ok(true), |end| is_below(pair, end, end_head))?;
            if is_below(pair, &this.fence_key, start_head)?
                || pair.head & unused_bits != 0
                || !inside && !this.link.splitting
            {
                return Err(memory.corrupt(bucket.at(), "a bucket holds a key that is not its own"));
            }
            if !inside {
                copies.add(slot);
            } else if self.layout.inline_width.is_none() {
                self.longest_key.note(self.layout.claim_value(
                    memory,
                    census,
                    bucket.at(),
                    pair.value,
                )?);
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
