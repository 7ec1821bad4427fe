//! Replacing, splitting and merging leaves, by how many of their entries are live.

use super::anchor::Anchor;
use super::inner::{Child, Inner, Position};
use super::leaf;
use super::{NvTree, Tree};
use crate::engine::keyed::KeyedSlot;
use crate::engine::node_list::NodeList;
use crate::engine::separator::Separator;
use crate::engine::slot::{self, Goal};
use crate::engine::slot_words::SlotWords;
use crate::error::{Error, Result};
use crate::heap::Writer;
use crate::offset::Offset;

/// When a leaf that is being replaced becomes two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Split {
    /// If its entries do not fit in one.
    IfNeeded,
    /// Also if they are crowded, and the pool has room.
    IfCrowded,
}

impl Tree {
    /// The sealed word that leads to a leaf.
    fn link_to(&self, position: Position) -> Offset {
        match self.inner.before(position) {
            Some(before) => leaf::link_of(self.inner[before].at),
            None => Anchor::link_of(self.anchor.map_or(Offset::NONE, |anchor| anchor.at)),
        }
    }

    fn leaf_after(&self, position: Position) -> Offset {
        (self.inner.after(position)).map_or(Offset::NONE, |next| self.inner[next].at)
    }
}

impl NvTree {
    /// Two neighbours, one of them this leaf, that should be one.
    #[inline]
    pub(super) fn merger(&self, inner: &Inner, position: Position) -> Option<(Position, Position)> {
        let pairs = [
            inner.before(position).zip(Some(position)),
            Some(position).zip(inner.after(position)),
        ];
        pairs.into_iter().flatten().find(|&(left, right)| {
            let (left, right) = (inner[left].live(), inner[right].live());
            left + right <= self.shape.merged() || left == 0 || right == 0
        })
    }

    /// Replaces a leaf by one or two with its live entries, less the `dying` ones, and then the `added`.
    pub(super) fn replace(
        &self,
        writer: &mut Writer,
        tree: &mut Tree,
        position: Position,
        (dying, added): (&[usize], Vec<SlotWords>),
        split: Split,
    ) -> Result<()> {
        let (memory, leaf) = (&self.heap.memory, self.leaf(tree.inner[position].at)?);
        let (dead, kept): (Vec<_>, Vec<_>) =
            (leaf.live()?.into_iter().rev()).partition(|(slot, _)| dying.contains(slot));
        let (staying, gained) = (kept.len(), added.len() as i64 - dead.len() as i64);
        let mut slots = Vec::from_iter(kept.into_iter().map(|(_, words)| words).chain(added));

        let (next, mut upper) = (tree.leaf_after(position), None);
        if slots.len() > self.shape.entries
            || slots.len() > self.shape.crowded() && split == Split::IfCrowded
        {
            let has_only_grown = next.is_none() && staying == leaf.count()?;
            let first_new = has_only_grown.then_some(staying);
            match self.split_off(writer, &mut slots, first_new, next) {
                // Neither a full pool nor another key's damaged record stops a write that needs no split.
                Err(Error::Full { .. } | Error::Corrupt { .. })
                    if slots.len() <= self.shape.entries => {}
                child => upper = Some(child?),
            }
        }
        let next = upper.as_ref().map_or(next, |upper| upper.at);
        self.swap_in(tree, position, &slots, next)?;
        if let Some(upper) = upper {
            *upper.lock.write() = memory.lsn();
            tree.inner.insert(position, upper);
        }
        (self.entries).add(writer, gained);
        for (_, words) in dead {
            self.layout.free_value(memory, writer, words.pair.value);
        }
        Ok(())
    }

    /// Moves the upper half of `slots` to a new leaf that nothing leads to yet. If those from `first_new`
    /// on are the highest, keys are taken to ascend, and the rest stay dense.
    fn split_off(
        &self,
        writer: &mut Writer,
        slots: &mut Vec<SlotWords>,
        first_new: Option<usize>,
        next: Offset,
    ) -> Result<Child> {
        let (memory, numbered) = (&self.heap.memory, slots.iter().cloned().enumerate());
        let mut entries = self.layout.with_keys(memory, numbered, slots.len())?;
        entries.sort_unstable_by(KeyedSlot::by_key);
        let ascends = first_new.is_some_and(|new| entries[..new].iter().all(|it| it.slot < new));
        let staying = match ascends && entries.len() > self.shape.dense() {
            true => self.shape.dense(),
            false => entries.len() / 2,
        };
        let (below, first) = (&entries[staying - 1].key, &entries[staying].key);
        if below == first {
            return Err(memory.corrupt(self.root, "a leaf holds a key twice"));
        }
        let key = match self.layout.is_wide() {
            true => slot::shortest_separator(below, first),
            false => first,
        };
        let (at, low_key) = self.allocate_with_low_key(writer, key)?;
        let separator = Separator::new(self.layout, key);
        *slots = entries.into_iter().map(|entry| entry.words).collect();
        let upper = slots.split_off(staying);
        self.leaf(at)?.format(low_key, next, Offset::NONE, &upper);
        Ok(Child::new(separator, low_key, at, upper.len()))
    }

    /// Writes `slots` to the spare, and links that in between the leaf before `position` and `next`.
    fn swap_in(
        &self,
        tree: &mut Tree,
        position: Position,
        slots: &[SlotWords],
        next: Offset,
    ) -> Result<()> {
        let (memory, link) = (&self.heap.memory, tree.link_to(position));
        let Child { at, low_key, .. } = tree.inner[position];
        let Some(anchor) = tree
            .anchor
            .as_mut()
            .filter(|_| slots.len() <= self.shape.entries)
        else {
            return Err(memory.corrupt(at, "a leaf has gained entries"));
        };
        let new = anchor.spare;
        self.leaf(new)?.format(low_key, next, at, slots);
        memory.fence();
        // The commit point: before it the new leaves are the spare and free space, and after it the old are.
        memory.commit_sealed(link, new.0)?;
        anchor.take_spare(memory, at)?;
        tree.inner.replace(position, new, slots.len(), memory.lsn());
        Ok(())
    }

    /// Links past the leaves from `first` to `last`, whose keys go to the leaf before them.
    pub(super) fn unlink(
        &self,
        tree: &mut Tree,
        first: Position,
        last: Position,
    ) -> Result<Vec<Child>> {
        let memory = &self.heap.memory;
        // The commit point: after it they are free space.
        memory.commit_sealed(tree.link_to(first), tree.leaf_after(last).0)?;
        if let Some(before) = tree.inner.before(first) {
            *tree.inner[before].lock.write() = memory.lsn();
        }
        Ok(tree.inner.remove(first, last))
    }

    /// Merges the leaf of `key` with its neighbours for as long as they are sparse. That takes no space.
    /// Damage stays where it is, and sparse leaves do no harm.
    pub(super) fn merge_around(&self, writer: &mut Writer, tree: &mut Tree, key: &[u8]) {
        while let Some(position) = tree.inner.find(self.layout, key, Goal::At)
            && let Some((left, right)) = self.merger(&tree.inner, position)
            && let Ok(merged) = self.merge(tree, left, right)
        {
            (merged.iter()).for_each(|child| self.free_node(writer, child.at, child.low_key));
        }
    }

    /// Gives `left` the entries and the keys of `right`, and takes that out.
    fn merge(&self, tree: &mut Tree, left: Position, right: Position) -> Result<Vec<Child>> {
        if tree.inner[right].live() == 0 {
            return self.unlink(tree, right, right);
        }
        let mut live = self.leaf(tree.inner[right].at)?.live()?;
        self.leaf(tree.inner[left].at)?.read_live(&mut live)?;
        let slots = Vec::from_iter(live.into_iter().rev().map(|(_, words)| words));
        self.swap_in(tree, left, &slots, tree.leaf_after(right))?;
        Ok(tree.inner.remove(right, right))
    }
}
