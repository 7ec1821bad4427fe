//! Appends, deletes, and the merge that takes them into a new tree.

use std::sync::Arc;

use super::build::Collector;
use super::index::{ElfIndex, install};
use super::row::{Packed, RowId};
use super::side::Block;
use super::snapshot::{ElfSnapshot, Scan};
use super::state::{ElfState, RowChange, Turn};
use crate::error::Result;
use crate::heap::Writer;
use crate::sync::MutexGuard;

/// A merge is due after this many appends and deletes, or one for this many of the tree's rows.
const LEAST_UNMERGED: u64 = 8192;
const ROWS_PER_UNMERGED: u64 = 32;

impl ElfIndex {
    pub(super) fn take_turn(&self) -> Result<MutexGuard<'_, Turn>> {
        self.heap.ensure_owned().map(|()| self.turn.lock())
    }

    fn enter(&self) -> Result<Writer<'_>> {
        let mut writer = self.heap.writer();
        writer.enter()?;
        self.ensure_exists()?;
        if !self.state.read().retired.is_empty() {
            free_unread(&mut self.state.write(), &mut writer);
        }
        Ok(writer)
    }

    /// Shows queries a change that has been committed, once it is durable.
    fn show(&self, change: impl FnOnce(&mut ElfState)) -> Result<()> {
        let memory = &self.heap.memory;
        self.heap.poison_on_panic(|| {
            memory.wait_durable(memory.lsn())?;
            change(&mut self.state.write());
            Ok(())
        })
    }

    fn note(&self, change: RowChange) {
        let rows = match &change {
            RowChange::Append(_, rows) => &rows[..],
            RowChange::Delete(_) => &[],
        };
        let bytes = rows.iter().map(|row| size_of::<Packed>() + row.0.len());
        let bytes = size_of::<RowChange>() + bytes.sum::<usize>();
        match &mut *self.changes.lock() {
            Some((changes, budget)) if budget.spend(bytes) => changes.push(change),
            unnoted => *unnoted = None,
        }
    }

    /// Repeats the changes of the index that this is a copy of, and counts the rows. The copy may
    /// have been made after some of them.
    pub(super) fn repeat(&self, changes: Vec<RowChange>) -> Result<usize> {
        changes.into_iter().try_fold(0, |count, change| {
            let last_id = self.state.read().side.last_id;
            Ok(count
                + match change {
                    RowChange::Append(first, _) if first.0 <= last_id => 0,
                    RowChange::Append(_, rows) => self.append(rows)?.len(),
                    RowChange::Delete(id) => self.delete(id)?.into(),
                })
        })
    }

    pub(super) fn append(&self, rows: Vec<Packed>) -> Result<Vec<RowId>> {
        let mut turn = self.take_turn()?;
        let mut writer = self.enter()?;
        let state = self.state.read();
        let first = u64::from(state.side.last_id) + 1;
        let ids = (first..first + rows.len() as u64).map(|id| RowId::issue(self.name(), id));
        let ids = ids.collect::<Result<Vec<_>>>()?;
        if !rows.is_empty() {
            let append = || Block::append(&self.heap.memory, &mut writer, &state.tree, &rows);
            let block = self.heap.poison_on_panic(append)?;
            drop(state);
            self.show(|state| state.side.add(block, &rows))?;
            self.note(RowChange::Append(ids[0], rows));
            drop(writer);
            self.merge_if_due(&mut turn);
        }
        Ok(ids)
    }

    pub(super) fn delete(&self, id: RowId) -> Result<bool> {
        let mut turn = self.take_turn()?;
        let writer = self.enter()?;
        let (memory, state) = (&self.heap.memory, self.state.read());
        if let Some((marks, row)) = state.side.mark_of(id) {
            self.heap.poison_on_panic(|| marks.set(memory, row))?;
            drop(state);
            self.show(|state| state.side.remove(id))?;
        } else {
            let tree = &state.tree;
            let row = self.read(tree, |reader| reader.position_of(id, tree.shape.last_id))?;
            let Some(row) = row.filter(|row| !state.deleted.contains(row)) else {
                return Ok(false);
            };
            self.heap.poison_on_panic(|| tree.delete(memory, row))?;
            drop(state);
            self.show(|state| Arc::make_mut(&mut state.deleted).extend([row]))?;
        }
        self.note(RowChange::Delete(id));
        drop(writer);
        self.merge_if_due(&mut turn);
        Ok(true)
    }

    /// The change that made it due has succeeded, so a failure is not reported: the index is as
    /// correct without the merge.
    fn merge_if_due(&self, turn: &mut Turn) {
        let state = self.state.read();
        let (unmerged, rows) = (state.unmerged(), u64::from(state.tree.shape.rows));
        drop(state);
        let due_at = LEAST_UNMERGED
            .max(rows / ROWS_PER_UNMERGED)
            .max(turn.postponed_to);
        if unmerged >= due_at && self.merge(turn).is_err() {
            turn.postponed_to = 2 * unmerged;
        }
    }

    pub(super) fn merge(&self, turn: &mut Turn) -> Result<()> {
        drop(self.enter()?);
        if self.state.read().unmerged() == 0 {
            return Ok(());
        }
        let _building = self.heap.building();
        let tree = self.collect()?.build(&self.heap)?;
        let entered = self.enter();
        let mut writer = entered.inspect_err(|_| tree.free(&mut self.heap.pause_writers()))?;
        (self.heap).poison_on_panic(|| install(&self.heap, self.entry, &tree))?;
        self.show(|state| {
            let old = std::mem::replace(state, ElfState::new(tree));
            old.side.free(&mut writer);
            (state.generation, state.retired) = (old.generation + 1, old.retired);
            state.retired.push(old.tree);
            free_unread(state, &mut writer);
        })?;
        turn.postponed_to = 0;
        Ok(())
    }

    fn collect(&self) -> Result<Collector> {
        let mut collector = Collector::new(self.name(), &self.columns)?;
        let snapshot = ElfSnapshot::take(self, &[])?;
        collector.reserve_ids(snapshot.last_id);
        // The collector relies on each value being of its column's type.
        let tree = &snapshot.tree;
        self.read(tree, |reader| reader.verify_dictionaries(&tree.shape))?;
        Scan::all(self, snapshot, |id, row| collector.push_packed(id, row))?;
        Ok(collector)
    }
}

/// Frees the retired trees that no query reads any more.
fn free_unread(state: &mut ElfState, writer: &mut Writer) {
    let unread = state
        .retired
        .extract_if(.., |tree| Arc::get_mut(tree).is_some());
    unread.for_each(|tree| tree.free(writer));
}
