//! Failures, each with the result code that SQLite is to report.

use std::ffi::c_int;

use libsqlite3_sys as ffi;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub struct Error {
    pub code: c_int,
    pub message: String,
}

impl Error {
    #[cold]
    pub fn new(code: c_int, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
        }
    }

    /// A mistake in a statement.
    #[cold]
    pub fn sql(message: impl Into<String>) -> Self {
        Self::new(ffi::SQLITE_ERROR, message)
    }

    /// Stored bytes that pass the pool's checks, but that this extension did not write.
    #[cold]
    pub fn malformed(map: &str) -> Self {
        let message =
            format!("the map {map:?} holds an entry that is not in the format of a table");
        Self::new(ffi::SQLITE_CORRUPT_VTAB, message)
    }
}

impl From<remanent::Error> for Error {
    #[cold]
    fn from(error: remanent::Error) -> Self {
        use remanent::Error as Cause;
        let code = match &error {
            Cause::Conflict { index, .. } => {
                let message = format!(
                    "{index:?} has been changed since the transaction read it; roll back and run it again"
                );
                return Self::new(ffi::SQLITE_BUSY, message);
            }
            Cause::Locked { .. } | Cause::SnapshotTooOld { .. } => ffi::SQLITE_BUSY,
            Cause::Corrupt { .. } | Cause::Undecodable { .. } => ffi::SQLITE_CORRUPT_VTAB,
            Cause::NotAPool { .. } | Cause::UnsupportedVersion { .. } => ffi::SQLITE_CANTOPEN,
            Cause::Io { .. } | Cause::Poisoned { .. } => ffi::SQLITE_IOERR,
            Cause::Full { .. } => ffi::SQLITE_FULL,
            Cause::ReadOnly { .. } => ffi::SQLITE_READONLY,
            Cause::TooLarge { .. } => ffi::SQLITE_TOOBIG,
            _ => ffi::SQLITE_ERROR,
        };
        Self::new(code, error.to_string())
    }
}
