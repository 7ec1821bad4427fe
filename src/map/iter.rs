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
    /// How many entries beyond those fetched the caller expects to take; 0 if that is unknown.
    expected: usize,
    /// The error to yield next.
    refusal: Option<Error>,
    types: PhantomData<fn(&K, &V)>,
}

impl<K: Key + ?Sized, V: Value + ?Sized> Iter<K, V> {
    pub(super) fn new(index: Arc<Index>, bounds: OwnedBounds) -> Self {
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
            expected: 0,
            refusal,
            types: PhantomData,
        }
    }

    /// Says that about `count` more entries will be taken, so that just those are read ahead, in as
    /// few steps as possible. This speeds up short scans of long values, and changes nothing about
    /// what the iterator yields.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("blog.pool"))?;
    /// let posts = pool.map::<u64, str>("posts")?;
    /// posts.bulk_load((1..=100).map(|id| (id, "A long text")))?;
    ///
    /// let page = posts.range(41..).expecting(20).take(20);
    /// assert_eq!(page.last().transpose()?.map(|(id, _)| id), Some(60));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn expecting(mut self, count: usize) -> Self {
        self.expected = count.saturating_sub(self.front.len() + self.back.len());
        self
    }

    /// Like [`next`](Iterator::next), but lends the encoded key and value until the next call, which
    /// spares an allocation and a copy for each. They are as [`Value::encode`] made them.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("files.pool"))?;
    /// let files = pool.map::<str, [u8]>("files")?;
    /// files.insert("logs/a", b"12345")?;
    /// files.insert("logs/b", b"678")?;
    ///
    /// let (mut logs, mut bytes) = (files.prefix("logs/"), 0);
    /// while let Some(entry) = logs.next_encoded() {
    ///     let (_name, content) = entry?;
    ///     bytes += content.len();
    /// }
    /// assert_eq!(bytes, 8);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn next_encoded(&mut self) -> Option<Result<(&[u8], &[u8])>> {
        if self.front.is_empty() && !self.refill(Direction::Forward) {
            return self.refusal.take().map(Err);
        }
        self.front.pop_first().map(Ok)
    }

    /// Small enough to be inlined, so that an entry reaches the caller in registers.
    #[inline(always)]
    fn step(&mut self, direction: Direction) -> Option<Result<(K::Owned, V::Owned)>> {
        loop {
            let chunk = match direction {
                Direction::Forward => &mut self.front,
                Direction::Backward => &mut self.back,
            };
            let entry = match (K::WIDTH, V::WIDTH) {
                (Some(key @ ..=8), Some(value @ ..=8)) => chunk.pop_words((key, value)),
                _ => chunk.pop_first(),
            };
            match entry.map(|(key, value)| (K::decode(key), V::decode(value))) {
                Some((Some(key), Some(value))) => return Some(Ok((key, value))),
                Some((None, _)) => self.fail(self.index.undecodable_key()),
                Some(_) => self.fail(self.index.undecodable_value()),
                None if self.refill(direction) => continue,
                None => {}
            }
            return self.refusal.take().map(Err);
        }
    }

    /// Gives an end's chunk more entries, and says whether there were any.
    #[inline(never)]
    fn refill(&mut self, direction: Direction) -> bool {
        if let Err(error) = self.fetch(direction) {
            self.fail(error);
        }
        let (near, far) = match direction {
            Direction::Forward => (&mut self.front, &mut self.back),
            Direction::Backward => (&mut self.back, &mut self.front),
        };
        if near.is_empty() {
            // All has been fetched, so what remains is in the other end's chunk.
            std::mem::swap(near, far);
            near.reverse();
        }
        !near.is_empty()
    }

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
            chunk.all_wanted = self.expected > 0;
            let limit = if chunk.all_wanted {
                self.expected
            } else {
                usize::MAX
            };
            self.index.scan(bounds, direction, limit, chunk)?;
            self.expected = self.expected.saturating_sub(chunk.len());
            self.unfetched = chunk.resume.take().map(|resume| match direction {
                Direction::Forward => (resume, end),
                Direction::Backward => (start, resume),
            });
        }
        Ok(())
    }

    #[cold]
    fn fail(&mut self, error: Error) {
        (self.unfetched, self.front, self.back) = Default::default();
        self.refusal = Some(error);
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> Iterator for Iter<K, V> {
    type Item = Result<(K::Owned, V::Owned)>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.step(Direction::Forward)
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> DoubleEndedIterator for Iter<K, V> {
    #[inline(always)]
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
