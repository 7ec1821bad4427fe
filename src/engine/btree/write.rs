//! One insert, overwrite or remove, and the merge of the buffer.

use super::buffer::Intent;
use super::commit::{Records, commit};
use super::deferred::Applied;
use super::key::{KeyedValue, SortKey};
use super::read::FoundLeaf;
use super::split::Merge;
use super::{Body, Btree};
use crate::engine::slot::{Goal, Probe};
use crate::engine::slot_words::{FoundEntry, SlotWords};
use crate::engine::{Precondition, WriteOutcome};
use crate::error::{Error, Result};
use crate::heap::Writer;

impl Btree {
    pub(super) fn change(
        &self,
        writer: &mut Writer,
        probe: &Probe,
        new: Option<&SlotWords>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let mut state = self.state.write();
        self.ensure_exists(&state)?;
        let applies = !matches!(condition, Precondition::Holds(Some(_)));
        if state.body.is_none() && applies && new.is_some() {
            state.body = Some(self.create_first_leaf(writer)?);
        }
        let outcome = match &mut state.body {
            Some(body) => self.change_body(body, writer, probe, new, condition),
            None => Ok((applies, false)),
        };
        if new.is_some() && applies || matches!(outcome, Ok((true, true))) {
            state.lsn = self.memory().lsn();
        }
        outcome.map(|(applied, was_present)| WriteOutcome::new(applied, was_present, state.lsn))
    }

    /// Says whether the write applied, and whether its key was there.
    fn change_body(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        probe: &Probe,
        new: Option<&SlotWords>,
        condition: Precondition,
    ) -> Result<(bool, bool)> {
        let key = SortKey::new(self.layout, probe.key);
        let holds = |current: Option<&FoundEntry>| {
            condition.is_met_by(self.layout, self.memory(), probe.key, current)
        };
        if let Some(slot) = self.buffered(body, &key)? {
            let current = self.logged_entry(body, &key, slot)?;
            let applies = holds(current.as_ref())?;
            if applies && (current.is_some() || new.is_some()) {
                self.change_logged(body, &key, slot.intent, new)?;
                (current.as_ref().and_then(|entry| entry.record))
                    .inspect(|record| record.free(writer));
            }
            return Ok((applies, current.is_some()));
        }

        let mut found = self.locate(body, &key, Goal::At)?;
        let hit = found.leaf.find(probe)?;
        if !holds(hit.as_ref().map(|hit| &hit.entry))? {
            return Ok((false, hit.is_some()));
        }
        let Some(mut hit) = hit else {
            if let Some(new) = new {
                self.add(body, writer, found, KeyedValue::new(key, new.clone()))?;
            }
            return Ok((true, false));
        };
        if self.defers(writer, &hit) {
            let (words, intent) = new.map_or((&hit.entry.words, Intent::Remove), |new| {
                (new, Intent::Update)
            });
            let entry = KeyedValue::new(key.clone(), words.clone());
            if self.log(body, writer, &entry, intent)? {
                return Ok((true, true));
            }
            // A part of a merge may have moved the entry.
            found = self.locate(body, &key, Goal::At)?;
            hit = self.outdated(&found.leaf, &key)?;
        }
        let (undo, left) = (body.anchor.undo(self)?, found.leaf.len() - 1);
        if let Some(new) = new {
            found.leaf.update(hit.slot, new);
            commit(
                undo,
                &[found.leaf.finish()],
                self.new_records(new.pair.value),
            );
        } else {
            found.leaf.remove(&[hit.slot])?;
            commit(undo, &[found.leaf.finish()], Records::Durable);
            body.entries -= 1;
        }
        hit.entry.record.inspect(|record| record.free(writer));
        if new.is_none() {
            // The remove stands whatever happens here, and a sparse leaf works as well as any.
            let _ = self.shrink(body, writer, &key, left);
        }
        Ok((true, true))
    }

    /// Adds a new key, which belongs at `found`.
    fn add<'a>(
        &'a self,
        body: &mut Body,
        writer: &mut Writer,
        mut found: FoundLeaf<'a>,
        entry: KeyedValue,
    ) -> Result<()> {
        if self.config.buffer != 0 {
            if self.log(body, writer, &entry, Intent::Insert)? {
                return Ok(());
            }
            found = self.locate(body, &entry.key, Goal::At)?;
        }
        let records = self.new_records(entry.value);
        self.place(body, writer, found, &mut &[entry][..], None, records)
    }

    /// Puts a write into the buffer, which is merged first if it is full. False if the write must go to
    /// its leaf after all.
    fn log(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        entry: &KeyedValue,
        intent: Intent,
    ) -> Result<bool> {
        let limit = self.config.buffer as usize;
        // The buffer may be stuck for lack of room or behind a damaged leaf, and this leaf be fine.
        let unless_stuck = |outcome: Result<()>| match outcome {
            Err(Error::Full { .. } | Error::Corrupt { .. }) => Ok(false),
            outcome => outcome.map(|()| true),
        };
        body.buffer.bypasses = body.buffer.bypasses.saturating_sub(1);
        // The space set aside for a batch does not allow for a merge.
        if body.buffer.entries.len() >= limit
            && body.buffer.bypasses == 0
            && !writer.has_reserve()
            && !unless_stuck(self.merge_buffer(body, writer))?
        {
            body.buffer.bypasses = limit;
        }
        Ok(body.buffer.entries.len() < limit
            && unless_stuck(body.buffer.insert(self, writer, body.anchor, entry, intent))?)
    }

    /// Brings the leaves up to date with the buffer, and empties that.
    fn merge_buffer(&self, body: &mut Body, writer: &mut Writer) -> Result<()> {
        body.buffer.ensure_sound(self.memory(), |_| true)?;
        let (changes, mut applied) = (body.buffer.changes(..), Applied::default());
        // The removes come first, and so make room for the inserts.
        let outcome = (self.apply_changes(body, writer, &changes, &mut applied))
            .and_then(|()| self.merge_inserts(body, writer, &mut applied))
            .and_then(|()| body.buffer.reset(self, body.anchor));
        self.retire_changes(body, writer, applied).and(outcome)
    }

    /// Moves the new entries to their leaves, from the highest down and each leaf's at once. After a
    /// failure, those that it has moved are in `applied`.
    fn merge_inserts(
        &self,
        body: &mut Body,
        writer: &mut Writer,
        applied: &mut Applied,
    ) -> Result<()> {
        let entries = body.buffer.inserts();
        // A damaged leaf must not stop a merge that does not need it.
        let survey = (body.splitter.wants_survey(body.entries))
            .then(|| self.survey(body).ok())
            .flatten();
        body.splitter.observe(Merge {
            buffer: &entries,
            used: self.used(body),
            shape: self.shape,
            survey: survey.as_ref(),
        });
        let mut waiting = &entries[..];
        while !waiting.is_empty() {
            if let Err(error) = self.merge_last_leaf(body, writer, &mut waiting) {
                let moved = &entries[waiting.len()..];
                applied
                    .keys
                    .extend(moved.iter().map(|entry| entry.key.clone()));
                return Err(error);
            }
        }
        Ok(())
    }
}
