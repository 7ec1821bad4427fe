//! `blart`: an adaptive radix tree, with no durability.

use std::cell::RefCell;

use anyhow::Result;
use blart::TreeMap;

use super::{BLART, Chasing, Store};
use crate::workload::{chase, check_value, value_of};

/// Its keys are big-endian, so that it is in order like the others.
#[derive(Default)]
pub struct Blart(RefCell<TreeMap<[u8; 8], u64>>);

impl Store for Blart {
    fn name(&self) -> &'static str {
        BLART
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        let mut map = self.0.borrow_mut();
        for &key in keys {
            map.insert(key.to_be_bytes(), value_of(key));
        }
        Ok(())
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let map = self.0.borrow();
        (keys.iter()).try_for_each(|&key| check_value(key, map.get(&key.to_be_bytes()).copied()))
    }
}

impl Chasing for Blart {
    fn chase(&self, keys: &[u64]) -> Result<()> {
        let map = self.0.borrow();
        chase(keys, |key| Ok(map.get(&key.to_be_bytes()).copied()))
    }
}
