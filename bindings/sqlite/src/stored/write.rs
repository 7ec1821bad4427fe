//! Inserts, updates and deletes, with their constraints.

use libsqlite3_sys as ffi;
use remanent::Transaction;

use super::lifecycle::atomically;
use super::row::{self, Row};
use super::{Rows, StoredTable, key};
use crate::edge::Argument;
use crate::error::{Error, Result};
use crate::table::{Change, IDENTITY};
use crate::value::Value;

#[derive(Default)]
pub struct Buffers {
    key: Vec<u8>,
    new: Row,
    old: Row,
}

impl StoredTable {
    pub(super) fn apply(&self, txn: &mut Transaction, rows: &Rows, change: Change) -> Result<()> {
        let old_key = match change.old.map(Argument::value).transpose()? {
            Some(Value::Blob(key)) => Some(key),
            Some(_) => return Err(identity_is_written()),
            None => None,
        };
        let Some((identity, columns)) = change.new.and_then(<[_]>::split_last) else {
            return Ok(old_key.map_or(Ok(()), |key| txn.remove(rows, key))?);
        };
        if !identity.is_unchanged() && identity.value()? != old_key.map_or(Value::Null, Value::Blob)
        {
            return Err(identity_is_written());
        }

        let Buffers { key, new, old } = &mut *self.buffers.borrow_mut();
        if let Some(old_key) = old_key {
            // Not the row that the cursor saw, which an earlier step may have replaced or moved.
            let Some(bytes) = txn.get(rows, old_key)? else {
                return Ok(());
            };
            old.bytes = bytes;
            self.parse(old)?;
        }
        self.encode(columns, old_key.map(|_| &*old), new, key)?;

        let stays = old_key == Some(key);
        if !stays && !change.replaces && txn.contains_key(rows, key)? {
            return Err(self.duplicate());
        }
        match old_key.filter(|_| !stays) {
            None => Ok(txn.insert(rows, key, &new.bytes)?),
            Some(old_key) => atomically(txn, |txn| {
                txn.remove(rows, old_key)?;
                Ok(txn.insert(rows, key, &new.bytes)?)
            }),
        }
    }

    fn encode(
        &self,
        arguments: &[Argument],
        old: Option<&Row>,
        new: &mut Row,
        key: &mut Vec<u8>,
    ) -> Result<()> {
        new.bytes.clear();
        for (index, (column, argument)) in self.schema.columns.iter().zip(arguments).enumerate() {
            let mut push = |value: Value| {
                row::push(&mut new.bytes, value);
                matches!(value, Value::Null)
            };
            let kept = old.filter(|_| argument.is_unchanged());
            let is_null = match kept.and_then(|old| old.get(index)) {
                Some(value) => push(value),
                None => argument.with(column.affinity, push)?,
            };
            if is_null && column.not_null {
                let message = format!("NOT NULL constraint failed: {}.{}", self.name, column.name);
                return Err(Error::new(ffi::SQLITE_CONSTRAINT_NOTNULL, message));
            }
        }
        self.parse(new)?;
        key.clear();
        for &part in &self.schema.key {
            key::push(key, part, new.get(part.column).expect("the row is whole"));
        }
        Ok(())
    }

    #[cold]
    fn duplicate(&self) -> Error {
        let columns = (self.schema.key.iter()).map(|part| &self.schema.columns[part.column].name);
        let names: Vec<_> = columns
            .map(|name| format!("{}.{name}", self.name))
            .collect();
        let message = format!("UNIQUE constraint failed: {}", names.join(", "));
        Error::new(ffi::SQLITE_CONSTRAINT_PRIMARYKEY, message)
    }
}

fn identity_is_written() -> Error {
    Error::sql(format!("the column {IDENTITY} cannot be written"))
}
