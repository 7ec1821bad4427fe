//! `del`: removes one entry.

use std::os::unix::ffi::OsStrExt;

use remanent::Medium;

pub use super::get::Args;
use crate::failure::Outcome;
use crate::{pools, text_map};

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let key = args.key.as_bytes();
    let pool = pools::change(&args.pool, medium)?;
    if text_map::open(&pool, &args.map)?.del(key)? {
        Ok(())
    } else {
        Err(text_map::key_not_found(&args.map, key))
    }
}
