//! The calls on a pool as a whole.

use std::ffi::{OsStr, c_char, c_int, c_uint};
use std::os::unix::ffi::OsStrExt;

use remanent::Pool;

use crate::constants::{CREATE, CREATE_NEW, READ_ONLY};
use crate::edge::{self, Out, hand_over, required};
use crate::options;
use crate::status::{Failure, call};

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_open(
    path: *const c_char,
    flags: c_uint,
    out: Option<&Out<*mut Pool>>,
) -> c_int {
    // SAFETY: The header asks the same of both calls, and the options are a literal.
    unsafe { remanent_open_with(path, flags, c"".as_ptr(), out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn remanent_open_with(
    path: *const c_char,
    flags: c_uint,
    options: *const c_char,
    out: Option<&Out<*mut Pool>>,
) -> c_int {
    let open = || {
        // SAFETY: The header asks for terminated strings.
        let (path, text) =
            unsafe { (edge::string(path, "path")?, edge::utf8(options, "options")?) };
        let (path, options) = (OsStr::from_bytes(path), options::parse(text)?);
        edge::allow_flags(flags, CREATE | CREATE_NEW | READ_ONLY)?;
        Ok(match flags {
            0 => options.open(path)?,
            CREATE => options.open_or_create(path)?,
            CREATE_NEW => options.create(path)?,
            READ_ONLY => options.read_only(true).open(path)?,
            _ => {
                return Err(Failure::invalid(
                    "give at most one of REMANENT_CREATE, REMANENT_CREATE_NEW and REMANENT_READ_ONLY",
                ));
            }
        })
    };
    call(|| hand_over(out, open))
}

#[unsafe(no_mangle)]
extern "C" fn remanent_sync(pool: Option<&Pool>) -> c_int {
    call(|| Ok(required(pool, "pool")?.sync()?))
}

#[unsafe(no_mangle)]
extern "C" fn remanent_check(pool: Option<&Pool>) -> c_int {
    call(|| Ok(required(pool, "pool")?.check()?))
}

#[unsafe(no_mangle)]
extern "C" fn remanent_close(pool: Option<Box<Pool>>) -> c_int {
    call(|| Ok(required(pool, "pool")?.close()?))
}
