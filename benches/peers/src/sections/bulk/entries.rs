//! The stores with keys of 24 bytes and values of 150.

use std::ops::Bound::{Included, Unbounded};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use fjall::PersistMode;
use heed::DefaultComparator;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use remanent::{Map, Medium, Pool};

use crate::args::Args;
use crate::stores::{FJALL, Fjall, Lmdb, LmdbMode, OURS, REDB, Redb};
use crate::workload::scramble;

const VALUE_BYTES: usize = 150;
pub const RAW_BYTES: usize = size_of::<Key>() + VALUE_BYTES;
const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("entries");

pub type Key = [u8; 24];

pub fn random_key(number: usize) -> Key {
    let words = [0, 1, 2].map(|word| (scramble(3 * number as u64 + word + 1) >> 1).to_be_bytes());
    std::array::from_fn(|index| words[index / 8][index % 8])
}

/// Above every random key.
pub fn ascending_key(number: usize) -> Key {
    let mut key = [0xff; 24];
    key[16..].copy_from_slice(&(number as u64).to_be_bytes());
    key
}

fn value_of(key: &Key) -> [u8; VALUE_BYTES] {
    std::array::from_fn(|index| key[index % key.len()] ^ index as u8)
}

fn check(key: &[u8], value: Option<&[u8]>) -> Result<()> {
    ensure!(
        value == Some(&value_of(key.try_into()?)),
        "key {key:?} has a wrong value"
    );
    Ok(())
}

pub trait Entries {
    /// One synced commit.
    fn commit(&self, keys: &[Key]) -> Result<()>;
    fn get_each(&self, keys: &[Key]) -> Result<()>;
}

pub trait Scans: Entries {
    /// Reads so many entries from each key on.
    fn scan_each(&self, keys: &[Key], length: usize) -> Result<()>;
}

/// A store, and the directory that it has to itself.
pub struct Contender<S: ?Sized> {
    pub name: &'static str,
    pub store: Box<S>,
    pub dir: PathBuf,
}

impl<S: ?Sized> Contender<S> {
    pub fn create(
        parent: &Path,
        name: &'static str,
        create: impl FnOnce(&Path) -> Result<Box<S>>,
    ) -> Result<Self> {
        let dir = parent.join(name);
        std::fs::create_dir(&dir)?;
        Ok(Self {
            name,
            store: create(&dir)?,
            dir,
        })
    }
}

/// The disk space of all files in a directory.
pub fn disk_bytes(dir: &Path) -> Result<u64> {
    let bytes = |entry: std::io::Result<std::fs::DirEntry>| match entry
        .and_then(|it| Ok((it.path(), it.metadata()?)))
    {
        Ok((path, status)) if status.is_dir() => disk_bytes(&path),
        Ok((_, status)) => Ok(status.blocks() * 512),
        // A background compaction has removed it.
        Err(_) => Ok(0),
    };
    std::fs::read_dir(dir)?.map(bytes).sum()
}

pub fn all(args: &Args, parent: &Path, count: usize) -> Result<Vec<Contender<dyn Entries>>> {
    let mut all = vec![Contender::<dyn Entries>::create(parent, OURS, |dir| {
        Ok(Box::new(Ours::create(dir)?))
    })?];
    for mode in [LmdbMode::WritableMap, LmdbMode::Plain] {
        let create = |dir: &Path| {
            Ok(Box::new(Lmdb::<DefaultComparator>::with_room(
                dir,
                mode,
                count * RAW_BYTES,
            )?) as _)
        };
        all.extend(args.peer("lmdb", || Contender::create(parent, mode.name(), create))?);
    }
    all.extend(args.peer("redb", || {
        Contender::create(parent, REDB, |dir| Ok(Box::new(Redb::create(dir)?) as _))
    })?);
    let fjall = |dir: &Path| Ok(Box::new(Fjall::create(dir, PersistMode::SyncData)?) as _);
    all.extend(args.peer("fjall", || Contender::create(parent, FJALL, fjall))?);
    Ok(all)
}

pub struct Ours(Pool, Map<[u8], [u8]>);

impl Ours {
    pub fn create(dir: &Path) -> Result<Self> {
        let pool = Pool::create(dir.join("pool"))?;
        ensure!(
            pool.info().medium == Medium::File,
            "{} is not on an ordinary disk; pass --disk-dir",
            dir.display()
        );
        let map = pool.map("entries")?;
        Ok(Self(pool, map))
    }
}

impl Entries for Ours {
    fn commit(&self, keys: &[Key]) -> Result<()> {
        if let [key] = keys {
            return Ok(self.1.insert(key, &value_of(key))?);
        }
        let mut batch = self.0.batch();
        (keys.iter()).try_for_each(|key| batch.insert(&self.1, key, &value_of(key)))?;
        Ok(batch.commit()?)
    }

    fn get_each(&self, keys: &[Key]) -> Result<()> {
        keys.iter()
            .try_for_each(|key| check(key, self.1.get(key)?.as_deref()))
    }
}

impl Scans for Ours {
    fn scan_each(&self, keys: &[Key], length: usize) -> Result<()> {
        let mut entries = keys.iter().flat_map(|key| self.1.range(key..).take(length));
        entries.try_for_each(|entry| entry.map(|(key, value)| check(&key, Some(&value)))?)
    }
}

impl Entries for Lmdb<DefaultComparator> {
    fn commit(&self, keys: &[Key]) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        (keys.iter()).try_for_each(|key| self.db.put(&mut txn, key, &value_of(key)))?;
        Ok(txn.commit()?)
    }

    fn get_each(&self, keys: &[Key]) -> Result<()> {
        let txn = self.env.read_txn()?;
        keys.iter()
            .try_for_each(|key| check(key, self.db.get(&txn, key)?))
    }
}

impl Scans for Lmdb<DefaultComparator> {
    fn scan_each(&self, keys: &[Key], length: usize) -> Result<()> {
        let txn = self.env.read_txn()?;
        keys.iter().try_for_each(|key| {
            let mut entries = self
                .db
                .range(&txn, &(Included(&key[..]), Unbounded))?
                .take(length);
            entries.try_for_each(|entry| entry.map(|(key, value)| check(key, Some(value)))?)
        })
    }
}

impl Entries for Redb {
    fn commit(&self, keys: &[Key]) -> Result<()> {
        let txn = self.0.begin_write()?;
        let mut table = txn.open_table(TABLE)?;
        (keys.iter()).try_for_each(|key| table.insert(&key[..], &value_of(key)[..]).map(drop))?;
        drop(table);
        Ok(txn.commit()?)
    }

    fn get_each(&self, keys: &[Key]) -> Result<()> {
        let table = self.0.begin_read()?.open_table(TABLE)?;
        keys.iter()
            .try_for_each(|key| check(key, table.get(&key[..])?.as_ref().map(|it| it.value())))
    }
}

impl Entries for Fjall {
    fn commit(&self, keys: &[Key]) -> Result<()> {
        Fjall::commit(self, keys.iter().map(|key| (*key, value_of(key))))
    }

    fn get_each(&self, keys: &[Key]) -> Result<()> {
        keys.iter()
            .try_for_each(|key| check(key, self.keyspace.get(key)?.as_deref()))
    }
}
