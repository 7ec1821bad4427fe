//! The stores with YCSB's records: text keys, and values of 1,000 bytes.
//!
//! A key is `user` and a number in 20 digits, so keys sort as their numbers do. Every store copies
//! each value that it reads, as a YCSB client must: the peers to one buffer, unless they are [`Owning`].

use std::ops::Bound::{Included, Unbounded};
use std::path::Path;

use anyhow::{Result, ensure};
use heed::DefaultComparator;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use remanent::{Map, Pool};

use super::{Batching, EMULATED, FJALL, Fjall, Lmdb, OURS, REDB, Redb, Scanning, Store};
use crate::workload::{Scan, check_value, value_of};

pub const VALUE_BYTES: usize = 1000;
const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records");

/// A store that is given records in place of `u64` pairs.
pub struct Records<S>(pub S);

/// LMDB with scans that hand over an owned key and value, as our plain iterator does.
pub struct Owning(pub Records<Lmdb<DefaultComparator>>);

pub const LMDB_OWNING: &str = "LMDB, never syncing, owned entries";

fn key_of(mut number: u64) -> [u8; 24] {
    let mut key = *b"user00000000000000000000";
    for digit in key[4..].iter_mut().rev() {
        *digit += (number % 10) as u8;
        number /= 10;
    }
    key
}

/// Begins with the key's number and ends with the `u64` value that belongs to it.
fn record_of(number: u64) -> [u8; VALUE_BYTES] {
    let mut record = [0; VALUE_BYTES];
    let (words, mut word) = (record.as_chunks_mut().0, number);
    for bytes in words {
        *bytes = word.to_le_bytes();
        word = word.wrapping_add(number | 1);
    }
    record[VALUE_BYTES - 8..].copy_from_slice(&value_of(number).to_le_bytes());
    record
}

/// The pair that a record stands for.
fn pair_in(record: &[u8]) -> Result<(u64, u64)> {
    ensure!(record.len() == VALUE_BYTES, "a record has the wrong length");
    let words = std::hint::black_box(record).as_chunks().0;
    let word = |index: usize| u64::from_le_bytes(words[index]);
    Ok((word(0), word(words.len() - 1)))
}

fn copied(record: &[u8], buffer: &mut Vec<u8>) -> Result<(u64, u64)> {
    record.clone_into(buffer);
    pair_in(buffer)
}

fn check_copy(number: u64, found: Option<&[u8]>, buffer: &mut Vec<u8>) -> Result<()> {
    let pair = found.map(|record| copied(record, buffer)).transpose()?;
    check_value(number, pair.map(|(_, value)| value))
}

/// Which of our calls read the records.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// `get` and the plain iterator, which allocate each key and value.
    Owned,
    /// `get_with` and `next_with`, which reuse a buffer as the peers do.
    Lent,
}

pub const OURS_LENT: &str = "remanent, `get_with` and `next_with`";

pub struct OurRecords {
    pool: Pool,
    map: Map<[u8], [u8]>,
    reading: Reading,
}

impl OurRecords {
    pub fn create(path: &Path, reading: Reading) -> Result<Self> {
        let pool = Pool::options().medium(EMULATED).create(path)?;
        let map = pool.map("records")?;
        Ok(Self { pool, map, reading })
    }
}

impl Store for OurRecords {
    fn name(&self) -> &'static str {
        match self.reading {
            Reading::Owned => OURS,
            Reading::Lent => OURS_LENT,
        }
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.iter()
            .try_for_each(|&key| Ok(self.map.insert(&key_of(key), &record_of(key))?))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        keys.iter().try_for_each(|&key| {
            let pair = match self.reading {
                Reading::Owned => self.map.get(&key_of(key))?.as_deref().map(pair_in),
                Reading::Lent => self.map.get_with(&key_of(key), pair_in)?,
            };
            check_value(key, pair.transpose()?.map(|(_, value)| value))
        })
    }
}

impl Scanning for OurRecords {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        scans.iter().try_for_each(|scan| {
            let mut entries = self.map.range(&key_of(scan.start)[..]..);
            if self.reading == Reading::Owned {
                return scan.check(entries.map(|entry| pair_in(&entry?.1)));
            }
            // What is lent is the iterator's own verified copy.
            scan.check(std::iter::from_fn(|| {
                entries
                    .next_with(|_, record| pair_in(record))
                    .map(|pair| pair?)
            }))
        })
    }
}

impl Batching for OurRecords {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let mut batch = self.pool.batch();
        for &key in keys {
            batch.insert(&self.map, &key_of(key), &record_of(key))?;
        }
        Ok(batch.commit()?)
    }
}

impl Store for Records<Lmdb<DefaultComparator>> {
    fn name(&self) -> &'static str {
        self.0.mode.name()
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.chunks(1).try_for_each(|key| self.insert_batch(key))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let (txn, mut buffer) = (self.0.env.read_txn()?, Vec::new());
        keys.iter()
            .try_for_each(|&key| check_copy(key, self.0.db.get(&txn, &key_of(key))?, &mut buffer))
    }
}

impl Scanning for Records<Lmdb<DefaultComparator>> {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let (txn, mut buffer) = (self.0.env.read_txn()?, Vec::new());
        scans.iter().try_for_each(|scan| {
            let start = key_of(scan.start);
            let entries = self.0.db.range(&txn, &(Included(&start[..]), Unbounded))?;
            scan.check(entries.map(|entry| copied(entry?.1, &mut buffer)))
        })
    }
}

impl Batching for Records<Lmdb<DefaultComparator>> {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let mut txn = self.0.env.write_txn()?;
        for &key in keys {
            self.0.db.put(&mut txn, &key_of(key), &record_of(key))?;
        }
        Ok(txn.commit()?)
    }
}

impl Store for Owning {
    fn name(&self) -> &'static str {
        LMDB_OWNING
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        self.0.insert_each(keys)
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        self.0.get_each(keys)
    }
}

impl Scanning for Owning {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let (Self(Records(lmdb)), txn) = (self, self.0.0.env.read_txn()?);
        scans.iter().try_for_each(|scan| {
            let start = key_of(scan.start);
            let entries = lmdb.db.range(&txn, &(Included(&start[..]), Unbounded))?;
            let owned =
                entries.map(|entry| entry.map(|(key, value)| (key.to_vec(), value.to_vec())));
            scan.check(owned.map(|entry| pair_in(&std::hint::black_box(entry?).1)))
        })
    }
}

impl Batching for Owning {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        self.0.insert_batch(keys)
    }
}

impl Store for Records<Redb> {
    fn name(&self) -> &'static str {
        REDB
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.chunks(1).try_for_each(|key| self.insert_batch(key))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let (table, mut buffer) = (self.0.0.begin_read()?.open_table(TABLE)?, Vec::new());
        keys.iter().try_for_each(|&key| {
            let found = table.get(&key_of(key)[..])?;
            check_copy(key, found.as_ref().map(|it| it.value()), &mut buffer)
        })
    }
}

impl Scanning for Records<Redb> {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let (table, mut buffer) = (self.0.0.begin_read()?.open_table(TABLE)?, Vec::new());
        scans.iter().try_for_each(|scan| {
            let entries = table.range(&key_of(scan.start)[..]..)?;
            scan.check(entries.map(|entry| copied(entry?.1.value(), &mut buffer)))
        })
    }
}

impl Batching for Records<Redb> {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let txn = self.0.0.begin_write()?;
        let mut table = txn.open_table(TABLE)?;
        for &key in keys {
            table.insert(&key_of(key)[..], &record_of(key)[..])?;
        }
        drop(table);
        Ok(txn.commit()?)
    }
}

impl Store for Records<Fjall> {
    fn name(&self) -> &'static str {
        FJALL
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        keys.chunks(1).try_for_each(|key| self.insert_batch(key))
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        let mut buffer = Vec::new();
        keys.iter().try_for_each(|&key| {
            let found = self.0.keyspace.get(key_of(key))?;
            check_copy(key, found.as_deref(), &mut buffer)
        })
    }
}

impl Scanning for Records<Fjall> {
    fn scan_each(&self, scans: &[Scan]) -> Result<()> {
        let mut buffer = Vec::new();
        scans.iter().try_for_each(|scan| {
            let entries = self.0.keyspace.range(key_of(scan.start)..);
            scan.check(entries.map(|entry| copied(&entry.value()?, &mut buffer)))
        })
    }
}

impl Batching for Records<Fjall> {
    fn insert_batch(&self, keys: &[u64]) -> Result<()> {
        let entry = |&key: &u64| (key_of(key), record_of(key));
        self.0.commit(keys.iter().map(entry))
    }

    fn quiesce(&self) -> Result<()> {
        self.0.quiesce()
    }
}
