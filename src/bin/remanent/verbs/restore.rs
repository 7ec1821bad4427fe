//! `restore`: adds the indexes of a dump to a pool.

use std::fs;
use std::io::BufReader;
use std::path::PathBuf;

use remanent::{Error, Medium, Pool};

use crate::failure::Outcome;
use crate::input::Input;
use crate::output::{self, counted};
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// What `dump` printed, or - for stdin
    file: PathBuf,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let input = Input::open(&args.file)?;
    let options = || Pool::options().medium(medium).deferred(true);
    let is_new = args.pool.symlink_metadata().is_err();
    // `create` fails if another process got there first, so a file removed below is always ours.
    let pool = if is_new {
        options().create(&args.pool)?
    } else {
        options().open_or_create(&args.pool)?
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
    let added = pool.indexes().len().saturating_sub(before) as u64;
    output::note(format_args!(
        "restored {}",
        counted(added, "index", "indexes")
    ));
    Ok(())
}
