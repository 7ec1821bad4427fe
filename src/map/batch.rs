//! Atomic batches.

use std::fmt;
use std::sync::Arc;

use remanent_sys::cpu;

use super::log::{self, Action, Maps, Op};
use super::{Index, Key, Map, Value};
use crate::checksum::word_of;
use crate::error::{Error, Result};
use crate::heap::Heap;
use crate::limits::{self, MAX_BATCH_BYTES};

/// Writes to the maps of one pool that happen all or not at all. Get one from
/// [`Pool::batch`](crate::Pool::batch).
///
/// Nothing touches the pool before [`commit`](Batch::commit), and dropping a batch discards it. Of
/// several writes to one key the last counts.
///
/// # What other threads see
///
/// A batch is atomic against crashes and errors, but it is not a snapshot. Other writers wait
/// during a commit. Readers do not: once the batch is durable its writes appear one at a time, in
/// key order within each map. So a reader may see some of them and not yet others, but never one
/// that is later undone, and all of them once `commit` has returned.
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
    maps: Maps,
    /// The operations, as the log spells them.
    bytes: Vec<u8>,
    len: usize,
}

impl Batch {
    pub(crate) fn new(heap: Arc<Heap>) -> Self {
        Self {
            heap,
            maps: Maps::new(),
            bytes: Vec::new(),
            len: 0,
        }
    }

    /// Adds an insert. Fails with `TooLarge` if the key, the value or the batch is past its limit,
    /// and with `InvalidInput` for a map of another pool; the batch then stays as it was.
    pub fn insert<K: Key + ?Sized, V: Value + ?Sized>(
        &mut self,
        map: &Map<K, V>,
        key: &K,
        value: &V,
    ) -> Result<()> {
        self.add(
            &map.index,
            key.encode().as_ref(),
            Some(value.encode().as_ref()),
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
        if !Arc::ptr_eq(&map.heap, &self.heap) {
            return Err(Error::invalid(format!(
                "index {:?} is not in the batch's pool, {:?}",
                map.name(),
                self.heap.memory.path()
            )));
        }
        map.check_entry_size(key, value)?;
        let op = Op {
            map: map.entry.at,
            key,
            action: Action::Write(value),
        };
        limits::enforce(
            map.name(),
            "batch",
            self.bytes.len() + op.bytes(),
            MAX_BATCH_BYTES,
        )?;
        let known = self.maps.entry(op.map).or_insert_with(|| map.clone());
        // Two maps with one place: one has been dropped, and the commit must find that.
        if !Arc::ptr_eq(known, map) && known.ensure_exists().is_ok() {
            *known = map.clone();
        }
        op.append_to(&mut self.bytes);
        self.len += 1;
        Ok(())
    }

    /// The number of writes added.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no write has been added.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Applies the writes, durably.
    ///
    /// The pool needs room for the new entries beside those that they replace, and for a log of 24 to
    /// 32 bytes for each. Without it the commit fails with `Full`, and nothing has changed. Writes that
    /// were added in key order need no sorting.
    pub fn commit(self) -> Result<()> {
        let ops = self.sorted_ops();
        let heap = &*self.heap;
        let mut writer = heap.sole_writer()?;
        self.maps.values().try_for_each(|map| map.ensure_exists())?;
        if !ops.is_empty() {
            heap.poison_on_panic(|| log::commit(heap, &mut writer, &self.maps, &ops))?;
        }
        let lsn = heap.memory.lsn();
        drop(writer);
        heap.memory.wait_durable(lsn)
    }

    /// The last write to each key, by map and key.
    fn sorted_ops(&self) -> Vec<Op<'_>> {
        let from = |mut bytes| std::iter::from_fn(move || Op::parse(&mut bytes));
        if (from(&self.bytes[..]).map(|op| (op.map, op.key))).is_sorted_by(|a, b| a < b) {
            let mut ops = Vec::with_capacity(self.len);
            ops.extend(from(&self.bytes));
            return ops;
        }
        // Most comparisons are settled by the front of the key, without a look at the batch.
        let (mut places, mut at) = (Vec::with_capacity(self.len), 0);
        for op in from(&self.bytes) {
            places.push((op.map, word_of(op.key).swap_bytes(), at));
            at += op.bytes();
        }
        let op_at = |at: usize| Op::parse(&mut &self.bytes[at..]);
        let key_at = |at| op_at(at).map(|op| op.key);
        places.sort_unstable_by(|a, b| {
            ((a.0, a.1).cmp(&(b.0, b.1))).then_with(|| (key_at(a.2), b.2).cmp(&(key_at(b.2), a.2)))
        });
        places.dedup_by(|a, b| (a.0, a.1) == (b.0, b.1) && key_at(a.2) == key_at(b.2));
        let mut ops = Vec::with_capacity(places.len());
        for (index, &(.., at)) in places.iter().enumerate() {
            places
                .get(index + 16)
                .inspect(|later| cpu::prefetch(&self.bytes[later.2]));
            ops.extend(op_at(at));
        }
        ops
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Batch")
            .field("len", &self.len)
            .finish_non_exhaustive()
    }
}
