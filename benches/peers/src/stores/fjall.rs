//! fjall, a log-structured store, with a cache that holds all its data.

use std::path::Path;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode, UserKey, UserValue};

use super::{Batching, FJALL, Scanning, Store};
use crate::workload::{Scan, check_value, value_of};

const CACHE_BYTES: u64 = 4 << 30;

pub struct Fjall {
    pub keyspace: Keyspace,
    db: Database,
    persist: PersistMode,
}

impl Fjall {
    pub fn create(parent: &Path, persist: PersistMode) -> Result<Self> {
        let db = Database::builder(parent.join("fjall"))
            .cache_size(CACHE_BYTES)
            .open()?;
        let keyspace = db.keyspace("pairs", KeyspaceCreateOptions::default)?;
        Ok(Self {
            keyspace,
            db,
            persist,
        })
    }

    pub fn commit(
        &self,
        entries: impl Iterator<Item = (impl Into<UserKey>, impl Into<UserValue>)>,
    ) -> Result<()> {
        let mut batch = self.db.batch().durability(Some(self.persist));
        entries.for_each(|(key, value)| batch.insert(&self.keyspace, key, value));
        Ok(batch.commit()?)
    }
}

impl Store for Fjall {
    fn name(&self) -> &'static str {
        FJALL
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.chunks(1).try_for_each(|key| self.insert_batch(key))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        keys.iter().try_for_each(|&key| {
            let found = self.keyspace.get(key.to_be_bytes())?;
            let bytes = found.and_then(|bytes| bytes[..].try_into().ok());
            check_value(key, bytes.map(u64::from_be_bytes))
        })
    }
}

impl Scanning for Fjall {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let word = |bytes: &[u8]| anyhow::Ok(u64::from_be_bytes(bytes.try_into()?));
        scans.iter().try_for_each(|scan| {
            scan.check(
                self.keyspace
                    .range(scan.start.to_be_bytes()..)
                    .map(|entry| {
                        let (key, value) = entry.into_inner()?;
                        anyhow::Ok((word(&key)?, word(&value)?))
                    }),
            )
        })
    }
}

impl Batching for Fjall {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let entry = |&key: &u64| (key.to_be_bytes(), value_of(key).to_be_bytes());
        self.commit(keys.iter().map(entry))
    }

    fn quiesce(&self) -> Result<()> {
        self.keyspace.rotate_memtable_and_wait()?;
        Ok(self.keyspace.major_compact()?)
    }
}
