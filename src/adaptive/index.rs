//! An open adaptive index of bytes, and what the pool asks of it.

use std::ops::Deref;
use std::sync::Arc;

use super::point::{Shape, Stretch};
use super::state::{State, root};
use super::tree::Tree;
use super::{MergeProgress, Plan};
use crate::catalogued::{Blueprint, Catalogued, IndexInfo, NoteBudget, Visit};
use crate::engine::Setup;
use crate::error::{Error, Result};
use crate::medium::{Memory, Offset, Ticket};
use crate::pool::catalog::Entry;
use crate::pool::{Census, Store, Writer};
use crate::sync::RwLock;

/// About how many entries a backup can copy in the time that it takes to repeat one change.
const COPIES_PER_CHANGE: u64 = 128;

pub(crate) struct Core {
    pub plan: Plan,
    pub(super) shape: Shape,
    pub(super) root: Offset,
    pub(super) pages: Tree,
    pub(super) inserted: Tree,
    entry: Entry,
    state: RwLock<State>,
    store: Arc<Store>,
}

impl Core {
    pub(super) fn open(
        store: &Arc<Store>,
        entry: Entry,
        plan: &Plan,
        census: &mut Census,
    ) -> Result<Self> {
        let root = claim_root(&store.memory, entry, census)?;
        let mut tree = |word, value_width| {
            let setup = Setup {
                name: plan.name.clone(),
                root: root + word,
                key_width: None,
                value_width,
            };
            plan.engine.open(store.clone(), setup, census).map(Tree)
        };
        let core = Self {
            plan: plan.clone(),
            shape: Shape::of(plan.key.width),
            root,
            pages: tree(root::PAGES, None)?,
            inserted: tree(root::INSERTED, Some(0))?,
            entry,
            state: RwLock::default(),
            store: store.clone(),
        };
        *core.state.write() = core.survey(census)?;
        Ok(core)
    }

    pub(super) fn memory(&self) -> &Memory {
        &self.store.memory
    }

    #[cold]
    pub(super) fn damage(&self, cause: &'static str) -> Error {
        self.memory().corrupt(self.root, cause)
    }

    fn ensure_exists(&self, state: &State) -> Result<()> {
        match state.dropped {
            true => Err(Error::NotFound {
                path: self.memory().path().into(),
                index: self.plan.name.clone(),
            }),
            false => Ok(()),
        }
    }

    /// The state. Nothing learnt from it may be shown before its ticket is settled.
    pub(super) fn read(&self) -> Result<impl Deref<Target = State>> {
        self.store.ensure_owned()?;
        let state = self.state.read();
        self.ensure_exists(&state).map(|()| state)
    }

    pub(super) fn settle(&self, ticket: Option<Ticket>) -> Result<()> {
        self.store.ensure_owned()?;
        ticket.map_or(Ok(()), |ticket| self.memory().settle(ticket))
    }

    /// Runs a change under the lock, and waits until it is durable.
    pub(super) fn write<T>(
        &self,
        change: impl FnOnce(&mut Writer, &mut State) -> Result<T>,
    ) -> Result<T> {
        let (outcome, ticket) = self.write_unsettled(|writer, state| {
            let outcome = change(writer, state);
            state.ticket = Some(self.memory().ticket());
            Ok((outcome, state.ticket))
        })?;
        self.settle(ticket).and(outcome)
    }

    /// Runs a change under the lock, for an index that nobody can see yet.
    pub(super) fn write_unsettled<T>(
        &self,
        change: impl FnOnce(&mut Writer, &mut State) -> Result<T>,
    ) -> Result<T> {
        let mut writer = self.store.writer();
        writer.enter()?;
        let mut state = self.state.write();
        self.ensure_exists(&state)?;
        self.store.changing(|| change(&mut writer, &mut state))
    }

    /// For the steps that must follow a commit, which fail only in a damaged pool.
    pub(super) fn or_poison(&self, outcome: Result<()>) -> Result<()> {
        outcome.inspect_err(|error| {
            self.store
                .poison(format!("it was damaged while open ({error})"))
        })
    }

    /// Remembers that a gap has no live entry, if that takes no more memory.
    pub(super) fn close_gap(&self, gap: Stretch) {
        if self.state.read().merged.touches(&gap) {
            self.state.write().merged.insert(gap);
        }
    }

    pub(super) fn progress(&self) -> MergeProgress {
        let state = self.state.read();
        let merged = match state.dropped {
            true => 0,
            false => state.paged + self.inserted.len(),
        };
        let progress = MergeProgress {
            entries: merged + state.unmerged(),
            merged,
            partitions: state.partitions.len(),
        };
        let ticket = state.ticket;
        drop(state);
        // If the counts include writes that then fail, their callers are told.
        let _ = self.settle(ticket);
        progress
    }
}

fn claim_root(memory: &Memory, entry: Entry, census: &mut Census) -> Result<Offset> {
    let root = Offset(memory.load_sealed(entry.root())?);
    census.claim(memory, root, root::BYTES).map(|()| root)
}

impl Catalogued for Core {
    fn blueprint(&self) -> &dyn Blueprint {
        &self.plan
    }

    fn entry(&self) -> Entry {
        self.entry
    }

    fn info(&self) -> IndexInfo {
        let (plan, progress) = (&self.plan, self.progress());
        let [pages, inserted] = [&self.pages, &self.inserted].map(|tree| tree.0.stats());
        IndexInfo {
            name: plan.name.clone(),
            kind: Plan::KIND,
            engine: plan.engine.to_string(),
            key_type: plan.key.name.clone(),
            value_type: "u64".into(),
            entries: progress.entries,
            nodes: pages.nodes + inserted.nodes,
            capacity: pages.capacity + inserted.capacity,
            note: Some(format!(
                "{progress}; invalidation by {}",
                plan.invalidation.name()
            )),
        }
    }

    fn dram_bytes(&self) -> u64 {
        self.pages.0.dram_bytes() + self.inserted.0.dram_bytes() + self.state.read().dram_bytes()
    }

    /// A move or an update holds its lane throughout, so no batch can be unfinished beside one, and
    /// what finishing it allocates is nobody's reserve.
    fn tidy(&self) -> Result<()> {
        self.pages.0.tidy()?;
        self.inserted.0.tidy()?;
        let interrupted = std::mem::take(&mut self.state.write().interrupted);
        let memory = self.memory();
        if let Some(step) = interrupted.tentative {
            self.write(|writer, state| self.abandon(writer, state, &step, false))?;
        }
        if let Some(step) = interrupted.unmarked {
            self.write(|writer, state| {
                self.mark_moved(writer, state, &step)?;
                state
                    .partitions
                    .iter_mut()
                    .try_for_each(|partition| partition.recount(memory))
            })?;
        }
        if let Some(update) = interrupted.update {
            self.write(|writer, state| self.finish_update(writer, state, &update))?;
        }
        if self.state.read().has_exhausted() {
            self.write(|writer, state| state.free_exhausted(writer, memory))?;
        }
        Ok(())
    }

    fn check(&self, census: &mut Census) -> Result<()> {
        let known = self.state.read();
        claim_root(self.memory(), self.entry, census)?;
        self.pages.0.check(census)?;
        self.inserted.0.check(census)?;
        let stored = self.survey(census)?;
        self.verify(&stored)?;
        if (stored.paged, stored.unmerged()) != (known.paged, known.unmerged()) {
            return Err(self.damage("an index's entries do not add up"));
        }
        Ok(())
    }

    fn destroy(&self, writer: &mut Writer) {
        let mut state = self.state.write();
        // What is behind damage stays in use until the pool is next opened.
        let _ = self.each_page(|page| {
            page.free(writer, self.memory());
            Ok(())
        });
        self.pages.0.destroy(writer);
        self.inserted.0.destroy(writer);
        std::mem::take(&mut *state).free(writer);
        state.dropped = true;
        writer.free(self.root, root::BYTES);
        self.entry.free(writer);
    }

    fn export(&self, visit: &mut Visit) -> Result<()> {
        let noted = Arc::default();
        self.state.write().exports.push(Arc::downgrade(&noted));
        self.list(noted, visit)
    }

    fn export_watched(&self, visit: &mut Visit) -> Result<()> {
        self.list(Arc::default(), visit)
    }

    fn watch(&self, budget: Option<&NoteBudget>) {
        self.state.write().changed = budget.map(|budget| (Default::default(), budget.clone()));
    }

    fn catch_up(&self, copy: &dyn Catalogued) -> Result<Option<usize>> {
        let changed = (self.state.write().changed.as_mut()).map(|(noted, _)| std::mem::take(noted));
        let Some((changed, copy)) = changed.zip(copy.as_kind::<Self>()) else {
            return Ok(None);
        };
        // This also keeps a quick writer from outrunning the backup.
        if changed.len() as u64 * COPIES_PER_CHANGE > self.progress().entries {
            return Ok(None);
        }
        for entry in &changed {
            let wanted = self.count(&*self.read()?, entry)?;
            let held = copy.count(&*copy.read()?, entry)?;
            (held..wanted).try_for_each(|_| copy.insert(entry))?;
            (wanted..held).try_for_each(|_| copy.remove(entry).map(drop))?;
        }
        Ok(Some(changed.len()))
    }
}
