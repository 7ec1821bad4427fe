//! The list of a pool's indexes.
//!
//! An entry is one block: a sealed link to the next entry, the index's sealed root, and a record
//! that describes the index. The catalog does not know what the description or the root mean.

use hashbrown::HashMap;

use super::{BLOCK_ALIGN, Heap, MarkBitmap, Record, RedoSlots, Writer, header};
use crate::checksum;
use crate::error::Result;
use crate::memory::Memory;
use crate::offset::Offset;

const NEXT: u64 = 0;
const ROOT: u64 = 8;
const DESCRIPTION: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub at: Offset,
    pub(super) bytes: u64,
}

impl Entry {
    /// The sealed word through which the index's blocks are reached; zero at first.
    pub fn root(self) -> Offset {
        self.at + ROOT
    }

    /// The sealed word that leads to the next entry.
    pub(super) fn link(self) -> Offset {
        self.at + NEXT
    }

    /// How many words of an entry are written. One more may pad its block.
    pub(super) fn words(description: &[u8]) -> usize {
        DESCRIPTION as usize / 8 + 1 + description.len().div_ceil(8)
    }

    /// Whether the description of the entry at `at` is sound.
    pub(super) fn is_described(memory: &Memory, at: Offset) -> bool {
        Record::open(memory, at + DESCRIPTION, 0).is_ok_and(|record| record.verify().is_ok())
    }

    /// Writes an entry that is not in the list yet.
    pub fn create(writer: &mut Writer, description: &[u8]) -> Result<Self> {
        let memory = &writer.heap.memory;
        let bytes = DESCRIPTION + Record::bytes_for(0, description.len());
        let entry = Self {
            at: writer.allocate(bytes, BLOCK_ALIGN)?,
            bytes,
        };
        let span = memory.span(entry.at, bytes as usize / 8)?;
        span.store(ROOT as usize / 8, checksum::seal(entry.root(), 0));
        Record::store(memory, entry.at + DESCRIPTION, &[], description)?;
        span.flush();
        Ok(entry)
    }

    /// Frees an entry that is not in the list.
    pub fn free(self, writer: &mut Writer) {
        writer.free(self.at, self.bytes);
    }
}

/// An entry that is no index. It stands first in the list while a log needs more than format 1's first
/// release knew, which therefore refuses the pool.
#[derive(Clone, Copy)]
pub(crate) struct Marker {
    entry: Entry,
    next: Offset,
}

impl Marker {
    const DESCRIPTION: &[u8] = b"\x05log-2";

    /// Writes a marker that is not in the list yet. A fence must follow. The writer is the sole one.
    pub fn create(writer: &mut Writer) -> Result<Self> {
        let memory = &writer.heap.memory;
        let next = Offset(memory.load_sealed(header::CATALOG)?);
        let entry = Entry::create(writer, Self::DESCRIPTION)?;
        let link = memory.span(entry.link(), 1)?;
        link.store(0, checksum::seal(link.at(), next.0));
        link.flush();
        Ok(Self { entry, next })
    }

    pub fn link(self, heap: &Heap) -> Result<()> {
        heap.mirror_entries(&[self.entry])?;
        heap.commit_root(header::CATALOG, self.entry.at.0)
    }

    pub fn unlink(self, writer: &mut Writer) -> Result<()> {
        writer.heap.commit_root(header::CATALOG, self.next.0)?;
        writer.heap.unmirror(self.entry);
        self.free(writer);
        Ok(())
    }

    /// Frees a marker that is not in the list.
    pub fn free(self, writer: &mut Writer) {
        self.entry.free(writer);
    }
}

/// What the list holds.
#[derive(Default)]
pub(crate) struct Catalog {
    pub marker: Option<Marker>,
    pub redo_slots: Option<RedoSlots>,
    /// Each index's entry with its description, newest first.
    pub entries: Vec<(Entry, Vec<u8>)>,
}

pub(crate) fn read(heap: &Heap, reached: &mut MarkBitmap) -> Result<Catalog> {
    let (memory, mut catalog) = (&heap.memory, Catalog::default());
    let mut link = header::CATALOG;
    while let Some(at) = heap
        .unless_damaged(memory.load_sealed(link), reached)?
        .map(Offset)
        && !at.is_none()
    {
        // The front is claimed by itself, so that a cycle ends even if it passes over damage.
        if heap
            .unless_damaged(reached.claim(memory, at, DESCRIPTION), reached)?
            .is_none()
        {
            break;
        }
        heap.unless_damaged(catalog.add(memory, at, reached), reached)?;
        link = at + NEXT;
    }
    Ok(catalog)
}

impl Catalog {
    /// Every entry, be it an index's or not.
    pub fn all(&self) -> impl Iterator<Item = Entry> {
        (self.marker.map(|marker| marker.entry).into_iter())
            .chain(self.redo_slots.map(|slots| slots.entry))
            .chain(self.entries.iter().map(|(entry, _)| *entry))
    }

    fn add(&mut self, memory: &Memory, at: Offset, reached: &mut MarkBitmap) -> Result<()> {
        let (record, mut description) = (Record::open(memory, at + DESCRIPTION, 0)?, Vec::new());
        record.read_value(&[], &mut description)?;
        record.claim(reached)?;
        let entry = Entry {
            at,
            bytes: DESCRIPTION + record.bytes(),
        };
        let is_early = self.redo_slots.is_none() && self.entries.is_empty();
        if is_early && self.marker.is_none() && description == Marker::DESCRIPTION {
            let next = Offset(memory.load_sealed(entry.link())?);
            self.marker = Some(Marker { entry, next });
        } else if is_early && description == RedoSlots::DESCRIPTION {
            self.redo_slots = Some(RedoSlots::read(memory, entry, reached)?);
        } else {
            self.entries.push((entry, description));
        }
        Ok(())
    }
}

/// For each index in the list, the sealed word that leads to it. The header's stands for whichever leads
/// to the first.
pub(crate) struct Links(HashMap<Offset, Offset>);

impl Links {
    /// `entries` are those of [`read`].
    pub fn new(entries: impl Iterator<Item = Entry>) -> Self {
        let mut word = header::CATALOG;
        let links = entries.map(|entry| (entry.at, std::mem::replace(&mut word, entry.link())));
        Self(links.collect())
    }

    /// Adds entries, all or none. The writer must be the sole one, on the thread that created them.
    pub fn link(&mut self, writer: &Writer, entries: impl Iterator<Item = Entry>) -> Result<()> {
        let (memory, head) = (&writer.heap.memory, writer.heap.link_to_indexes());
        let (entries, old) = (Vec::from_iter(entries), Offset(memory.load_sealed(head)?));
        let nexts = || std::iter::once(old).chain(entries.iter().map(|entry| entry.at));
        for (entry, next) in entries.iter().zip(nexts()) {
            memory.commit_sealed(entry.link(), next.0)?;
        }
        writer.heap.mirror_entries(&entries)?;
        let first = nexts().last().unwrap_or(old);
        (self.0).extend(nexts().zip(entries.iter().map(|entry| entry.link())));
        self.0.insert(first, header::CATALOG);
        // The commit point: before it the entries and all behind them are free space.
        writer.heap.commit_root(head, first.0)
    }

    /// Takes an entry out of the list. The writer must be the sole one.
    pub fn unlink(&mut self, writer: &Writer, entry: Entry) -> Result<()> {
        let memory = &writer.heap.memory;
        let next = Offset(memory.load_sealed(entry.link())?);
        let word = self.0.remove(&entry.at);
        let word = word.ok_or_else(|| memory.corrupt(entry.at, "the catalog has lost an index"))?;
        self.0.insert(next, word);
        let word = if word == header::CATALOG {
            writer.heap.link_to_indexes()
        } else {
            word
        };
        // The commit point: after it the index and all its blocks are free space.
        writer.heap.commit_root(word, next.0)?;
        writer.heap.unmirror(entry);
        Ok(())
    }
}
