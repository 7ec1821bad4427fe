//! Creating and opening adaptive indexes.

use std::fmt;
use std::sync::Arc;

use super::Pool;
use super::registry::Unpublished;
use crate::adaptive::{
    Adaptive, AdaptiveColumn, AdaptiveDescriptor, AdaptiveIndex, AdaptiveOptions, Creation, key_of,
};
use crate::catalogued::Descriptor;
use crate::error::{Error, Result};
use crate::map::{AsKey, Key, TypeInfo};
use crate::table::{Cell, Column};

/// An index that is out of sight, and is freed again unless it is published.
struct UnpublishedAdaptive<'a> {
    creation: Creation,
    new: Unpublished<'a>,
}

impl<'a> UnpublishedAdaptive<'a> {
    fn start(pool: &'a Pool, descriptor: &AdaptiveDescriptor) -> Result<Self> {
        let mut new = pool.registry.unpublished();
        new.ensure_unused(&descriptor.name)?;
        let core = AdaptiveIndex::create(&pool.registry.heap, descriptor)?;
        new.push(core.clone());
        Ok(Self {
            creation: Creation::new(core),
            new,
        })
    }

    fn publish(mut self) -> Result<Arc<AdaptiveIndex>> {
        self.creation.spill()?;
        self.new.publish().map(|()| self.creation.core)
    }
}

impl Pool {
    /// Creates an [`Adaptive`] index from keys and their rows, in any order.
    ///
    /// It appears whole, with one commit, or not at all. Others can use the pool meanwhile. Fails
    /// with `InvalidInput` if the name is taken, and with `TooLarge` for a key over 3,584 bytes.
    pub fn create_adaptive<K: Key + ?Sized, Q: AsKey<K>>(
        &self,
        name: &str,
        options: AdaptiveOptions,
        entries: impl IntoIterator<Item = (Q, u64)>,
    ) -> Result<Adaptive<K>> {
        self.try_create_adaptive(name, options, entries.into_iter().map(Ok))
    }

    /// Like [`create_adaptive`](Pool::create_adaptive), from a source that can fail. Its first error
    /// is returned, and nothing is created.
    pub fn try_create_adaptive<K: Key + ?Sized, Q: AsKey<K>, E: From<Error>>(
        &self,
        name: &str,
        options: AdaptiveOptions,
        entries: impl IntoIterator<Item = Result<(Q, u64), E>>,
    ) -> Result<Adaptive<K>, E> {
        let mut draft = UnpublishedAdaptive::start(
            self,
            &AdaptiveDescriptor::new(name, TypeInfo::of::<K>(), "", options)?,
        )?;
        for entry in entries {
            let (key, row) = entry?;
            draft.creation.push(key.as_key().encode().as_ref(), row)?;
        }
        Ok(Adaptive::new(draft.publish()?))
    }

    /// Opens an [`Adaptive`] index. Fails with `NotFound` if there is none of that name, and with
    /// `TypeMismatch` if it has other keys or is another kind of index.
    pub fn open_adaptive<K: Key + ?Sized>(&self, name: &str) -> Result<Adaptive<K>> {
        let key = TypeInfo::of::<K>();
        let mut requested = AdaptiveDescriptor::describe(&key);
        let core = self.registry.open::<AdaptiveIndex>(name, &requested)?;
        if core.descriptor.key == key && core.descriptor.column().is_none() {
            return Ok(Adaptive::new(core));
        }
        if core.descriptor.to_string() == requested {
            requested += " of another width";
        }
        Err(core.descriptor.mismatch(&requested))
    }

    /// Starts to build an [`AdaptiveColumn`]. Fails with `InvalidInput` if the name is taken.
    pub fn build_adaptive_column(
        &self,
        name: &str,
        column: &Column,
        options: AdaptiveOptions,
    ) -> Result<AdaptiveColumnBuilder<'_>> {
        Ok(AdaptiveColumnBuilder {
            draft: UnpublishedAdaptive::start(
                self,
                &AdaptiveDescriptor::on_column(name, column, options)?,
            )?,
            column: column.clone(),
        })
    }

    /// Opens an [`AdaptiveColumn`]. Fails with `NotFound` if there is no index of that name, and with
    /// `TypeMismatch` if it is of another kind.
    pub fn open_adaptive_column(&self, name: &str) -> Result<AdaptiveColumn> {
        let core = self
            .registry
            .open::<AdaptiveIndex>(name, &AdaptiveDescriptor::ON_COLUMN)?;
        let column = core
            .descriptor
            .column()
            .ok_or_else(|| core.descriptor.mismatch(&AdaptiveDescriptor::ON_COLUMN))?;
        Ok(AdaptiveColumn::new(core, column))
    }
}

/// An [`AdaptiveColumn`] that is being built; see [`Pool::build_adaptive_column`].
///
/// It writes a partition whenever its sorting buffer is full. Dropping it frees them again. It stays
/// on the thread that started it. [`AdaptiveColumn`] has an example.
#[must_use = "the index is not added to the pool until `finish` is called"]
pub struct AdaptiveColumnBuilder<'a> {
    draft: UnpublishedAdaptive<'a>,
    column: Column,
}

impl AdaptiveColumnBuilder<'_> {
    /// Adds a value with its row. A failure leaves the builder as it was.
    pub fn push(&mut self, value: &Cell, row: u64) -> Result<()> {
        let creation = &mut self.draft.creation;
        creation.push(
            &key_of(&creation.core.descriptor.name, &self.column, value)?,
            row,
        )
    }

    /// Adds the index to the pool, whole or not at all.
    pub fn finish(self) -> Result<AdaptiveColumn> {
        Ok(AdaptiveColumn::new(self.draft.publish()?, self.column))
    }
}

impl fmt::Debug for AdaptiveColumnBuilder<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("AdaptiveColumnBuilder")
            .field("name", &self.draft.creation.core.descriptor.name)
            .finish_non_exhaustive()
    }
}
