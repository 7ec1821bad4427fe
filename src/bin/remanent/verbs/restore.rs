//! `restore`: adds the indexes of a dump to a pool.

use std::fs;
use std::io::{BufReader, ErrorKind};
use std::path::PathBuf;

use remanent::Error;

use crate::failure::Outcome;
use crate::input::Input;
use crate::output::{self, counted};
use crate::pools::{self, Opener};
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// What `dump` printed, or - for stdin
    file: PathBuf,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let input = Input::open(&args.file)?;
    let options = || opener.options().deferred(true);
    // `create` fails if another process got there first, so a file removed below is always ours.
    let is_missing = args.pool.symlink_metadata().is_err();
    let (pool, is_new) = match is_missing.then(|| options().create(&args.pool)) {
        Some(Err(Error::Io { source, .. })) if source.kind() == ErrorKind::AlreadyExists => {
            (options().open(&args.pool)?, false)
        }
        Some(created) => (created?, true),
        None => (options().open_or_create(&args.pool)?, false),
    };
    let before = pool.indexes().len();
    let reader = progress::bytes("restoring", input.len()).wrap_read(&input);
    if let Err(error) = pool.restore(BufReader::new(reader)) {
        if is_new {
            // The first failure is the one to report.
            let _ = fs::remove_file(&args.pool);
        }
        return Err(match error {
            Error::InvalidInput { .. } => input.failure(error),
            other => other.into(),
        });
    }
    pool.sync()?;
    if is_new {
        pools::note_created(&args.pool);
    }
    let added = pool.indexes().len().saturating_sub(before) as u64;
    output::note(format_args!(
        "restored {}",
        counted(added, "index", "indexes")
    ));
    Ok(())
}
