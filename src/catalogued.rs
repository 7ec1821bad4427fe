//! What a pool asks of every kind of index in its catalog.
//!
//! An index is described by *fields*: short texts, of which the first is its kind and the second
//! its name. A catalog entry holds each behind a byte that gives its length; a dump has them as one
//! line.
//!
//! Checks, drops and the end of a backup call an index while writers are paused. So an index with a
//! lock of its own must enter its writer before it takes that lock, never after.

use std::any::Any;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Error, Result};
use crate::heap::catalog::Entry;
use crate::heap::summary::{Content, Save};
use crate::heap::{Heap, MarkBitmap, Writer};
use crate::loss::{Flaw, Gap};
use crate::memory::Memory;
use crate::offset::Offset;

/// Receives the key and value of each entry of an export.
pub(crate) type Visit<'a> = dyn FnMut(&[u8], &[u8]) -> Result<()> + 'a;

/// Passes a whole export to its argument. It is called once, and may run a caller's code.
pub(crate) type Feed<'a> = dyn FnMut(&mut Visit) -> Result<()> + 'a;

/// Fields that have been read: `Ok(None)` if they are malformed, `Err` with what they need if they
/// are too new.
pub(crate) type Parsed<T> = Result<Option<T>, String>;

/// An index without its content. It prints as in "a hybrid Map<u64, str>".
pub(crate) trait Descriptor: Display + Send + Sync {
    fn name(&self) -> &str;

    /// At most 15 texts of at most 255 bytes each: the kind, the name, and what the kind needs.
    fn fields(&self) -> Vec<String>;

    /// Recovers the index behind `entry`, and claims its blocks other than the entry itself.
    /// Nothing can be allocated yet.
    fn open(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        reached: &mut MarkBitmap,
    ) -> Result<Arc<dyn Catalogued>>;

    /// Opens the index from the state that it [left](leave), or else as [`Descriptor::open`] does.
    fn resume(
        &self,
        heap: &Arc<Heap>,
        entry: Entry,
        _state: &Content,
    ) -> Result<Arc<dyn Catalogued>> {
        open_alone(self, heap, entry)
    }

    /// That of an empty index.
    fn info(&self) -> IndexInfo;

    /// What to say of the index before it is opened, given what it said at the last close.
    fn note_before_opening(&self, _memory: &Memory, note: String) -> String {
        note
    }

    /// Builds an index, durable but not yet in the catalog, from an export. That may come from an
    /// edited dump, which gets `InvalidInput`. A failure frees everything. The caller holds
    /// [`Heap::building`] and no writer.
    fn import(&self, heap: &Arc<Heap>, feed: &mut Feed) -> Result<Arc<dyn Catalogued>>;

    /// The description to create a catalog entry with.
    fn to_bytes(&self) -> Vec<u8> {
        self.fields()
            .iter()
            .flat_map(|field| [field.len() as u8].into_iter().chain(field.bytes()))
            .collect()
    }

    /// The error for opening this index as something else.
    fn mismatch(&self, requested: &dyn Display) -> Error {
        Error::TypeMismatch {
            index: self.name().into(),
            stored: self.to_string(),
            requested: requested.to_string(),
        }
    }
}

/// An open index.
pub(crate) trait Catalogued: Any + Send + Sync {
    fn descriptor(&self) -> &dyn Descriptor;

    fn entry(&self) -> Entry;

    fn info(&self) -> IndexInfo;

    /// The DRAM that it takes outside the pool's arena.
    fn dram_bytes(&self) -> u64 {
        0
    }

    /// Finishes what a crash interrupted. Called once, after every index has been opened; in a
    /// read-only pool too, where the writes stay private. It must not allocate, since free space
    /// may have been set aside for an unfinished batch.
    fn repair(&self) -> Result<()>;

    /// Verifies every byte, and claims what [`Descriptor::open`] would. Writers are paused.
    fn check(&self, reached: &mut MarkBitmap) -> Result<()>;

    /// An [export](Catalogued::export) of what is sound, and what is missing from it. Writers are paused.
    fn salvage(&self, visit: &mut Visit) -> Result<Vec<Gap>>;

    /// Frees an index that is not in the catalog, and its entry. Every later call that can fail
    /// does so with `NotFound`. The writer is the sole one.
    fn destroy(&self, writer: &mut Writer);

    /// Lists the content for [`Descriptor::import`], as pairs no longer than a map's keys and values.
    /// Beside writers it sees what a scan does. It must also work while they are paused, and hold
    /// no lock while it calls `visit`.
    fn export(&self, visit: &mut Visit) -> Result<()>;

    /// Starts or stops noting changes for a backup, from a clean slate. Writers are paused.
    fn watch(&self, budget: Option<&NoteBudget>);

    /// An export that may be wrong about whatever [`Catalogued::catch_up`] will repeat.
    fn export_watched(&self, visit: &mut Visit) -> Result<()> {
        self.export(visit)
    }

    /// Repeats in `copy`, which was imported into another pool from an export that began after
    /// `watch`, the changes noted since the last call. Says how many they were, or `None` to be
    /// copied afresh. The last call comes while writers are paused, and must leave the two equal.
    fn catch_up(&self, copy: &dyn Catalogued) -> Result<Option<usize>>;
}

/// The memory that all indexes together may take for notes in one round of a backup. An index that
/// is refused forgets its notes, and is copied afresh.
#[derive(Clone, Default)]
pub(crate) struct NoteBudget(Arc<AtomicUsize>);

impl NoteBudget {
    const BYTES: usize = 16 << 20;

    pub fn spend(&self, bytes: usize) -> bool {
        self.0.fetch_add(bytes, Relaxed) + bytes <= Self::BYTES
    }

    pub fn renew(&self) {
        self.0.store(0, Relaxed);
    }
}

/// Recovers an index by itself, in a pool whose free space is known.
pub(crate) fn open_alone(
    descriptor: &(impl Descriptor + ?Sized),
    heap: &Arc<Heap>,
    entry: Entry,
) -> Result<Arc<dyn Catalogued>> {
    descriptor.open(heap, entry, &mut MarkBitmap::for_one_index(&heap.memory))
}

/// Leaves an index's part of the summary: its info, and any state. Called as its last handle goes, unless
/// the index has been destroyed.
pub(crate) fn leave(
    heap: &Heap,
    entry: Entry,
    last_words: impl FnOnce() -> (IndexInfo, Option<Save>),
) {
    heap.leave(entry, || {
        let (info, save) = last_words();
        Box::new(move |saver| {
            let mut part = Content::default();
            [info.entries, info.nodes, info.capacity]
                .into_iter()
                .for_each(|count| part.push_number(count));
            [info.key_type, info.note.unwrap_or_default()]
                .iter()
                .for_each(|text| part.push_bytes(text.as_bytes()));
            // Damage to one index must not cost the others their parts.
            let state = save
                .map_or(Ok(Content::default()), |save| save(saver))
                .or_else(|error| {
                    saver.heap.note_leak();
                    Flaw::of(error).map(|_| Content::default())
                })?;
            part.push_content(&state);
            Ok(part)
        })
    });
}

/// The info and the state in a part that was [left](leave).
pub(crate) fn read_part(
    descriptor: &dyn Descriptor,
    part: &Content,
) -> Option<(IndexInfo, Content)> {
    let mut fields = part.reader();
    let info = IndexInfo {
        entries: fields.number()?,
        nodes: fields.number()?,
        capacity: fields.number()?,
        key_type: fields.text()?.into(),
        note: Some(fields.text()?)
            .filter(|note| !note.is_empty())
            .map(String::from),
        ..descriptor.info()
    };
    Some((info, fields.content()?))
}

/// Fills an index that is not in the catalog yet, and destroys it if that fails or panics.
pub(crate) fn fill(
    heap: &Heap,
    index: Arc<dyn Catalogued>,
    work: impl FnOnce() -> Result<()>,
) -> Result<Arc<dyn Catalogued>> {
    struct Unfilled<'a>(&'a Heap, Option<&'a dyn Catalogued>);
    impl Drop for Unfilled<'_> {
        fn drop(&mut self) {
            if let Some(index) = self.1 {
                index.destroy(&mut self.0.pause_writers());
            }
        }
    }
    let mut unfilled = Unfilled(heap, Some(&*index));
    work()?;
    unfilled.1 = None;
    Ok(index.clone())
}

impl dyn Catalogued {
    pub fn name(&self) -> &str {
        self.descriptor().name()
    }

    pub fn as_kind<T: Catalogued>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }

    /// The index as a `T`, or else `TypeMismatch`, which quotes `requested`.
    pub fn into_kind<T: Catalogued>(self: Arc<Self>, requested: &dyn Display) -> Result<Arc<T>> {
        let any: Arc<dyn Any + Send + Sync> = self.clone();
        any.downcast()
            .map_err(|_| self.descriptor().mismatch(requested))
    }
}

/// Reads the description of the catalog entry at `at`.
pub(crate) fn parse_description<T>(
    memory: &Memory,
    at: Offset,
    mut bytes: &[u8],
    parse: impl FnOnce(&[&str]) -> Parsed<T>,
) -> Result<T> {
    let malformed = || memory.corrupt(at, "an index's description is malformed");
    let mut fields = Vec::new();
    while let Some(&len) = bytes.split_off_first() {
        let field = bytes
            .split_off(..usize::from(len))
            .and_then(|field| str::from_utf8(field).ok());
        fields.push(field.ok_or_else(malformed)?);
    }
    parse(&fields)
        .map_err(|needs| Error::UnsupportedVersion {
            path: memory.path().into(),
            needs,
        })?
        .ok_or_else(malformed)
}

/// One index of a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexInfo {
    /// Its name.
    pub name: String,
    /// What it is: `map`, or the name of another kind of index.
    pub kind: &'static str,
    /// Its engine, as text.
    pub engine: String,
    /// The [type name](crate::Value::type_name) of its keys.
    pub key_type: String,
    /// The type name of its values.
    pub value_type: String,
    /// The number of entries.
    pub entries: u64,
    /// The number of nodes in the pool that hold entries.
    pub nodes: u64,
    /// How many entries those nodes have room for.
    pub capacity: u64,
    /// A remark from its engine, for people to read. `vlab` says whether it searches through a view
    /// or a table, and why. Until the index is opened, it is the remark of the last close.
    pub note: Option<String>,
}

impl IndexInfo {
    pub(crate) fn empty(
        name: &str,
        kind: &'static str,
        [engine, key_type, value_type]: [&str; 3],
    ) -> Self {
        Self {
            name: name.into(),
            kind,
            engine: engine.into(),
            key_type: key_type.into(),
            value_type: value_type.into(),
            entries: 0,
            nodes: 0,
            capacity: 0,
            note: None,
        }
    }
}
