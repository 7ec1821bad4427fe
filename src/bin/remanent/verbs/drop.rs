//! `drop`: removes an index.

use std::path::PathBuf;

use remanent::Medium;

use crate::failure::Outcome;
use crate::pools;

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The index
    name: String,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let pool = pools::change(&args.pool, medium)?;
    if pool.drop_index(&args.name)? {
        Ok(())
    } else {
        Err(pools::no_such_index(&pool, &args.name))
    }
}
