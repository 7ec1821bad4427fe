//! redb, with its default one-sync commit and a cache that holds the whole table.

use std::path::Path;

use anyhow::Result;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Batching, REDB, Scanning, Store};
use crate::workload::{Scan, check_value, value_of};

pub const PAIRS: TableDefinition<u64, u64> = TableDefinition::new("pairs");
const CACHE_BYTES: usize = 4 << 30;

pub struct Redb(pub Database);

impl Redb {
    pub fn create(parent: &Path) -> Result<Self> {
        Ok(Self(
            Database::builder()
                .set_cache_size(CACHE_BYTES)
                .create(parent.join("redb"))?,
        ))
    }
}

impl Store for Redb {
    fn name(&self) -> &'static str {
        REDB
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.chunks(1).try_for_each(|key| self.insert_batch(key))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let table = self.0.begin_read()?.open_table(PAIRS)?;
        keys.iter()
            .try_for_each(|&key| check_value(key, table.get(key)?.map(|found| found.value())))
    }
}

impl Scanning for Redb {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let table = self.0.begin_read()?.open_table(PAIRS)?;
        scans.iter().try_for_each(|scan| {
            let entries = table.range(scan.start..)?;
            scan.check(entries.map(|entry| entry.map(|(key, value)| (key.value(), value.value()))))
        })
    }
}

impl Batching for Redb {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let txn = self.0.begin_write()?;
        let mut table = txn.open_table(PAIRS)?;
        for &key in keys {
            table.insert(key, value_of(key))?;
        }
        drop(table);
        Ok(txn.commit()?)
    }
}
