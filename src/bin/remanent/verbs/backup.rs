//! `backup`: writes a compact copy of a pool.

use std::path::PathBuf;

use crate::failure::Outcome;
use crate::pools::Opener;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The new file, which must not exist
    copy: PathBuf,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let pool = opener.read(&args.pool)?;
    Ok(progress::during("copying", || pool.backup(&args.copy))?)
}
