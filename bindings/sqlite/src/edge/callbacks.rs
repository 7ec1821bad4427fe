//! The virtual table modules, and their methods on tables.
//!
//! Each relies on the contract of `sqlite3_module`: SQLite passes only tables that `construct` made,
//! until their end.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::rc::Rc;

use libsqlite3_sys::{self as ffi, sqlite3, sqlite3_value, sqlite3_vtab};

use super::cursors::{self, CursorHandle};
use super::{Argument, Planner, report, shielded};
use crate::error::{Error, Result};
use crate::table::{self, Change, Table};
use crate::transaction::{Connection, Keeper};
use crate::value::Value;

pub static TABLES: ffi::sqlite3_module = ffi::sqlite3_module {
    iVersion: 2,
    xCreate: Some(connect::<true>),
    xConnect: Some(connect::<false>),
    xBestIndex: Some(best_index),
    xDisconnect: Some(disconnect),
    xDestroy: Some(destroy),
    xOpen: Some(cursors::open),
    xClose: Some(cursors::close),
    xFilter: Some(cursors::filter),
    xNext: Some(cursors::next),
    xEof: Some(cursors::eof),
    xColumn: Some(cursors::column),
    xRowid: None,
    xUpdate: Some(update),
    xBegin: Some(begin),
    xSync: Some(sync),
    xCommit: Some(finish),
    xRollback: Some(finish),
    xFindFunction: None,
    xRename: Some(rename),
    xSavepoint: Some(savepoint),
    xRelease: Some(release),
    xRollbackTo: Some(rollback_to),
    xShadowName: None,
};

/// Without `xCreate`, its one table exists in every connection.
pub static KEEPER: ffi::sqlite3_module = ffi::sqlite3_module {
    xCreate: None,
    xConnect: Some(connect_keeper),
    ..TABLES
};

#[repr(C)]
struct TableHandle {
    base: sqlite3_vtab,
    state: TableState,
}

pub struct TableState {
    /// The cursor that was closed last.
    pub spare: Cell<Option<Box<CursorHandle>>>,
    pub table: Rc<dyn Table>,
    connection: Rc<Connection>,
    db: *mut sqlite3,
}

/// # Safety
///
/// `table` must be a live table of these modules.
#[inline(always)]
pub unsafe fn on_table(
    table: *mut sqlite3_vtab,
    work: impl FnOnce(&TableState) -> Result<()>,
) -> c_int {
    // SAFETY: as the caller promises. Only the state is borrowed, since SQLite writes to the base.
    unsafe {
        let state = &(*table.cast::<TableHandle>()).state;
        report(&raw mut (*table).zErrMsg, || work(state))
    }
}

/// # Safety
///
/// `text` must be a C string that outlasts `'a`.
unsafe fn utf8<'a>(text: *const c_char) -> Result<&'a str> {
    // SAFETY: as the caller promises.
    let text = unsafe { CStr::from_ptr(text) };
    (text.to_str()).map_err(|_| Error::sql(format!("{text:?} is not UTF-8")))
}

/// # Safety
///
/// The pointers must be the arguments of a constructor.
unsafe fn construct(
    db: *mut sqlite3,
    data: *mut c_void,
    out: *mut *mut sqlite3_vtab,
    make: impl FnOnce(&Rc<Connection>) -> Result<Rc<dyn Table>>,
) -> Result<()> {
    // SAFETY: a module's data is what `register` gave it.
    let connection = unsafe { &*data.cast::<Rc<Connection>>() }.clone();
    let table = make(&connection).inspect_err(|_| connection.abandon_statement())?;
    let state = TableState {
        spare: Cell::new(None),
        table,
        connection,
        db,
    };
    let base = sqlite3_vtab::default();
    // SAFETY: `out` is writable, and the base comes first in the handle.
    unsafe { out.write(Box::into_raw(Box::new(TableHandle { base, state })).cast()) };
    Ok(())
}

unsafe extern "C" fn connect<const IS_NEW: bool>(
    db: *mut sqlite3,
    data: *mut c_void,
    count: c_int,
    words: *const *const c_char,
    out: *mut *mut sqlite3_vtab,
    message: *mut *mut c_char,
) -> c_int {
    // SAFETY: these are a constructor's arguments, with `count` words: the names of the module,
    // the database and the table, and then the statement's arguments. The option takes an int.
    unsafe {
        report(message, || {
            let words = (2..count as usize).map(|index| utf8(*words.add(index)));
            let words = words.collect::<Result<Vec<_>>>()?;
            (super::vtab_config())(db, ffi::SQLITE_VTAB_CONSTRAINT_SUPPORT, 1 as c_int);
            construct(db, data, out, |connection| {
                table::connect(connection, words[0], &words[1..], IS_NEW)
            })
        })
    }
}

unsafe extern "C" fn connect_keeper(
    db: *mut sqlite3,
    data: *mut c_void,
    _count: c_int,
    _words: *const *const c_char,
    out: *mut *mut sqlite3_vtab,
    message: *mut *mut c_char,
) -> c_int {
    // SAFETY: these are a constructor's arguments.
    unsafe { report(message, || construct(db, data, out, Keeper::connect)) }
}

unsafe extern "C" fn disconnect(table: *mut sqlite3_vtab) -> c_int {
    // SAFETY: `construct` boxed it, and this is its end.
    let handle = unsafe { Box::from_raw(table.cast::<TableHandle>()) };
    // SAFETY: a message that SQLite has not taken is still from its allocator.
    unsafe { ffi::sqlite3_free(handle.base.zErrMsg.cast()) };
    // SQLite takes no failure from here.
    let _ = shielded(move || {
        let connection = handle.state.connection.clone();
        drop(handle);
        connection.close_idle_pools();
        Ok(())
    });
    ffi::SQLITE_OK
}

unsafe extern "C" fn destroy(table: *mut sqlite3_vtab) -> c_int {
    // SAFETY: the table is live, and on success SQLite forgets it.
    unsafe {
        match on_table(table, |state| state.table.destroy()) {
            ffi::SQLITE_OK => disconnect(table),
            failure => failure,
        }
    }
}

unsafe extern "C" fn rename(table: *mut sqlite3_vtab, name: *const c_char) -> c_int {
    // SAFETY: the table is live, and the name is a C string.
    unsafe { on_table(table, |state| state.table.rename(utf8(name)?)) }
}

unsafe extern "C" fn best_index(
    table: *mut sqlite3_vtab,
    info: *mut ffi::sqlite3_index_info,
) -> c_int {
    // SAFETY: the table is live, and the planner ends with this call.
    unsafe {
        on_table(table, |state| {
            state.table.plan(&mut Planner::new(info));
            Ok(())
        })
    }
}

unsafe extern "C" fn update(
    table: *mut sqlite3_vtab,
    count: c_int,
    values: *mut *mut sqlite3_value,
    rowid: *mut i64,
) -> c_int {
    let update = |state: &TableState| {
        // SAFETY: this is `xUpdate`, and its arguments are not kept past it. SQLite makes `rowid` the
        // last one inserted, which a table without rowids must leave as it is.
        let (arguments, policy) = unsafe {
            rowid.write(state.connection.db.last_rowid());
            let policy = ffi::sqlite3_vtab_on_conflict(state.db);
            (Argument::all(values, count), policy)
        };
        let is_new = arguments[0].value()? == Value::Null;
        let written = state.table.write(Change {
            old: arguments.first().filter(|_| !is_new),
            new: arguments.get(2..),
            replaces: policy == ffi::SQLITE_REPLACE,
        });
        // SQLite would keep the message of a row that it skips.
        written.map_err(|error| match (policy, error.code & 0xff) {
            (ffi::SQLITE_IGNORE, ffi::SQLITE_CONSTRAINT) => Error::new(error.code, ""),
            _ => error,
        })
    };
    // SAFETY: the table is live.
    unsafe { on_table(table, update) }
}

unsafe extern "C" fn begin(table: *mut sqlite3_vtab) -> c_int {
    // SAFETY: the table is live.
    unsafe { on_table(table, |state| state.table.begin()) }
}

unsafe extern "C" fn sync(table: *mut sqlite3_vtab) -> c_int {
    // SAFETY: the table is live.
    unsafe { on_table(table, |state| state.connection.commit()) }
}

unsafe extern "C" fn finish(table: *mut sqlite3_vtab) -> c_int {
    // SAFETY: the table is live.
    unsafe {
        on_table(table, |state| {
            state.connection.finish();
            Ok(())
        })
    }
}

/// SQLite numbers savepoints from 0, and gives -1 to one that began the transaction.
fn depth(savepoint: c_int) -> usize {
    (savepoint + 1).max(0) as usize
}

unsafe extern "C" fn savepoint(table: *mut sqlite3_vtab, number: c_int) -> c_int {
    // SAFETY: the table is live.
    unsafe {
        on_table(table, |state| {
            state.connection.open_savepoint(depth(number));
            Ok(())
        })
    }
}

unsafe extern "C" fn release(table: *mut sqlite3_vtab, number: c_int) -> c_int {
    // SAFETY: the table is live.
    unsafe {
        on_table(table, |state| {
            state.connection.release(depth(number));
            Ok(())
        })
    }
}

unsafe extern "C" fn rollback_to(table: *mut sqlite3_vtab, number: c_int) -> c_int {
    // SAFETY: the table is live.
    unsafe { on_table(table, |state| state.connection.rollback_to(depth(number))) }
}
