//! The handle that users hold, and its iterator.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Bound;
use std::sync::Arc;

use super::cursor::{Cursor, Mode};
use super::point::{Point, PointRange};
use super::{AdaptiveIndex, MergeProgress};
use crate::engine::KeyBuf;
use crate::error::{Error, Result};
use crate::map::{Key, KeyRange};

/// A secondary index that builds itself from the queries: a sorted multiset of keys with row numbers.
///
/// It starts as sorted partitions, which are quick to make. Each query moves the entries that it
/// reads into a merge index, where the next query finds them sooner. Clones are cheap, refer to the
/// same index, and can be shared among threads. A key is at most 3,584 bytes.
///
/// The [module](super) has an example.
pub struct Adaptive<K: ?Sized> {
    core: Arc<AdaptiveIndex>,
    key: PhantomData<fn(&K)>,
}

impl<K: Key + ?Sized> Adaptive<K> {
    pub(crate) fn new(core: Arc<AdaptiveIndex>) -> Self {
        Self {
            core,
            key: PhantomData,
        }
    }

    /// The index's name in its pool.
    pub fn name(&self) -> &str {
        &self.core.descriptor.name
    }

    /// The entries with keys in a range, by key and then by row. They are merged as the iterator
    /// comes to them, unless the pool is read-only or full; the answer is the same then.
    pub fn range(&self, keys: impl KeyRange<K>) -> AdaptiveIter<K> {
        self.query(keys.key_bounds(), Mode::Query)
    }

    /// Like [`range`](Adaptive::range), for the entries with one key.
    pub fn get(&self, key: &K) -> AdaptiveIter<K> {
        self.query((Bound::Included(key), Bound::Included(key)), Mode::Query)
    }

    /// Like [`range`](Adaptive::range), but merges nothing and so writes nothing.
    pub fn peek(&self, keys: impl KeyRange<K>) -> AdaptiveIter<K> {
        self.query(keys.key_bounds(), Mode::Peek)
    }

    fn query(&self, (start, end): (Bound<&K>, Bound<&K>), mode: Mode) -> AdaptiveIter<K> {
        let (core, mut refusal) = (self.core.clone(), None);
        let [start, end] = [start, end].map(|bound| {
            bound.map(|key| {
                let bytes = KeyBuf::from_slice(key.encode().as_ref());
                // A bound of variable length may be longer than any key.
                refusal = refusal
                    .take()
                    .or(K::WIDTH.and_then(|_| core.descriptor.admit(&bytes).err()));
                bytes
            })
        });
        let range = match refusal {
            Some(_) => PointRange::default(),
            None => core.shape.range(
                start.as_ref().map(KeyBuf::as_slice),
                end.as_ref().map(KeyBuf::as_slice),
            ),
        };
        AdaptiveIter {
            cursor: Cursor::new(&core, range, mode),
            core,
            next: 0,
            refusal,
            key: PhantomData,
        }
    }

    fn point(&self, key: &K, row: u64) -> Result<Point> {
        self.core.point(key.encode().as_ref(), row)
    }

    /// Adds an entry, even if there is an equal one. Fails with `TooLarge` for too long a key.
    pub fn insert(&self, key: &K, row: u64) -> Result<()> {
        self.core.insert(&self.point(key, row)?)
    }

    /// Removes one entry with this key and row, and says whether there was one. This works in a
    /// full pool too.
    pub fn remove(&self, key: &K, row: u64) -> Result<bool> {
        self.core.remove(&self.point(key, row)?)
    }

    /// Changes the key of one entry, atomically, and says whether there was such an entry. Unlike a
    /// remove it needs space, and so can fail with `Full`.
    pub fn update(&self, old_key: &K, new_key: &K, row: u64) -> Result<bool> {
        self.core
            .update(&self.point(old_key, row)?, &self.point(new_key, row)?)
    }

    /// The number of entries, merged or not.
    pub fn len(&self) -> u64 {
        self.progress().entries
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How much has been merged.
    pub fn progress(&self) -> MergeProgress {
        self.core.progress()
    }

    /// Merges all that is left, in steps between which others can read and write. If it fails, with
    /// `Full` for one, the steps so far stand.
    pub fn finish_merge(&self) -> Result<()> {
        Cursor::new(&self.core, Point::everything(), Mode::Merge)
            .fetch(&self.core)
            .map(drop)
    }
}

impl<K: ?Sized> Clone for Adaptive<K> {
    fn clone(&self) -> Self {
        Self {
            core: self.core.clone(),
            key: PhantomData,
        }
    }
}

impl<K: ?Sized> fmt::Debug for Adaptive<K> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Adaptive")
            .field("name", &self.core.descriptor.name)
            .finish_non_exhaustive()
    }
}

/// The keys and rows that a query of an [`Adaptive`] index finds, in order.
///
/// It yields, once, every entry that is present for as long as it runs. An entry that is updated
/// meanwhile may show under its old key, its new one, both or neither. It copies some entries at a
/// time and holds no lock in between, so it blocks no writer, but it keeps the pool open. After an
/// error it yields nothing more.
#[must_use = "iterators do nothing unless consumed"]
pub struct AdaptiveIter<K: ?Sized> {
    core: Arc<AdaptiveIndex>,
    cursor: Cursor,
    next: usize,
    /// The error to yield first.
    refusal: Option<Error>,
    key: PhantomData<fn(&K)>,
}

impl<K: ?Sized> AdaptiveIter<K> {
    /// Small enough to be inlined, so that an entry reaches the caller in registers.
    #[inline(always)]
    pub(super) fn next_with<T>(
        &mut self,
        decode: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<Result<(T, u64)>> {
        if self.next >= self.cursor.entries.len() {
            match self.refill() {
                Ok(true) => {}
                Ok(false) => return None,
                Err(error) => return Some(Err(error)),
            }
        }
        let buffer = &mut [0; 8];
        let (key, row) = self.cursor.entries.get(self.next, buffer);
        self.next += 1;
        Some(match decode(key) {
            Some(key) => Ok((key, row)),
            None => Err(self.undecodable()),
        })
    }

    #[inline(never)]
    fn refill(&mut self) -> Result<bool> {
        self.next = 0;
        self.refusal.take().map_or(Ok(()), Err)?;
        self.cursor.fetch(&self.core)
    }

    #[cold]
    fn undecodable(&mut self) -> Error {
        self.cursor = Cursor::new(&self.core, PointRange::default(), Mode::Peek);
        Error::undecodable(
            &self.core.descriptor.name,
            "key",
            &self.core.descriptor.key.name,
        )
    }
}

impl<K: Key + ?Sized> Iterator for AdaptiveIter<K> {
    type Item = Result<(K::Owned, u64)>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_with(K::decode)
    }
}

impl<K: Key + ?Sized> FusedIterator for AdaptiveIter<K> {}

impl<K: ?Sized> fmt::Debug for AdaptiveIter<K> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("AdaptiveIter")
            .field("index", &self.core.descriptor.name)
            .finish_non_exhaustive()
    }
}
