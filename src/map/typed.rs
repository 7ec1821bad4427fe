//! The typed handle of a map.

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Bound;
use std::sync::Arc;

use super::bounds::{self, OwnedBounds};
use super::{Borrowed, Index, Iter, Key, KeyRange, Value};
use crate::checksum::word_of;
use crate::engine::{Direction, Found, KeyBuf, Precondition, Scratch};
use crate::error::{Error, Result};

/// A durable ordered map. Get one from [`Pool::map`](crate::Pool::map).
///
/// Each call is atomic and durable when it returns, and no other thread sees a write before it is
/// durable. Any number of threads may read and write at once. Clones are cheap, refer to the same
/// map, and keep the pool open.
///
/// # Errors
///
/// Any call can fail with `TooLarge` for a key or value past its limit, `Corrupt` if it meets
/// damage, `Forked`, and `NotFound` once the map has been dropped. Reads can also fail with
/// `Undecodable`, and writes with `Full`, `ReadOnly`, `Io`, `Poisoned`, and `InvalidInput` for a value
/// that cannot be serialized.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let pool = remanent::Pool::create(dir.path().join("stock.pool"))?;
/// let stock = pool.map::<str, u32>("stock")?;
/// stock.bulk_load([("apple", 3), ("apricot", 0), ("pear", 8)])?;
/// assert!(stock.compare_and_swap("apple", Some(&3), Some(&2))?);
/// assert_eq!(stock.get_many(["apple", "plum"])?, [Some(2), None]);
/// assert_eq!(stock.prefix("ap").count(), 2);
/// assert_eq!(stock.last()?, Some(("pear".to_owned(), 8)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Map<K: ?Sized, V: ?Sized> {
    pub(crate) index: Arc<Index>,
    types: PhantomData<fn(&K, &V)>,
}

/// The encoding in a word, for a type that fits one.
#[inline(always)]
fn bytes_of<T: Value + ?Sized>(word: &[u8; 8]) -> &[u8] {
    &word[..T::WIDTH.unwrap_or(0).min(8)]
}

impl<K: Key + ?Sized, V: Value + ?Sized> Map<K, V> {
    /// Whether a key and a value fit in a word each.
    const HAS_WORDS: bool = matches!((K::WIDTH, V::WIDTH), (Some(..=8), Some(..=8)));

    pub(crate) fn new(index: Arc<Index>) -> Self {
        Self {
            index,
            types: PhantomData,
        }
    }

    /// The map's name in its pool.
    pub fn name(&self) -> &str {
        self.index.name()
    }

    /// The number of entries. While others write, it may be off by the writes under way.
    pub fn len(&self) -> u64 {
        self.index.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of a key.
    #[inline]
    pub fn get(&self, key: &K) -> Result<Option<V::Owned>> {
        let key = key.encode();
        if !Self::HAS_WORDS || Some(key.as_ref().len()) != K::WIDTH {
            return self.get_encoded(key.as_ref());
        }
        let key = word_of(key.as_ref());
        match self.index.get_word(key) {
            Some(word) => word.map(|word| self.decode_word(word)).transpose(),
            None => self.get_declined(key),
        }
    }

    #[inline(never)]
    fn get_declined(&self, key: u64) -> Result<Option<V::Owned>> {
        self.get_encoded(bytes_of::<K>(&key.to_le_bytes()))
    }

    #[inline(always)]
    fn get_encoded(&self, key: &[u8]) -> Result<Option<V::Owned>> {
        let mut buffer = Vec::new();
        let found = self.index.get(key, &mut buffer)?;
        self.decode(found, &mut buffer)
    }

    /// Lends the value of a key to `look`, and gives what that returns. The value is verified as by
    /// [`get`](Map::get), in a buffer of up to 1 MiB that the thread reuses, so nothing is allocated.
    /// No lock is held, and `look` may use the map.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("pages.pool"))?;
    /// let pages = pool.map::<str, str>("pages")?;
    /// pages.insert("/about", "Who we are")?;
    /// assert_eq!(pages.get_with("/about", str::len)?, Some(10));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn get_with<T>(&self, key: &K, look: impl FnOnce(&V) -> T) -> Result<Option<T>>
    where
        V: Borrowed,
    {
        let mut buffer = Scratch::take();
        let seen = match self.index.get(key.encode().as_ref(), &mut buffer)? {
            None => return Ok(None),
            Some(Found::Word(word)) => (self.value_width())
                .and_then(|width| V::lend(word.to_le_bytes().get(..width)?, look)),
            Some(Found::Buffer) => V::lend(&buffer, look),
        };
        seen.map(Some).ok_or_else(|| self.index.undecodable_value())
    }

    /// Replaces the content of `buffer` by the encoded value of a key, and says whether there is
    /// one. With a buffer that is reused, reading allocates nothing.
    pub fn get_into(&self, key: &K, buffer: &mut Vec<u8>) -> Result<bool> {
        self.index.get_into(key.encode().as_ref(), buffer)
    }

    /// The values of several keys, in their order. This is quicker than one [`get`](Map::get) after
    /// another, since the cache misses overlap. It sees what those would.
    pub fn get_many<'k>(
        &self,
        keys: impl IntoIterator<Item = &'k K>,
    ) -> Result<Vec<Option<V::Owned>>> {
        let encoded: Vec<_> = keys.into_iter().map(K::encode).collect();
        let keys: Vec<&[u8]> = encoded.iter().map(AsRef::as_ref).collect();
        keys.iter()
            .try_for_each(|key| self.index.check_key_size(key))?;
        let last_commit = self.index.heap.last_commit();
        keys.iter().for_each(|key| self.index.await_commit_of(key));
        let mut values = Vec::with_capacity(keys.len());
        self.index.between_removals(|| {
            self.index.heap.reading(|| {
                values.clear();
                self.index.engine.get_many(&keys, &mut |found, buffer| {
                    self.decode(found, buffer).map(|value| values.push(value))
                })
            })
        })?;
        if self.index.heap.last_commit() == last_commit {
            return Ok(values);
        }
        // A key may have been read before a commit that an earlier one was read after.
        let mut buffer = Vec::new();
        (keys
            .iter()
            .map(|key| self.decode(self.index.get(key, &mut buffer)?, &mut buffer)))
        .collect()
    }

    /// A constant, but for an untyped handle, which must ask the map.
    #[inline(always)]
    fn value_width(&self) -> Option<usize> {
        V::WIDTH.or_else(|| self.index.descriptor.value.width)
    }

    #[inline(always)]
    fn decode_word(&self, word: u64) -> Result<V::Owned> {
        let value =
            (self.value_width()).and_then(|width| V::decode(word.to_le_bytes().get(..width)?));
        value.ok_or_else(|| self.index.undecodable_value())
    }

    #[inline]
    pub(crate) fn decode(
        &self,
        found: Option<Found>,
        buffer: &mut Vec<u8>,
    ) -> Result<Option<V::Owned>> {
        let value = match found {
            None => return Ok(None),
            Some(Found::Word(word)) => return self.decode_word(word).map(Some),
            Some(Found::Buffer) => V::decode_vec(std::mem::take(buffer)),
        };
        value
            .map(Some)
            .ok_or_else(|| self.index.undecodable_value())
    }

    /// Whether the key has a value. The value is not read.
    pub fn contains_key(&self, key: &K) -> Result<bool> {
        let key = key.encode();
        self.index.check_key_size(key.as_ref())?;
        self.index.await_commit_of(key.as_ref());
        (self.index).reading(|| self.index.engine.contains(key.as_ref()))
    }

    /// Gives a key a value, in place of any that it had.
    #[inline]
    pub fn insert(&self, key: &K, value: &V) -> Result<()> {
        let (key, value) = (self.storable("key", key)?, self.storable("value", value)?);
        let (key, value) = (key.as_ref(), value.as_ref());
        if !Self::HAS_WORDS || (Some(key.len()), Some(value.len())) != (K::WIDTH, V::WIDTH) {
            return (self.index.write(key, Some(value), Precondition::Always)).map(drop);
        }
        let (width, key, value) = (key.len(), word_of(key), word_of(value));
        match self.index.put_word(key, value, width) {
            Some(lsn) => self.index.heap.memory.wait_durable(lsn),
            None => self.insert_declined(key, value),
        }
    }

    #[inline(never)]
    fn insert_declined(&self, key: u64, value: u64) -> Result<()> {
        let (key, value) = (key.to_le_bytes(), value.to_le_bytes());
        (self.index.write(
            bytes_of::<K>(&key),
            Some(bytes_of::<V>(&value)),
            Precondition::Always,
        ))
        .map(drop)
    }

    /// The encoding of a key or a value, as `what` says, that is to be written.
    #[inline(always)]
    pub(crate) fn storable<T: Value + ?Sized>(
        &self,
        what: &str,
        item: &T,
    ) -> Result<impl AsRef<[u8]>> {
        #[cold]
        fn refusal(index: &str, what: &str, cause: &str) -> Error {
            Error::invalid(format!(
                "index {index:?}: the {what} cannot be stored: {cause}"
            ))
        }
        (item.encode_for_storing()).map_err(|cause| refusal(self.name(), what, &cause))
    }

    /// Removes a key, and says whether it was there. This works in a full pool too.
    #[inline]
    pub fn remove(&self, key: &K) -> Result<bool> {
        Ok(self
            .index
            .write(key.encode().as_ref(), None, Precondition::Always)?
            .was_present())
    }

    /// Sets a key to `new` if its value is `expected`, and says whether it was. On either side
    /// `None` stands for an absent key. Values are compared by their encodings.
    pub fn compare_and_swap(&self, key: &K, expected: Option<&V>, new: Option<&V>) -> Result<bool> {
        let key = self.storable("key", key)?;
        let encode = |value| self.storable::<V>("value", value);
        let (expected, new) = (
            expected.map(encode).transpose()?,
            new.map(encode).transpose()?,
        );
        let (key, expected) = (key.as_ref(), expected.as_ref().map(AsRef::as_ref));
        self.index.check_entry_size(key, expected)?;
        Ok(self
            .index
            .write(
                key,
                new.as_ref().map(AsRef::as_ref),
                Precondition::Holds(&expected),
            )?
            .applied())
    }

    /// Removes the entries whose keys are in a range, in one atomic step, and says how many they were.
    /// It costs by the nodes and records that it frees, and works in a full pool too if the first and
    /// the last key have under 3,000 bytes together. Other writers of the pool, and readers of this
    /// map, wait meanwhile.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("events.pool"))?;
    /// let events = pool.map::<u64, str>("events")?;
    /// events.bulk_load((0..100).map(|second| (second, "tick")))?;
    /// assert_eq!(events.remove_range(..90)?, 90);
    /// assert_eq!(events.pop_first()?, Some((90, "tick".to_owned())));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn remove_range(&self, range: impl KeyRange<K>) -> Result<u64> {
        let encoded = self.encode_bounds(range);
        let (start, end) = bounds::borrowed(&encoded);
        for bound in [start, end] {
            if let (Some(_), Bound::Included(key) | Bound::Excluded(key)) = (K::WIDTH, bound) {
                self.index.check_key_size(key)?;
            }
        }
        self.index.remove_range((start, end))
    }

    /// Removes the entry with the lowest key, in one atomic step, and returns it.
    pub fn pop_first(&self) -> Result<Option<(K::Owned, V::Owned)>> {
        self.pop(Direction::Forward)
    }

    /// Removes the entry with the highest key, in one atomic step, and returns it.
    pub fn pop_last(&self) -> Result<Option<(K::Owned, V::Owned)>> {
        self.pop(Direction::Backward)
    }

    fn pop(&self, direction: Direction) -> Result<Option<(K::Owned, V::Owned)>> {
        self.index.pop(direction, |key, value| {
            let key = K::decode(key).ok_or_else(|| self.index.undecodable_key())?;
            Ok((
                key,
                V::decode(value).ok_or_else(|| self.index.undecodable_value())?,
            ))
        })
    }

    /// Removes every entry, in one atomic step. This works in a full pool too. Other writers of the
    /// pool wait while the space is freed.
    pub fn clear(&self) -> Result<()> {
        self.index.clear()
    }

    /// Fills an empty map from entries in strictly ascending key order, and returns their number.
    /// They appear all at once or not at all. This is several times quicker than inserting them,
    /// and packs them tightly.
    ///
    /// Fails with `InvalidInput` if the map is not empty or a key is out of order.
    pub fn bulk_load(
        &self,
        entries: impl IntoIterator<Item = (impl Borrow<K>, impl Borrow<V>)>,
    ) -> Result<u64> {
        let mut loading = self.index.start_loading()?;
        for (key, value) in entries {
            loading.push(
                self.storable::<K>("key", key.borrow())?.as_ref(),
                self.storable::<V>("value", value.borrow())?.as_ref(),
            )?;
        }
        loading.finish()
    }

    /// The entry with the lowest key.
    pub fn first(&self) -> Result<Option<(K::Owned, V::Owned)>> {
        (self.index).between_removals(|| self.iter().expecting(1).next().transpose())
    }

    /// The entry with the highest key.
    pub fn last(&self) -> Result<Option<(K::Owned, V::Owned)>> {
        (self.index).between_removals(|| self.iter().expecting(1).next_back().transpose())
    }

    /// Every entry, in key order.
    pub fn iter(&self) -> Iter<K, V> {
        self.range(..)
    }

    /// The entries whose keys are in a range. One that ends before it starts is empty.
    #[inline]
    pub fn range(&self, range: impl KeyRange<K>) -> Iter<K, V> {
        Iter::new(self.index.clone(), self.encode_bounds(range))
    }

    #[inline(always)]
    fn encode_bounds(&self, range: impl KeyRange<K>) -> OwnedBounds {
        let (start, end) = range.key_bounds();
        let encode = |key: &K| KeyBuf::from_slice(key.encode().as_ref());
        let encoded = (start.map(encode), end.map(encode));
        match (K::WIDTH, self.index.descriptor.key.width) {
            // An untyped handle, whose bounds may have any length.
            (None, Some(width)) => bounds::of_width(encoded, width),
            _ => encoded,
        }
    }
}

impl<K: Key + AsRef<[u8]> + ?Sized, V: Value + ?Sized> Map<K, V> {
    /// The entries whose keys begin with `prefix`, in a map whose keys are text or bytes.
    pub fn prefix(&self, prefix: &K) -> Iter<K, V> {
        let mut range = bounds::of_prefix(prefix.encode().as_ref());
        if let Some(width) = self.index.descriptor.key.width {
            range = bounds::of_width(range, width);
        }
        Iter::new(self.index.clone(), range)
    }
}

impl<K: Key + ?Sized, V: Value + ?Sized> IntoIterator for &Map<K, V> {
    type Item = Result<(K::Owned, V::Owned)>;
    type IntoIter = Iter<K, V>;

    fn into_iter(self) -> Iter<K, V> {
        self.iter()
    }
}

impl<K: ?Sized, V: ?Sized> Clone for Map<K, V> {
    fn clone(&self) -> Self {
        Self {
            index: self.index.clone(),
            types: PhantomData,
        }
    }
}

impl<K: ?Sized, V: ?Sized> fmt::Debug for Map<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Map")
            .field("name", &self.index.name())
            .finish_non_exhaustive()
    }
}
