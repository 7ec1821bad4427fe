//! The foreign edge: the entry point, and safe types around SQLite's pointers.
//!
//! SQLite calls into one connection from one thread at a time, which is what allows `Rc` and
//! `RefCell` behind this edge. No panic passes it.

mod callbacks;
mod cursors;
mod database;
mod planner;
mod values;

use std::ffi::{CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use libsqlite3_sys as ffi;

use crate::error::{Error, Result};
use crate::transaction::{Connection, KEEPER};
pub use database::Database;
pub use planner::{Constraint, Operator, Planner};
pub use values::{Argument, Output};

const OLDEST_SQLITE: c_int = 3_040_000;

/// SQLite's table of routines as of version 3.40. It only ever grows at its end.
#[repr(C)]
struct Routines {
    up_to_3_34: ffi::sqlite3_api_routines,
    later: LaterRoutines,
}

type ListStep =
    unsafe extern "C" fn(*mut ffi::sqlite3_value, *mut *mut ffi::sqlite3_value) -> c_int;

/// Those that the bindings lack, in the order of `sqlite3ext.h`.
#[derive(Clone, Copy)]
#[repr(C)]
struct LaterRoutines {
    changes64_to_vtab_distinct: [usize; 6],
    vtab_in: unsafe extern "C" fn(*mut ffi::sqlite3_index_info, c_int, c_int) -> c_int,
    vtab_in_first: ListStep,
    vtab_in_next: ListStep,
    deserialize_and_serialize: [usize; 2],
    db_name: unsafe extern "C" fn(*mut ffi::sqlite3, c_int) -> *const c_char,
}

/// The bindings' own wrapper cannot pass an option's value.
type VtabConfig = unsafe extern "C" fn(*mut ffi::sqlite3, c_int, ...) -> c_int;

static ROUTINES: OnceLock<(LaterRoutines, VtabConfig)> = OnceLock::new();

fn later_routines() -> &'static LaterRoutines {
    &ROUTINES.get().expect("the entry point has run").0
}

fn vtab_config() -> VtabConfig {
    ROUTINES.get().expect("the entry point has run").1
}

/// The addresses of the connections that have the module. Loading it again must change nothing,
/// or one pool could have two transactions in a connection.
fn connections() -> MutexGuard<'static, Vec<usize>> {
    static CONNECTIONS: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    CONNECTIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work`, and turns a panic into an error on which SQLite rolls the transaction back.
#[inline(always)]
fn shielded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied());
        let message = format!("remanent has a bug: {}", cause.unwrap_or("a panic"));
        Err(Error::new(ffi::SQLITE_IOERR, message))
    })
}

/// A copy that SQLite can free, or null if there is no memory for one.
fn sqlite_string(text: &str) -> *mut c_char {
    // SAFETY: the routines are loaded, and the allocation has room for the text and its end.
    unsafe {
        let copy = ffi::sqlite3_malloc64(text.len() as u64 + 1).cast::<u8>();
        if !copy.is_null() {
            copy.copy_from_nonoverlapping(text.as_ptr(), text.len());
            copy.add(text.len()).write(0);
        }
        copy.cast()
    }
}

/// The result code of `work`, with its message left in `message`.
///
/// # Safety
///
/// `message` must be writable, and hold null or a string from SQLite's allocator.
#[inline(always)]
unsafe fn report(message: *mut *mut c_char, work: impl FnOnce() -> Result<()>) -> c_int {
    let Err(error) = shielded(work) else {
        return ffi::SQLITE_OK;
    };
    if !error.message.is_empty() {
        // SAFETY: as the caller promises.
        unsafe { ffi::sqlite3_free(message.replace(sqlite_string(&error.message)).cast()) };
    }
    error.code
}

/// The entry point, by the name that SQLite derives from `libremanent_sqlite.so`.
///
/// # Safety
///
/// Only for SQLite to call, as it loads the extension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sqlite3_remanentsqlite_init(
    db: *mut ffi::sqlite3,
    message: *mut *mut c_char,
    routines: *mut ffi::sqlite3_api_routines,
) -> c_int {
    /// The table of the first SQLite to load this. The bindings have room for no other.
    static FIRST: OnceLock<usize> = OnceLock::new();
    if routines.is_null() {
        return ffi::SQLITE_ERROR;
    }
    if *FIRST.get_or_init(|| routines.addr()) != routines.addr() {
        let cause = c"another copy of SQLite in this process has loaded remanent; give each a copy of the file";
        // SAFETY: the table is live, `message` points to a null, and the format has no conversion.
        unsafe {
            (*routines)
                .mprintf
                .inspect(|print| message.write(print(cause.as_ptr())))
        };
        return ffi::SQLITE_ERROR;
    }
    // SAFETY: SQLite passes its table of routines, whose version is checked before later ones are read.
    if unsafe { ffi::rusqlite_extension_init2(routines) }.is_err() {
        return ffi::SQLITE_ERROR;
    }
    // SAFETY: `db` is the connection that is loading this, and `message` points to a null.
    match unsafe { report(message, || register(db, routines)) } {
        // Pools have threads and thread-local values, whose code must stay.
        ffi::SQLITE_OK => ffi::SQLITE_OK_LOAD_PERMANENTLY,
        failure => failure,
    }
}

/// The entry point by the name that SQLite tries first, so that the file may have any name.
///
/// # Safety
///
/// Only for SQLite to call, as it loads the extension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sqlite3_extension_init(
    db: *mut ffi::sqlite3,
    message: *mut *mut c_char,
    routines: *mut ffi::sqlite3_api_routines,
) -> c_int {
    // SAFETY: the same promise.
    unsafe { sqlite3_remanentsqlite_init(db, message, routines) }
}

/// # Safety
///
/// The arguments must be those of the entry point, and the bindings must have loaded `routines`.
unsafe fn register(db: *mut ffi::sqlite3, routines: *mut ffi::sqlite3_api_routines) -> Result<()> {
    // SAFETY: the routines are loaded.
    if unsafe { ffi::sqlite3_libversion_number() } < OLDEST_SQLITE {
        return Err(Error::sql("remanent needs SQLite 3.40 or later"));
    }
    // SAFETY: the table is live.
    let config = unsafe { (*routines).vtab_config };
    let config = config.ok_or_else(|| Error::sql("this SQLite has no virtual tables"))?;
    // SAFETY: in this version the table is at least as long as `Routines`, and has no null there.
    ROUTINES.get_or_init(|| (unsafe { (*routines.cast::<Routines>()).later }, config));
    if connections().contains(&db.addr()) {
        return Ok(());
    }
    connections().push(db.addr());
    // SAFETY: only modules and tables hold it, and SQLite ends them before the connection.
    let connection = Rc::new(Connection::new(unsafe { Database::new(db) }));
    for (name, module) in [
        (KEEPER, &callbacks::KEEPER),
        ("remanent", &callbacks::TABLES),
    ] {
        let name = CString::new(name).expect("a module's name has no zero byte");
        let data = Box::into_raw(Box::new(connection.clone())).cast();
        // SAFETY: the module is static, and `unregister` gets `data` back, even on failure.
        let code = unsafe {
            ffi::sqlite3_create_module_v2(db, name.as_ptr(), module, data, Some(unregister))
        };
        connection.db.check(code).inspect_err(|_| {
            let keeper = CString::new(KEEPER).expect("a module's name has no zero byte");
            // SAFETY: a null module removes the one of that name, whose code a failed load unmaps.
            unsafe { ffi::sqlite3_create_module_v2(db, keeper.as_ptr(), null(), null_mut(), None) };
        })?;
    }
    Ok(())
}

unsafe extern "C" fn unregister(data: *mut c_void) {
    // SAFETY: `register` made it, and SQLite calls this once for it.
    let connection = unsafe { Box::from_raw(data.cast::<Rc<Connection>>()) };
    // There is no one left to tell of a failure.
    let _ = shielded(move || {
        connections().retain(|&address| address != connection.db.address());
        drop(connection);
        Ok(())
    });
}
