//! LMDB through `heed`, with native integer keys unless another order is named.

use std::fs;
use std::ops::Bound::{Included, Unbounded};
use std::path::Path;

use anyhow::Result;
use heed::byteorder::{ByteOrder, NativeEndian};
use heed::types::Bytes;
use heed::{CommitOrAbort, Comparator, Database, Env, EnvFlags, EnvOpenOptions, IntegerComparator};

use super::{Batching, LMDB, LMDB_PLAIN, LMDB_UNSYNCED, Scanning, Store};
use crate::workload::{Scan, check_value, value_of};

#[derive(Clone, Copy)]
pub enum LmdbMode {
    Plain,
    WritableMap,
    /// For a database larger than memory.
    NoReadAhead,
    /// Survives a process crash, which is all that tmpfs offers, but never makes data durable.
    Unsynced,
}

impl LmdbMode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => LMDB_PLAIN,
            Self::WritableMap => LMDB,
            Self::NoReadAhead => "LMDB, no read-ahead",
            Self::Unsynced => LMDB_UNSYNCED,
        }
    }

    fn flags(self) -> EnvFlags {
        match self {
            Self::Plain => EnvFlags::NO_MEM_INIT,
            Self::WritableMap => EnvFlags::WRITE_MAP,
            Self::NoReadAhead => EnvFlags::WRITE_MAP | EnvFlags::NO_READ_AHEAD,
            Self::Unsynced => EnvFlags::WRITE_MAP | EnvFlags::NO_SYNC,
        }
    }
}

/// Entries pass as plain bytes because heed's integer codec allocates for each one.
pub struct Lmdb<Order = IntegerComparator> {
    pub mode: LmdbMode,
    pub env: Env,
    pub db: Database<'static, Bytes, Bytes, Order>,
}

impl Lmdb {
    pub fn create(parent: &Path, mode: LmdbMode, keys: usize) -> Result<Self> {
        Self::with_room(parent, mode, keys * size_of::<(u64, u64)>())
    }
}

impl<Order: Comparator + 'static> Lmdb<Order> {
    /// Creates a database under `parent` that can hold `data_bytes` of keys and values.
    pub fn with_room(parent: &Path, mode: LmdbMode, data_bytes: usize) -> Result<Self> {
        let dir = parent.join(mode.name());
        fs::create_dir(&dir)?;
        let mut options = EnvOpenOptions::new();
        // Half-empty pages and the copies left by a large transaction take several times the data.
        options.map_size((data_bytes * 10).next_multiple_of(64 << 20));
        // SAFETY: nothing else uses the new directory, and no flag turns LMDB's locking off.
        let env = unsafe { options.flags(mode.flags()).open(dir) }?;
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
            let options = opener.database_options().types().key_comparator();
            options.create(txn).map(CommitOrAbort::<_, ()>::Commit)
        })?;
        let db = created.unwrap_commit();
        Ok(Self { mode, env, db })
    }
}

impl Store for Lmdb {
    fn name(&self) -> &'static str {
        self.mode.name()
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.chunks(1).try_for_each(|key| self.insert_batch(key))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let txn = self.env.read_txn()?;
        keys.iter().try_for_each(|&key| {
            check_value(
                key,
                self.db
                    .get(&txn, &key.to_ne_bytes())?
                    .map(NativeEndian::read_u64),
            )
        })
    }
}

impl Scanning for Lmdb {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let txn = self.env.read_txn()?;
        let decode = |(key, value)| (NativeEndian::read_u64(key), NativeEndian::read_u64(value));
        scans.iter().try_for_each(|scan| {
            let start = scan.start.to_ne_bytes();
            let entries = self.db.range(&txn, &(Included(&start[..]), Unbounded))?;
            scan.check(entries.map(|entry| entry.map(decode)))
        })
    }
}

impl Batching for Lmdb {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for &key in keys {
            self.db
                .put(&mut txn, &key.to_ne_bytes(), &value_of(key).to_ne_bytes())?;
        }
        Ok(txn.commit()?)
    }
}
