//! The sorted writes of a batch: how many leaves they can take, and appending whole leaves of them.
//!
//! A long run of inserts above all that a leaf holds is not written slot by slot. It is packed into
//! new leaves, which one store links in. Nobody else writes the map meanwhile.

use smallvec::smallvec;

use super::Hybrid;
use super::child::Child;
use super::entries::SortedEntries;
use super::geometry::{DENSE, ENTRIES, LEAF_BYTES};
use super::inner::Branch;
use super::leaf::{self, Leaf};
use super::meta::LeafMeta;
use super::read::GROUP;
use super::seek::Seek;
use crate::engine::node_list::NodeList;
use crate::engine::slot::{self, Goal, LowKey, Pair};
use crate::engine::{KeyBuf, SlotWrite, one_by_one};
use crate::error::Result;
use crate::heap::{NODE_ALIGN, Need, Needs, NodeId, Writer};
use crate::offset::Offset;

/// The shortest run that is appended.
const RUN: usize = ENTRIES + 1;
/// Ascending inserts go on for at least this long after a split.
const BETWEEN_SPLITS: usize = 19;

/// Once a leaf has had to come from the disk, those of so many writes are asked for at once.
const READ_AHEAD: usize = 1024;

/// The first writes of some, as far as they go to one leaf.
struct Group<'a, 'w> {
    leaf: Option<Leaf<'a>>,
    singles: &'w [SlotWrite<'w>],
    /// Empty, or inserts above all the other keys of the leaf.
    run: &'w [SlotWrite<'w>],
}

impl Hybrid {
    pub(super) fn new_leaves(&self, count: u64) -> Needs {
        smallvec![
            Need::new(count, LEAF_BYTES, NODE_ALIGN),
            self.longest_key.low_keys(self.layout, count),
        ]
    }

    pub(super) fn count_new_leaves(&self, mut writes: &[SlotWrite]) -> Result<u64> {
        let mut leaves = 0;
        while !writes.is_empty() {
            // One that is some way ahead starts to load its leaf's line.
            (writes.get(8))
                .map(|later| self.leaf_id(later))
                .transpose()?;
            let Group { leaf, singles, run } = self.first_group(writes)?;
            let mut entries = leaf.map_or(0, |leaf| leaf.meta.occupied().count_ones() as usize);
            let inserts = singles.iter().filter(|write| write.word.is_some());
            let may_split = leaf.is_none() || entries + inserts.clone().count() > ENTRIES;
            for write in inserts.filter(|_| may_split) {
                let hit = leaf
                    .map(|leaf| leaf.find(&self.layout.probe(write.key)))
                    .transpose()?;
                entries += usize::from(hit.flatten().is_none());
            }
            leaves += usize::from(leaf.is_none() && entries != 0);
            if entries > ENTRIES {
                leaves += (entries - ENTRIES).div_ceil(BETWEEN_SPLITS) + 1;
            }
            if !run.is_empty() {
                // The run may be noticed only after its first entries have gone in one by one.
                leaves += run.len().div_ceil(DENSE) + RUN.div_ceil(BETWEEN_SPLITS) + 3;
            }
            writes = &writes[singles.len() + run.len()..];
        }
        Ok(leaves as u64)
    }

    pub(super) fn apply_sorted(&self, writer: &mut Writer, mut writes: &[SlotWrite]) -> Result<()> {
        // The leaves of all but the last `unread` writes have been asked for.
        let (mut disk, mut unread) = (self.heap.memory.watch_disk(writes.len()), writes.len());
        while !writes.is_empty() {
            if disk.has_waited() && writes.len() <= unread {
                let ahead = &writes[..writes.len().min(READ_AHEAD)];
                self.start_reading_leaves(ahead);
                unread = writes.len() - ahead.len();
            }
            // Two searches tell whether a run can begin here.
            let (singles, run) = match writes.get(RUN - 1) {
                Some(last) if self.leaf_id(&writes[0])? == self.leaf_id(last)? => self
                    .first_group(writes)
                    .map(|group| (group.singles, group.run))?,
                _ => (&writes[..writes.len().min(RUN)], &[][..]),
            };
            for group in singles.chunks(GROUP) {
                group.iter().for_each(|write| self.prefetch_place(write));
                one_by_one(self, writer, group)?;
            }
            if !run.is_empty() {
                self.append(writer, run)?;
            }
            writes = &writes[singles.len() + run.len()..];
        }
        Ok(())
    }

    /// Has the disk read them side by side.
    fn start_reading_leaves(&self, writes: &[SlotWrite]) {
        let leaf_of = |write: &SlotWrite| {
            let child = self.leaf_child(&Seek::new(write.key, Goal::At));
            child.ok()??.leaf_at()
        };
        let mut leaves = Vec::from_iter(writes.iter().filter_map(leaf_of));
        leaves.dedup();
        leaves
            .iter()
            .for_each(|&at| self.heap.memory.start_reading(at));
    }

    /// Starts to load the lines that a write will want, so that the misses of a group overlap.
    fn prefetch_place(&self, write: &SlotWrite) {
        let probe = self.layout.probe(write.key);
        // The write itself will meet any damage.
        let child = self.leaf_child(&probe.seek()).ok().flatten();
        if let Some(at) = child.and_then(Child::leaf_at) {
            leaf::prefetch_home(&self.heap.memory, at, probe.hash);
        }
    }

    /// Which leaf a write goes to. No latch is looked at, so the leaf's own line is not waited for.
    fn leaf_id(&self, write: &SlotWrite) -> Result<Option<NodeId>> {
        Ok((self.leaf_child(&Seek::new(write.key, Goal::At))?).map(Child::id))
    }

    fn leaf_child(&self, seek: &Seek) -> Result<Option<Child>> {
        let mut descent = self.directory.start();
        while let Some(above) = descent.filter(|descent| descent.child.leaf_at().is_none()) {
            descent = self.directory.step(&self.heap, above, seek)?;
        }
        Ok(descent.map(|descent| descent.child))
    }

    fn first_group<'w>(&self, writes: &'w [SlotWrite<'w>]) -> Result<Group<'_, 'w>> {
        let found = self.locate(&Seek::new(writes[0].key, Goal::At))?;
        let leaf = found.map(|(meta, _)| self.leaf(meta)).transpose()?;
        let id = found.map(|(meta, _)| meta.id);
        let is_inside = |write: &SlotWrite| self.leaf_id(write).is_ok_and(|other| other == id);
        // Most groups are short, and a few have millions.
        let reach = (0..usize::BITS)
            .map(|power| 1 << power)
            .find(|&reach| !writes.get(reach).is_some_and(is_inside));
        let reach = reach.unwrap_or(usize::MAX);
        let (inside, unknown) = writes[..reach.min(writes.len())].split_at(reach / 2 + 1);
        let group = &writes[..inside.len() + unknown.partition_point(is_inside)];
        let mut start = group.len();
        if group.len() >= RUN {
            // Without a leaf, the first insert makes one.
            let first_insert = || {
                group
                    .iter()
                    .find(|write| write.word.is_some())
                    .map(|write| write.key.into())
            };
            let highest = leaf
                .map(|leaf| self.highest_key(&leaf))
                .transpose()?
                .or_else(first_insert);
            let above = &group[group.partition_point(|write| {
                highest
                    .as_ref()
                    .is_none_or(|highest| *write.key <= **highest)
            })..];
            let inserts = above
                .iter()
                .rev()
                .take_while(|write| write.word.is_some())
                .count();
            start -= if inserts >= RUN { inserts } else { 0 };
        }
        let (singles, run) = group.split_at(start);
        Ok(Group { leaf, singles, run })
    }

    /// A leaf's highest key, or its low key if it has no entries.
    fn highest_key(&self, leaf: &Leaf) -> Result<KeyBuf> {
        let mut entries = SortedEntries::new(self.layout);
        entries.read(&leaf.lines, leaf.meta.occupied(), 0..=u64::MAX)?;
        match entries.slots().last() {
            Some(&slot) => Ok(entries.key(slot, &mut [0; 8]).into()),
            None => (self.layout).read_low_key(leaf.lines.memory, entries.header().low_key),
        }
    }

    fn append(&self, writer: &mut Writer, run: &[SlotWrite]) -> Result<()> {
        let Some((meta, _)) = self.locate(&Seek::new(run[0].key, Goal::At))? else {
            return one_by_one(self, writer, run);
        };
        let (leaf, parts) = (self.leaf(meta)?, Vec::from_iter(run.chunks(DENSE)));
        let (highest, next) = (self.highest_key(&leaf)?, leaf.lines.header()?.next);
        let below = [&highest[..]]
            .into_iter()
            .chain(parts.iter().map(|part| part[part.len() - 1].key));
        let separators =
            Vec::from_iter(
                below
                    .zip(&parts)
                    .map(|(below, part)| match self.layout.is_wide() {
                        true => slot::shortest_separator(below, part[0].key),
                        false => part[0].key,
                    }),
            );
        // Each takes its lines of DRAM, and a share of an inner node.
        self.heap
            .ensure_arena_room(parts.len() as u64 * LEAF_BYTES / 3)?;
        let branches = writer.write_fresh(parts.len() as u64 * LEAF_BYTES, |writer| {
            self.store_chain(writer, &parts, &separators, next)
        })?;

        let meta_of = |branch: &Branch| LeafMeta::of(&self.heap.arena, branch.child.id());
        let mut held = meta.latch().lock();
        // The commit point: before it the new leaves are free space.
        leaf.link(meta_of(&branches[0]).at())?;
        let lsn = self.heap.memory.lsn();
        meta.set_lsn(lsn);
        self.entries.add(writer, run.len() as i64);
        for (branch, separator) in branches.iter().zip(separators) {
            // Until a leaf is in the directory, its keys lead to the one before it, which is held.
            let before = std::mem::replace(&mut held, meta_of(branch).latch().lock());
            meta_of(branch).set_lsn(lsn);
            self.or_poison(|| {
                (self.directory).insert(&self.heap, &Seek::new(separator, Goal::At), *branch)
            })?;
            drop(before);
        }
        Ok(())
    }

    /// Stores and flushes a leaf for each part, linked in order and then to `end`.
    fn store_chain(
        &self,
        writer: &mut Writer,
        parts: &[&[SlotWrite]],
        separators: &[&[u8]],
        end: Offset,
    ) -> Result<Vec<Branch>> {
        let nodes = separators.iter().map(|separator| {
            let node = self.allocate_with_low_key(writer, separator)?;
            writer.maintain().map(|()| node)
        });
        let nodes: Vec<(Offset, LowKey)> = nodes.collect::<Result<_>>()?;
        let mut pairs = Vec::with_capacity(DENSE);
        let branches = parts.iter().enumerate().map(|(index, part)| {
            let pair = |write: &SlotWrite| {
                Some(Pair {
                    head: slot::head(write.key),
                    value: write.word?,
                })
            };
            pairs.clear();
            pairs.extend(part.iter().filter_map(pair));
            let ((at, low_key), next) = (
                nodes[index],
                nodes.get(index + 1).map_or(end, |next| next.0),
            );
            let branch = self.store_node(at, low_key, next, &pairs)?;
            writer.maintain().map(|()| branch)
        });
        branches.collect()
    }
}
