//! `get`: prints one value.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::failure::Outcome;
use crate::output::Stdout;
use crate::pools::Opener;
use crate::text_map;

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pub pool: PathBuf,
    /// The map
    pub map: String,
    /// Read as the map's key type
    #[arg(allow_hyphen_values = true)]
    pub key: OsString,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let key = args.key.as_bytes();
    let value = text_map::open(&opener.read(&args.pool)?, &args.map)?.get(key)?;
    let mut out = Stdout::new();
    out.value(&value.ok_or_else(|| text_map::key_not_found(&args.map, key))?)?;
    out.finish()
}
