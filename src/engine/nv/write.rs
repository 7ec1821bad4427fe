//! Inserts, overwrites and removes: as appends, or else by rewriting the leaf.

use std::sync::atomic::Ordering::Relaxed;

use super::inner::{Child, Position};

use super::reshape::Split;
use super::{NvTree, Tree};
use crate::engine::slot::{Goal, Probe};
use crate::engine::slot_words::SlotWords;
use crate::engine::{Precondition, SlotWrite, WriteOutcome};
use crate::error::Result;
use crate::heap::Writer;
use crate::memory::Lsn;

enum Appended {
    Done(WriteOutcome),
    /// The write applies, and the leaf has no room for it.
    Full {
        was_present: bool,
    },
}

impl NvTree {
    pub(super) fn write_one(
        &self,
        writer: &mut Writer,
        probe: &Probe,
        new: Option<&SlotWords>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        writer.enter()?;
        let shared = self.tree.read();
        if let Some(position) = self.locate(&shared, probe.key, Goal::At)?
            && let Appended::Done(outcome) =
                self.append(writer, &shared.inner[position], probe, new, condition)?
        {
            let is_sparse = new.is_none() && self.merger(&shared.inner, position).is_some();
            drop(shared);
            if is_sparse {
                self.merge_around(writer, &mut self.tree.write(), probe.key);
            }
            return Ok(outcome);
        }
        drop(shared);

        // Another writer may have made room meanwhile.
        let tree = &mut *self.tree.write();
        let position = match self.locate(tree, probe.key, Goal::At)? {
            Some(position) => position,
            None if new.is_some() && condition.allows_absent() => self.plant(writer, tree)?,
            None => {
                return Ok(WriteOutcome::new(
                    condition.allows_absent(),
                    false,
                    Lsn::DURABLE,
                ));
            }
        };
        let outcome = match self.append(writer, &tree.inner[position], probe, new, condition)? {
            Appended::Done(outcome) => outcome,
            Appended::Full { was_present } => {
                // A batch sets nothing aside for a remove.
                let split = new.map_or(Split::IfNeeded, |_| Split::IfCrowded);
                self.rewrite(writer, tree, position, [(*probe, new.cloned())], split)?;
                WriteOutcome::new(true, was_present, self.heap.memory.lsn())
            }
        };
        if new.is_none() {
            self.merge_around(writer, tree, probe.key);
        }
        Ok(outcome)
    }

    /// Applies the first few of a batch's writes, which share a leaf, and says how many.
    pub(super) fn write_run<'w>(
        &self,
        writer: &mut Writer,
        writes: &[SlotWrite<'w>],
    ) -> Result<usize> {
        let tree = &mut *self.tree.write();
        let position = match self.locate(tree, writes[0].key, Goal::At)? {
            Some(position) => position,
            None if writes[0].word.is_some() => self.plant(writer, tree)?,
            None => return Ok(1),
        };
        let (child, next) = (&tree.inner[position], tree.inner.after(position));
        let end = next.map(|next| tree.inner[next].separator.key(self.layout));
        let is_here = |write: &&SlotWrite| end.as_ref().is_none_or(|end| *write.key < **end);
        // With at most so many, half of it all fills three quarters of a leaf.
        let most = self.shape.entries / 2;
        let run = &writes[..writes.iter().take(most).take_while(is_here).count()];

        let resolve = |write: &SlotWrite<'w>| {
            let probe = self.layout.probe(write.key);
            (probe, write.words(self.layout, &probe))
        };
        let mut rest = run;
        if self.leaf(child.at)?.count()? + 2 * run.len() <= self.shape.entries {
            while let Some((write, later)) = rest.split_first()
                && let (probe, new) = resolve(write)
                && let Appended::Done(_) =
                    self.append(writer, child, &probe, new.as_ref(), Precondition::Always)?
            {
                rest = later;
            }
        }
        if !rest.is_empty() {
            self.rewrite(
                writer,
                tree,
                position,
                rest.iter().map(resolve),
                Split::IfNeeded,
            )?;
        }
        if run.iter().any(|write| write.word.is_none()) {
            self.merge_around(writer, tree, run[0].key);
        }
        Ok(run.len())
    }

    /// Appends a negative entry if the key is there, and a positive one if it is to be.
    fn append(
        &self,
        writer: &mut Writer,
        child: &Child,
        probe: &Probe,
        new: Option<&SlotWords>,
        condition: Precondition,
    ) -> Result<Appended> {
        let (leaf, mut lsn) = (self.leaf(child.at)?, child.lock.write());
        let (count, hit) = (leaf.count()?, leaf.find(probe)?);
        let (was_present, current) = (hit.is_some(), hit.as_ref().map(|hit| &hit.entry));
        let applies = condition.is_met_by(self.layout, &self.heap.memory, probe.key, current)?;
        if !applies || !was_present && new.is_none() {
            return Ok(Appended::Done(WriteOutcome::new(
                applies,
                was_present,
                *lsn,
            )));
        }
        // An insert leaves room to remove its key. Only an insert splits, so a key that came and went
        // in the last place would have the leaf rewritten each time.
        if count + 1 + usize::from(new.is_some()) > self.shape.entries {
            return Ok(Appended::Full { was_present });
        }
        leaf.append(count, hit.as_ref(), new)?;
        *lsn = self.heap.memory.lsn();

        let outcome = WriteOutcome::new(true, was_present, *lsn);
        let added = outcome.added(new.is_some());
        (child.live).store(child.live().saturating_add_signed(added as isize), Relaxed);
        self.entries.add(writer, added);
        if let Some(old) = hit.and_then(|hit| hit.entry.record) {
            old.free(writer);
        }
        Ok(Appended::Done(outcome))
    }

    /// Replaces a leaf by its live entries as they are after some writes.
    fn rewrite<'w>(
        &self,
        writer: &mut Writer,
        tree: &mut Tree,
        position: Position,
        writes: impl IntoIterator<Item = (Probe<'w>, Option<SlotWords>)>,
        split: Split,
    ) -> Result<()> {
        let leaf = self.leaf(tree.inner[position].at)?;
        let (mut dying, mut added) = (Vec::new(), Vec::new());
        for (probe, new) in writes {
            dying.extend(leaf.find(&probe)?.map(|hit| hit.slot));
            added.extend(new);
        }
        self.replace(writer, tree, position, (&dying, added), split)
    }
}
