//! The one error type.

use std::io;
use std::path::{Path, PathBuf};

use crate::loss::{self, Loss};

/// The result of any call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A failed call has changed nothing, except as told under [`Error::Poisoned`].
///
/// Messages quote and escape paths and names, so they are safe to print on a terminal.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused a call.
    #[error("{path:?}: cannot {action}: {source}")]
    #[non_exhaustive]
    Io {
        /// The pool or other file.
        path: PathBuf,
        /// What was being done.
        action: &'static str,
        /// The system's answer.
        source: io::Error,
    },
    /// The file does not hold a pool.
    #[error("{path:?} is not a remanent pool: {cause}")]
    #[non_exhaustive]
    NotAPool {
        /// The file.
        path: PathBuf,
        /// What was found instead.
        cause: &'static str,
    },
    /// The pool was written by a later release, with something that this one lacks.
    #[error("{path:?} needs {needs}; use a newer release of remanent")]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The pool.
        path: PathBuf,
        /// The format version, feature or engine.
        needs: String,
    },
    /// The pool is open elsewhere. One writer, or any number of read-only users, may have it open.
    #[error("{path:?} is locked: it is open in this or another process; close it there first")]
    #[non_exhaustive]
    Locked {
        /// The pool.
        path: PathBuf,
    },
    /// A write was asked of a pool that is open read-only.
    #[error("{path:?} is open read-only; reopen it for writing")]
    #[non_exhaustive]
    ReadOnly {
        /// The pool.
        path: PathBuf,
    },
    /// There is no room, and the pool cannot grow. Reads and removes still work.
    #[error("{path:?} is full: {cause}")]
    #[non_exhaustive]
    Full {
        /// The pool.
        path: PathBuf,
        /// What stops its growth, and the way out.
        cause: String,
    },
    /// A key, value, name, batch or transaction is past its limit.
    #[error(
        "index {index:?}: a {what} of {bytes} {unit} is past the limit of {limit} {unit}",
        unit = if *.what == "row" { "columns" } else { "bytes" }
    )]
    #[non_exhaustive]
    TooLarge {
        /// The index, its name cut short if that is what is too long.
        index: String,
        /// What is too large, such as `"key"`, `"value"`, `"name"` or `"batch"`; or `"row"`, whose size
        /// is in columns.
        what: &'static str,
        /// The size given.
        bytes: usize,
        /// The largest size allowed.
        limit: usize,
    },
    /// The index exists with other types or another engine.
    #[error("index {index:?} is {stored}, but was opened as {requested}")]
    #[non_exhaustive]
    TypeMismatch {
        /// The index.
        index: String,
        /// What it is.
        stored: String,
        /// What was asked for.
        requested: String,
    },
    /// The pool is damaged.
    #[error(
        "{path:?} is damaged at byte {offset}: {cause}{}; copy what is sound with `salvage`, or \
         restore it from a backup",
        loss::in_brief(losses)
    )]
    #[non_exhaustive]
    Corrupt {
        /// The pool.
        path: PathBuf,
        /// Where the damage was noticed.
        offset: u64,
        /// What is wrong there.
        cause: &'static str,
        /// From [`Pool::check`](crate::Pool::check), all the damage that it found. Else empty.
        losses: Box<[Loss]>,
    },
    /// A write to the disk failed, or a change met damage or a panic after it had begun, so this
    /// handle accepts no more writes.
    ///
    /// Every acknowledged write is safe. After reopening, each write that failed with this error is
    /// either whole or absent.
    #[error("{path:?} refuses writes since {cause}; close the pool and open it again")]
    #[non_exhaustive]
    Poisoned {
        /// The pool.
        path: PathBuf,
        /// The first failure.
        cause: String,
    },
    /// The pool has no index of that name, or it has been dropped.
    #[error("{path:?} has no index {index:?}")]
    #[non_exhaustive]
    NotFound {
        /// The pool.
        path: PathBuf,
        /// The name.
        index: String,
    },
    /// [`Medium::Dax`](crate::Medium::Dax) was asked for where it is not offered.
    #[error("{path:?} cannot be mapped with DAX; use a dax mount or device, or another medium")]
    #[non_exhaustive]
    NotDax {
        /// The pool.
        path: PathBuf,
    },
    /// An argument makes no sense.
    #[error("{cause}")]
    #[non_exhaustive]
    InvalidInput {
        /// What is wrong, and what would be right.
        cause: String,
    },
    /// The DIMMs failed to save their buffers while the pool was being written.
    ///
    /// See [`Options::accept_unsafe_shutdown`](crate::Options::accept_unsafe_shutdown).
    #[error(
        "{path:?} was being written when its DIMMs shut down unsafely, so its last writes may be \
         lost; restore a backup, or check and accept it with `accept_unsafe_shutdown`"
    )]
    #[non_exhaustive]
    UnsafeShutdown {
        /// The pool.
        path: PathBuf,
    },
    /// The process has forked, and the other side has since written to the pool or closed it.
    ///
    /// See [`Pool`](crate::Pool#forking).
    #[error(
        "{path:?} has been written or closed on the other side of a fork; drop every handle here \
         and reopen it"
    )]
    #[non_exhaustive]
    Forked {
        /// The pool.
        path: PathBuf,
    },
    /// [`Value::decode`](crate::Value::decode) refused stored bytes.
    #[error(
        "index {index:?}: the type {type_name} cannot decode a stored {what}; if its encoding has \
         changed, it must still read the old one"
    )]
    #[non_exhaustive]
    Undecodable {
        /// The index.
        index: String,
        /// `"key"` or `"value"`.
        what: &'static str,
        /// The [type's name](crate::Value::type_name).
        type_name: String,
    },
    /// Another write has changed something that a [transaction](crate::Transaction) read.
    #[error(
        "index {index:?} has been changed since the transaction read it; run the transaction again, \
         as `Pool::transact` does"
    )]
    #[non_exhaustive]
    Conflict {
        /// The map.
        index: String,
    },
    /// A snapshot or transaction needs old versions that have been given up.
    ///
    /// See [`Options::version_budget`](crate::Options::version_budget).
    #[error(
        "{path:?}: the snapshot is too old, since the versions that it needs took more than {limit} \
         bytes; take a new one, or raise `version_budget`"
    )]
    #[non_exhaustive]
    SnapshotTooOld {
        /// The pool.
        path: PathBuf,
        /// The memory that old versions may take.
        limit: u64,
    },
}

impl Error {
    /// For `map_err`: names the file and the action that a system error belongs to.
    pub(crate) fn io(path: &Path, action: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io {
            path: path.into(),
            action,
            source,
        }
    }

    /// `content` says what the path holds, if that is known.
    pub(crate) fn exists(path: &Path, action: &'static str, content: Option<&str>) -> Self {
        let cause = match content {
            Some(content) => format!("{content}, which would be overwritten"),
            None => "it exists already, and would be overwritten".into(),
        };
        Self::io(path, action)(io::Error::new(io::ErrorKind::AlreadyExists, cause))
    }

    #[cold]
    pub(crate) fn corrupt(path: &Path, offset: u64, cause: &'static str) -> Self {
        Self::Corrupt {
            path: path.into(),
            offset,
            cause,
            losses: Box::default(),
        }
    }

    #[cold]
    pub(crate) fn forked(path: &Path) -> Self {
        Self::Forked { path: path.into() }
    }

    #[cold]
    pub(crate) fn undecodable(index: &str, what: &'static str, type_name: &str) -> Self {
        Self::Undecodable {
            index: index.into(),
            what,
            type_name: type_name.escape_debug().to_string(),
        }
    }

    #[cold]
    pub(crate) fn invalid(cause: impl Into<String>) -> Self {
        Self::InvalidInput {
            cause: cause.into(),
        }
    }
}
