//! Combining: a new list that takes in the braids, leaves out the empty buckets and merges sparse ones.
//!
//! The persistent list already has every bucket in order, so taking in the braids writes nothing.
//! A combine is due after a number of changes in proportion to the list, which keeps the total cost
//! of combining linear.

use std::sync::atomic::Ordering::Relaxed;

use remanent_sys::view::Refusal;

use super::Vlab;

use super::list::BucketList;
use super::table::Table;
use crate::engine::node_list::NodeList;
use crate::engine::slot::LowKey;
use crate::error::{Error, Result};
use crate::heap::Writer;
use crate::offset::Offset;
use crate::sync::RwLockWriteGuard;

/// A bucket that a combine takes out.
struct Leaving {
    /// The position in the new list of the bucket that takes its keys.
    before: usize,
    at: Offset,
    low_key: LowKey,
    next: Offset,
    is_empty: bool,
}

impl Vlab {
    #[inline]
    pub(super) fn is_combine_due(&self, list: &BucketList) -> bool {
        let (listed, buckets) = (list.table.len() as u64, self.buckets.load(Relaxed));
        buckets > listed + listed / 4 + 2 || self.empty_buckets.load(Relaxed) > buckets / 8
    }

    /// Whether the buckets are little more than half full, and have lost entries since the last merge.
    pub(super) fn is_merge_due(&self, writer: &Writer) -> bool {
        let (buckets, entries) = (self.buckets.load(Relaxed), self.entries.get());
        let sparse_below = buckets.saturating_sub(1) * self.shape.capacity as u64 * 55 / 100;
        entries < sparse_below.min(self.merge_below.load(Relaxed)) && !writer.has_reserve()
    }

    /// Runs a write, and once more if it finds the pool full while empty buckets wait for a combine.
    pub(super) fn freeing_empty_buckets<T>(
        &self,
        writer: &mut Writer,
        write: impl Fn(&mut Writer) -> Result<T>,
    ) -> Result<T> {
        match write(writer) {
            Err(Error::Full { .. }) if self.empty_buckets.load(Relaxed) != 0 => {
                self.combine(writer, true)?;
                write(writer)
            }
            outcome => outcome,
        }
    }

    /// Combines if that is still due, or `regardless`.
    #[inline(never)]
    pub(super) fn combine(&self, writer: &mut Writer, regardless: bool) -> Result<()> {
        let (memory, _alone) = (&self.heap.memory, self.changing.write());
        let merges = self.is_merge_due(writer);
        let guard = self.list.read();
        let old = self.existing(&guard)?;
        if !(regardless || merges || self.is_combine_due(old)) {
            return Ok(());
        }
        let entries = self.entries.get();
        self.merge_below.store(
            if merges {
                entries - entries / 16
            } else {
                u64::MAX
            },
            Relaxed,
        );
        let (kept, leaving) = self.choose_buckets(old, merges)?;
        drop(guard);
        let list = BucketList::new(self, kept, memory.lsn())?;

        // The old list would mislead readers once a bucket has taken over another's entries.
        let mut current = self.list.write();
        let unlinked = leaving
            .chunk_by(|a, b| a.before == b.before)
            .try_for_each(|group| self.unlink(&list, group));
        if let Err(error) = &unlinked {
            self.heap
                .poison(format!("it was damaged while open ({error})"));
            *current = None;
        }
        unlinked?;
        self.install_in(current, list);
        for bucket in leaving {
            self.free_node(writer, bucket.at, bucket.low_key);
        }
        Ok(())
    }

    /// The buckets that stay, and those that the one before them takes in.
    fn choose_buckets(&self, old: &BucketList, merges: bool) -> Result<(Table, Vec<Leaving>)> {
        let mut kept = Table::with_capacity(self.buckets.load(Relaxed) as usize);
        let (mut leaving, mut entries) = (Vec::new(), 0);
        for (at, sums) in old.all_buckets() {
            let bucket = self.bucket(at)?;
            let live = bucket.bitmap()?;
            // Damage stays where it is, and keeps being noticed.
            let fits = || {
                merges
                    && entries + live.count() <= self.shape.merged()
                    && bucket.verify_slots(&sums, &live).is_ok()
            };
            if kept.is_empty() || live.count() != 0 && !fits() {
                kept.push((at, sums));
                entries = 0;
            } else {
                leaving.push(Leaving {
                    before: kept.len() - 1,
                    at,
                    low_key: bucket.low_key()?,
                    next: bucket.link()?.next,
                    is_empty: live.count() == 0,
                });
            }
            entries += live.count();
        }
        Ok((kept, leaving))
    }

    /// Takes buckets that follow one another out of the persistent list.
    fn unlink(&self, list: &BucketList, group: &[Leaving]) -> Result<()> {
        let (memory, position) = (&self.heap.memory, group[0].before);
        let (before, mut stripe) = (
            self.bucket(list.table.at(position))?,
            list.stripe(position).write(),
        );
        for run in group.chunk_by(|a, b| a.is_empty && b.is_empty) {
            let last = &run[run.len() - 1];
            match last.is_empty {
                // The commit point for a run of empty buckets: after it they are free space.
                true => memory.commit_sealed(before.link_at(), last.next.0)?,
                false => {
                    before.absorb(list.table.sums(position), self.bucket(last.at)?, last.next)?
                }
            }
        }
        stripe.lsn = memory.lsn();
        Ok(())
    }

    /// Swaps in a list without empty buckets, once the old one's readers have left, and returns the
    /// old one. No other writer may be at work.
    pub(super) fn install(&self, list: BucketList) -> Option<BucketList> {
        self.install_in(self.list.write(), list)
    }

    fn install_in(
        &self,
        mut current: RwLockWriteGuard<Option<BucketList>>,
        list: BucketList,
    ) -> Option<BucketList> {
        self.buckets.store(list.table.len() as u64, Relaxed);
        self.empty_buckets.store(0, Relaxed);
        let short_of_mappings = matches!(list.view, Err(Refusal::Budget { .. }));
        let old = current.replace(list);
        drop(current);
        let mut old = old?;
        let unmapped = Err(Refusal::Unsupported("the list has been replaced"));
        let had_view = std::mem::replace(&mut old.view, unmapped).is_ok();
        // The budget may have room for the new view now that the old one is gone.
        if short_of_mappings && had_view {
            let view = self
                .list
                .read()
                .as_ref()
                .map(|list| self.view_of(&list.table));
            if let Some((list, view)) = self.list.write().as_mut().zip(view) {
                list.view = view;
            }
        }
        Some(old)
    }
}
