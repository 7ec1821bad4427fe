//! The double-ended iterator.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Bound;
use std::sync::Arc;

use super::{Index, Key, Value};
use crate::engine::{Chunk, Direction, KeyBuf};
use crate::error::{Error, Result};

pub(super) type OwnedBounds = (Bound<KeyBuf>, Bound<KeyBuf>);

/// The entries of a range, in key order, from either end.
///
/// It yields, once and in order, every key that is present for as long as it runs. A key that is
/// written meanwhile may show with its old value, its new one, or not at all. It copies a few
/// entries at a time and holds no lock in between, so it blocks no writer, but it keeps the pool
/// open. After an error it yields nothing more.
#[must_use = "iterators do nothing unless consumed"]
pub struct Iter<K: ?Sized, V: ?Sized> {
    index: Arc<Index>,
    /// The part of the range that neither end has fetched.
    unfetched: Option<OwnedBounds>,
    front: Chunk,
    back: Chunk,
    fetch_limit: usize,
    refusal: Option<Error>,
    types: PhantomData<fn(&K, &V)>,
}

impl<K: Key + ?Sized, V: Value + ?Sized> Iter<K, V> {
    pub(super) fn new(index: Arc<Index>, bounds: OwnedBounds, fetch_limit: usize) -> Self {
        // A bound of a map with variable-length keys may be longer than any key.
        let refusal = K::WIDTH.and_then(|_| {
            [&bounds.0, &bounds.1]
                .into_iter()
                .find_map(|bound| match bound {
                    Bound::Included(key) | Bound::Excluded(key) => index.admit_key(key).err(),
                    Bound::Unbounded => None,
                })
        });
        let (front, back) = Default::default();
        Self {
            index,
            unfetched: Some(bounds),
            front,
            back,
            fetch_limit,
            refusal,
            types: PhantomData,
        }
    }

    #[inline(always)]
    fn step(&mut self, direction: Direction) -> Option<Result<(K::Owned, V::Owned)>> {
        let forward = direction == Direction::Forward;
        if (if forward { &self.front } else { &self.back }).is_empty()
            && let Err(error) = self.fetch(direction)
        {
            return self.fail(error);
        }
        let (near, far) = if forward {
            (&mut self.front, &mut self.back)
        } else {
            (&mut self.back, &mut self.front)
        };
        // Once all is fetched, what remains is in the other end's chunk.
        let (key, value) = if near.is_empty() {
            far.pop_last()
        } else {
            near.pop_first()
        }?;
        match K::decode(key).zip(V::decode(value)) {
            Some(entry) => Some(Ok(entry)),
            None => self.fail(self.index.undecodable()),
        }
    }

    #[inline(never)]
    fn fetch(&mut self, direction: Direction) -> Result<()> {
        self.refusal.take().map_or(Ok(()), Err)?;
        let chunk = if direction == Direction::Forward {
            &mut self.front
        } else {
            &mut self.back
        };
        while chunk.is_empty()
            && let Some((start, end)) = self.unfetched.take()
        {
            let bounds = (
                start.as_ref().map(KeyBuf::as_slice),
                end.as_ref().map(KeyBuf::as_slice),
            );
            self.index
                .engine
                .scan(bounds, direction, self.fetch_limit, chunk)?;
            self.unfetched = chunk.resume.take().map(|resume| match direction {
                Direction::Forward => (resume, end),
                Direction::Backward => (start, resume),
            });
        }
        Ok(())
    }

    #[cold]
    fn fail<T>(&mut self, error: Error) -> Option<Result<T>> {
        (self.unfetched, self.front, self.back) = Default::default();
        Some(Err(error))
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> Iterator for Iter<K, V> {
    type Item = Result<(K::Owned, V::Owned)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(Direction::Forward)
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> DoubleEndedIterator for Iter<K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.step(Direction::Backward)
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> FusedIterator for Iter<K, V> {}

impl<K: ?Sized, V: ?Sized> fmt::Debug for Iter<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Iter")
            .field("map", &self.index.name())
            .finish_non_exhaustive()
    }
}
