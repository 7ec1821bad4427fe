//! `dump`: prints a pool as portable text.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::PathBuf;

use remanent::Error;

use crate::failure::{Failure, Outcome};
use crate::pools::Opener;

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let pool = opener.read(&args.pool)?;
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    pool.dump(&mut out).map_err(|error| match error {
        Error::Io { source, .. } if source.kind() == ErrorKind::BrokenPipe => Failure::ClosedPipe,
        other => other.into(),
    })?;
    out.flush().map_err(Failure::stdout)
}
