//! Removing a range: one store for all the leaves inside it, and a replacement for each at its ends.

use super::reshape::Split;
use super::{NvTree, Tree};
use crate::engine::node_list::NodeList;
use crate::engine::slot::{self, Goal};
use crate::error::Result;
use crate::heap::Writer;

impl NvTree {
    pub(super) fn remove_between(
        &self,
        writer: &mut Writer,
        first: &[u8],
        last: &[u8],
    ) -> Result<()> {
        let tree = &mut *self.tree.write();
        let [start, end] = [first, last].map(|key| self.locate(tree, key, Goal::At));
        let (start, end) = (start?, end?);
        if let Some(from) = start.and_then(|start| tree.inner.after(start))
            && let Some(to) = end.and_then(|end| tree.inner.before(end))
            && from <= to
        {
            let inside = self.unlink(tree, from, to)?;
            let count: usize = inside.iter().map(|child| child.live()).sum();
            self.entries.add(writer, -(count as i64));
            self.discard(writer, &inside);
        }
        self.trim(writer, tree, first, (first, last))?;
        self.trim(writer, tree, last, (first, last))?;
        self.merge_around(writer, tree, first);
        self.merge_around(writer, tree, last);
        Ok(())
    }

    /// Removes the keys from `first` to `last` from the leaf that owns `key`.
    fn trim(
        &self,
        writer: &mut Writer,
        tree: &mut Tree,
        key: &[u8],
        (first, last): (&[u8], &[u8]),
    ) -> Result<()> {
        let Some(position) = self.locate(tree, key, Goal::At)? else {
            return Ok(());
        };
        let leaf = self.leaf(tree.inner[position].at)?;
        let mut entries = leaf.keyed(slot::head(first)..=slot::head(last))?;
        entries.retain(|entry| (first..=last).contains(&&entry.key[..]));
        let dying = Vec::from_iter(entries.iter().map(|entry| entry.slot));
        match dying.is_empty() {
            true => Ok(()),
            false => self.replace(
                writer,
                tree,
                position,
                (&dying, Vec::new()),
                Split::IfNeeded,
            ),
        }
    }
}
