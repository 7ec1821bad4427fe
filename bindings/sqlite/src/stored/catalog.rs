//! The map in which a pool lists its tables.
//!
//! Maps cannot be created or dropped in a transaction, but entries here can. So a map is noted as
//! unused before it is created, and the transaction that adds its table removes the note. One that
//! drops a table adds such a note. Whatever is noted when the transaction has ended, or when the
//! pool is next opened, is dropped. No crash or rollback then loses rows or leaks a map.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use remanent::{Engine, Map, Pool, Transaction};

use super::Rows;
use super::row::{self, Row};
use crate::error::{Error, Result};
use crate::value::Value;

const CATALOG: &str = "remanent_schema";
const TABLE: &str = "table/";
const UNUSED: &str = "unused/";
const FORMAT: i64 = 1;

pub struct Catalog(Map<str, [u8]>);

/// What is stored about a table.
pub struct Entry {
    pub map: String,
    pub schema: String,
}

/// A note that a map has no table.
#[derive(Clone)]
pub struct Unused {
    map: String,
    /// Tells it from another transaction's note on a later map of that name.
    serial: [u8; 8],
}

/// Held while maps are created or dropped, so that a name that was seen free stays so.
fn naming() -> MutexGuard<'static, ()> {
    static NAMING: Mutex<()> = Mutex::new(());
    NAMING.lock().unwrap_or_else(PoisonError::into_inner)
}

fn table_key(table: &str) -> String {
    format!("{TABLE}{}", table.to_ascii_lowercase())
}

/// Turns `NotFound` into `None`.
pub fn if_found<T>(opened: remanent::Result<T>) -> Result<Option<T>> {
    match opened {
        Err(remanent::Error::NotFound { .. }) => Ok(None),
        opened => Ok(Some(opened?)),
    }
}

impl Entry {
    fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        row::push(&mut bytes, Value::Integer(FORMAT));
        row::push(&mut bytes, Value::Text(self.map.as_bytes()));
        row::push(&mut bytes, Value::Text(self.schema.as_bytes()));
        bytes
    }

    fn decode(bytes: Vec<u8>) -> Result<Self> {
        let mut row = Row::default();
        row.bytes = bytes;
        let is_whole = row.parse(3);
        let text = |column| match row.get(column)? {
            Value::Text(text) => String::from_utf8(text.into()).ok(),
            _ => None,
        };
        match (row.get(0), text(1), text(2)) {
            (Some(Value::Integer(FORMAT)), Some(map), Some(schema)) if is_whole => {
                Ok(Self { map, schema })
            }
            (Some(Value::Integer(format)), ..) if format > FORMAT => Err(Error::sql(format!(
                "the pool has a table of format {format}; use a newer release of remanent"
            ))),
            _ => Err(Error::malformed(CATALOG)),
        }
    }
}

impl Unused {
    pub fn new(map: &str) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        Self {
            map: map.into(),
            serial: SERIAL.fetch_add(1, Relaxed).to_le_bytes(),
        }
    }

    fn key(&self) -> String {
        format!("{UNUSED}{}", self.map)
    }
}

impl Catalog {
    pub fn open(pool: &Pool) -> Result<Option<Self>> {
        Ok(if_found(pool.open_map(CATALOG))?.map(Self))
    }

    pub fn open_or_create(pool: &Pool) -> Result<Self> {
        Ok(Self(pool.map(CATALOG)?))
    }

    /// As `txn` sees it, or else as it was last committed.
    pub fn get(&self, txn: Option<&Transaction>, table: &str) -> Result<Option<Entry>> {
        let key = table_key(table);
        let bytes = txn.map_or_else(|| self.0.get(&key), |txn| txn.get(&self.0, &key))?;
        bytes.map(Entry::decode).transpose()
    }

    pub fn insert(&self, txn: &mut Transaction, table: &str, entry: &Entry) -> Result<()> {
        Ok(txn.insert(&self.0, &table_key(table), &entry.encode())?)
    }

    pub fn remove(&self, txn: &mut Transaction, table: &str) -> Result<()> {
        Ok(txn.remove(&self.0, &table_key(table))?)
    }

    /// Has the map dropped if `txn` commits.
    pub fn give_up(&self, txn: &mut Transaction, note: &Unused) -> Result<()> {
        Ok(txn.insert(&self.0, &note.key(), &note.serial)?)
    }

    /// Has the map kept if `txn` commits.
    pub fn keep(&self, txn: &mut Transaction, note: &Unused) -> Result<()> {
        Ok(txn.remove(&self.0, &note.key())?)
    }

    /// Creates a map for a table, noted as unused. It has the table's name, unless a table that
    /// was renamed, or whose drop is not yet committed, still has the map of that name.
    pub fn create_map(&self, pool: &Pool, table: &str, engine: Engine) -> Result<(Rows, Unused)> {
        let _naming = naming();
        let indexes = pool.indexes();
        let exists = |name: &str| indexes.iter().any(|index| index.name == name);
        // At one instant, since a commit may be moving a map between the two kinds of entry.
        let mut taken = Vec::new();
        for entry in pool.snapshot()?.iter(&self.0) {
            let (key, value) = entry?;
            if let Some(map) = key.strip_prefix(UNUSED) {
                taken.push(map.to_string());
            } else {
                let map = Entry::decode(value)?.map;
                taken.extend((exists(&map) || key != table_key(table)).then_some(map));
            }
        }
        let mut name = table.to_string();
        if exists(&name) && !taken.contains(&name) {
            return Err(Error::sql(format!(
                "the pool has an index {name:?} that is not a table; choose another name, or read it with index="
            )));
        }
        let mut number = 1;
        while exists(&name) || taken.contains(&name) {
            number += 1;
            name = format!("{table}#{number}");
        }
        let note = Unused::new(&name);
        self.0.insert(&note.key(), &note.serial)?;
        match pool.map_with(&name, engine) {
            Ok(rows) => Ok((rows, note)),
            Err(error) => self
                .0
                .remove(&note.key())
                .and(Err(error))
                .map_err(Error::from),
        }
    }

    fn drop_map(&self, pool: &Pool, key: &str) -> Result<()> {
        pool.drop_index(&key[UNUSED.len()..])?;
        Ok(self.0.remove(key).map(drop)?)
    }
}

/// Drops a map if its note stands. After a failure it still does, for [`sweep_all`].
pub fn sweep(pool: &Pool, note: &Unused) {
    let (_naming, key) = (naming(), note.key());
    if let Ok(Some(catalog)) = Catalog::open(pool)
        && (catalog.0.get(&key)).is_ok_and(|serial| serial.as_deref() == Some(&note.serial))
    {
        let _ = catalog.drop_map(pool, &key);
    }
}

/// For a pool that has just been opened. One that is read-only keeps its unused maps.
pub fn sweep_all(pool: &Pool) {
    if let Ok(Some(catalog)) = Catalog::open(pool) {
        for (key, _) in catalog.0.prefix(UNUSED).flatten() {
            let _ = catalog.drop_map(pool, &key);
        }
    }
}
