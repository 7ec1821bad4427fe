//! Splitting and merging inner nodes in the pool.
//!
//! No change spans more than two levels, so that it fits the undo log at any height. A split that
//! would go further is preceded by those above it, each a change of its own.

use super::pool::{InPool, PathStep, PoolBranch, capacity};
use crate::engine::btree::anchor;
use crate::engine::btree::commit::TreeChange;
use crate::engine::btree::key::SortKey;
use crate::error::Result;
use crate::meter::{IndexEvent, Purpose};
use crate::offset::Offset;

impl InPool {
    pub(super) fn splice_branches(
        &mut self,
        change: &mut TreeChange,
        key: &SortKey,
        replace: bool,
        new: &[PoolBranch],
    ) -> Result<()> {
        let (tree, limit) = (change.tree, capacity(change.tree));
        let mut path = self.path(tree, key, 0)?;
        if path
            .last()
            .is_some_and(|parent| parent.count + new.len() > limit + usize::from(replace))
        {
            self.make_room(change, key, 1)?;
            path = self.path(tree, key, 0)?;
        }
        self.insert(change, path, replace, new, limit)?;
        tree.memory().count(IndexEvent::ParentUpdate);
        Ok(())
    }

    /// Splits the node above `key` on `level` if it is full.
    fn make_room(&mut self, outer: &mut TreeChange, key: &SortKey, level: usize) -> Result<()> {
        let (tree, limit) = (outer.tree, capacity(outer.tree));
        if self
            .path(tree, key, level)?
            .last()
            .is_none_or(|step| step.count < limit)
        {
            return Ok(());
        }
        self.make_room(outer, key, level + 1)?;
        let mut change = TreeChange::new(tree, outer.writer, outer.anchor)?;
        self.insert(
            &mut change,
            self.path(tree, key, level)?,
            false,
            &[],
            limit - 1,
        )?;
        change.commit();
        Ok(())
    }

    /// Changes the last node of `path`, and splits it if it then has more than `limit` children.
    fn insert<'a>(
        &mut self,
        change: &mut TreeChange<'a, '_>,
        mut path: Vec<PathStep<'a>>,
        replace: bool,
        new: &[PoolBranch],
        limit: usize,
    ) -> Result<()> {
        let Some(step) = path.pop() else {
            let below = PoolBranch {
                head: 0,
                value: self.top.0,
            };
            let top = PathStep::fresh(change.new_node(Purpose::Inner)?)
                .finish(0, &[&[below], new].concat());
            let at = top.at();
            change.add(top);
            return self.set_top(change, at, self.levels + 1);
        };
        let start = step.position + usize::from(!replace);
        let mut branches = new.to_vec();
        branches.extend(step.branches(step.position + 1..step.count)?);
        if start + branches.len() <= limit {
            change.add(step.finish(start, &branches));
            return Ok(());
        }
        branches.splice(..0, step.branches(0..start)?);
        let (lower, upper) = branches.split_at(branches.len().div_ceil(2));
        let sibling = PathStep::fresh(change.new_node(Purpose::Inner)?).finish(0, upper);
        let raised = PoolBranch {
            value: sibling.at().0,
            ..upper[0]
        };
        change.add(sibling);
        change.add(step.finish(0, lower));
        self.insert(change, path, false, &[raised], capacity(change.tree))
    }

    fn set_top(&mut self, change: &mut TreeChange, top: Offset, levels: usize) -> Result<()> {
        let mut line = change.anchor.line(change.tree, Purpose::Inner)?;
        *self = Self { top, levels };
        line.draft_sealed(anchor::TOP, self.word());
        change.add(line);
        Ok(())
    }

    /// Gives the node above `key` on `level` at least `least` children, and says whether the level
    /// above needs a look.
    pub(super) fn refill(
        &mut self,
        mut change: TreeChange,
        key: &SortKey,
        level: usize,
        least: usize,
    ) -> Result<bool> {
        let tree = change.tree;
        let mut path = self.path(tree, key, level)?;
        let Some(step) = path.pop().filter(|step| step.count < least) else {
            return Ok(false);
        };
        let Some(parent) = path.pop() else {
            if step.count == 1 {
                change.unlinked.nodes.push(self.top);
                self.set_top(&mut change, step.child(0)?, self.levels - 1)?;
                change.commit();
            }
            return Ok(false);
        };
        if parent.count == 1 {
            // A crash came between two steps of an earlier merge.
            return Ok(true);
        }
        let (position, left, right) = match parent.position {
            0 => (1, step, PathStep::open(tree, parent.child(1)?)?),
            position => (
                position,
                PathStep::open(tree, parent.child(position - 1)?)?,
                step,
            ),
        };
        let mut above = parent.branches(position..parent.count)?;
        let mut branches = left.branches(0..left.count)?;
        branches.extend(right.branches(0..right.count)?);
        branches[left.count].head = above[0].head;
        let merges = branches.len() <= capacity(tree);
        if merges {
            above.remove(0);
            change.unlinked.nodes.push(right.node.at());
        } else {
            let upper = branches.split_off(branches.len() / 2);
            above[0].head = upper[0].head;
            change.add(right.finish(0, &upper));
        }
        change.add(left.finish(0, &branches));
        change.add(parent.finish(position, &above));
        change.commit();
        Ok(merges)
    }
}
