//! The public `Pool`, which hands out indexes, and the operations on a pool as a whole.

mod adaptive;
pub(crate) mod backup;
mod check;
mod compact;
mod dump;
mod elf;
mod info;
mod kinds;
mod losses;
mod opening;
mod options;
mod partial;
mod registry;
mod salvage;
mod unopened;
mod untyped;

pub use adaptive::AdaptiveColumnBuilder;
pub use elf::ElfBuilder;
pub use info::Info;
pub use options::Options;
pub use salvage::SalvageReport;

use std::fmt;
use std::io::{BufRead, Write};
use std::path::Path;
use std::sync::Arc;

use crate::catalogued::IndexInfo;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::heap::{Heap, Intent, OpenConfig};
use crate::map::{Batch, Index, Key, Map, MapDescriptor, TypeInfo, Value};
use crate::meter::{Meter, Wear};
use crate::storage::Storage;
use crate::transaction::{self, Snapshot, Transaction};
pub(crate) use registry::Registry;

/// One file, or DAX device, that holds named indexes.
///
/// Clones are cheap and refer to the same pool. It is closed and unlocked when the last clone,
/// [`Map`], [`Iter`](crate::Iter), [`Batch`], [`Snapshot`] and [`Transaction`] have been dropped. The lock
/// is advisory: a program that ignores it and shortens the file makes this one die of `SIGBUS`.
///
/// # Forking
///
/// After a `fork`, parent and child can both read. The first to write or close keeps the pool, and
/// the other's calls then fail with [`Forked`](crate::Error::Forked). Dropping the handles closes
/// the pool only in the process that opened it or last wrote to it. So a child may ignore its
/// handles, drop them, or carry on alone as a daemon does.
#[derive(Clone)]
pub struct Pool {
    pub(crate) registry: Arc<Registry>,
}

fn describe<K: Key + ?Sized, V: Value + ?Sized>(name: &str, engine: Engine) -> MapDescriptor {
    MapDescriptor {
        name: name.into(),
        engine,
        key: TypeInfo::of::<K>(),
        value: TypeInfo::of::<V>(),
    }
}

impl Pool {
    /// The default options, to be changed and then opened with.
    pub fn options() -> Options {
        Options::default()
    }

    /// [`Options::create`] with the default options.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().create(path)
    }

    /// [`Options::open`] with the default options.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().open(path)
    }

    /// [`Options::open_or_create`] with the default options.
    pub fn open_or_create(path: impl AsRef<Path>) -> Result<Self> {
        Self::options().open_or_create(path)
    }

    /// [`Options::compact`] with the default options.
    pub fn compact(path: impl AsRef<Path>) -> Result<()> {
        Self::options().compact(path)
    }

    /// [`Options::salvage`] with the default options.
    pub fn salvage(damaged: impl AsRef<Path>, copy: impl AsRef<Path>) -> Result<SalvageReport> {
        Self::options().salvage(damaged, copy)
    }

    pub(crate) fn on(
        storage: Arc<dyn Storage>,
        config: OpenConfig,
        intent: Intent,
    ) -> Result<Self> {
        Ok(Self {
            registry: Arc::new(Registry::recover(Heap::open(storage, config, intent)?)?),
        })
    }

    /// Opens a map of any engine, or creates it with the default one. Fails with `TypeMismatch` if
    /// it has other types.
    pub fn map<K: Key + ?Sized, V: Value + ?Sized>(&self, name: &str) -> Result<Map<K, V>> {
        Self::typed(
            self.registry
                .find_or_create(&describe::<K, V>(name, Engine::default()))?,
        )
    }

    /// Opens a map, or creates it with this engine. Fails with `TypeMismatch` if it has other types
    /// or another engine.
    pub fn map_with<K: Key + ?Sized, V: Value + ?Sized>(
        &self,
        name: &str,
        engine: Engine,
    ) -> Result<Map<K, V>> {
        let requested = describe::<K, V>(name, engine);
        let index = self.registry.find_or_create(&requested)?;
        index.descriptor.expect(&requested)?;
        Ok(Map::new(index))
    }

    /// Like [`map`](Pool::map), but fails with `NotFound` instead of creating one.
    pub fn open_map<K: Key + ?Sized, V: Value + ?Sized>(&self, name: &str) -> Result<Map<K, V>> {
        Self::typed(self.registry.open(name, &"a map")?)
    }

    fn typed<K: Key + ?Sized, V: Value + ?Sized>(index: Arc<Index>) -> Result<Map<K, V>> {
        index.descriptor.expect(&describe::<K, V>(
            index.name(),
            index.descriptor.engine.clone(),
        ))?;
        Ok(Map::new(index))
    }

    /// The indexes, by name.
    pub fn indexes(&self) -> Vec<IndexInfo> {
        self.registry.infos()
    }

    /// Deletes an index and frees its space, and says whether there was one. Calls on handles to
    /// it then fail with `NotFound`. This works in a full pool too, and on an index that is damaged.
    pub fn drop_index(&self, name: &str) -> Result<bool> {
        self.registry.drop_index(name)
    }

    /// An empty batch of writes to this pool's maps.
    pub fn batch(&self) -> Batch {
        Batch::new(self.registry.heap.clone())
    }

    /// Every map as it is at this instant. That costs the same however large they are.
    pub fn snapshot(&self) -> Result<Snapshot> {
        Snapshot::new(self.registry.heap.clone())
    }

    /// Begins a transaction on this pool's maps, which reads this instant.
    #[inline]
    pub fn transaction(&self) -> Result<Transaction> {
        Transaction::new(self.registry.heap.clone())
    }

    /// Runs `work` in a transaction and commits that, again and again while it meets a conflict or grows
    /// too old. If `work` fails or panics, nothing is written. It should have no other effects.
    ///
    /// It ends however hot the keys are: from the fourth attempt on, other threads' writes wait for it.
    /// It gives up after ten, with `Conflict` or `SnapshotTooOld`, only if `work` itself keeps changing what
    /// it has read, or has come to take seconds and hundreds of times as long as at first.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let pool = remanent::Pool::create(dir.path().join("ids.pool"))?;
    /// let counters = pool.map::<str, u64>("counters")?;
    /// let id = pool.transact(|txn| -> remanent::Result<u64> {
    ///     let id = txn.get(&counters, "orders")?.unwrap_or(0) + 1;
    ///     txn.insert(&counters, "orders", &id)?;
    ///     Ok(id)
    /// })?;
    /// assert_eq!(id, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        work: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        transaction::transact(&self.registry.heap, work)
    }

    /// Makes every write so far durable. A [deferred](Options::deferred) pool needs it, and so does
    /// an [emulated](crate::Medium::Emulated) one that is to survive power loss on a disk.
    pub fn sync(&self) -> Result<()> {
        self.registry.heap.sync()
    }

    /// Syncs and, if this is the last handle of any kind, closes and unlocks the pool. Free space
    /// at the end of a pool that grew by itself is cut off. Dropping the last handle does the same, but cannot report a failure.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let path = dir.path().join("app.pool");
    /// let pool = remanent::Pool::options().deferred(true).create(&path)?;
    /// pool.map::<str, u32>("stock")?.insert("pear", &8)?;
    /// pool.close()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn close(self) -> Result<()> {
        let synced = self.sync();
        let closed = Arc::into_inner(self.registry).map_or(Ok(()), Registry::close);
        synced.and(closed)
    }

    /// The medium obtained, the space used and the indexes.
    pub fn info(&self) -> Info {
        Info::of(&self.registry)
    }

    /// What has been read and written since the pool was opened, if it is [metered](Options::meter).
    pub fn meter(&self) -> Meter {
        self.registry.heap.memory.meter()
    }

    /// How often each line has been written, if the pool is [metered](Options::meter).
    pub fn wear(&self) -> Wear {
        self.registry.heap.memory.wear()
    }

    /// Forgets the [wear](Pool::wear) so far, so that one phase of work can be seen alone.
    pub fn reset_wear(&self) {
        self.registry.heap.memory.reset_wear();
    }

    /// Verifies every checksum, the order of every index, and that each block is used or free
    /// exactly once. Fails with a `Corrupt` that lists all the damage found. Writers wait meanwhile.
    pub fn check(&self) -> Result<()> {
        self.registry.check()
    }

    /// Writes a compact copy of the pool to a new file, while others go on writing.
    ///
    /// The copy is the pool as it was at one instant near the end of the call. It has its name only
    /// once it is whole and durable. Writers wait just while their latest changes are copied, and
    /// while an index is that was created, cleared or bulk-loaded meanwhile, or that they change
    /// faster than 16 MiB of notes can follow.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        backup::write(&self.registry, path.as_ref())
    }

    /// Writes every index as text that [`restore`](Pool::restore) reads back byte for byte.
    ///
    /// Beside writers it has the maps as one [`Snapshot`] does, and each other index as it was at some
    /// instant. Should that snapshot grow too old, it has the rest as plain scans find it. For one instant
    /// of the whole pool in any case, dump a backup.
    pub fn dump(&self, out: impl Write) -> Result<()> {
        dump::write(&self.registry, out)
    }

    /// Adds the indexes of a dump to this pool, all or none. Fails with `InvalidInput`, naming the
    /// line, if the text is malformed or cut short, or if one of the names is taken.
    pub fn restore(&self, input: impl BufRead) -> Result<()> {
        dump::restore(&self.registry, input)
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Pool")
            .field("path", &self.registry.heap.memory.path())
            .finish_non_exhaustive()
    }
}
