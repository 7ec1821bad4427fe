//! Mapping a pool whose header, journal or catalog may be damaged. Nothing is written to it.

use std::sync::Arc;

use super::dirty_flag::DirtyFlag;
use super::header::{self, FileContent};
use super::mirror::Mirror;
use super::open::root;
use super::summary::Summary;
use super::{Arena, Heap, MarkBitmap};
use crate::checksum;
use crate::error::{Error, Result};
use crate::limits::MAX_POOL_BYTES;
use crate::loss::Flaw;
use crate::memory::journal::{ANCHOR, Replay};
use crate::memory::{Memory, Settings};
use crate::offset::PAGE_BYTES;
use crate::storage::Storage;
use crate::sync::Mutex;

const JOURNAL_LOST: Flaw = Flaw {
    offset: ANCHOR.0,
    cause: "the journal is damaged, so the latest writes and removes may be missing",
};

impl Heap {
    /// Like [`Heap::open`] for reading, with whatever the header has lost taken from the summary or the mirror.
    pub fn open_to_salvage(storage: Arc<dyn Storage>) -> Result<Self> {
        let path = storage.path();
        let len = storage.len().map_err(Error::io(path, "read the header"))?;
        let len = (len - len % PAGE_BYTES).min(MAX_POOL_BYTES);
        if len < header::HEAP.0 {
            return Err(beyond_salvage(&*storage));
        }
        let is_header_sound = match header::verify(&*storage, true) {
            Err(newer @ Error::UnsupportedVersion { .. }) => return Err(newer),
            verified => verified.is_ok(),
        };
        let summary = Summary::find(
            &*storage,
            !is_header_sound || header::is_converted(&*storage),
        );
        let (mut flaws, mut replay) = (Vec::new(), Replay::default());
        // A summary stands only in a pool that was closed.
        if summary.first_entry().is_none() {
            replay = Replay::after_crash(&*storage).unwrap_or_else(|_| {
                flaws.push(JOURNAL_LOST);
                Replay::up_to_damage(&*storage).unwrap_or_default()
            });
        }
        let size = summary
            .pool_bytes()
            .or_else(|| root(&*storage, &replay, header::SIZE).ok());
        let size = size.map_or(len, |size| {
            size.clamp(header::HEAP.0, len) / PAGE_BYTES * PAGE_BYTES
        });

        let settings = Settings {
            read_only: true,
            ..Settings::default()
        };
        let memory = Memory::map(storage.clone(), settings, size, size)?;
        if replay.repair_mapping(&memory).is_err() {
            flaws.push(JOURNAL_LOST);
        }
        let (mut mirror, mut crashed) = (None, false);
        let (catalog, batch) = match summary.first_entry() {
            Some(first) => (first.0, 0),
            None => {
                let stored = |at| root(&*storage, &replay, at);
                crashed = stored(header::DIRTY_FLAG).ok() != Some(DirtyFlag::CLOSED.0);
                let is_header_lost = !is_header_sound || stored(header::CATALOG).is_err();
                mirror = crashed
                    .then(|| Mirror::find(&memory, is_header_lost))
                    .flatten();
                let copied = |at| mirror.as_ref()?.value_of(&memory, at);
                let word = |at| stored(at).or_else(|error| copied(at).ok_or(error));
                let catalog = word(header::CATALOG).map_err(|_| beyond_salvage(&*storage))?;
                let batch = word(header::BATCH).or_else(|error| {
                    flaws.push(Flaw::of(error)?);
                    Ok::<_, Error>(0)
                })?;
                (catalog, batch)
            }
        };
        for (at, value) in [(header::CATALOG, catalog), (header::BATCH, batch)] {
            memory.overwrite(at, &checksum::seal(at, value).to_le_bytes())?;
        }
        let arena = Arena::new(size).map_err(Error::io(path, "map the pool"))?;
        let mut heap = Self::new(memory, arena, size, crashed, false);
        (heap.summary, heap.passed_over) = (summary, Some(Mutex::new(flaws)));
        *heap.left_mirror.get_mut() = mirror;
        Ok(heap)
    }

    /// For a step of reading the catalog or a log. In a salvage, damage gives `None` and is noted.
    pub fn unless_damaged<T>(
        &self,
        outcome: Result<T>,
        reached: &mut MarkBitmap,
    ) -> Result<Option<T>> {
        match (outcome, &self.passed_over) {
            (Err(error), Some(flaws)) => {
                flaws.lock().push(Flaw::of(error)?);
                reached.is_complete = false;
                Ok(None)
            }
            (outcome, _) => outcome.map(Some),
        }
    }
}

fn beyond_salvage(storage: &dyn Storage) -> Error {
    match header::content(storage) {
        Ok(FileContent::Pool) => {
            let cause = "the header has lost the way to the indexes, and no copy of it is left";
            Error::corrupt(storage.path(), header::CATALOG.0, cause)
        }
        _ => Error::NotAPool {
            path: storage.path().into(),
            cause: "it has neither a pool's header nor a copy of one",
        },
    }
}
