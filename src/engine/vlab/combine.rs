//! Combining: a new list that takes in the braids, and leaves out the empty buckets.
//!
//! The persistent list already has every bucket in order, so taking in the braids writes nothing.
//! A combine is due after a number of changes in proportion to the list, which keeps the total cost
//! of combining linear.

use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::view::Refusal;

use super::Vlab;
use super::list::{BucketList, Summed};
use crate::error::Result;
use crate::heap::Writer;
use crate::offset::Offset;

impl Vlab {
    #[inline]
    pub(super) fn is_combine_due(&self, list: &BucketList) -> bool {
        let (listed, buckets) = (list.offsets.len() as u64, self.buckets.load(Relaxed));
        buckets > listed + listed / 4 + 2 || self.empty_buckets.load(Relaxed) > buckets / 8
    }

    /// Combines if that is still due, or `regardless`.
    #[inline(never)]
    pub(super) fn combine(&self, writer: &mut Writer, regardless: bool) -> Result<()> {
        let (memory, _alone) = (&self.heap.memory, self.changing.write());
        let all = match self.existing(&self.list.read())? {
            list if regardless || self.is_combine_due(list) => list.all_buckets(),
            _ => return Ok(()),
        };
        let (mut kept, mut empty) = (Vec::with_capacity(all.len()), Vec::new());
        // The positions in `kept` of the buckets that an empty one follows.
        let mut relinked = Vec::new();
        for (at, sums) in all {
            if kept.is_empty() || self.bucket(at)?.bitmap()?.count() != 0 {
                kept.push((at, sums));
            } else {
                empty.push((at, sums));
                relinked.push(kept.len() - 1);
            }
        }
        relinked.dedup();
        let list = BucketList::new(self, kept, memory.lsn())?;
        for position in relinked {
            let next = list
                .offsets
                .get(position + 1)
                .copied()
                .unwrap_or(Offset::NONE);
            // The commit point for one run of empty buckets: after it they are free space.
            memory.commit_sealed(self.bucket(list.offsets[position])?.link_at(), next.0)?;
        }
        self.install(list);
        self.release(writer, &empty);
        Ok(())
    }

    /// Swaps in a list without empty buckets, once the old one's readers have left, and returns the
    /// old one's buckets. No other writer may be at work.
    pub(super) fn install(&self, list: BucketList) -> Vec<Summed> {
        self.buckets.store(list.offsets.len() as u64, Relaxed);
        self.empty_buckets.store(0, Relaxed);
        let short_of_mappings = matches!(list.view, Err(Refusal::Budget { .. }));
        let Some(old) = self.list.write().replace(list) else {
            return Vec::new();
        };
        let (buckets, had_view) = (old.all_buckets(), old.view.is_ok());
        drop(old);
        // The budget may have room for the new view now that the old one is gone.
        if short_of_mappings && had_view {
            let view = self
                .list
                .read()
                .as_ref()
                .map(|list| self.heap.memory.view(&list.offsets));
            if let Some((list, view)) = self.list.write().as_mut().zip(view) {
                list.view = view;
            }
        }
        buckets
    }
}
