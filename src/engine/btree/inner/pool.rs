//! Sorted inner nodes in the pool.
//!
//! A node is pairs of a low key and a child. The first child needs no low key, and has the sealed count
//! of children in its place.

use super::{InnerLevels, Separator};
use crate::engine::btree::Btree;
use crate::engine::btree::anchor::{self, Anchor};
use crate::engine::btree::commit::{self, TreeChange};
use crate::engine::btree::config::MAX_OVERFLOW;
use crate::engine::btree::key::{self, SortKey};
use crate::engine::btree::node::Node;
use crate::engine::node_list::NodeList;
use crate::engine::slot::{Goal, Pair, Reference};
use crate::error::Result;
use crate::heap::{MarkBitmap, Writer};
use crate::meter::Purpose;
use crate::offset::{LINE_BYTES, Offset};

/// A low key word and the offset of a child, as `head` and `value`.
pub(super) type PoolBranch = Pair;

#[derive(Clone, Copy)]
pub(in crate::engine::btree) struct InPool {
    /// The only chain of leaves, while there are no levels.
    pub(super) top: Offset,
    pub(super) levels: usize,
}

/// An inner node, and the child that a search went on to.
pub(super) struct PathStep<'a> {
    pub node: Node<'a>,
    pub count: usize,
    pub position: usize,
}

pub(super) fn capacity(tree: &Btree) -> usize {
    tree.node_bytes() as usize / 16
}

fn branch_to(leaf: &Separator) -> PoolBranch {
    PoolBranch {
        head: leaf.low_key.0,
        value: leaf.leaf.0,
    }
}

impl<'a> PathStep<'a> {
    #[inline(always)]
    pub fn open(tree: &'a Btree, at: Offset) -> Result<Self> {
        let node = Node::checked(tree, at, Purpose::Inner)?;
        let count = node.sealed(0)? as usize;
        if !(1..=capacity(tree)).contains(&count) {
            return Err(node.corrupt("an inner node's count is out of range"));
        }
        Ok(Self {
            node,
            count,
            position: 0,
        })
    }

    pub fn fresh(node: Node<'a>) -> Self {
        Self {
            node,
            count: 0,
            position: 0,
        }
    }

    pub fn child(&self, position: usize) -> Result<Offset> {
        self.node.get(2 * position + 1).map(Offset)
    }

    /// The low key of position 0 means nothing.
    pub fn branches(&self, positions: std::ops::Range<usize>) -> Result<Vec<PoolBranch>> {
        positions
            .map(|position| self.node.pair(2 * position))
            .collect()
    }

    /// Drafts the node with these branches from position `start` on.
    pub fn finish(mut self, start: usize, branches: &[PoolBranch]) -> Node<'a> {
        for (position, &branch) in (start..).zip(branches) {
            self.node
                .draft_pair(2 * position, branch, position < self.count);
        }
        self.node.draft_sealed(0, (start + branches.len()) as u64);
        self.node
    }
}

impl InPool {
    pub fn read(tree: &Btree, anchor: Anchor) -> Result<Self> {
        let word = anchor.line(tree, Purpose::Inner)?.sealed(anchor::TOP)?;
        Ok(Self {
            top: Offset(word - word % LINE_BYTES),
            levels: (word % LINE_BYTES) as usize,
        })
    }

    /// The anchor's word for it.
    pub fn word(self) -> u64 {
        self.top.0 + self.levels as u64
    }

    /// Stores and flushes the levels above `leaves`, and lists each node in `made`.
    pub fn build(
        tree: &Btree,
        writer: &mut Writer,
        leaves: &[Separator],
        made: &mut Vec<Offset>,
    ) -> Result<Self> {
        let (mut level, mut levels) = (Vec::from_iter(leaves.iter().map(branch_to)), 0);
        while level.len() > 1 {
            let nodes = level.len().div_ceil(capacity(tree) - capacity(tree) / 8);
            let mut above = Vec::with_capacity(nodes);
            for number in 0..nodes {
                let branches =
                    &level[number * level.len() / nodes..(number + 1) * level.len() / nodes];
                let at = tree.allocate_node(writer)?;
                made.push(at);
                let node = Node::fresh_checked(tree, at, Purpose::Inner)?;
                commit::write_out(PathStep::fresh(node).finish(0, branches).drafted_lines());
                above.push(PoolBranch {
                    head: branches[0].head,
                    value: at.0,
                });
            }
            (level, levels) = (above, levels + 1);
        }
        Ok(Self {
            top: Offset(level.first().map_or(0, |top| top.value)),
            levels,
        })
    }

    /// Claims the inner nodes, and verifies that they lead to just these leaves.
    pub fn recovery_scan(
        self,
        tree: &Btree,
        leaves: &[Separator],
        reached: &mut MarkBitmap,
    ) -> Result<()> {
        let mut level = vec![PoolBranch {
            head: 0,
            value: self.top.0,
        }];
        for _ in 0..self.levels {
            let mut below = Vec::new();
            for branch in level {
                reached.claim(tree.memory(), Offset(branch.value), tree.node_bytes())?;
                let step = PathStep::open(tree, Offset(branch.value))?;
                step.node.adopt();
                below.push(PoolBranch {
                    value: step.child(0)?.0,
                    ..branch
                });
                below.extend(step.branches(1..step.count)?);
            }
            level = below;
        }
        match level.into_iter().eq(leaves.iter().map(branch_to)) {
            true => Ok(()),
            false => Err(tree
                .memory()
                .corrupt(self.top, "the inner nodes disagree with the leaves")),
        }
    }

    fn descend<'a>(
        self,
        tree: &'a Btree,
        key: &SortKey,
        goal: Goal,
        mut visit: impl FnMut(PathStep<'a>),
    ) -> Result<Offset> {
        let mut at = self.top;
        for _ in 0..self.levels {
            let mut step = PathStep::open(tree, at)?;
            step.position = key::partition(step.count - 1, |index| {
                let low_key = step.node.get(2 * index + 2)?;
                let order = match tree.layout.is_wide() {
                    true => Reference(low_key)
                        .open(tree.memory())?
                        .compare_verified(&key.wide)?,
                    false => low_key.cmp(&key.head),
                };
                Ok(goal == Goal::Last || order.is_lt() || order.is_eq() && goal == Goal::At)
            })?;
            at = step.child(step.position)?;
            visit(step);
        }
        Ok(at)
    }

    /// The nodes above `key` from the top down, without the lowest `level` of them.
    pub(super) fn path<'a>(
        self,
        tree: &'a Btree,
        key: &SortKey,
        level: usize,
    ) -> Result<Vec<PathStep<'a>>> {
        let (mut path, levels) = (Vec::new(), self.levels.saturating_sub(level));
        Self { levels, ..self }.descend(tree, key, Goal::At, |step| path.push(step))?;
        Ok(path)
    }
}

impl InnerLevels for InPool {
    fn find(&self, tree: &Btree, key: &SortKey, goal: Goal) -> Result<Offset> {
        self.descend(tree, key, goal, drop)
    }

    fn siblings(&self, tree: &Btree, key: &SortKey) -> Result<[Option<Offset>; 2]> {
        let Some(parent) = self.path(tree, key, 0)?.pop() else {
            return Ok([None; 2]);
        };
        let child = |position: Option<usize>| position.map(|it| parent.child(it)).transpose();
        let after = Some(parent.position + 1).filter(|&after| after < parent.count);
        Ok([child(parent.position.checked_sub(1))?, child(after)?])
    }

    fn splice(
        &mut self,
        change: &mut TreeChange,
        key: &SortKey,
        replace: bool,
        new: Vec<Separator>,
    ) -> Result<()> {
        let branches: Vec<_> = new.iter().map(branch_to).collect();
        self.splice_branches(change, key, replace, &branches)
    }

    fn rebalance(
        &mut self,
        tree: &Btree,
        writer: &mut Writer,
        anchor: Anchor,
        key: &SortKey,
        least: u16,
    ) -> Result<()> {
        let least = (capacity(tree) * usize::from(least) / 1000).max(2);
        let mut level = 0;
        while level < self.levels
            && self.refill(TreeChange::new(tree, writer, anchor)?, key, level, least)?
        {
            level += 1;
        }
        Ok(())
    }

    fn worst_case_nodes(&self, tree: &Btree, leaves: u64, new: u64) -> u64 {
        worst_case_nodes(tree, self.levels, leaves, new)
    }
}

/// The most inner nodes that adding `new` leaves to `leaves` under so many `levels` can allocate.
pub(in crate::engine::btree) fn worst_case_nodes(
    tree: &Btree,
    levels: usize,
    leaves: u64,
    new: u64,
) -> u64 {
    // Each new leaf splits at most a node on each level. And a split leaves room for several more
    // children, even after it has taken in a whole chain, so in the long run there are few.
    let levels = levels as u64 + 2 + u64::from(new.max(1).ilog2());
    let long_run = match (capacity(tree) as u64 / 2).saturating_sub(MAX_OVERFLOW.into()) {
        ..=2 => 2 * leaves + new / 2,
        room => (4 * leaves + new) / room,
    };
    (new * levels).min(long_run + levels)
}
