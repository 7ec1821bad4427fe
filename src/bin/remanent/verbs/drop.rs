//! `drop`: removes an index.

use std::path::PathBuf;

use crate::failure::Outcome;
use crate::pools::{self, Opener};

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The index
    name: String,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let pool = opener.change(&args.pool)?;
    if pool.drop_index(&args.name)? {
        Ok(())
    } else {
        Err(pools::no_such_index(&pool, &args.name))
    }
}
