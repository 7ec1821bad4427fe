//! The modules' methods on cursors.
//!
//! Each relies on the contract of `sqlite3_module`: SQLite passes only cursors that `open` made,
//! until their end, and never calls a cursor from within itself.

use std::ffi::{c_char, c_int};

use libsqlite3_sys::{self as ffi, sqlite3_value, sqlite3_vtab, sqlite3_vtab_cursor};

use super::callbacks::{TableState, on_table};
use super::{Argument, Output, report};
use crate::error::Result;
use crate::table::Cursor;

#[repr(C)]
pub struct CursorHandle {
    base: sqlite3_vtab_cursor,
    has_row: bool,
    cursor: Box<dyn Cursor>,
}

/// # Safety
///
/// `cursor` must be an open cursor of these modules.
#[inline(always)]
unsafe fn on_cursor(
    cursor: *mut sqlite3_vtab_cursor,
    work: impl FnOnce(&mut CursorHandle) -> Result<()>,
) -> c_int {
    // SAFETY: as the caller promises, and a table outlasts its cursors.
    unsafe {
        let message = &raw mut (*(*cursor).pVtab).zErrMsg;
        report(message, || work(&mut *cursor.cast()))
    }
}

pub unsafe extern "C" fn open(
    table: *mut sqlite3_vtab,
    out: *mut *mut sqlite3_vtab_cursor,
) -> c_int {
    let open = |state: &TableState| {
        let mut handle = match state.spare.take() {
            Some(handle) => handle,
            None => Box::new(CursorHandle {
                base: sqlite3_vtab_cursor::default(),
                has_row: false,
                cursor: state.table.clone().cursor()?,
            }),
        };
        handle.cursor.open()?;
        // SAFETY: `out` is writable, and the base comes first in the handle.
        unsafe { out.write(Box::into_raw(handle).cast()) };
        Ok(())
    };
    // SAFETY: the table is live.
    unsafe { on_table(table, open) }
}

pub unsafe extern "C" fn close(cursor: *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: `open` boxed it, this is its end, and its table outlasts it.
    unsafe {
        let mut handle = Box::from_raw(cursor.cast::<CursorHandle>());
        on_table(handle.base.pVtab, |state| {
            handle.cursor.close();
            state.spare.set(Some(handle));
            Ok(())
        })
    }
}

pub unsafe extern "C" fn filter(
    cursor: *mut sqlite3_vtab_cursor,
    plan: c_int,
    _description: *const c_char,
    count: c_int,
    values: *mut *mut sqlite3_value,
) -> c_int {
    // SAFETY: the cursor is open, and the arguments are not kept past this call.
    unsafe {
        on_cursor(cursor, |handle| {
            handle.has_row = (handle.cursor).start(plan as usize, Argument::all(values, count))?;
            Ok(())
        })
    }
}

pub unsafe extern "C" fn next(cursor: *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: the cursor is open.
    unsafe {
        on_cursor(cursor, |it| {
            it.cursor.advance().map(|found| it.has_row = found)
        })
    }
}

pub unsafe extern "C" fn eof(cursor: *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: the cursor is open.
    c_int::from(!unsafe { (*cursor.cast::<CursorHandle>()).has_row })
}

pub unsafe extern "C" fn column(
    cursor: *mut sqlite3_vtab_cursor,
    context: *mut ffi::sqlite3_context,
    index: c_int,
) -> c_int {
    // SAFETY: the cursor is open, and the output is not kept past this call.
    unsafe {
        on_cursor(cursor, |handle| {
            if handle.has_row {
                handle.cursor.column(index as usize, Output::new(context));
            }
            Ok(())
        })
    }
}
