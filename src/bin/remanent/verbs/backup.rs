//! `backup`: writes a compact copy of a pool.

use std::path::PathBuf;

use remanent::Medium;

use crate::failure::Outcome;
use crate::{pools, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The new file, which must not exist
    copy: PathBuf,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let pool = pools::read(&args.pool, medium)?;
    Ok(progress::during("copying", || pool.backup(&args.copy))?)
}
