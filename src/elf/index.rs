//! An open Elf, as its pool sees it.
//!
//! `turn` admits one change at a time, and comes before the writers' gate; nothing that runs while
//! writers are paused takes it. `state` comes after the gate. It changes only within a lane, and
//! only once the change is durable.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};

use super::build::Collector;
use super::cache::LineCache;
use super::export;
use super::side::Side;
use super::tree::{Position, Reader, Reading, Tree};
use super::write::{self, Change, Turn};
use crate::catalogued::{Blueprint, Catalogued, Feed, IndexInfo, NoteBudget, Parsed, Visit};
use crate::error::{Error, Result};
use crate::limits::MAX_NAME_BYTES;
use crate::medium::{Memory, Offset};
use crate::pool::catalog::Entry;
use crate::pool::{Census, Store, Writer};
use crate::sync::{Mutex, RwLock};
use crate::table::Column;

/// The columns are stored with the tree, since they may be too many for a catalog entry.
pub(crate) struct ElfBlueprint {
    name: String,
}

impl ElfBlueprint {
    pub const KIND: &str = "elf";
    pub const DESCRIPTION: &str = "an elf index";

    pub fn from_fields(fields: &[&str]) -> Parsed<Self> {
        Ok(match *fields {
            [_, name] if name.len() <= MAX_NAME_BYTES => Some(Self { name: name.into() }),
            _ => None,
        })
    }
}

impl fmt::Display for ElfBlueprint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(Self::DESCRIPTION)
    }
}

impl Blueprint for ElfBlueprint {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> Vec<String> {
        vec![Self::KIND.into(), self.name.clone()]
    }

    fn open(
        &self,
        store: &Arc<Store>,
        entry: Entry,
        census: &mut Census,
    ) -> Result<Arc<dyn Catalogued>> {
        let state = State::open(&store.memory, entry, census)?;
        Ok(ElfIndex::new(store, &self.name, entry, state))
    }

    fn import(&self, store: &Arc<Store>, feed: &mut Feed) -> Result<Arc<dyn Catalogued>> {
        Ok(ElfIndex::create(store, export::collect(&self.name, feed)?)?)
    }
}

pub(super) struct State {
    pub tree: Arc<Tree>,
    /// How many trees this index has had since it was opened.
    pub generation: u64,
    pub deleted: Arc<BTreeSet<Position>>,
    pub side: Side,
    /// Earlier trees that queries were still reading when they were replaced.
    pub retired: Vec<Arc<Tree>>,
}

impl State {
    pub fn new(tree: Tree) -> Self {
        Self {
            side: Side::empty(&tree),
            tree: Arc::new(tree),
            generation: 0,
            deleted: Arc::default(),
            retired: Vec::new(),
        }
    }

    fn open(memory: &Memory, entry: Entry, census: &mut Census) -> Result<Self> {
        let tree = Tree::open(memory, Offset(memory.load_sealed(entry.root())?), census)?;
        Ok(Self {
            deleted: Arc::new(tree.deleted(memory)?),
            side: Side::open(memory, &tree, census)?,
            ..Self::new(tree)
        })
    }

    pub fn len(&self) -> u64 {
        u64::from(self.tree.shape.rows) - self.deleted.len() as u64 + self.side.len()
    }

    /// The appends and deletes that a merge would take into the tree.
    pub fn unmerged(&self) -> u64 {
        u64::from(self.side.last_id - self.tree.shape.last_id) + self.deleted.len() as u64
    }
}

pub(crate) struct ElfIndex {
    pub(super) store: Arc<Store>,
    blueprint: ElfBlueprint,
    pub(super) entry: Entry,
    pub(super) columns: Vec<Column>,
    pub(super) turn: Mutex<Turn>,
    pub(super) state: RwLock<State>,
    dropped: AtomicBool,
    /// While a backup runs, what it has yet to repeat.
    pub(super) changes: Mutex<Option<(Vec<Change>, NoteBudget)>>,
}

impl ElfIndex {
    fn new(store: &Arc<Store>, name: &str, entry: Entry, state: State) -> Arc<Self> {
        Arc::new(Self {
            store: store.clone(),
            blueprint: ElfBlueprint { name: name.into() },
            entry,
            columns: state.tree.shape.columns.clone(),
            turn: Mutex::default(),
            state: RwLock::new(state),
            dropped: AtomicBool::new(false),
            changes: Mutex::default(),
        })
    }

    /// Builds an index that is not in the catalog yet, as [`Blueprint::import`] does.
    pub fn create(store: &Arc<Store>, rows: Collector) -> Result<Arc<Self>> {
        let blueprint = ElfBlueprint {
            name: rows.name().into(),
        };
        let tree = rows.build(store)?;
        let enter = || {
            let mut writer = store.writer();
            writer.enter()?;
            let entry = Entry::create(&mut writer, &blueprint.to_bytes())?;
            write::install(&store.memory, entry, &tree).map(|()| entry)
        };
        let entry = enter().inspect_err(|_| tree.free(&mut store.pause_writers()))?;
        Ok(Self::new(store, &blueprint.name, entry, State::new(tree)))
    }

    pub(super) fn name(&self) -> &str {
        &self.blueprint.name
    }

    #[inline]
    pub(super) fn ensure_exists(&self) -> Result<()> {
        match self.dropped.load(Ordering::Relaxed) {
            true => Err(Error::NotFound {
                path: self.store.memory.path().into(),
                index: self.name().into(),
            }),
            false => self.store.ensure_owned(),
        }
    }

    /// Judges what was read from `tree`. A drop frees the tree under its readers, so whatever they
    /// found counts only if the index is still there afterwards.
    #[inline]
    pub(super) fn accept<T>(&self, tree: &Tree, reading: Reading<T>) -> Result<T> {
        fence(Ordering::Acquire);
        self.ensure_exists()?;
        reading.map_err(|damage| damage.into_error(&self.store.memory, tree))
    }

    /// Reads from the pool alone.
    pub(super) fn read<T>(
        &self,
        tree: &Tree,
        read: impl FnOnce(&mut Reader) -> Reading<T>,
    ) -> Result<T> {
        let no_cache = LineCache::default();
        self.accept(
            tree,
            read(&mut Reader::new(&self.store.memory, tree, &no_cache)?),
        )
    }
}

impl Catalogued for ElfIndex {
    fn blueprint(&self) -> &dyn Blueprint {
        &self.blueprint
    }

    fn entry(&self) -> Entry {
        self.entry
    }

    fn info(&self) -> IndexInfo {
        let state = self.state.read();
        let columns = self
            .columns
            .iter()
            .map(|it| format!("{}:{}", it.name, it.column_type));
        IndexInfo {
            name: self.name().into(),
            kind: ElfBlueprint::KIND,
            engine: ElfBlueprint::KIND.into(),
            key_type: columns.collect::<Vec<_>>().join(","),
            value_type: "row".into(),
            entries: state.len(),
            nodes: state.tree.layout.end.0,
            capacity: state.len(),
            note: Some(format!(
                "a tree of {} bytes; {} appends and deletes since it was built",
                state.tree.bytes(),
                state.unmerged()
            )),
        }
    }

    fn tidy(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self, census: &mut Census) -> Result<()> {
        let (memory, state) = (&self.store.memory, self.state.read());
        let stored = State::open(memory, self.entry, census)?;
        let tree = &stored.tree;
        self.read(tree, |reader| reader.verify(&tree.shape))?;
        let agrees = tree.at == state.tree.at
            && tree.marks().read(memory)?.iter().eq(&*state.deleted)
            && stored.deleted == state.deleted
            && stored.side.has_same_rows(&state.side);
        if !agrees {
            return Err(memory.corrupt(tree.at, "an elf index has gained or lost rows"));
        }
        (state.retired.iter()).try_for_each(|tree| census.claim(memory, tree.at, tree.bytes()))
    }

    fn destroy(&self, writer: &mut Writer) {
        self.dropped.store(true, Ordering::SeqCst);
        let state = self.state.read();
        state
            .retired
            .iter()
            .chain([&state.tree])
            .for_each(|tree| tree.free(writer));
        state.side.free(writer);
        self.entry.free(writer);
    }

    fn export(&self, visit: &mut Visit) -> Result<()> {
        export::list(self, visit)
    }

    fn watch(&self, budget: Option<&NoteBudget>) {
        *self.changes.lock() = budget.map(|budget| (Vec::new(), budget.clone()));
    }

    fn catch_up(&self, copy: &dyn Catalogued) -> Result<Option<usize>> {
        let changes = (self.changes.lock().as_mut()).map(|(changes, _)| std::mem::take(changes));
        let both = copy.as_kind::<Self>().zip(changes);
        both.map(|(copy, changes)| copy.repeat(changes)).transpose()
    }
}
