//! Changes to the list of leaves: the first leaf, splits, and the unlinking of empty leaves.

use super::Hybrid;
use super::entries::Entries;
use super::inner::Branch;
use super::leaf::{ENTRIES, Header, Leaf, Lines};
use super::seek::Seek;
use super::shadow::Shadow;
use crate::engine::builder::NodeList;
use crate::engine::slot::{self, Fence, Goal, Pair};
use crate::error::Result;
use crate::medium::{Offset, Ticket};
use crate::pool::Writer;
use crate::sync::Backoff;

/// How many entries stay in a leaf that is filled in key order. The rest of its room lets a few
/// late keys in without a split.
pub(in crate::engine) const DENSE: usize = ENTRIES - 3;

impl Hybrid {
    /// Gives a map without leaves its first, with one entry. `None` if another writer was quicker.
    pub(super) fn plant(&self, writer: &mut Writer, pair: Pair) -> Result<Option<Ticket>> {
        let (store, memory) = (&*self.store, &self.store.memory);
        let planted = self.directory.plant(store, || {
            let lines = Lines::at(memory, self.allocate_node(writer)?)?;
            let header = Header {
                fence: Fence::LOWEST,
                next: Offset::NONE,
            };
            let prints = lines.format(self.layout, header, [pair].into_iter());
            memory.fence();
            memory.commit_sealed(self.root, lines.offset().0)?;
            Ok(Shadow::create(&store.arena, lines.offset(), &prints, memory.ticket()).as_child())
        })?;
        Ok(planted.then(|| memory.ticket()))
    }

    /// Splits a full leaf, whose latch the caller holds, to make room for `key`. If the key belongs
    /// in the new leaf, its `pair` goes in with the others, and the result is true.
    #[inline(never)]
    pub(super) fn split(
        &self,
        writer: &mut Writer,
        leaf: &Leaf,
        key: &[u8],
        pair: Pair,
    ) -> Result<bool> {
        let memory = &self.store.memory;
        memory.prefetch(leaf.lines.offset(), super::leaf::LINES as u64);
        let next = leaf.lines.header()?.next;
        let mut entries = Entries::new(self.layout);
        entries.read(&leaf.lines, leaf.shadow.occupied(), 0..=u64::MAX)?;

        let sorted = entries.slots();
        let ascending = next.is_none() && entries.compare(sorted[DENSE], key).is_lt();
        let (kept, moved) = sorted.split_at(if ascending {
            DENSE
        } else {
            ENTRIES.div_ceil(2)
        });
        let buffers = (&mut [0; 8], &mut [0; 8]);
        let (below, above) = (
            entries.key(kept[kept.len() - 1], buffers.0),
            entries.key(moved[0], buffers.1),
        );
        if below == above {
            return Err(memory.corrupt(leaf.lines.offset(), "a leaf holds a key twice"));
        }
        let fence_key = if self.layout.is_wide() {
            slot::shortest_fence(below, above)
        } else {
            above
        };

        let (at, fence) = self.allocate_fenced(writer, fence_key)?;
        let lines = Lines::at(memory, at)?;
        memory.prefetch(lines.offset(), super::leaf::LINES as u64);
        let newcomer = (key >= fence_key).then_some(pair);
        let pairs = moved.iter().map(|&slot| entries.pair(slot)).chain(newcomer);
        let prints = lines.format(self.layout, Header { fence, next }, pairs);
        memory.fence();
        // The commit point: before it the new leaf is free space, after it the originals are dead.
        leaf.link(lines.offset())?;
        moved
            .iter()
            .for_each(|&slot| leaf.shadow.set_print(slot.into(), 0));

        self.or_poison(|| {
            // Only its record can tell that a wide entry is dead, and that may soon be reused.
            if self.layout.is_wide() && leaf.purge()? {
                memory.fence();
            }
            leaf.shadow.set_ticket(memory.ticket());
            let child = Shadow::create(
                &self.store.arena,
                lines.offset(),
                &prints,
                leaf.shadow.ticket(),
            )
            .as_child();
            self.directory.insert(
                &self.store,
                &Seek::new(fence_key, Goal::At),
                Branch { fence, child },
            )
        })?;
        Ok(newcomer.is_some())
    }

    /// Merges the leaf that owns `key` into the one before it, if it is empty and not the first.
    pub(super) fn unlink_if_empty(&self, writer: &mut Writer, key: &[u8]) -> Result<()> {
        let (memory, mut backoff) = (&self.store.memory, Backoff::default());

        loop {
            let Some((shadow, seen)) = self.locate(&Seek::new(key, Goal::At))? else {
                return Ok(());
            };
            let Some(held) = seen.try_lock() else {
                continue;
            };
            let header = self.leaf(shadow)?.lines.header()?;
            if shadow.occupied() != 0 || header.fence == Fence::LOWEST {
                return Ok(());
            }
            let fence_key = self.layout.read_fence(memory, header.fence)?;
            let before = self
                .directory
                .try_locate(&self.store, &Seek::new(&fence_key, Goal::Before))?;
            let Some((before, _before_held)) =
                before.and_then(|(before, seen)| Some((before, seen.try_lock()?)))
            else {
                drop(held);
                backoff.pause();
                continue;
            };
            let before = self.leaf(before)?;
            // Its dead entries would come back to life in the wider range.
            if before.purge()? {
                memory.fence();
            }
            // The commit point: after it the empty leaf is free space.
            before.link(header.next)?;
            before.shadow.set_ticket(memory.ticket());
            self.or_poison(|| {
                self.directory
                    .remove(&self.store, &Seek::new(&fence_key, Goal::At))
            })?;
            drop(held);
            self.free_node(writer, shadow.at(), header.fence);
            shadow.free(&self.store.arena);
            return Ok(());
        }
    }

    /// Finishes the split or the unlinking that a crash interrupted at the leaf with this fence.
    pub(super) fn tidy_leaf(&self, fence_key: &[u8]) -> Result<()> {
        let mut writer = self.store.writer();
        writer.enter()?;
        if let Some((shadow, _)) = self.locate(&Seek::new(fence_key, Goal::At))?
            && self.leaf(shadow)?.purge()?
        {
            self.store.memory.fence();
        }
        self.unlink_if_empty(&mut writer, fence_key)
    }

    /// Runs the DRAM half of a committed change. That fails only if the pool is damaged while it is
    /// open, and then DRAM no longer describes it.
    pub(super) fn or_poison<T>(&self, finish: impl FnOnce() -> Result<T>) -> Result<T> {
        finish().inspect_err(|error| {
            self.directory.abandon();
            self.store
                .poison(format!("it was damaged while open ({error})"))
        })
    }
}
