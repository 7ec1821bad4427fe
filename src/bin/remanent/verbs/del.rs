//! `del`: removes one entry.

use std::os::unix::ffi::OsStrExt;

pub use super::get::Args;
use crate::failure::Outcome;
use crate::pools::Opener;
use crate::text_map;

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let key = args.key.as_bytes();
    let pool = opener.change(&args.pool)?;
    if text_map::open(&pool, &args.map)?.del(key)? {
        Ok(())
    } else {
        Err(text_map::key_not_found(&args.map, key))
    }
}
