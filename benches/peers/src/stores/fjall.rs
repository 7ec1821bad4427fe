//! fjall, a log-structured store, with one `fdatasync` of its journal for each commit.

use std::path::Path;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use super::{Batching, FJALL, Store};
use crate::workload::{check_value, value_of};

const CACHE_BYTES: u64 = 1 << 30;

pub struct Fjall {
    keyspace: Keyspace,
    db: Database,
}

impl Fjall {
    pub fn create(parent: &Path) -> Result<Self> {
        let db = Database::builder(parent.join("fjall"))
            .cache_size(CACHE_BYTES)
            .open()?;
        let keyspace = db.keyspace("pairs", KeyspaceCreateOptions::default)?;
        Ok(Self { keyspace, db })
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

impl Batching for Fjall {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let mut batch = self.db.batch().durability(Some(PersistMode::SyncData));
        for &key in keys {
            batch.insert(
                &self.keyspace,
                key.to_be_bytes(),
                value_of(key).to_be_bytes(),
            );
        }
        Ok(batch.commit()?)
    }
}
