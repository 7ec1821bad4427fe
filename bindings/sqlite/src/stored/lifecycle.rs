//! Creating, opening, renaming and dropping a table, all within the connection's transaction.

use remanent::{Pool, Transaction};

use super::catalog::{Catalog, Entry, Unused, if_found};
use super::{Rows, Storage, StoredTable};
use crate::error::{Error, Result};
use crate::pools::Access;
use crate::transaction::Session;

/// Runs `work`, and takes its writes back if it fails.
pub fn atomically<T>(
    txn: &mut Transaction,
    work: impl FnOnce(&mut Transaction) -> Result<T>,
) -> Result<T> {
    let start = txn.savepoint();
    work(txn).or_else(|error| txn.rollback_to(&start).map_err(Error::from).and(Err(error)))
}

impl StoredTable {
    /// Adds the table to its pool, or takes over the one of that name which is there.
    pub fn create(&self) -> Result<()> {
        let session = self.connection.session(&self.path, Access::Create)?;
        let pool = &session.lease.pool;
        let catalog = Catalog::open_or_create(pool)?;
        let add = |txn: &mut Transaction| {
            if let Some(entry) = catalog.get(Some(txn), &self.name)?
                && let Some(rows) = if_found(pool.open_map(&entry.map))?
            {
                return self.check_against(pool, &entry).map(|()| rows);
            }
            let engine = self.engine.clone().unwrap_or_default();
            let (rows, note) = catalog.create_map(pool, &self.name, engine)?;
            session.sweep_later(note.clone());
            let (map, schema) = (rows.name().into(), self.schema.canonical());
            catalog.insert(txn, &self.name, &Entry { map, schema })?;
            catalog.keep(txn, &note).map(|()| rows)
        };
        self.connection.creating(|| {
            let rows = session.write(&self.connection, |txn| atomically(txn, add))?;
            let session = session.clone();
            self.storage.get_or_init(|| Storage { rows, session });
            Ok(())
        })
    }

    fn check_against(&self, pool: &Pool, entry: &Entry) -> Result<()> {
        let (name, path, schema) = (&self.name, &self.path, self.schema.canonical());
        if !entry.schema.eq_ignore_ascii_case(&schema) {
            return Err(Error::sql(format!(
                "the schema of table {name:?} differs from the one stored in {path:?}: that is ({}), not ({schema})",
                entry.schema
            )));
        }
        let stored = pool.indexes().into_iter().find(|it| it.name == entry.map);
        match (&self.engine, stored) {
            (Some(engine), Some(stored)) if engine.to_string() != stored.engine => {
                Err(Error::sql(format!(
                    "table {name:?} is stored in {path:?} with the engine {}, not {engine}",
                    stored.engine
                )))
            }
            _ => Ok(()),
        }
    }

    /// The table's entry, as this connection's own changes have left it.
    fn entry(&self, session: &Session) -> Result<Option<(Catalog, Entry)>> {
        let Some(catalog) = Catalog::open(&session.lease.pool)? else {
            return Ok(None);
        };
        let entry = match session.has_writes() {
            true => session.write(&self.connection, |txn| catalog.get(Some(txn), &self.name)),
            false => catalog.get(None, &self.name),
        };
        Ok(entry?.map(|entry| (catalog, entry)))
    }

    fn missing(&self) -> Error {
        let (path, name) = (&self.path, &self.name);
        Error::sql(format!("the pool {path:?} has no table {name:?}"))
    }

    pub(super) fn open(&self) -> Result<Storage> {
        let session = self.connection.session(&self.path, Access::Write)?;
        let (_, entry) = self.entry(&session)?.ok_or_else(|| self.missing())?;
        self.check_against(&session.lease.pool, &entry)?;
        let rows: Rows = session.lease.pool.open_map(&entry.map)?;
        Ok(Storage { rows, session })
    }

    pub(super) fn move_entry(&self, name: &str) -> Result<()> {
        let session = &self.storage()?.session;
        self.connection.enrol()?;
        let catalog = Catalog::open_or_create(&session.lease.pool)?;
        let rename = |txn: &mut Transaction| {
            if catalog.get(Some(txn), name)?.is_some() {
                let path = &self.path;
                return Err(Error::sql(format!(
                    "the pool {path:?} already has a table {name:?}"
                )));
            }
            let entry = catalog.get(Some(txn), &self.name)?;
            catalog.insert(txn, name, &entry.ok_or_else(|| self.missing())?)?;
            catalog.remove(txn, &self.name)
        };
        session.write(&self.connection, |txn| atomically(txn, rename))
    }

    /// If the pool is gone, or its table of this name is another, only SQLite has anything to drop.
    pub(super) fn remove_entry(&self) -> Result<()> {
        let session = match self.storage.get() {
            Some(storage) => storage.session.clone(),
            None if self.path.try_exists().is_ok_and(|exists| !exists) => return Ok(()),
            None => self.connection.session(&self.path, Access::Write)?,
        };
        let Some(catalog) = Catalog::open(&session.lease.pool)? else {
            return Ok(());
        };
        self.connection.enrol()?;
        let remove = |txn: &mut Transaction| {
            let entry = catalog.get(Some(txn), &self.name)?;
            let is_ours = |entry: &Entry| self.check_against(&session.lease.pool, entry).is_ok();
            let Some(entry) = entry.filter(is_ours) else {
                return Ok(());
            };
            let note = Unused::new(&entry.map);
            session.sweep_later(note.clone());
            catalog.remove(txn, &self.name)?;
            catalog.give_up(txn, &note)
        };
        session.write(&self.connection, |txn| atomically(txn, remove))
    }
}
