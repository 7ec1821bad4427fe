//! Updates and removes of keys in the leaves that wait in the buffer, under `buffered=all`.
//!
//! The leaf keeps its entry, and owns that entry's record, until the change is applied. A logged remove
//! repeats the leaf's slot, so it needs no record of its own. Applying a change allocates nothing.

use super::buffer::Intent;
use super::commit::{Records, commit};
use super::key::{KeyedValue, SortKey};
use super::leaf::{BtreeLeaf, LeafHit};
use super::{Body, Btree};
use crate::engine::slot::Goal;
use crate::engine::slot_words::SlotWords;
use crate::error::Result;
use crate::heap::Writer;

/// A larger record is replaced at once, so that changes that wait hold little space.
const MAX_HELD_BYTES: u64 = 1024;

/// Changes that the leaves have, and the log still has too.
#[derive(Default)]
pub(super) struct Applied {
    pub keys: Vec<SortKey>,
    /// The value words of removed entries. The log reads its keys from their records, so those are
    /// freed only when it has let go of them.
    pub removed: Vec<u64>,
}

impl Btree {
    /// Whether a change of this entry of a leaf is to wait.
    pub(super) fn defers(&self, writer: &Writer, hit: &LeafHit) -> bool {
        // Neither a batch's reserve nor the recovery of a read-only pool has room for more log.
        self.config.buffers_all
            && !writer.has_reserve()
            && !self.memory().settings().read_only
            && (hit.entry.record).is_none_or(|record| record.bytes() <= MAX_HELD_BYTES)
    }

    /// The entry of a leaf that a logged change is to.
    pub(super) fn outdated<'a>(&self, leaf: &BtreeLeaf<'a>, key: &SortKey) -> Result<LeafHit<'a>> {
        let hit = leaf.find(&self.layout.probe(&key.bytes(self.layout)))?;
        hit.ok_or_else(|| {
            leaf.node
                .corrupt("the entry log changes a key that its leaf lacks")
        })
    }

    /// Gives a key that the buffer has another value, or removes it.
    pub(super) fn change_logged(
        &self,
        body: &mut Body,
        key: &SortKey,
        intent: Intent,
        new: Option<&SlotWords>,
    ) -> Result<()> {
        let change = match (intent, new.cloned()) {
            (Intent::Insert, new) => new.map(|new| (new, Intent::Insert)),
            (_, Some(new)) => Some((new, Intent::Update)),
            (_, None) => {
                let leaf = self.locate(body, key, Goal::At)?.leaf;
                Some((self.outdated(&leaf, key)?.entry.words, Intent::Remove))
            }
        };
        body.buffer.change(self, body.anchor, key, change)
    }

    /// Applies ascending changes to the leaves, and lists them in `applied` even if it then fails.
    pub(super) fn apply_changes(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        mut changes: &[(KeyedValue, Intent)],
        applied: &mut Applied,
    ) -> Result<()> {
        let undo = body.anchor.undo(self)?;
        while let Some((last, _)) = changes.last() {
            let mut leaf = self.locate(body, &last.key, Goal::At)?.leaf;
            let low = leaf.separator()?;
            let lower = changes[..changes.len() - 1].partition_point(|(entry, _)| entry.key < low);
            let (mut slots, mut removed) = (Vec::new(), Vec::new());
            for (entry, intent) in &changes[lower..] {
                let hit = self.outdated(&leaf, &entry.key)?;
                if *intent == Intent::Remove {
                    slots.push(hit.slot);
                    removed.push(entry);
                    continue;
                }
                // One at a time, which needs no undo log for a value word.
                let at = leaf.at();
                leaf.update(hit.slot, &entry.words());
                commit(undo, &[leaf.finish()], Records::Durable);
                applied.keys.push(entry.key.clone());
                hit.entry.record.inspect(|record| record.free(writer));
                leaf = BtreeLeaf::open(self, at)?;
            }
            changes = &changes[..lower];
            if slots.is_empty() {
                continue;
            }
            slots.sort_unstable();
            leaf.remove(&slots)?;
            let left = leaf.len();
            commit(undo, &[leaf.finish()], Records::Durable);
            body.entries -= slots.len() as u64;
            (applied.keys).extend(removed.iter().map(|entry| entry.key.clone()));
            (applied.removed).extend(removed.iter().map(|entry| entry.value));
            // The removes stand whatever happens here, and a sparse leaf works as well as any.
            let _ = self.shrink(body, writer, &last.key, left);
        }
        Ok(())
    }

    /// Takes applied changes out of the log, if it still has them, and frees what they removed.
    pub(super) fn retire_changes(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        applied: Applied,
    ) -> Result<()> {
        for key in &applied.keys {
            body.buffer.change(self, body.anchor, key, None)?;
        }
        for word in applied.removed {
            self.layout.free_value(self.memory(), writer, word);
        }
        Ok(())
    }

    /// Applies the changes that wait for keys in a range, and says whether there were any.
    pub(super) fn settle_changes(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        keys: impl std::ops::RangeBounds<SortKey>,
    ) -> Result<bool> {
        let (changes, mut applied) = (body.buffer.changes(keys), Applied::default());
        let outcome = self.apply_changes(body, writer, &changes, &mut applied);
        self.retire_changes(body, writer, applied)?;
        outcome.map(|()| !changes.is_empty())
    }
}
