//! The calls that are made on a connection.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr;

use libsqlite3_sys as ffi;

use super::later_routines;
use crate::error::{Error, Result};
use crate::table::IDENTITY;

/// An open connection.
pub struct Database(*mut ffi::sqlite3);

struct Statement(*mut ffi::sqlite3_stmt);

impl Drop for Statement {
    fn drop(&mut self) {
        // SAFETY: it is a prepared statement or null, and is not used again.
        unsafe { ffi::sqlite3_finalize(self.0) };
    }
}

impl Database {
    /// # Safety
    ///
    /// `db` must stay open for as long as methods are called, and only its callbacks may call them.
    pub(super) unsafe fn new(db: *mut ffi::sqlite3) -> Self {
        Self(db)
    }

    pub(super) fn address(&self) -> usize {
        self.0.addr()
    }

    pub(super) fn check(&self, code: c_int) -> Result<()> {
        if code == ffi::SQLITE_OK {
            return Ok(());
        }
        // SAFETY: the connection is open, and its message is copied before the next call.
        let message = unsafe { CStr::from_ptr(ffi::sqlite3_errmsg(self.0)) };
        Err(Error::new(code, message.to_string_lossy()))
    }

    /// Whether no `BEGIN` or `SAVEPOINT` is in force.
    #[inline]
    pub fn is_autocommit(&self) -> bool {
        // SAFETY: the connection is open.
        unsafe { ffi::sqlite3_get_autocommit(self.0) != 0 }
    }

    pub(super) fn last_rowid(&self) -> i64 {
        // SAFETY: the connection is open.
        unsafe { ffi::sqlite3_last_insert_rowid(self.0) }
    }

    fn prepare(&self, sql: &str) -> Result<Statement> {
        let (text, length, mut statement) = (sql.as_ptr(), sql.len() as c_int, ptr::null_mut());
        // SAFETY: the connection is open, and the text has that length.
        let code = unsafe {
            ffi::sqlite3_prepare_v2(self.0, text.cast(), length, &mut statement, ptr::null_mut())
        };
        self.check(code).map(|()| Statement(statement))
    }

    /// Compiles a statement without running it.
    pub fn compile(&self, sql: &str) -> Result<()> {
        self.prepare(sql).map(drop)
    }

    /// Runs a statement up to its first row, and gives that row's first column, or 0.
    pub fn run(&self, sql: &str) -> Result<i64> {
        let statement = self.prepare(sql)?;
        // SAFETY: the statement is prepared, and a column is read only when there is a row.
        unsafe {
            match ffi::sqlite3_step(statement.0) {
                ffi::SQLITE_ROW => Ok(ffi::sqlite3_column_int64(statement.0, 0)),
                ffi::SQLITE_DONE => Ok(0),
                failure => self.check(failure).map(|()| 0),
            }
        }
    }

    /// In UTF-16, SQLite sorts text in another order than keys have.
    pub fn require_utf8(&self) -> Result<()> {
        match self.run("SELECT CAST('a' AS BLOB) = x'61'")? {
            1 => Ok(()),
            _ => Err(Error::sql(
                "remanent tables need a database whose encoding is UTF-8",
            )),
        }
    }

    /// Declares the columns of the table that is being connected, and adds its identity.
    pub fn declare(&self, columns: impl Iterator<Item = String>) -> Result<()> {
        let columns: String = columns.map(|column| column + ", ").collect();
        let sql =
            format!("CREATE TABLE x({columns}{IDENTITY} BLOB HIDDEN PRIMARY KEY) WITHOUT ROWID");
        let sql = CString::new(sql).map_err(|_| Error::sql("a column's name has a zero byte"))?;
        // SAFETY: the connection is open. Outside a constructor, SQLite refuses the call.
        self.check(unsafe { ffi::sqlite3_declare_vtab(self.0, sql.as_ptr()) })
    }

    /// Asks a database's file for a `T`. `None` if it has no file, or the file no answer.
    ///
    /// # Safety
    ///
    /// `schema` must be a C string, and `T` what `request` writes.
    unsafe fn ask<T>(&self, schema: *const c_char, request: c_int, mut answer: T) -> Option<T> {
        let place = (&raw mut answer).cast();
        // SAFETY: as the caller promises.
        let code = unsafe { ffi::sqlite3_file_control(self.0, schema, request, place) };
        (code == ffi::SQLITE_OK).then_some(answer)
    }

    /// While `temp` is being written: a number that each of its commits changes.
    pub fn temp_write_version(&self) -> Option<u32> {
        let temp = c"temp".as_ptr();
        // SAFETY: the connection is open, and the version is an unsigned int.
        unsafe {
            let is_written = ffi::sqlite3_txn_state(self.0, temp) == ffi::SQLITE_TXN_WRITE;
            (self.ask(temp, ffi::SQLITE_FCNTL_DATA_VERSION, 0u32)).filter(|_| is_written)
        }
    }

    /// Takes the exclusive locks that SQLite is about to take for its commit, and says whether
    /// readers let it. Only databases with a rollback journal need one. SQLite releases them.
    pub fn lock_for_commit(&self) -> Result<bool> {
        for index in 0.. {
            // SAFETY: the connection is open. Past the last database this gives null.
            let schema = unsafe { (later_routines().db_name)(self.0, index) };
            if schema.is_null() {
                break;
            }
            // SAFETY: the state of a lock is an int.
            let lock = unsafe { self.ask::<c_int>(schema, ffi::SQLITE_FCNTL_LOCKSTATE, 0) };
            if !matches!(
                lock,
                Some(ffi::SQLITE_LOCK_RESERVED | ffi::SQLITE_LOCK_PENDING)
            ) {
                continue;
            }
            // SAFETY: a file that holds a lock is open, and so has its methods. Asking for a lock
            // that is already held, as SQLite then will, does nothing.
            let code = unsafe {
                let none = ptr::null_mut::<ffi::sqlite3_file>();
                let file = self.ask(schema, ffi::SQLITE_FCNTL_FILE_POINTER, none);
                file.and_then(|file| {
                    Some((*(*file).pMethods).xLock?(file, ffi::SQLITE_LOCK_EXCLUSIVE))
                })
            };
            match code {
                None | Some(ffi::SQLITE_OK) => {}
                Some(ffi::SQLITE_BUSY) => return Ok(false),
                Some(failure) => return Err(Error::new(failure, "cannot lock the database")),
            }
        }
        Ok(true)
    }
}
