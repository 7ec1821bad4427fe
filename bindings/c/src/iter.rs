//! An iterator's handle and its calls.

use std::ffi::{c_int, c_uint, c_void};

use crate::constants::NOT_FOUND;
use crate::datum::View;
use crate::edge::{Out, hand_over, required};
use crate::map::MapHandle;
use crate::selection::Selection;
use crate::status::{Failure, Outcome, call, catching, release};
use crate::untyped::{Lent, UntypedScan};

/// `remanent_iter`.
pub struct IterHandle {
    scan: Box<dyn UntypedScan>,
    /// The library's iterator just ends after an error, which would pass for a complete scan.
    failure: Option<Failure>,
}

impl IterHandle {
    pub fn open(map: &MapHandle, view: View, selection: Selection) -> Outcome<Self> {
        Ok(Self {
            scan: map.0.scan(view, selection)?,
            failure: None,
        })
    }

    fn next(&mut self) -> Outcome<(Lent, Lent)> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        catching(|| self.scan.next())
            .inspect_err(|failure| self.failure = Some(failure.clone()))?
            .ok_or_else(|| Failure::new(NOT_FOUND, "the iterator has no more entries"))
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_iter_open(
    map: Option<&MapHandle>,
    flags: c_uint,
    low: *const c_void,
    low_len: usize,
    high: *const c_void,
    high_len: usize,
    out: Option<&Out<*mut IterHandle>>,
) -> c_int {
    let open = || {
        let map = required(map, "map")?;
        // SAFETY: The header asks for as many bytes as each length says.
        let selection = unsafe { map.selection(flags, (low, low_len), (high, high_len)) }?;
        IterHandle::open(map, View::Latest, selection)
    };
    call(|| hand_over(out, open))
}

#[unsafe(no_mangle)]
extern "C" fn remanent_iter_next(
    iter: Option<&mut IterHandle>,
    key: Option<&Out<*const c_void>>,
    key_len: Option<&Out<usize>>,
    value: Option<&Out<*const c_void>>,
    value_len: Option<&Out<usize>>,
) -> c_int {
    call(|| {
        // All are checked before the step, so that a refused call loses no entry.
        let (key, key_len) = (required(key, "key")?, required(key_len, "key_len")?);
        let (value, value_len) = (required(value, "value")?, required(value_len, "value_len")?);
        let (next_key, next_value) = required(iter, "iter")?.next()?;
        key.set(next_key.data);
        key_len.set(next_key.len);
        value.set(next_value.data);
        value_len.set(next_value.len);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn remanent_iter_close(iter: Option<Box<IterHandle>>) {
    release(iter);
}
