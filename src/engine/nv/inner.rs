//! The levels above the leaves, in DRAM and without pointers.
//!
//! The *parents* of leaves lie side by side in one array, and the inner nodes of each level in
//! another. A node's children follow from its number, so no node can split, except that each array
//! can grow at its end. When any other parent fills, or one empties, all are rebuilt, with each
//! parent half full.

use std::mem::take;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::engine::separator::Separator;
use crate::engine::slot::{Goal, LowKey, SlotLayout};
use crate::memory::Lsn;
use crate::offset::Offset;
use crate::sync::RwLock;

const PARENT_FANOUT: usize = 128;
const INNER_FANOUT: usize = 32;

/// What a parent keeps of a leaf.
pub(in crate::engine) struct Child {
    pub(super) separator: Separator,
    pub(super) low_key: LowKey,
    pub(super) at: Offset,
    /// Its live entries. It changes under `lock`.
    pub(super) live: AtomicUsize,
    /// Covers the leaf and its records, and holds the LSN of their last change.
    pub(super) lock: RwLock<Lsn>,
}

impl Child {
    pub(super) fn new(separator: Separator, low_key: LowKey, at: Offset, live: usize) -> Self {
        Self {
            separator,
            low_key,
            at,
            live: live.into(),
            lock: RwLock::new(Lsn::DURABLE),
        }
    }

    pub(super) fn live(&self) -> usize {
        self.live.load(Relaxed)
    }
}

impl Default for Child {
    fn default() -> Self {
        Self::new(Separator::default(), LowKey::LOWEST, Offset::NONE, 0)
    }
}

/// Where a leaf is among the parents' children. It holds until a leaf is added or taken out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(usize);

impl Position {
    pub const FIRST: Self = Self(0);
}

#[derive(Default)]
pub(super) struct Inner {
    /// [`PARENT_FANOUT`] places for each parent, except that the last may have fewer so far.
    children: Vec<Child>,
    /// How many of its places each parent uses: some, and not all.
    lens: Vec<u8>,
    /// For each child of an inner node, its lowest key when it was made. The root's level comes first.
    levels: Vec<Vec<Separator>>,
    leaves: usize,
    /// What the children's separators have allocated.
    key_bytes: usize,
}

impl Inner {
    /// Over leaves in key order.
    pub fn new(leaves: Vec<Child>) -> Self {
        Self::build(leaves.len(), leaves.into_iter())
    }

    fn build(leaves: usize, mut children: impl Iterator<Item = Child>) -> Self {
        let parents = leaves.div_ceil(PARENT_FANOUT / 2);
        let mut inner = Self {
            leaves,
            ..Self::default()
        };
        if parents > 1 {
            inner.children.reserve_exact(parents * PARENT_FANOUT);
        }
        for parent in 0..parents {
            // Evenly, so that the last is no closer to empty than the others.
            let len = (parent + 1) * leaves / parents - parent * leaves / parents;
            (inner.children).resize_with(parent * PARENT_FANOUT, Child::default);
            inner.children.extend(children.by_ref().take(len));
            inner.lens.push(len as u8);
        }
        inner.key_bytes = inner.iter().map(|it| it.separator.heap_bytes()).sum();
        let strides = std::iter::successors(Some(1), |stride| Some(stride * INNER_FANOUT));
        let strides = Vec::from_iter(strides.take_while(|&stride| stride < parents));
        for &stride in strides.iter().rev() {
            let firsts = inner.children.iter().step_by(stride * PARENT_FANOUT);
            inner
                .levels
                .push(firsts.map(|child| child.separator.clone()).collect());
        }
        inner
    }

    fn rebuild(&mut self) {
        *self = Self::build(self.leaves, take(self).into_children());
    }

    /// Moves the upper half of the last parent to a new one. So ascending keys cause no rebuild.
    fn add_parent(&mut self) {
        let (parent, end) = (self.lens.len(), self.children.len());
        if self.children.capacity() < end + PARENT_FANOUT {
            self.children.reserve_exact(PARENT_FANOUT + end / 8);
        }
        for place in end - PARENT_FANOUT / 2..end {
            let child = take(&mut self.children[place]);
            self.children.push(child);
        }
        self.lens[parent - 1] /= 2;
        self.lens.push(PARENT_FANOUT as u8 / 2);
        if parent == INNER_FANOUT.pow(self.levels.len() as u32) {
            self.levels
                .insert(0, vec![self.children[0].separator.clone()]);
        }
        for (level, height) in self.levels.iter_mut().rev().zip(0..) {
            if parent.is_multiple_of(INNER_FANOUT.pow(height)) {
                level.push(self.children[end].separator.clone());
            }
        }
    }

    pub fn len(&self) -> usize {
        self.leaves
    }

    pub fn iter(&self) -> impl Iterator<Item = &Child> {
        (0..self.lens.len()).flat_map(|parent| &self.children[self.places(parent)])
    }

    pub fn into_children(self) -> impl Iterator<Item = Child> {
        (self.children.into_iter()).filter(|child| !child.at.is_none())
    }

    pub fn dram_bytes(&self) -> u64 {
        let separators = self.levels.iter().flatten().map(Separator::heap_bytes);
        (self.children.capacity() * size_of::<Child>()
            + self.levels.iter().map(Vec::capacity).sum::<usize>() * size_of::<Separator>()
            + self.lens.capacity()
            + self.key_bytes
            + separators.sum::<usize>()) as u64
    }

    /// The places that a parent uses.
    #[inline]
    fn places(&self, parent: usize) -> Range<usize> {
        parent * PARENT_FANOUT..parent * PARENT_FANOUT + usize::from(self.lens[parent])
    }

    /// The leaf that `goal` leads to, unless there are none.
    #[inline]
    pub fn find(&self, layout: SlotLayout, key: &[u8], goal: Goal) -> Option<Position> {
        let is_passed = Separator::reached_by(layout, key, goal);
        let parent = self.levels.iter().fold(0, |node, level| {
            let start = node * INNER_FANOUT;
            let separators = &level[start + 1..level.len().min(start + INNER_FANOUT)];
            node * INNER_FANOUT + separators.partition_point(is_passed)
        });
        // If a parent has lost its first leaf since the rebuild, that one's keys have gone to the one before.
        let found = (0..self.lens.len().min(parent + 1))
            .rev()
            .find_map(|parent| {
                let places = self.places(parent);
                let passed =
                    self.children[places.clone()].partition_point(|it| is_passed(&it.separator));
                Some(Position(places.start + passed.checked_sub(1)?))
            });
        found.or((self.leaves != 0).then_some(Position::FIRST))
    }

    pub fn before(&self, Position(place): Position) -> Option<Position> {
        match place % PARENT_FANOUT {
            0 => Some(Position(
                self.places((place / PARENT_FANOUT).checked_sub(1)?).end - 1,
            )),
            _ => Some(Position(place - 1)),
        }
    }

    pub fn after(&self, Position(place): Position) -> Option<Position> {
        let parent = place / PARENT_FANOUT;
        if self.places(parent).contains(&(place + 1)) {
            return Some(Position(place + 1));
        }
        (parent + 1 < self.lens.len()).then_some(Position((parent + 1) * PARENT_FANOUT))
    }

    /// Notes that a leaf has been replaced by one with the same low key.
    pub fn replace(&mut self, Position(place): Position, at: Offset, live: usize, lsn: Lsn) {
        let child = &mut self.children[place];
        (child.at, child.live, child.lock) = (at, live.into(), RwLock::new(lsn));
    }

    /// Adds a leaf behind another.
    pub fn insert(&mut self, Position(before): Position, child: Child) {
        let parent = before / PARENT_FANOUT;
        let end = self.places(parent).end;
        if end == self.children.len() {
            self.children.push(Child::default());
        }
        self.key_bytes += child.separator.heap_bytes();
        self.children[end] = child;
        self.children[before + 1..=end].rotate_right(1);
        self.lens[parent] += 1;
        self.leaves += 1;
        match usize::from(self.lens[parent]) {
            PARENT_FANOUT if parent + 1 == self.lens.len() => self.add_parent(),
            PARENT_FANOUT => self.rebuild(),
            _ => {}
        }
    }

    /// Takes out the leaves from `first` to `last`. The first of all is not among them.
    pub fn remove(&mut self, Position(first): Position, Position(last): Position) -> Vec<Child> {
        let (mut removed, mut has_emptied) = (Vec::new(), false);
        for parent in first / PARENT_FANOUT..=last / PARENT_FANOUT {
            let places = self.places(parent);
            let rest = &mut self.children[first.max(places.start)..places.end];
            let count = rest.len() - places.end.saturating_sub(last + 1);
            removed.extend(rest[..count].iter_mut().map(take));
            rest.rotate_left(count);
            self.lens[parent] -= count as u8;
            has_emptied |= self.lens[parent] == 0;
        }
        self.leaves -= removed.len();
        self.key_bytes -= (removed.iter().map(|it| it.separator.heap_bytes())).sum::<usize>();
        // Sparse parents would keep the DRAM of a map that has shrunk.
        if has_emptied || self.leaves * 8 < (self.lens.len() - 1) * PARENT_FANOUT {
            self.rebuild();
        }
        removed
    }
}

impl std::ops::Index<Position> for Inner {
    type Output = Child;

    #[inline]
    fn index(&self, Position(place): Position) -> &Child {
        &self.children[place]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::engine::embedded::SlotSize;

    const LAYOUT: SlotLayout = SlotLayout {
        narrow_width: Some(8),
        inline_width: Some(8),
        size: SlotSize::PAIR,
    };

    /// A leaf's offset is one more than its low key.
    fn child(key: u64) -> Child {
        let separator = Separator::new(LAYOUT, &key.to_be_bytes());
        Child::new(separator, LowKey(key), Offset(key + 1), 0)
    }

    fn find(inner: &Inner, key: u64, goal: Goal) -> Position {
        inner.find(LAYOUT, &key.to_be_bytes(), goal).unwrap()
    }

    #[test]
    fn only_a_parent_that_fills_has_all_rebuilt_half_full() {
        let mut inner = Inner::new((0..640).map(|leaf| child(leaf * 1000)).collect());
        for key in 1..=64 {
            assert_eq!(inner.lens[..2], [63 + key as u8, 64]);
            assert_eq!(inner.levels[0].len(), 10);
            inner.insert(find(&inner, key, Goal::At), child(key));
        }
        assert_eq!(
            (&inner.lens[..], inner.levels[0].len()),
            (&[64; 11][..], 11)
        );
    }

    #[test]
    fn ascending_keys_cause_no_rebuild() {
        const LEAVES: u64 = 70_000;
        let mut inner = Inner::new((0..128).map(|leaf| child(leaf * 10)).collect());
        // A rebuild would even the first parent out.
        inner.insert(Position::FIRST, child(1));
        for key in (128..LEAVES).map(|leaf| leaf * 10) {
            inner.insert(find(&inner, key, Goal::At), child(key));
            assert_eq!(inner.lens[0], 65);
        }
        assert_eq!(inner.levels.len(), 3);
        for key in (1..LEAVES).map(|leaf| leaf * 10) {
            assert_eq!(inner[find(&inner, key + 9, Goal::At)].low_key.0, key);
        }
    }

    #[test]
    fn searches_agree_with_a_model_as_leaves_come_and_go() {
        const KEYS: u64 = 1 << 20;
        let (mut rng, mut most_levels) = (fastrand::Rng::with_seed(1), 0);
        let (mut inner, mut model) = (Inner::new(vec![child(0)]), BTreeSet::from([0]));
        for step in 0..30_000 {
            let key = rng.u64(1..KEYS);
            if step < 6000 || rng.u8(..3) == 0 {
                if model.insert(key) {
                    inner.insert(find(&inner, key, Goal::At), child(key));
                }
            } else {
                let count = if rng.u32(..2000) == 0 { 300 } else { 1 };
                let doomed = Vec::from_iter(model.range(key..).take(count).copied());
                if let Some((&first, &last)) = doomed.first().zip(doomed.last()) {
                    let [first, last] = [first, last].map(|key| find(&inner, key, Goal::At));
                    let removed = inner.remove(first, last);
                    assert!(removed.iter().map(|it| &it.low_key.0).eq(&doomed));
                    doomed.iter().for_each(|key| assert!(model.remove(key)));
                }
            }
            let low_key = |position: Position| inner[position].low_key.0;
            let (at, own) = (find(&inner, key, Goal::At), model.range(..=key));
            assert_eq!(Some(&low_key(at)), own.clone().next_back());
            assert_eq!(inner.before(at).map(low_key).as_ref(), own.rev().nth(1));
            assert_eq!(
                inner.after(at).map(low_key).as_ref(),
                model.range(key + 1..).next()
            );
            let below = low_key(find(&inner, key, Goal::Before));
            assert_eq!(Some(&below), model.range(..key).next_back());
            assert_eq!(Some(&low_key(find(&inner, 0, Goal::Last))), model.last());
            most_levels = most_levels.max(inner.levels.len());
        }
        assert_eq!((most_levels, inner.lens.len()), (2, 1));
    }
}
