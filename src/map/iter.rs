//! The double-ended iterator.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::Bound;
use std::sync::Arc;

use super::bounds::{OwnedBounds, borrowed};
use super::{Borrowed, Index, Key, Value};
use crate::engine::{Chunk, Cursor, Direction, KeyBounds, Step};
use crate::error::{Error, Result};

/// The entries of a range, in key order, from either end.
///
/// It yields, once and in order, every key that is present for as long as it runs. A key that is
/// written meanwhile may show with its old value, its new one, or not at all. It holds no lock,
/// so it blocks no writer, but it keeps the pool open.
/// After an error it yields nothing more.
///
/// That of a [`Snapshot`](crate::Snapshot) or a [`Transaction`](crate::Transaction) yields just what
/// that sees, and keeps its old versions for as long as it lives.
#[must_use = "iterators do nothing unless consumed"]
pub struct Iter<K: ?Sized, V: ?Sized> {
    index: Arc<Index>,
    /// The part of the range that neither end has fetched, but for what the cursor has passed.
    unfetched: Option<OwnedBounds>,
    cursor: Cursor,
    /// What it reads in place of the map as it is now.
    view: Option<Box<dyn Fetch>>,
    front: Chunk,
    back: Chunk,
    /// How many entries beyond those fetched the caller expects to take; 0 if that is unknown.
    expected: usize,
    /// The error to yield next.
    refusal: Option<Box<Error>>,
    types: PhantomData<fn(&K, &V)>,
}

/// A view of a map.
pub(crate) trait Fetch: Send + Sync {
    /// As [`Index::scan`]. Each call goes on from where the last in its direction said.
    fn fetch(
        &mut self,
        map: &Arc<Index>,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()>;
}

/// Where the next entry is waiting.
#[derive(Clone, Copy)]
enum Source {
    Cursor,
    Chunk(Direction),
}

impl<K: Key + ?Sized, V: Value + ?Sized> Iter<K, V> {
    /// The widths of keys and values, if each fits in a word.
    const WORDS: Option<(usize, usize)> = match (K::WIDTH, V::WIDTH) {
        (Some(key @ ..=8), Some(value @ ..=8)) => Some((key, value)),
        _ => None,
    };

    #[inline(always)]
    pub(super) fn new(index: Arc<Index>, bounds: OwnedBounds) -> Self {
        // A bound of a map with variable-length keys may be longer than any key.
        let refusal = K::WIDTH.and_then(|_| {
            [&bounds.0, &bounds.1]
                .into_iter()
                .find_map(|bound| match bound {
                    Bound::Included(key) | Bound::Excluded(key) => {
                        index.check_key_size(key).err().map(Box::new)
                    }
                    Bound::Unbounded => None,
                })
        });
        let (front, back) = Default::default();
        Self {
            index,
            unfetched: refusal.is_none().then_some(bounds),
            cursor: Cursor::default(),
            view: None,
            front,
            back,
            expected: 0,
            refusal,
            types: PhantomData,
        }
    }

    /// For an iterator that has yielded nothing yet.
    pub(crate) fn through(mut self, view: Box<dyn Fetch>) -> Self {
        self.view = Some(view);
        self
    }

    /// Says that about `count` more entries will be taken, so that just those are read ahead, in as
    /// few steps as possible. This changes nothing about what the iterator yields. The default
    /// engine has little need of it, since it reads records only as they are taken.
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
        match self.advance(Direction::Forward) {
            Some(source) => self.entry(source).map(Ok),
            None => self.refusal.take().map(|error| Err(*error)),
        }
    }

    /// Like [`next`](Iterator::next), but lends the key and the value to `look`, and gives what that
    /// returns. Nothing is allocated for the entry, and it is verified like any other.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("pages.pool"))?;
    /// let pages = pool.map::<str, str>("pages")?;
    /// pages.bulk_load([("/a", "one two"), ("/b", "three")])?;
    ///
    /// let (mut entries, mut words) = (pages.iter(), 0);
    /// while let Some(count) = entries.next_with(|_path, text| text.split(' ').count()) {
    ///     words += count?;
    /// }
    /// assert_eq!(words, 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn next_with<T>(&mut self, look: impl FnOnce(&K, &V) -> T) -> Option<Result<T>>
    where
        K: Borrowed,
        V: Borrowed,
    {
        self.lend(Direction::Forward, look)
    }

    /// Like [`next_with`](Iter::next_with), from the other end.
    #[inline]
    pub fn next_back_with<T>(&mut self, look: impl FnOnce(&K, &V) -> T) -> Option<Result<T>>
    where
        K: Borrowed,
        V: Borrowed,
    {
        self.lend(Direction::Backward, look)
    }

    #[inline(always)]
    fn lend<T>(&mut self, direction: Direction, look: impl FnOnce(&K, &V) -> T) -> Option<Result<T>>
    where
        K: Borrowed,
        V: Borrowed,
    {
        self.read(direction, |key, value| {
            K::lend(key, |key| V::lend(value, |value| look(key, value)))
        })
    }

    #[inline(always)]
    fn own(&mut self, direction: Direction) -> Option<Result<(K::Owned, V::Owned)>> {
        self.read(direction, |key, value| {
            K::decode(key).map(|key| Some((key, V::decode(value)?)))
        })
    }

    /// Takes an entry through `decode`, which gives `None` for a bad key and `Some(None)` for a bad
    /// value. Small enough to be inlined, so that an entry reaches the caller in registers.
    #[inline(always)]
    fn read<T>(
        &mut self,
        direction: Direction,
        decode: impl FnOnce(&[u8], &[u8]) -> Option<Option<T>>,
    ) -> Option<Result<T>> {
        let entry = match Self::WORDS {
            Some(widths) => loop {
                if self.chunk(direction).has_words() {
                    break self.chunk(direction).pop_words(widths);
                }
                if !self.refill(direction) {
                    break None;
                }
            },
            None => self
                .advance(direction)
                .and_then(|source| self.entry(source)),
        };
        if let Some((key, value)) = entry {
            match decode(key, value) {
                Some(Some(entry)) => return Some(Ok(entry)),
                Some(None) => self.fail(self.index.undecodable_value()),
                None => self.fail(self.index.undecodable_key()),
            }
        }
        self.refusal.take().map(|error| Err(*error))
    }

    /// Makes the next entry from one end ready, and says where it is.
    #[inline(always)]
    fn advance(&mut self, direction: Direction) -> Option<Source> {
        let is_fetched = !self.chunk(direction).is_empty();
        if !is_fetched && self.step_cursor(direction) {
            return Some(Source::Cursor);
        }
        (is_fetched || self.refill(direction)).then_some(Source::Chunk(direction))
    }

    #[inline(always)]
    fn entry(&mut self, source: Source) -> Option<(&[u8], &[u8])> {
        match source {
            Source::Cursor => Some(self.cursor.entry()),
            Source::Chunk(direction) => self.chunk(direction).pop_first(),
        }
    }

    #[inline(always)]
    fn chunk(&mut self, direction: Direction) -> &mut Chunk {
        match direction {
            Direction::Forward => &mut self.front,
            Direction::Backward => &mut self.back,
        }
    }

    /// Whether the cursor has found an entry.
    #[inline(always)]
    fn step_cursor(&mut self, direction: Direction) -> bool {
        let (Some(bounds), None) = (&self.unfetched, &self.view) else {
            return false;
        };
        let step = self
            .index
            .step(borrowed(bounds), direction, &mut self.cursor);
        if step == Step::End {
            self.unfetched = None;
        }
        step == Step::Entry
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
        self.refusal.take().map_or(Ok(()), |error| Err(*error))?;
        match (self.cursor.take_progress(), &mut self.unfetched) {
            (Some((Direction::Forward, key)), Some((start, _))) => {
                *start = Bound::Excluded(key.into())
            }
            (Some((Direction::Backward, key)), Some((_, end))) => {
                *end = Bound::Excluded(key.into())
            }
            _ => {}
        }
        let chunk = if direction == Direction::Forward {
            &mut self.front
        } else {
            &mut self.back
        };
        while chunk.is_empty()
            && let Some(bounds) = self.unfetched.take()
        {
            chunk.all_wanted = self.expected > 0;
            let limit = if chunk.all_wanted {
                self.expected
            } else {
                usize::MAX
            };
            match &mut self.view {
                None => (self.index).scan(borrowed(&bounds), direction, limit, chunk)?,
                Some(view) => {
                    view.fetch(&self.index, borrowed(&bounds), direction, limit, chunk)?
                }
            }
            self.expected = self.expected.saturating_sub(chunk.len());
            self.unfetched = chunk.resume.take().map(|resume| match direction {
                Direction::Forward => (resume, bounds.1),
                Direction::Backward => (bounds.0, resume),
            });
        }
        Ok(())
    }

    #[cold]
    fn fail(&mut self, error: Error) {
        (self.unfetched, self.front, self.back) = Default::default();
        self.refusal = Some(error.into());
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> Iterator for Iter<K, V> {
    type Item = Result<(K::Owned, V::Owned)>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.own(Direction::Forward)
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> DoubleEndedIterator for Iter<K, V> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.own(Direction::Backward)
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
