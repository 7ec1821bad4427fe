//! The builder for opening a pool.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use super::{Pool, SalvageReport, compact, salvage};
use crate::error::{Error, Result};
use crate::heap::{Intent, OpenConfig};
use crate::medium::Medium;
use crate::meter::CacheModel;
use crate::storage::{Access, LockedFile};

/// How to open a pool. Start from [`Pool::options`]. No option is stored in the pool.
///
/// ```
/// use remanent::{Latency, Medium, Pool};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("app.pool");
/// let pool = Pool::options().medium(Medium::Emulated(Latency::PCM)).meter(true).create(path)?;
/// let ids = pool.map::<u64, u64>("ids")?;
/// ids.insert(&1, &10)?;
/// let before = pool.meter();
/// ids.insert(&2, &20)?;
/// assert_eq!(pool.meter().lines_flushed - before.lines_flushed, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "options do nothing until a pool is opened with them"]
pub struct Options {
    pub(crate) config: OpenConfig,
    lock_wait: Duration,
}

impl Options {
    /// The medium; [`Medium::Auto`] by default.
    pub fn medium(mut self, medium: Medium) -> Self {
        self.config.settings.medium = medium;
        self
    }

    /// The size in bytes past which the file does not grow; at least
    /// [`MIN_POOL_BYTES`](crate::MIN_POOL_BYTES). A pool that is already larger opens as it is.
    ///
    /// By default a pool grows as needed, up to 4 TiB. On [`Medium::File`], a size of 4 MiB or more
    /// keeps a sixteenth for the journal, up to 1 MiB.
    pub fn max_size(mut self, bytes: u64) -> Self {
        self.config.max_size = Some(bytes);
        self
    }

    /// The size in bytes that a new pool starts with, rounded up to a multiple of 64 KiB. Closing
    /// never cuts it to less.
    pub fn initial_size(mut self, bytes: u64) -> Self {
        self.config.initial_size = Some(bytes);
        self
    }

    /// Opens without ever changing the file, even if it has to be recovered. Any number of
    /// processes may do so at once, but not beside a writer.
    ///
    /// A pool on a DAX device is copied into memory for this.
    pub fn read_only(mut self, on: bool) -> Self {
        self.config.settings.read_only = on;
        self
    }

    /// Counts reads and writes, for [`Pool::meter`] and [`Pool::wear`]. That slows them down, and
    /// takes a sixteenth of the pool's size in memory.
    pub fn meter(mut self, on: bool) -> Self {
        self.config.settings.meter = on;
        self
    }

    /// Models a processor cache of this many bytes in front of the pool: a multiple of 1 KiB up to
    /// 1 GiB, or 0 for none, which is the default. Any other size fails the open with `InvalidInput`.
    ///
    /// The [meter](Options::meter) then counts [misses](crate::Meter::cache_misses) and
    /// [write-backs](crate::Meter::write_backs), and [`Medium::Emulated`] charges its read delay only
    /// for a miss, by a read or a store. The cache has 16 ways, evicts the least recently used line,
    /// and holds nothing but the pool's lines. Flushes leave it as it is, and are delayed as before.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let path = dir.path().join("app.pool");
    /// let pool = remanent::Pool::options().meter(true).cache_model(2 << 20).create(path)?;
    /// let hits = pool.map::<u64, u64>("hits")?;
    /// hits.insert(&1, &0)?;
    /// let before = pool.meter();
    /// (1..=100).try_for_each(|count| hits.insert(&1, &count))?;
    /// let cost = pool.meter().since(&before);
    /// assert_eq!((cost.lines_flushed, cost.write_backs), (100, 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cache_model(mut self, bytes: u64) -> Self {
        self.config.settings.cache_bytes = bytes;
        self
    }

    /// Fences between an entry and its commit word, instead of relying on stores to one cache line
    /// becoming durable in order. That doubles the flushes of a small write.
    pub fn strict(mut self, on: bool) -> Self {
        self.config.settings.strict = on;
        self
    }

    /// On [`Medium::File`], lets writes return and be seen before they are durable. They become so
    /// at [`Pool::sync`], when the pool closes, or earlier. A crash, even of just the process, may
    /// lose the latest writes; it keeps all that came before a write that it keeps, and damages
    /// nothing. Other media are durable at once regardless.
    pub fn deferred(mut self, on: bool) -> Self {
        self.config.settings.deferred = on;
        self
    }

    /// On [`Medium::File`], how many bytes of written pages the pool may hold in private memory. Past
    /// that, writers give some back as they go. The default is 256 MiB, or an eighth of the memory that
    /// the process's control group allows. A pool that is idle for a second gives them all back.
    pub fn memory_budget(mut self, bytes: u64) -> Self {
        self.config.settings.memory_budget = Some(bytes);
        self
    }

    /// How many bytes of memory the old versions that [snapshots](crate::Snapshot) and transactions
    /// need may take. Past that, the oldest fail with [`Error::SnapshotTooOld`], and writers go on. The
    /// default is 1 GiB, or an eighth of the memory that the process can have.
    pub fn version_budget(mut self, bytes: u64) -> Self {
        self.config.settings.version_budget = Some(bytes);
        self
    }

    /// How long to wait for a pool that is open elsewhere before failing with [`Error::Locked`]. By
    /// default an open does not wait.
    pub fn wait_for_lock(mut self, longest: Duration) -> Self {
        self.lock_wait = longest;
        self
    }

    /// Lets [`create`](Options::create) destroy an existing file or pool, unless it is locked.
    pub fn overwrite(mut self, on: bool) -> Self {
        self.config.overwrite = on;
        self
    }

    /// Opens a pool that would fail with [`Error::UnsafeShutdown`], if it passes the deep check.
    /// The check finds damage, but cannot tell whether whole writes are missing. Once the pool has
    /// been opened for writing and closed, it opens as usual.
    pub fn accept_unsafe_shutdown(mut self, on: bool) -> Self {
        self.config.accept_unsafe_shutdown = on;
        self
    }

    /// Makes a new pool in a file, or on a DAX device that holds no pool, file system or other
    /// format that it knows.
    ///
    /// Fails with an [`Error::Io`] of the kind `AlreadyExists` if the file is there and not empty. A
    /// file of zeroes whose length cannot be changed, as on famfs, counts as empty.
    pub fn create(self, path: impl AsRef<Path>) -> Result<Pool> {
        self.open_as(path.as_ref(), Intent::Create)
    }

    /// Opens an existing pool, recovering it if its last writer crashed.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Pool> {
        self.open_as(path.as_ref(), Intent::Open)
    }

    /// Opens a pool, or makes one if the file is missing or empty. It never formats a device, and
    /// read-only it only opens.
    pub fn open_or_create(self, path: impl AsRef<Path>) -> Result<Pool> {
        let intent = if self.config.settings.read_only {
            Intent::Open
        } else {
            Intent::OpenOrCreate
        };
        self.open_as(path.as_ref(), intent)
    }

    /// Shrinks a pool that nobody has open to its content. A packed copy is written beside it, and
    /// takes its place once it is whole and durable, so a crash leaves the one or the other.
    ///
    /// The file system needs room for the copy. The owner, permissions and extended attributes stay.
    /// Fails with `InvalidInput` for a device, and for a file that has other hard links.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let path = dir.path().join("app.pool");
    /// let pool = remanent::Pool::options().initial_size(8 << 20).create(&path)?;
    /// pool.map::<str, u32>("stock")?.insert("pear", &8)?;
    /// pool.close()?;
    /// remanent::Pool::compact(&path)?;
    /// assert!(path.metadata()?.len() < 1 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn compact(self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if self.config.settings.read_only {
            return Err(Error::ReadOnly { path: path.into() });
        }
        compact::run(&self.open(path)?.registry, path)
    }

    /// Copies what is sound of a pool to a new file, and says what is not. It never writes to the pool, and
    /// never brings back an entry that was removed or replaced. Of the options, only the wait for the lock applies.
    ///
    /// A pool that was closed gets past a destroyed header or catalog too. Fails with `NotAPool` or `Corrupt`
    /// if there is no way to any index, and with an [`Error::Io`] of the kind `AlreadyExists` if `copy` exists.
    ///
    /// ```
    /// # use remanent::Pool;
    /// # let dir = tempfile::tempdir()?;
    /// # let (damaged, copy) = (dir.path().join("app.pool"), dir.path().join("copy.pool"));
    /// # Pool::create(&damaged)?.map::<str, u32>("stock")?.insert("pear", &8)?;
    /// let report = Pool::salvage(&damaged, &copy)?;
    /// for loss in &report.losses {
    ///     eprintln!("{loss}");
    /// }
    /// assert_eq!(Pool::open(&copy)?.map::<str, u32>("stock")?.len(), report.entries);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn salvage(
        self,
        damaged: impl AsRef<Path>,
        copy: impl AsRef<Path>,
    ) -> Result<SalvageReport> {
        let source = LockedFile::open(damaged.as_ref(), Access::Read, self.lock_wait)?;
        salvage::run(source.into_storage()?, copy.as_ref())
    }

    fn open_as(self, path: &Path, intent: Intent) -> Result<Pool> {
        self.config.validate()?;
        let cache_bytes = self.config.settings.cache_bytes;
        if cache_bytes > CacheModel::MAX_BYTES || !cache_bytes.is_multiple_of(CacheModel::SET_BYTES)
        {
            return Err(Error::invalid(format!(
                "a cache model of {cache_bytes} bytes; it takes a multiple of 1 KiB, up to 1 GiB"
            )));
        }
        let access = match (intent, self.config.settings.read_only) {
            (Intent::Open, true) => Access::Read,
            (Intent::Open, false) => Access::Write,
            (_, true) => return Err(Error::ReadOnly { path: path.into() }),
            (_, false) => Access::Create,
        };
        let missing = || {
            path.symlink_metadata()
                .is_err_and(|error| error.kind() == ErrorKind::NotFound)
        };
        let is_new = access == Access::Create && missing();
        let storage = LockedFile::open(path, access, self.lock_wait)?.into_storage()?;
        Pool::on(storage.clone(), self.config, intent).inspect_err(|_| {
            // Still under the lock, so this is not a file that somebody else is formatting.
            if is_new && storage.len().is_ok_and(|len| len == 0) {
                let _ = std::fs::remove_file(path);
            }
        })
    }
}
