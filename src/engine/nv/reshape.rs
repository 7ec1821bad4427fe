//! Replacing, splitting and merging leaves, by how many of their entries are live.

use super::anchor::Anchor;
use super::inner::{Child, Inner, Position};
use super::leaf::{self, ENTRIES};
use super::{DENSE, NvTree, Tree};
use crate::engine::keyed::KeyedSlot;
use crate::engine::node_list::NodeList;
use crate::engine::separator::Separator;
use crate::engine::slot::{self, Goal, Pair};
use crate::error::{Error, Result};
use crate::heap::Writer;
use crate::offset::Offset;

/// Neighbours merge once they have at most this many live entries together.
const MERGED: usize = ENTRIES * 3 / 4;
/// A full leaf with more than this would soon be full again. The gap keeps its halves from merging at once.
const CROWDED: usize = MERGED + 6;

/// When a leaf that is being replaced becomes two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Split {
    /// If its entries do not fit in one.
    IfNeeded,
    /// Also if they are crowded, and the pool has room.
    IfCrowded,
}

/// Two neighbours, one of them this leaf, that should be one.
#[inline]
pub(super) fn merger(inner: &Inner, position: Position) -> Option<(Position, Position)> {
    let pairs = [
        inner.before(position).zip(Some(position)),
        Some(position).zip(inner.after(position)),
    ];
    pairs.into_iter().flatten().find(|&(left, right)| {
        let (left, right) = (inner[left].live(), inner[right].live());
        left + right <= MERGED || left == 0 || right == 0
    })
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
    /// Replaces a leaf by one or two with its live entries, less the `dying` ones, and then the `added`.
    pub(super) fn replace(
        &self,
        writer: &mut Writer,
        tree: &mut Tree,
        position: Position,
        (dying, added): (&[usize], &[Pair]),
        split: Split,
    ) -> Result<()> {
        let (memory, leaf) = (&self.heap.memory, self.leaf(tree.inner[position].at)?);
        let (dead, kept): (Vec<_>, Vec<_>) =
            (leaf.live()?.into_iter().rev()).partition(|(slot, _)| dying.contains(slot));
        let mut pairs = Vec::from_iter(kept.iter().map(|&(_, pair)| pair));
        pairs.extend(added);

        let (next, mut upper) = (tree.leaf_after(position), None);
        if pairs.len() > ENTRIES || pairs.len() > CROWDED && split == Split::IfCrowded {
            let has_only_grown = next.is_none() && kept.len() == leaf.count()?;
            let first_new = has_only_grown.then_some(kept.len());
            match self.split_off(writer, &mut pairs, first_new, next) {
                // Neither a full pool nor another key's damaged record stops a write that needs no split.
                Err(Error::Full { .. } | Error::Corrupt { .. }) if pairs.len() <= ENTRIES => {}
                child => upper = Some(child?),
            }
        }
        let next = upper.as_ref().map_or(next, |upper| upper.at);
        self.swap_in(tree, position, &pairs, next)?;
        if let Some(upper) = upper {
            *upper.lock.write() = memory.lsn();
            tree.inner.insert(position, upper);
        }
        (self.entries).add(writer, added.len() as i64 - dead.len() as i64);
        for (_, pair) in dead {
            self.layout.free_value(memory, writer, pair.value);
        }
        Ok(())
    }

    /// Moves the upper half of `pairs` to a new leaf that nothing leads to yet. If those from `first_new`
    /// on are the highest, keys are taken to ascend, and the rest stay dense.
    fn split_off(
        &self,
        writer: &mut Writer,
        pairs: &mut Vec<Pair>,
        first_new: Option<usize>,
        next: Offset,
    ) -> Result<Child> {
        let (memory, numbered) = (&self.heap.memory, pairs.iter().copied().enumerate());
        let mut entries = self.layout.with_keys(memory, numbered, pairs.len())?;
        entries.sort_unstable_by(KeyedSlot::by_key);
        let ascends = first_new.is_some_and(|new| entries[..new].iter().all(|it| it.slot < new));
        let staying = match ascends && entries.len() > DENSE {
            true => DENSE,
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
        *pairs = entries.iter().map(|entry| entry.pair).collect();
        let upper = pairs.split_off(staying);
        self.leaf(at)?.format(low_key, next, Offset::NONE, &upper);
        let separator = Separator::new(self.layout, key);
        Ok(Child::new(separator, low_key, at, upper.len()))
    }

    /// Writes `pairs` to the spare, and links that in between the leaf before `position` and `next`.
    fn swap_in(
        &self,
        tree: &mut Tree,
        position: Position,
        pairs: &[Pair],
        next: Offset,
    ) -> Result<()> {
        let (memory, link) = (&self.heap.memory, tree.link_to(position));
        let Child { at, low_key, .. } = tree.inner[position];
        let Some(anchor) = tree.anchor.as_mut().filter(|_| pairs.len() <= ENTRIES) else {
            return Err(memory.corrupt(at, "a leaf has gained entries"));
        };
        let new = anchor.spare;
        self.leaf(new)?.format(low_key, next, at, pairs);
        memory.fence();
        // The commit point: before it the new leaves are the spare and free space, and after it the old are.
        memory.commit_sealed(link, new.0)?;
        anchor.take_spare(memory, at)?;
        tree.inner.replace(position, new, pairs.len(), memory.lsn());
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
            && let Some((left, right)) = merger(&tree.inner, position)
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
        let pairs = Vec::from_iter(live.iter().rev().map(|&(_, pair)| pair));
        self.swap_in(tree, left, &pairs, tree.leaf_after(right))?;
        Ok(tree.inner.remove(right, right))
    }
}
