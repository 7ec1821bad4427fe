//! `put`: writes one entry, into a new map of text if there is none.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::failure::Outcome;
use crate::pools::{self, Opener};
use crate::scalar::Notation;
use crate::text_map;

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// The map; created with text keys and values if missing
    #[arg(value_parser = pools::new_name)]
    map: String,
    /// Read as the map's key type
    #[arg(allow_hyphen_values = true)]
    key: OsString,
    /// Read as the map's value type
    #[arg(allow_hyphen_values = true)]
    value: OsString,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let (key, value) = (args.key.as_bytes(), args.value.as_bytes());
    // An entry that will be refused must not leave a new pool or map behind.
    let check_text = || {
        text_map::check_key_length(key)?;
        let text = Notation::text();
        text.read(key, "key").and(text.read(value, "value"))
    };
    if !args.pool.exists() {
        check_text()?;
    }
    pools::add_to(opener.options(), &args.pool, |pool| {
        if pools::find(pool, &args.map).is_some() {
            return text_map::open(pool, &args.map)?.put(key, value);
        }
        check_text()?;
        pool.map::<str, str>(&args.map)?;
        let written = text_map::open(pool, &args.map)?.put(key, value);
        if written.is_err() {
            // The first failure is the one to report.
            let _ = pool.drop_index(&args.map);
        }
        written
    })
}
