//! The handle that users hold: an index and a cache of it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::cache::{Cache, CacheStats};
use super::cached::{Cached, CachedIndex};
use super::index::ElfIndex;
use super::query::{RowIds, Rows};
use super::row::{self, Packed, RowId};
use super::snapshot::ElfSnapshot;
use crate::error::Result;
use crate::limits::{self, MAX_VALUE_BYTES};
use crate::sync::RwLock;
use crate::table::{Cell, Column, Condition};

/// An index of several columns, which finds the rows that pass conditions on any of them.
///
/// It is fastest when the conditions are on its first columns. Every query sees the index as it
/// was at one instant, and any number can run beside each other and beside writes. Clones are
/// cheap, share a cache, and keep the pool open.
///
/// # Errors
///
/// A query fails with `InvalidInput`, saying what would be right, if a condition names no column or
/// has a value that its column's type cannot be compared with. Any call can fail with `Corrupt` if
/// it meets damage, and `NotFound` once the index has been dropped. Changes can also fail with
/// `Full`, `ReadOnly`, `Io` and `Poisoned`.
///
/// The [module](super) has an example.
#[derive(Clone)]
pub struct Elf(Arc<Shared>);

struct Shared {
    index: Arc<ElfIndex>,
    policy: Cache,
    /// The cache of the latest tree that has been queried, and that tree's generation.
    current: RwLock<(u64, CachedIndex)>,
}

impl Elf {
    pub(crate) fn new(index: Arc<ElfIndex>, policy: Cache) -> Result<Self> {
        let state = index.state.read();
        let (tree, generation) = (state.tree.clone(), state.generation);
        drop(state);
        let current = RwLock::new((
            generation,
            CachedIndex::new(&index, &tree, policy, Arc::default())?,
        ));
        Ok(Self(Arc::new(Shared {
            index,
            policy,
            current,
        })))
    }

    fn begin(&self, conditions: &[Condition]) -> Result<(CachedIndex, ElfSnapshot)> {
        let Shared {
            index,
            policy,
            current,
        } = &*self.0;
        loop {
            let snapshot = ElfSnapshot::take(index, conditions)?;
            let (generation, cached) = current.read().clone();
            if generation == snapshot.generation {
                return Ok((cached, snapshot));
            }
            // There has been a merge. One thread fills the new tree's cache while the others wait.
            let mut current = current.write();
            if current.0 < snapshot.generation {
                let reads = cached.0.reads.clone();
                *current = (
                    snapshot.generation,
                    CachedIndex::new(index, &snapshot.tree, *policy, reads)?,
                );
            }
        }
    }

    /// Its name in the pool.
    pub fn name(&self) -> &str {
        self.0.index.name()
    }

    /// Its columns, in the order of the tree's levels and of a row's cells.
    pub fn columns(&self) -> &[Column] {
        &self.0.index.columns
    }

    /// The number of rows.
    pub fn len(&self) -> u64 {
        self.0.index.state.read().len()
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of rows that pass all the conditions, found without listing them.
    pub fn count(&self, conditions: &[Condition]) -> Result<u64> {
        let (cached, snapshot) = self.begin(conditions)?;
        cached.read(&snapshot.tree, |reader| snapshot.count(reader))
    }

    /// The ids of the rows that pass all the conditions.
    pub fn query(&self, conditions: &[Condition]) -> Result<RowIds> {
        let (cached, snapshot) = self.begin(conditions)?;
        RowIds::new(cached, snapshot)
    }

    /// The rows that pass all the conditions, with their values.
    pub fn rows(&self, conditions: &[Condition]) -> Result<Rows> {
        let (cached, snapshot) = self.begin(conditions)?;
        Rows::new(cached, snapshot)
    }

    /// Adds rows, all or none, and returns their ids.
    ///
    /// When enough has been appended and deleted, the call goes on to [merge](Elf::merge).
    ///
    /// # Errors
    ///
    /// `InvalidInput` unless each row has one cell of each column's type, or if the ids are used
    /// up. `TooLarge` for a value past 4 KiB, or rows past 256 MiB, when encoded.
    pub fn append(&self, rows: impl IntoIterator<Item = impl AsRef<[Cell]>>) -> Result<Vec<RowId>> {
        let (mut packed, mut bytes, mut total) = (Vec::new(), Vec::new(), 0);
        for row in rows {
            bytes.clear();
            row::pack(self.name(), self.columns(), row.as_ref(), &mut bytes)?;
            total += bytes.len();
            limits::enforce(self.name(), "batch", total, MAX_VALUE_BYTES)?;
            packed.push(Packed(bytes[..].into()));
        }
        self.0.index.append(packed)
    }

    /// Deletes a row, and says whether it was there. This works in a full pool too.
    ///
    /// When enough has been appended and deleted, the call goes on to [merge](Elf::merge).
    pub fn delete(&self, id: RowId) -> Result<bool> {
        self.0.index.delete(id)
    }

    /// Builds a new tree with the appended rows and without the deleted ones, and replaces the old
    /// one atomically. Row ids stay as they are.
    ///
    /// The pool needs room for both trees. Queries go on meanwhile; appends and deletes wait.
    pub fn merge(&self) -> Result<()> {
        self.0.index.merge(&mut *self.0.index.take_turn()?)
    }

    /// The size of this handle's cache, and its hits and misses since the handle was opened.
    pub fn cache_stats(&self) -> CacheStats {
        let current = self.0.current.read();
        let Cached { lines, reads, .. } = &*current.1.0;
        CacheStats {
            bytes: lines.bytes(),
            hits: reads.0.hits.load(Relaxed),
            misses: reads.0.misses.load(Relaxed),
        }
    }
}

impl fmt::Debug for Elf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Elf")
            .field("name", &self.name())
            .field("cache", &self.0.policy)
            .finish_non_exhaustive()
    }
}
