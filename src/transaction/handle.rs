//! The public `Transaction`: its writes, its savepoints and its commit.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::read_set::Validation;
use super::reader::Reader;
use super::workspace::Workspace;
use crate::error::{Error, Result};
use crate::heap::Heap;
use crate::map::{self, Index, Key, Map, Position, Value, Writes};
use crate::sync::MutexGuard;

/// Reads and writes on the maps of one pool, which take effect at one instant or not at all. Get one from
/// [`Pool::transaction`](crate::Pool::transaction), or have [`Pool::transact`](crate::Pool::transact) run it.
///
/// It reads as a [`Snapshot`](crate::Snapshot) does, but sees its own writes. Those stay in memory until
/// [`commit`](Transaction::commit), and dropping it discards them. It holds no lock meanwhile.
///
/// Transactions are serializable, with one another and with plain writes and batches. All that one reads
/// is protected: a key, its absence, a map's length, and a range as far as its iterator has come. An
/// iterator sees the writes that were made before it was created.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let pool = remanent::Pool::create(dir.path().join("stock.pool"))?;
/// let stock = pool.map::<str, u32>("stock")?;
/// let mut txn = pool.transaction()?;
/// let pears = txn.get(&stock, "pear")?.unwrap_or(0);
/// txn.insert(&stock, "pear", &(pears + 1))?;
///
/// stock.insert("pear", &8)?;
/// assert!(matches!(txn.commit(), Err(remanent::Error::Conflict { .. })));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a transaction writes nothing unless it is committed"]
pub struct Transaction {
    pub(super) reader: Arc<Reader>,
    /// The numbers of those that can be rolled back to, ascending.
    savepoints: Vec<u64>,
}

/// A point in a transaction's writes; see [`Transaction::savepoint`].
#[derive(Clone, Copy, Debug)]
pub struct Savepoint {
    number: u64,
    end: Position,
}

impl Transaction {
    #[inline]
    pub(crate) fn new(heap: Arc<Heap>) -> Result<Self> {
        Ok(Self {
            reader: Reader::new(heap, true)?,
            savepoints: Vec::new(),
        })
    }

    #[inline]
    fn workspace(&self) -> MutexGuard<'_, Workspace> {
        (self
            .reader
            .workspace
            .as_ref()
            .expect("a transaction has a workspace"))
        .lock()
    }

    /// Gives a key a value. Fails with `TooLarge` if the key, the value or the transaction is past its
    /// limit, and with `InvalidInput` for a map of another pool or a value that cannot be serialized;
    /// the transaction then stays as it was.
    #[inline]
    pub fn insert<K: Key + ?Sized, V: Value + ?Sized>(
        &mut self,
        map: &Map<K, V>,
        key: &K,
        value: &V,
    ) -> Result<()> {
        self.write(
            &map.index,
            map.storable("key", key)?.as_ref(),
            Some(map.storable("value", value)?.as_ref()),
        )
    }

    /// Removes a key, without reading whether it is there. Fails as [`insert`](Transaction::insert) does.
    pub fn remove<K: Key + ?Sized, V: Value + ?Sized>(
        &mut self,
        map: &Map<K, V>,
        key: &K,
    ) -> Result<()> {
        self.write(&map.index, key.encode().as_ref(), None)
    }

    #[inline]
    pub(crate) fn write(
        &mut self,
        map: &Arc<Index>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
        self.reader.admit(map)?;
        self.workspace().writes.add(map, key, value, "transaction")
    }

    /// Marks the writes so far, for [`rollback_to`](Transaction::rollback_to).
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("stock.pool"))?;
    /// let stock = pool.map::<str, u32>("stock")?;
    /// let mut txn = pool.transaction()?;
    /// txn.insert(&stock, "pear", &8)?;
    /// let savepoint = txn.savepoint();
    /// txn.remove(&stock, "pear")?;
    /// txn.rollback_to(&savepoint)?;
    /// txn.commit()?;
    /// assert_eq!(stock.get("pear")?, Some(8));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn savepoint(&mut self) -> Savepoint {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let number = NEXT.fetch_add(1, Relaxed);
        self.savepoints.push(number);
        Savepoint {
            number,
            end: self.workspace().writes.end(),
        }
    }

    /// Takes back the writes since a savepoint, which stays usable, and ends the later savepoints. What
    /// has been read since stays protected. An iterator that was created since may or may not
    /// yield those writes, and the ones that follow.
    ///
    /// Fails with `InvalidInput` for a savepoint that has ended, or is another transaction's.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<()> {
        let index = self.savepoints.binary_search(&savepoint.number).map_err(|_| {
            Error::invalid("the savepoint is another transaction's, or a rollback to an earlier one has ended it")
        })?;
        self.savepoints.truncate(index + 1);
        self.workspace().truncate(savepoint.end);
        Ok(())
    }

    /// Applies the writes, durably. One that has none always succeeds.
    ///
    /// Fails with `Conflict` if another write has since changed what it read, with `SnapshotTooOld` if
    /// that can no longer be told, and otherwise as [`Batch::commit`](crate::Batch::commit) does. Nothing
    /// has changed then.
    pub fn commit(self) -> Result<()> {
        let (is_finished, mut workspace) = (Arc::strong_count(&self.reader) == 1, self.workspace());
        if workspace.writes.len() == 0 {
            return Ok(());
        }
        // Iterators that are still open go on seeing the writes.
        let writes: Writes = if is_finished {
            std::mem::take(&mut workspace.writes)
        } else {
            workspace.writes.clone()
        };
        let (view, reads) = (&self.reader.view, &workspace.reads);
        map::commit(
            &view.pin,
            writes,
            Some(&Validation {
                view,
                reads,
                is_finished,
            }),
        )
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Transaction")
            .field("writes", &self.workspace().writes.len())
            .finish_non_exhaustive()
    }
}
