//! The reads that snapshots and transactions have in common.

use std::sync::Arc;

use super::reader::Reader;
use super::scan::ViewScan;
use super::{Snapshot, Transaction};
use crate::error::Result;
use crate::map::{Iter, Key, KeyRange, Map, Value};

/// Defines the reads once, for the trait and for each type's own methods.
macro_rules! reads {
    ($($visibility:tt)?) => {
        /// The value of a key.
        #[inline]
        $($visibility)? fn get<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>, key: &K) -> Result<Option<V::Owned>> {
            let mut buffer = Vec::new();
            let found = self.reader().get(&map.index, key.encode().as_ref(), Some(&mut buffer))?;
            map.decode(found, &mut buffer)
        }

        /// Whether the key has a value. The value is not read.
        $($visibility)? fn contains_key<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>, key: &K) -> Result<bool> {
            Ok(self.reader().get(&map.index, key.encode().as_ref(), None)?.is_some())
        }

        /// The number of entries.
        $($visibility)? fn len<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>) -> Result<u64> {
            self.reader().len(&map.index)
        }

        /// Whether the map has no entries.
        $($visibility)? fn is_empty<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>) -> Result<bool> {
            Ok(self.len(map)? == 0)
        }

        /// The entry with the lowest key.
        $($visibility)? fn first<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>) -> Result<Option<(K::Owned, V::Owned)>> {
            self.iter(map).expecting(1).next().transpose()
        }

        /// The entry with the highest key.
        $($visibility)? fn last<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>) -> Result<Option<(K::Owned, V::Owned)>> {
            self.iter(map).expecting(1).next_back().transpose()
        }

        /// Every entry, in key order.
        $($visibility)? fn iter<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>) -> Iter<K, V> {
            self.range(map, ..)
        }

        /// The entries whose keys are in a range. One that ends before it starts is empty.
        $($visibility)? fn range<K: Key + ?Sized, V: Value + ?Sized>(&self, map: &Map<K, V>, range: impl KeyRange<K>) -> Iter<K, V> {
            map.range(range).through(ViewScan::new(self.reader()))
        }

        /// The entries whose keys begin with `prefix`, in a map whose keys are text or bytes.
        $($visibility)? fn prefix<K, V>(&self, map: &Map<K, V>, prefix: &K) -> Iter<K, V>
        where
            K: Key + AsRef<[u8]> + ?Sized,
            V: Value + ?Sized,
        {
            map.prefix(prefix).through(ViewScan::new(self.reader()))
        }
    };
}

pub trait Sealed {
    fn reader(&self) -> &Arc<Reader>;
}

/// A [`Snapshot`] or a [`Transaction`], for a function that only reads. Both also have these methods as
/// their own, so the trait need not be imported to call them.
///
/// ```
/// use remanent::{Map, Readable, Result};
///
/// fn total(view: &impl Readable, balances: &Map<u32, i64>) -> Result<i64> {
///     view.iter(balances).map(|entry| Ok(entry?.1)).sum()
/// }
/// # let dir = tempfile::tempdir()?;
/// # let pool = remanent::Pool::create(dir.path().join("bank.pool"))?;
/// let balances = pool.map::<u32, i64>("balances")?;
/// let mut txn = pool.transaction()?;
/// txn.insert(&balances, &1, &50)?;
/// assert_eq!(total(&txn, &balances)?, 50);
/// assert_eq!(total(&pool.snapshot()?, &balances)?, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Readable: Sealed {
    reads!();
}

impl Sealed for Snapshot {
    #[inline]
    fn reader(&self) -> &Arc<Reader> {
        &self.0
    }
}

impl Sealed for Transaction {
    #[inline]
    fn reader(&self) -> &Arc<Reader> {
        &self.reader
    }
}

impl Readable for Snapshot {}
impl Readable for Transaction {}

impl Snapshot {
    reads!(pub);
}

impl Transaction {
    reads!(pub);
}
