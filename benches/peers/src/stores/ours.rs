//! remanent's default engine.

use std::path::Path;

use anyhow::{Result, ensure};
use remanent::{Latency, Map, Medium, Pool};

use super::{Batching, Chasing, OURS, Scanning, Store};
use crate::workload::{Scan, chase, check_value, value_of};

/// Real flushes and fences, with no added delay.
pub const EMULATED: Medium = Medium::Emulated(Latency::NONE);

const GET_MANY_KEYS: usize = 256;

pub struct Ours {
    pub pool: Pool,
    pub map: Map<u64, u64>,
}

impl Ours {
    pub fn create(path: &Path, medium: Medium) -> Result<Self> {
        Self::in_pool(Pool::options().medium(medium).create(path)?)
    }

    pub fn in_pool(pool: Pool) -> Result<Self> {
        let map = pool.map("pairs")?;
        Ok(Self { pool, map })
    }

    pub fn get_many(&self, keys: &[u64]) -> Result<()> {
        for group in keys.chunks(GET_MANY_KEYS) {
            let values = self.map.get_many(group)?;
            ensure!(values.len() == group.len(), "get_many skipped keys");
            for (&key, value) in group.iter().zip(values) {
                check_value(key, value)?;
            }
        }
        Ok(())
    }
}

impl Store for Ours {
    fn name(&self) -> &'static str {
        OURS
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.iter()
            .try_for_each(|&key| Ok(self.map.insert(&key, &value_of(key))?))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        keys.iter()
            .try_for_each(|&key| check_value(key, self.map.get(&key)?))
    }
}

impl Chasing for Ours {
    fn chase(&self, keys: &[u64]) -> Result<()> {
        chase(keys, |key| Ok(self.map.get(&key)?))
    }
}

impl Scanning for Ours {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        scans
            .iter()
            .try_for_each(|scan| scan.check(self.map.range(scan.start..)))
    }
}

impl Batching for Ours {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let mut batch = self.pool.batch();
        for &key in keys {
            batch.insert(&self.map, &key, &value_of(key))?;
        }
        Ok(batch.commit()?)
    }
}
