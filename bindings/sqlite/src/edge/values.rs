//! Values on their way from and to SQLite.

use std::marker::PhantomData;
use std::{ptr, slice};

use libsqlite3_sys as ffi;

use super::later_routines;
use crate::error::{Error, Result};
use crate::value::{Affinity, Value};

/// A value that SQLite has passed. It is only ever borrowed, for the length of the callback.
#[repr(transparent)]
pub struct Argument(*mut ffi::sqlite3_value);

/// A copy to convert, since an argument may be a register that the statement reads again.
struct Duplicate(Argument);

impl Drop for Duplicate {
    fn drop(&mut self) {
        // SAFETY: `sqlite3_value_dup` made it, and nothing borrows it any longer.
        unsafe { ffi::sqlite3_value_free(self.0.0) };
    }
}

#[cold]
fn out_of_memory() -> Error {
    Error::new(ffi::SQLITE_NOMEM, "out of memory")
}

impl Argument {
    /// # Safety
    ///
    /// These must be the arguments of a callback that outlasts `'a`.
    pub(super) unsafe fn all<'a>(values: *mut *mut ffi::sqlite3_value, count: i32) -> &'a [Self] {
        match count {
            ..=0 => &[],
            // SAFETY: as the caller promises, and `Self` is transparent.
            _ => unsafe { slice::from_raw_parts(values.cast(), count as usize) },
        }
    }

    #[inline]
    pub fn value(&self) -> Result<Value<'_>> {
        // SAFETY: the value is live. It is read as its own type, so no earlier borrow is moved.
        unsafe {
            Ok(match ffi::sqlite3_value_type(self.0) {
                ffi::SQLITE_INTEGER => Value::Integer(ffi::sqlite3_value_int64(self.0)),
                ffi::SQLITE_FLOAT => Value::Real(ffi::sqlite3_value_double(self.0)),
                ffi::SQLITE_TEXT => Value::Text(self.bytes()?),
                ffi::SQLITE_BLOB => Value::Blob(self.bytes()?),
                _ => Value::Null,
            })
        }
    }

    /// Of a number, this makes SQLite write its text into the value.
    #[inline]
    fn bytes(&self) -> Result<&[u8]> {
        // SAFETY: the value is live. Counting comes first, since it turns bound UTF-16 into UTF-8.
        // The bytes then stay until the value changes, which it does not while it is borrowed.
        unsafe {
            let length = ffi::sqlite3_value_bytes(self.0) as usize;
            let start = ffi::sqlite3_value_blob(self.0);
            match (length, start.is_null()) {
                (0, true) => Ok(&[]),
                (0, false) | (_, true) => Err(out_of_memory()),
                _ => Ok(slice::from_raw_parts(start.cast(), length)),
            }
        }
    }

    /// Lends the value as a column of that affinity would store it.
    #[inline]
    pub fn with<T>(&self, affinity: Affinity, look: impl FnOnce(Value) -> T) -> Result<T> {
        let duplicate;
        let value = match self.value()? {
            Value::Text(_) if affinity.is_numeric() => {
                duplicate = self.duplicate()?;
                // SAFETY: the copy is live, and nothing borrows its bytes.
                unsafe { ffi::sqlite3_value_numeric_type(duplicate.0.0) };
                duplicate.0.value()?
            }
            Value::Integer(_) | Value::Real(_) if affinity == Affinity::Text => {
                duplicate = self.duplicate()?;
                let text = Some(duplicate.0.bytes()?).filter(|text| !text.is_empty());
                Value::Text(text.ok_or_else(out_of_memory)?)
            }
            value => value,
        };
        Ok(look(affinity.convert_number(value)))
    }

    fn duplicate(&self) -> Result<Duplicate> {
        // SAFETY: the value is live.
        let copy = unsafe { ffi::sqlite3_value_dup(self.0) };
        match copy.is_null() {
            true => Err(out_of_memory()),
            false => Ok(Duplicate(Self(copy))),
        }
    }

    /// Whether an update leaves this column alone, and the cursor has not given its value.
    pub fn is_unchanged(&self) -> bool {
        // SAFETY: the value is live.
        unsafe { ffi::sqlite3_value_nochange(self.0) != 0 }
    }

    /// Visits the values of an `IN` that the plan has taken as a list.
    pub fn each(&self, mut visit: impl FnMut(&Self) -> Result<()>) -> Result<()> {
        let (mut step, mut item) = (later_routines().vtab_in_first, ptr::null_mut());
        loop {
            // SAFETY: the value is live, and SQLite refuses one that is no list.
            match unsafe { step(self.0, &mut item) } {
                ffi::SQLITE_OK => visit(&Self(item))?,
                ffi::SQLITE_DONE => return Ok(()),
                failure => return Err(Error::new(failure, "cannot read the values of an IN")),
            }
            step = later_routines().vtab_in_next;
        }
    }
}

/// Where a column's value goes.
pub struct Output<'a>(*mut ffi::sqlite3_context, PhantomData<&'a ()>);

impl Output<'_> {
    /// # Safety
    ///
    /// `context` must be that of an `xColumn` which outlasts this.
    pub(super) unsafe fn new(context: *mut ffi::sqlite3_context) -> Self {
        Self(context, PhantomData)
    }

    /// Whether an update wants the value only to write it back.
    #[inline]
    pub fn is_unchanged(&self) -> bool {
        // SAFETY: the context is that of a running `xColumn`.
        unsafe { ffi::sqlite3_vtab_nochange(self.0) != 0 }
    }

    #[inline]
    pub fn set(self, value: Value) {
        let (context, copy) = (self.0, ffi::SQLITE_TRANSIENT());
        // SAFETY: the context is that of a running `xColumn`, and SQLite copies the bytes. An
        // empty slice's address is not null, which would mean NULL.
        unsafe {
            match value {
                Value::Null => ffi::sqlite3_result_null(context),
                Value::Integer(integer) => ffi::sqlite3_result_int64(context, integer),
                Value::Real(real) => ffi::sqlite3_result_double(context, real),
                Value::Text(text) => {
                    let (start, utf8) = (text.as_ptr().cast(), ffi::SQLITE_UTF8 as u8);
                    ffi::sqlite3_result_text64(context, start, text.len() as u64, copy, utf8);
                }
                Value::Blob(blob) => {
                    let start = blob.as_ptr().cast();
                    ffi::sqlite3_result_blob64(context, start, blob.len() as u64, copy);
                }
            }
        }
    }
}
