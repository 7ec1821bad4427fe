//! Atomic batches.

use std::fmt;
use std::sync::Arc;

use super::{Index, Key, Map, Value, Writes, commit};
use crate::error::Result;
use crate::heap::{Heap, Pin};

/// Writes to the maps of one pool that happen all or not at all. Get one from
/// [`Pool::batch`](crate::Pool::batch).
///
/// Nothing touches the pool before [`commit`](Batch::commit), and dropping a batch discards it. Of
/// several writes to one key the last counts.
///
/// # What other threads see
///
/// A batch is a [transaction](crate::Transaction) that reads nothing, and so never conflicts. No
/// [snapshot](crate::Snapshot) sees a part of it, and once a `get` has seen one of its writes, later ones
/// see all. A plain iterator may see some and not others.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let pool = remanent::Pool::create(dir.path().join("bank.pool"))?;
/// let (balances, notes) = (pool.map::<u32, i64>("balances")?, pool.map::<u64, str>("notes")?);
/// let mut batch = pool.batch();
/// batch.insert(&balances, &1, &-50)?;
/// batch.insert(&balances, &2, &50)?;
/// batch.insert(&notes, &1, "rent")?;
/// batch.commit()?;
/// assert_eq!(balances.get(&2)?, Some(50));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a batch does nothing unless it is committed"]
pub struct Batch {
    heap: Arc<Heap>,
    writes: Writes,
}

impl Batch {
    pub(crate) fn new(heap: Arc<Heap>) -> Self {
        Self {
            heap,
            writes: Writes::default(),
        }
    }

    /// Adds an insert. Fails with `TooLarge` if the key, the value or the batch is past its limit,
    /// and with `InvalidInput` for a map of another pool or a value that cannot be serialized;
    /// the batch then stays as it was.
    pub fn insert<K: Key + ?Sized, V: Value + ?Sized>(
        &mut self,
        map: &Map<K, V>,
        key: &K,
        value: &V,
    ) -> Result<()> {
        self.add(
            &map.index,
            map.storable("key", key)?.as_ref(),
            Some(map.storable("value", value)?.as_ref()),
        )
    }

    /// Adds a remove. Fails as [`insert`](Batch::insert) does.
    pub fn remove<K: Key + ?Sized, V: Value + ?Sized>(
        &mut self,
        map: &Map<K, V>,
        key: &K,
    ) -> Result<()> {
        self.add(&map.index, key.encode().as_ref(), None)
    }

    pub(crate) fn add(&mut self, map: &Arc<Index>, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        map.ensure_in(&self.heap, "batch")?;
        self.writes.add(map, key, value, "batch")
    }

    /// The number of writes added.
    pub fn len(&self) -> usize {
        self.writes.len()
    }

    /// Whether no write has been added.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Applies the writes, durably.
    ///
    /// Commits of different keys run in parallel. One of more than 256 writes or 64 KiB has its maps to
    /// itself, and waits for other such commits.
    ///
    /// The pool needs room for the new entries beside those that they replace, and for a log of 24 to
    /// 32 bytes for each. Without it the commit fails with `Full`, and nothing has changed. Writes that
    /// were added in key order need no sorting.
    pub fn commit(self) -> Result<()> {
        if self.is_empty() {
            // A pool that cannot be written says so, as it does for any batch.
            return self.heap.writer().enter();
        }
        commit(&Pin::new(self.heap, false)?, self.writes, None)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Batch")
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
