//! `del`: removes one entry.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use remanent::Medium;

use crate::failure::Outcome;
use crate::{pools, text_map};

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The map
    map: String,
    /// Read as the map's key type
    #[arg(allow_hyphen_values = true)]
    key: OsString,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let key = args.key.as_bytes();
    let pool = pools::change(&args.pool, medium)?;
    if text_map::open(&pool, &args.map)?.del(key)? {
        Ok(())
    } else {
        Err(text_map::key_not_found(&args.map, key))
    }
}
