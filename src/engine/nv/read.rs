//! Lookups and scans.

use super::NvTree;
use super::inner::{Inner, Position};
use super::leaf::Leaf;
use crate::engine::slot::{self, Goal};
use crate::engine::{Chunk, Direction, Found, KeyBounds};
use crate::error::Result;

impl NvTree {
    /// Runs `view` on a leaf, and waits until what it saw is durable. Without leaves, the default.
    #[inline]
    fn read<T: Default>(
        &self,
        key: &[u8],
        goal: Goal,
        view: impl FnOnce(Leaf, &Inner, Position) -> Result<T>,
    ) -> Result<T> {
        let tree = self.tree.read();
        let Some(position) = self.locate(&tree, key, goal)? else {
            return Ok(T::default());
        };
        let child = &tree.inner[position];
        let lock = child.lock.read();
        let (seen, lsn) = (view(self.leaf(child.at)?, &tree.inner, position), *lock);
        drop(lock);
        drop(tree);
        self.heap.memory.wait_durable(lsn).and(seen)
    }

    /// Without a buffer the value is not copied.
    pub(super) fn look_up(&self, key: &[u8], out: Option<&mut Vec<u8>>) -> Result<Option<Found>> {
        self.read(key, Goal::At, |leaf, _, _| {
            let hit = leaf.find(&self.layout.probe(key))?;
            hit.map(|hit| hit.entry.answer(self.layout, &self.heap.memory, key, out))
                .transpose()
        })
    }

    pub(super) fn scan_leaf(
        &self,
        scan @ (bounds, direction, _): (KeyBounds, Direction, usize),
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (key, goal) = Goal::of_scan(bounds, direction);
        chunk.reset();
        self.read(key, goal, |leaf, inner, position| {
            let entries = leaf.keyed(slot::heads_within(bounds))?;
            if !(self.layout).copy_in_order(&self.heap.memory, &entries, scan, chunk)? {
                return Ok(());
            }
            let low_key = |position: Position| inner[position].separator.key(self.layout);
            match (direction, inner.before(position), inner.after(position)) {
                (Direction::Forward, _, Some(next)) => chunk.resume_at(low_key(next), bounds),
                (Direction::Backward, Some(_), _) => chunk.resume_below(low_key(position), bounds),
                _ => {}
            }
            Ok(())
        })
    }
}
