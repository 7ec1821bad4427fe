//! Telling whether a transaction that has only read is still the current one.
//!
//! SQLite tells a table of a transaction only once it is written. But the reads before that have to
//! see one instant, and be validated with the writes. So the first of them leaves a mark in the
//! connection which SQLite itself removes when the transaction ends. Hooks will not do, since they
//! belong to the application. Nor will an empty write: it would lock the database and reset `changes()`.

use std::cell::Cell;

use libsqlite3_sys as ffi;

use crate::edge::Database;
use crate::error::{Error, Result};

#[derive(Default)]
pub struct Marker(Cell<Option<Mark>>);

#[derive(Clone, Copy)]
enum Mark {
    /// `defer_foreign_keys` is on, which has no effect while foreign keys are off or nothing can be written.
    Deferral,
    /// `temp` is open for writing, at this version. A rollback leaves the version, so a next
    /// transaction that begins by writing `temp` passes for this one. It then reads an old
    /// instant, and conflicts if that matters.
    TempWrite(u32),
}

impl Mark {
    fn is_there(self, db: &Database) -> Result<bool> {
        match self {
            Self::Deferral => Ok(db.run("PRAGMA defer_foreign_keys")? != 0),
            Self::TempWrite(version) => Ok(db.temp_write_version() == Some(version)),
        }
    }
}

impl Marker {
    /// Marks the current transaction, unless that has been done.
    pub fn place(&self, db: &Database) -> Result<()> {
        if self.0.get().is_some() {
            return Ok(());
        }
        if db.run("PRAGMA foreign_keys")? == 0 || db.run("PRAGMA query_only")? != 0 {
            // Compiling it sets the flag. Running it would also expire the statement that is reading.
            db.compile("PRAGMA defer_foreign_keys = ON")?;
            if Mark::Deferral.is_there(db)? {
                self.0.set(Some(Mark::Deferral));
                return Ok(());
            }
        }
        // This changes nothing, but begins to write.
        db.run("PRAGMA temp.incremental_vacuum")?;
        let version = db.temp_write_version().ok_or_else(|| {
            let message = "cannot follow the transaction, since a PRAGMA was ignored";
            Error::new(ffi::SQLITE_AUTH, message)
        })?;
        self.0.set(Some(Mark::TempWrite(version)));
        Ok(())
    }

    /// Whether a marked transaction has ended. It is then forgotten.
    #[inline]
    pub fn take_if_past(&self, db: &Database) -> Result<bool> {
        let Some(mark) = self.0.get() else {
            return Ok(false);
        };
        let is_past = db.is_autocommit() || !mark.is_there(db)?;
        if is_past {
            self.forget();
        }
        Ok(is_past)
    }

    pub fn forget(&self) {
        self.0.set(None);
    }
}
