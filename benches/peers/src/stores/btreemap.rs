//! The standard library's `BTreeMap`: what an index costs with no durability at all.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use anyhow::Result;

use super::{BTREEMAP, Chasing, Scanning, Store};
use crate::workload::{Scan, chase, check_value, value_of};

/// The lock is taken once for a whole slice of operations.
#[derive(Default)]
pub struct StdMap(RwLock<BTreeMap<u64, u64>>);

impl Store for StdMap {
    fn name(&self) -> &'static str {
        BTREEMAP
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        let mut map = self.0.write().unwrap_or_else(PoisonError::into_inner);
        for &key in keys {
            map.insert(key, value_of(key));
        }
        Ok(())
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let map = self.0.read().unwrap_or_else(PoisonError::into_inner);
        keys.iter()
            .try_for_each(|&key| check_value(key, map.get(&key).copied()))
    }
}

impl Chasing for StdMap {
    fn chase(&self, keys: &[u64]) -> Result<()> {
        let map = self.0.read().unwrap_or_else(PoisonError::into_inner);
        chase(keys, |key| Ok(map.get(&key).copied()))
    }
}

impl Scanning for StdMap {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let map = self.0.read().unwrap_or_else(PoisonError::into_inner);
        scans.iter().try_for_each(|scan| {
            scan.check(
                map.range(scan.start..)
                    .map(|(&key, &value)| anyhow::Ok((key, value))),
            )
        })
    }
}
