//! How a call ends: its status, the thread's last message, and the barrier that stops panics.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::panic::{self, AssertUnwindSafe};

use remanent::Error;

use crate::constants::*;

const MESSAGE_BYTES: usize = 1024;
const ELLIPSIS: &str = "...";

thread_local! {
    // An array has no destructor, so it also serves `atexit` handlers and the destructors of
    // thread keys, and a pointer that the caller has kept never dangles.
    static MESSAGE: RefCell<[u8; MESSAGE_BYTES]> = const { RefCell::new([0; MESSAGE_BYTES]) };
}

pub type Outcome<T = ()> = Result<T, Failure>;

/// Any status but `OK`.
#[derive(Clone, Debug)]
pub struct Failure {
    status: c_int,
    message: Cow<'static, str>,
}

impl Failure {
    pub fn new(status: c_int, message: impl Into<Cow<'static, str>>) -> Self {
        let message = message.into();
        Self { status, message }
    }

    #[cold]
    pub fn invalid(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(ERR_INVALID_INPUT, message)
    }
}

impl From<Error> for Failure {
    #[cold]
    fn from(error: Error) -> Self {
        let status = match error {
            Error::InvalidInput { .. } => ERR_INVALID_INPUT,
            Error::Io { .. } => ERR_IO,
            Error::NotAPool { .. } => ERR_NOT_A_POOL,
            Error::UnsupportedVersion { .. } => ERR_UNSUPPORTED_VERSION,
            Error::Locked { .. } => ERR_LOCKED,
            Error::ReadOnly { .. } => ERR_READ_ONLY,
            Error::Full { .. } => ERR_FULL,
            Error::TooLarge { .. } => ERR_TOO_LARGE,
            Error::TypeMismatch { .. } => ERR_TYPE_MISMATCH,
            Error::Corrupt { .. } => ERR_CORRUPT,
            Error::Poisoned { .. } => ERR_POISONED,
            Error::NotFound { .. } => ERR_NO_INDEX,
            Error::NotDax { .. } => ERR_NOT_DAX,
            Error::UnsafeShutdown { .. } => ERR_UNSAFE_SHUTDOWN,
            Error::Forked { .. } => ERR_FORKED,
            Error::Undecodable { .. } => ERR_UNDECODABLE,
            Error::Conflict { .. } => ERR_CONFLICT,
            Error::SnapshotTooOld { .. } => ERR_SNAPSHOT_TOO_OLD,
            _ => ERR_OTHER,
        };
        Self::new(status, error.to_string())
    }
}

/// `NOT_FOUND`, unless the key is present.
pub fn found(is_present: bool) -> Outcome {
    match is_present {
        true => Ok(()),
        false => Err(Failure::new(NOT_FOUND, "the key was not found")),
    }
}

/// Turns a panic into a failure. The library poisons a pool that one has left half changed, so
/// going on is safe.
pub fn catching<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let cause = (payload.downcast_ref::<&str>().copied())
            .or(payload.downcast_ref::<String>().map(String::as_str))
            .unwrap_or("no cause was given");
        let message = format!("a bug in remanent caused a panic: {cause}");
        Err(Failure::new(ERR_PANIC, message))
    })
}

/// Runs the body of an exported call, and gives its status.
pub fn call(body: impl FnOnce() -> Outcome) -> c_int {
    let Err(failure) = catching(body) else {
        return OK;
    };
    remember(&failure.message);
    failure.status
}

/// Frees a handle. Dropping the last one closes the pool, which is enough work to need the barrier.
pub fn release<T>(handle: Option<Box<T>>) {
    call(|| {
        drop(handle);
        Ok(())
    });
}

/// A long message loses its middle: it begins with a path or a name, and ends with the cause.
fn remember(message: &str) {
    const KEPT: usize = (MESSAGE_BYTES - ELLIPSIS.len() - 1) / 2;
    let parts = if message.len() < MESSAGE_BYTES {
        [message, "", "", "\0"]
    } else {
        let head = (0..=KEPT).rev().find_map(|end| message.get(..end));
        let tail = (message.len() - KEPT..).find_map(|start| message.get(start..));
        [head.unwrap_or(""), ELLIPSIS, tail.unwrap_or(""), "\0"]
    };
    MESSAGE.with_borrow_mut(|buffer| {
        let mut at = 0;
        for part in parts {
            buffer[at..][..part.len()].copy_from_slice(part.as_bytes());
            at += part.len();
        }
    });
}

#[unsafe(no_mangle)]
extern "C" fn remanent_last_error() -> *const c_char {
    MESSAGE.with(|buffer| buffer.as_ptr().cast_const().cast())
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    fn last_error() -> String {
        MESSAGE.with_borrow(|buffer| {
            let message = CStr::from_bytes_until_nul(buffer).unwrap();
            message.to_str().unwrap().into()
        })
    }

    #[test]
    fn a_panic_becomes_a_status_and_a_message() {
        assert_eq!(call(|| panic!("plain")), ERR_PANIC);
        assert!(last_error().ends_with("panic: plain"));
        assert_eq!(call(|| panic::panic_any(7.to_string())), ERR_PANIC);
        assert!(last_error().ends_with("panic: 7"));
    }

    #[test]
    fn a_panic_in_a_destructor_stays_inside() {
        struct Bomb;
        impl Drop for Bomb {
            fn drop(&mut self) {
                panic!("dropped");
            }
        }
        release(Some(Box::new(Bomb)));
        assert!(last_error().ends_with("panic: dropped"));
    }

    #[test]
    fn a_long_message_keeps_both_ends_and_whole_characters() {
        for padding in 0..12 {
            let message = format!("{}{} end", "<".repeat(padding), "€".repeat(338));
            remember(&message);
            let kept = last_error();
            assert_eq!(kept == message, message.len() < MESSAGE_BYTES);
            assert!(kept.starts_with(&message[..padding + 3]) && kept.ends_with("€ end"));
        }
    }
}
