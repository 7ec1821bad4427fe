//! Inserts, overwrites and removes: as appends, or else by rewriting the leaf.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::inner::{Child, Position};
use super::leaf::{ENTRIES, Entry};
use super::reshape::{self, Split};
use super::{NvTree, Tree};
use crate::engine::slot::{Goal, Pair, Probe};
use crate::engine::{Precondition, SlotWrite, WriteOutcome};
use crate::error::Result;
use crate::heap::Writer;
use crate::memory::Lsn;

/// The most writes of a batch that go to a leaf at once. Half of it all then fills three quarters of one.
const RUN_WRITES: usize = ENTRIES / 2;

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
        word: Option<u64>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        writer.enter()?;
        let shared = self.tree.read();
        if let Some(position) = self.locate(&shared, probe.key, Goal::At)?
            && let Appended::Done(outcome) =
                self.append(writer, &shared.inner[position], probe, word, condition)?
        {
            let is_sparse = word.is_none() && reshape::merger(&shared.inner, position).is_some();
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
            None if word.is_some() && condition.allows_absent() => self.plant(writer, tree)?,
            None => {
                return Ok(WriteOutcome::new(
                    condition.allows_absent(),
                    false,
                    Lsn::DURABLE,
                ));
            }
        };
        let outcome = match self.append(writer, &tree.inner[position], probe, word, condition)? {
            Appended::Done(outcome) => outcome,
            Appended::Full { was_present } => {
                let key = probe.key;
                // A batch sets nothing aside for a remove.
                let split = word.map_or(Split::IfNeeded, |_| Split::IfCrowded);
                self.rewrite(writer, tree, position, &[SlotWrite { key, word }], split)?;
                WriteOutcome::new(true, was_present, self.heap.memory.lsn())
            }
        };
        if word.is_none() {
            self.merge_around(writer, tree, probe.key);
        }
        Ok(outcome)
    }

    /// Applies the first few of a batch's writes, which share a leaf, and says how many.
    pub(super) fn write_run(&self, writer: &mut Writer, writes: &[SlotWrite]) -> Result<usize> {
        let tree = &mut *self.tree.write();
        let position = match self.locate(tree, writes[0].key, Goal::At)? {
            Some(position) => position,
            None if writes[0].word.is_some() => self.plant(writer, tree)?,
            None => return Ok(1),
        };
        let (child, next) = (&tree.inner[position], tree.inner.after(position));
        let end = next.map(|next| tree.inner[next].separator.key(self.layout));
        let is_here = |write: &&SlotWrite| end.as_ref().is_none_or(|end| *write.key < **end);
        let run = &writes[..writes.iter().take(RUN_WRITES).take_while(is_here).count()];

        let mut rest = run;
        if self.leaf(child.at)?.count()? + 2 * run.len() <= ENTRIES {
            while let Some((write, later)) = rest.split_first()
                && let probe = self.layout.probe(write.key)
                && let Appended::Done(_) =
                    self.append(writer, child, &probe, write.word, Precondition::Always)?
            {
                rest = later;
            }
        }
        if !rest.is_empty() {
            self.rewrite(writer, tree, position, rest, Split::IfNeeded)?;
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
        word: Option<u64>,
        condition: Precondition,
    ) -> Result<Appended> {
        let (leaf, mut lsn) = (self.leaf(child.at)?, child.lock.write());
        let (count, hit) = (leaf.count()?, leaf.find(probe)?);
        let (was_present, current) = (hit.is_some(), hit.map(|hit| (hit.pair.value, hit.record)));
        let applies = condition.is_met(self.layout, probe.key, current)?;
        if !applies || !was_present && word.is_none() {
            return Ok(Appended::Done(WriteOutcome::new(
                applies,
                was_present,
                *lsn,
            )));
        }
        // An insert leaves room to remove its key. Only an insert splits, so a key that came and went
        // in the last place would have the leaf rewritten each time.
        if count + 1 + usize::from(word.is_some()) > ENTRIES {
            return Ok(Appended::Full { was_present });
        }
        let negative = hit.map(|hit| Entry {
            pair: hit.pair,
            cancels: Some(hit.slot),
        });
        let head = probe.head;
        let positive = word.map(|value| Entry::positive(Pair { head, value }));
        let entries = SmallVec::<[_; 2]>::from_iter(negative.into_iter().chain(positive));
        leaf.append(count, &entries)?;
        *lsn = self.heap.memory.lsn();

        let outcome = WriteOutcome::new(true, was_present, *lsn);
        let added = outcome.added(word.is_some());
        (child.live).store(child.live().saturating_add_signed(added as isize), Relaxed);
        self.entries.add(writer, added);
        if let Some(old) = hit.and_then(|hit| hit.record) {
            old.free(writer);
        }
        Ok(Appended::Done(outcome))
    }

    /// Replaces a leaf by its live entries as they are after some writes.
    fn rewrite(
        &self,
        writer: &mut Writer,
        tree: &mut Tree,
        position: Position,
        writes: &[SlotWrite],
        split: Split,
    ) -> Result<()> {
        let leaf = self.leaf(tree.inner[position].at)?;
        let (mut dying, mut added) = (Vec::new(), Vec::new());
        for write in writes {
            let probe = self.layout.probe(write.key);
            dying.extend(leaf.find(&probe)?.map(|hit| hit.slot));
            let head = probe.head;
            added.extend(write.word.map(|value| Pair { head, value }));
        }
        self.replace(writer, tree, position, (&dying, &added), split)
    }
}
