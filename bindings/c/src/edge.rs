//! The caller's pointers and flags, checked. Nothing else dereferences a raw pointer.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_uint, c_void};
use std::mem::MaybeUninit;
use std::{ptr, slice};

use crate::constants::ERR_TOO_LARGE;
use crate::status::{Failure, Outcome};

/// Where a call leaves a result. It is a `Cell` because a caller may pass one variable for several.
#[repr(transparent)]
pub struct Out<T>(Cell<MaybeUninit<T>>);

impl<T> Out<T> {
    pub fn set(&self, value: T) {
        self.0.set(MaybeUninit::new(value));
    }
}

#[cold]
fn null(name: &str) -> Failure {
    Failure::invalid(format!("`{name}` is null"))
}

#[cold]
fn null_with_length(name: &str, len: usize) -> Failure {
    Failure::invalid(format!("`{name}` is null, but its size is {len}, not 0"))
}

/// `name` is the argument's in the header.
pub fn required<T>(argument: Option<T>, name: &str) -> Outcome<T> {
    argument.ok_or_else(|| null(name))
}

/// Gives the caller a new handle, or null if there is none, so that its cleanup needs no cases.
pub fn hand_over<T>(out: Option<&Out<*mut T>>, make: impl FnOnce() -> Outcome<T>) -> Outcome {
    let out = required(out, "out")?;
    out.set(ptr::null_mut());
    out.set(Box::into_raw(Box::new(make()?)));
    Ok(())
}

/// Refuses what this call does not know, such as the flags of a later release.
pub fn allow_flags(flags: c_uint, known: c_uint) -> Outcome {
    match flags & !known {
        0 => Ok(()),
        other => Err(Failure::invalid(format!(
            "`flags` has the bits {other:#x}, which this call does not take"
        ))),
    }
}

/// # Safety
///
/// `text` is null, or a terminated string that stays unchanged for `'a`.
pub unsafe fn string<'a>(text: *const c_char, name: &str) -> Outcome<&'a [u8]> {
    if text.is_null() {
        return Err(null(name));
    }
    // SAFETY: It is not null, and the caller vouches for the rest.
    Ok(unsafe { CStr::from_ptr(text) }.to_bytes())
}

/// # Safety
///
/// As for [`string`].
pub unsafe fn utf8<'a>(text: *const c_char, name: &str) -> Outcome<&'a str> {
    // SAFETY: The conditions are the same.
    let bytes = unsafe { string(text, name) }?;
    str::from_utf8(bytes).map_err(|_| Failure::invalid(format!("`{name}` is not UTF-8")))
}

/// A key, value or bound for the map `index`. The length is judged first, since a wrong one, such
/// as a negative number, must not become a slice.
///
/// # Safety
///
/// `data` is null, or `len` is past `limit`, or `data` has `len` bytes that stay unchanged while
/// the slice is in use.
pub unsafe fn bytes<'a>(
    data: *const c_void,
    len: usize,
    limit: usize,
    index: &str,
    name: &str,
) -> Outcome<&'a [u8]> {
    #[cold]
    fn too_large(len: usize, limit: usize, index: &str, name: &str) -> Failure {
        let cause = format!("`{name}` has {len} bytes, past the limit of {limit} bytes");
        Failure::new(ERR_TOO_LARGE, format!("index {index:?}: {cause}"))
    }
    match len {
        0 => Ok(&[]),
        _ if len > limit => Err(too_large(len, limit, index, name)),
        _ if data.is_null() => Err(null_with_length(name, len)),
        // SAFETY: It is not null and within the limit, so the caller vouches for it.
        _ => Ok(unsafe { slice::from_raw_parts(data.cast(), len) }),
    }
}

/// The caller's room for a value. It never becomes a slice: it may be uninitialized, and its
/// capacity may be as large as `SIZE_MAX`.
pub struct Buffer {
    start: *mut u8,
    capacity: usize,
}

impl Buffer {
    /// # Safety
    ///
    /// `start` is null, or can be written up to `capacity` for as long as the result lives. No
    /// slice that it [overlaps](Buffer::overlaps) is in use during or after a [fill](Buffer::fill).
    pub unsafe fn new(start: *mut c_void, capacity: usize) -> Outcome<Self> {
        if start.is_null() && capacity != 0 {
            return Err(null_with_length("buffer", capacity));
        }
        let start = start.cast();
        Ok(Self { start, capacity })
    }

    pub fn holds(&self, len: usize) -> bool {
        len <= self.capacity
    }

    pub fn overlaps(&self, bytes: &[u8]) -> bool {
        let (other, start) = (bytes.as_ptr_range(), self.start.addr());
        start < other.end.addr() && other.start.addr() < start.saturating_add(self.capacity)
    }

    /// Copies all of `value` or, if it does not fit, nothing. Gives its length either way.
    pub fn fill(&self, value: &[u8]) -> usize {
        if !value.is_empty() && self.holds(value.len()) {
            // SAFETY: The capacity is above 0, so `new` has refused null. Its caller vouches for
            // the room, and that `value` lies outside it.
            unsafe { ptr::copy_nonoverlapping(value.as_ptr(), self.start, value.len()) };
        }
        value.len()
    }
}
