//! Builds and opens a pool's Elf indexes.

use std::fmt;

use super::Pool;
use crate::elf::{Cache, Collector, Elf, ElfDescriptor, ElfIndex, RowId};
use crate::error::{Error, Result};
use crate::table::{Cell, Column};

impl Pool {
    /// Starts to build an [`Elf`] of 1 to 256 columns. Put first those that queries restrict most.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if the name is taken, there is no column, or two have one name. `TooLarge`
    /// for too many columns or a name past 255 bytes. `ReadOnly` if the pool is.
    pub fn build_elf(&self, name: &str, columns: &[Column]) -> Result<ElfBuilder> {
        let rows = Collector::new(name, columns)?;
        self.registry.unpublished().ensure_unused(name)?;
        let memory = &self.registry.heap.memory;
        if memory.settings().read_only {
            return Err(Error::ReadOnly {
                path: memory.path().into(),
            });
        }
        Ok(ElfBuilder {
            pool: self.clone(),
            rows,
        })
    }

    /// Opens an [`Elf`] with a cache of its own, which is filled now.
    ///
    /// # Errors
    ///
    /// `NotFound` if there is no index of that name, `TypeMismatch` if it is of another kind,
    /// `InvalidInput` if there is no memory for the cache, and `Corrupt` if filling it meets damage.
    pub fn open_elf(&self, name: &str, cache: Cache) -> Result<Elf> {
        Elf::new(
            self.registry.open(name, &ElfDescriptor::DESCRIPTION)?,
            cache,
        )
    }
}

/// The rows of an [`Elf`] that is being built; see [`Pool::build_elf`].
///
/// They are held in memory as narrow codes. The pool is untouched until [`finish`](Self::finish).
/// [`Elf`] has an example.
#[must_use = "no index is built until `finish` is called"]
pub struct ElfBuilder {
    pool: Pool,
    rows: Collector,
}

impl ElfBuilder {
    /// Adds a row with one cell for each column, and returns its id. A row that is refused, with
    /// `InvalidInput` or `TooLarge`, leaves the builder as it was.
    #[inline]
    pub fn push(&mut self, row: &[Cell]) -> Result<RowId> {
        self.rows.push(row)
    }

    /// Writes the index and adds it to the pool, whole or not at all. The handle has no cache.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if the name has been taken meanwhile, and `Full`, `Io` or `Poisoned` as for
    /// any write.
    pub fn finish(self) -> Result<Elf> {
        let registry = &self.pool.registry;
        let mut new = registry.unpublished();
        let index = ElfIndex::create(&registry.heap, self.rows)?;
        new.push(index.clone());
        new.publish()?;
        Elf::new(index, Cache::None)
    }
}

impl fmt::Debug for ElfBuilder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("ElfBuilder")
            .field("name", &self.rows.name())
            .finish_non_exhaustive()
    }
}
