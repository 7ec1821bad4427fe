//! How a verb ends early.

use std::fmt::Display;
use std::io;
use std::path::Path;

pub type Outcome<T = ()> = Result<T, Failure>;

/// The causes are plain text. They are escaped once, when they are shown.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Exit status 1.
    #[error("{0}")]
    KeyNotFound(String),
    /// The reader of stdout has all it wants. Exit status 0.
    #[error("stdout is closed")]
    ClosedPipe,
    /// Exit status 2.
    #[error("{0}")]
    Other(String),
}

impl Failure {
    pub fn new(cause: impl Display) -> Self {
        Self::Other(cause.to_string())
    }

    pub fn at(path: &Path, cause: impl Display) -> Self {
        Self::new(format_args!("{}: {cause}", path.display()))
    }

    pub fn stdout(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::new(format_args!("cannot write to stdout: {error}")),
        }
    }
}

impl From<remanent::Error> for Failure {
    fn from(error: remanent::Error) -> Self {
        match error {
            remanent::Error::UnsafeShutdown { .. } => Self::new(format_args!(
                "{error} (remanent check POOL --accept-unsafe-shutdown)"
            )),
            remanent::Error::Locked { .. } => {
                Self::new(format_args!("{error} (--wait SECONDS waits longer)"))
            }
            _ => Self::new(error),
        }
    }
}
