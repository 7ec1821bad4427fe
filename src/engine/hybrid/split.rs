//! New leaves: the first, and those of splits.

use super::Hybrid;
use super::entries::SortedEntries;
use super::geometry::{DENSE, ENTRIES};
use super::inner::Branch;
use super::leaf::{Header, Leaf, LeafLines};
use super::meta::LeafMeta;
use super::seek::Seek;
use crate::engine::node_list::NodeList;
use crate::engine::slot::{self, Goal, LowKey, Pair};
use crate::error::Result;
use crate::heap::Writer;
use crate::memory::Lsn;
use crate::offset::Offset;

/// What is left to do for the entry that made a leaf split.
#[derive(PartialEq, Eq)]
pub(super) enum AfterSplit {
    Inserted,
    /// It belongs in the old leaf, which now has room.
    Retry,
}

impl Hybrid {
    /// Gives a map without leaves its first, with one entry. `None` if another writer was quicker.
    pub(super) fn create_first_leaf(&self, writer: &mut Writer, pair: Pair) -> Result<Option<Lsn>> {
        let (heap, memory) = (&*self.heap, &self.heap.memory);
        let created = self.directory.create_first_leaf(heap, || {
            let lines = LeafLines::at(memory, self.allocate_node(writer)?)?;
            let header = Header {
                low_key: LowKey::LOWEST,
                next: Offset::NONE,
            };
            let fingerprints = lines.format(self.layout, header, [pair].into_iter());
            memory.fence();
            self.heap.commit_root(self.root, lines.offset().0)?;
            Ok(LeafMeta::create(
                &heap.arena,
                self.layout,
                lines.offset(),
                &fingerprints,
                memory.lsn(),
            )
            .as_child())
        })?;
        Ok(created.then(|| memory.lsn()))
    }

    /// Splits a full leaf, whose latch the caller holds, to make room for `key`. If the key belongs
    /// in the new leaf, its `pair` goes in with the others.
    #[inline(never)]
    pub(super) fn split(
        &self,
        writer: &mut Writer,
        leaf: &Leaf,
        key: &[u8],
        pair: Pair,
    ) -> Result<AfterSplit> {
        let memory = &self.heap.memory;
        memory.prefetch(leaf.lines.offset(), super::geometry::LINES as u64);
        let next = leaf.lines.header()?.next;
        let mut entries = SortedEntries::new(self.layout);
        entries.read_heads(&leaf.lines, leaf.meta.occupied())?;
        let cut = choose_cut(&mut entries, leaf, next.is_none().then_some(key))?;
        let (kept, moved) = entries.slots().split_at(cut);
        let buffers = (&mut [0; 8], &mut [0; 8]);
        let (below, above) = (
            entries.key(kept[kept.len() - 1], buffers.0),
            entries.key(moved[0], buffers.1),
        );
        if below == above {
            return Err(memory.corrupt(leaf.lines.offset(), "a leaf holds a key twice"));
        }
        let separator = if self.layout.is_wide() {
            slot::shortest_separator(below, above)
        } else {
            above
        };

        let (at, low_key) = self.allocate_with_low_key(writer, separator)?;
        let lines = LeafLines::at(memory, at)?;
        memory.prefetch(lines.offset(), super::geometry::LINES as u64);
        let newcomer = (key >= separator).then_some(pair);
        let pairs = moved.iter().map(|&slot| entries.pair(slot)).chain(newcomer);
        let fingerprints = lines.format(self.layout, Header { low_key, next }, pairs);
        // This is for the new leaf, and for the record of its low key.
        memory.fence();
        // The commit point: before it the new leaf is free space, after it the originals are dead.
        leaf.link(lines.offset())?;
        moved
            .iter()
            .for_each(|&slot| leaf.meta.set_fingerprint(slot.into(), 0));
        leaf.meta
            .trim_order_cache(&self.heap.arena, self.layout, leaf.meta.occupied());

        self.or_poison(|| {
            // Recovery reads a wide entry's record to see that it has moved. A write to the new leaf
            // may free that record, so the originals are cleared now.
            if self.layout.is_wide() && leaf.purge()? {
                memory.fence();
            }
            leaf.meta.set_lsn(memory.lsn());
            let child = LeafMeta::create(
                &self.heap.arena,
                self.layout,
                lines.offset(),
                &fingerprints,
                leaf.meta.lsn(),
            )
            .as_child();
            self.directory.insert(
                &self.heap,
                &Seek::new(separator, Goal::At),
                Branch { low_key, child },
            )
        })?;
        Ok(newcomer.map_or(AfterSplit::Retry, |_| AfterSplit::Inserted))
    }

    /// Clears the dead entries that a crash left in the leaf with this low key.
    pub(super) fn purge_leaf(&self, separator: &[u8]) -> Result<()> {
        let mut writer = self.heap.writer();
        writer.enter()?;
        if let Some((meta, _)) = self.locate(&Seek::new(separator, Goal::At))?
            && self.leaf(meta)?.purge()?
        {
            self.heap.memory.fence();
        }
        Ok(())
    }

    /// Runs the DRAM half of a committed change. That fails only if the pool is damaged while it is
    /// open, and then DRAM no longer describes it.
    pub(super) fn or_poison<T>(&self, finish: impl FnOnce() -> Result<T>) -> Result<T> {
        finish().inspect_err(|error| {
            self.directory.abandon(&self.heap);
            self.heap
                .poison(format!("it was damaged while open ({error})"))
        })
    }
}

/// How many entries of a full leaf stay. `last` is the new key, if the leaf is the last of the map.
fn choose_cut(entries: &mut SortedEntries, leaf: &Leaf, last: Option<&[u8]>) -> Result<usize> {
    const MIDDLE: usize = ENTRIES.div_ceil(2);
    const LEEWAY: usize = 3;
    if let Some(key) = last {
        entries.break_ties(leaf.lines.memory, 0..ENTRIES)?;
        let is_ascending = entries.compare(entries.slots()[DENSE], key).is_lt();
        return Ok(if is_ascending { DENSE } else { MIDDLE });
    }
    // A cut between two heads needs no record.
    let tie = entries.tie_around(MIDDLE);
    match [tie.start, tie.end]
        .into_iter()
        .find(|cut| cut.abs_diff(MIDDLE) <= LEEWAY)
    {
        Some(cut) => Ok(cut),
        None => entries.break_ties(leaf.lines.memory, tie).map(|()| MIDDLE),
    }
}
