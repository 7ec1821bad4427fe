//! `scan`: prints or counts a range of entries.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use remanent::Medium;

use crate::failure::Outcome;
use crate::output::{self, Stdout};
use crate::pools;
use crate::text_map::{self, Selection};

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The map
    map: String,
    /// Only keys from this one on
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    from: Option<OsString>,
    /// Only keys below this one
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    to: Option<OsString>,
    /// Only keys that start with this text
    #[arg(long, allow_hyphen_values = true)]
    prefix: Option<OsString>,
    /// Highest key first
    #[arg(long)]
    reverse: bool,
    /// Stop after this many entries
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print only the number of entries
    #[arg(long)]
    count: bool,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let pool = pools::read(&args.pool, medium)?;
    let map = text_map::open(&pool, &args.map)?;
    let mut entries = map.scan(&Selection {
        from: args.from.as_deref().map(OsStrExt::as_bytes),
        to: args.to.as_deref().map(OsStrExt::as_bytes),
        prefix: args.prefix.as_deref().map(OsStrExt::as_bytes),
    })?;
    if args.reverse {
        entries = Box::new(entries.rev());
    }
    let mut entries = entries.take(args.limit.unwrap_or(usize::MAX));
    if args.count {
        return output::line(entries.try_fold(0_u64, |count, entry| entry.map(|_| count + 1))?);
    }
    let mut out = Stdout::new();
    for entry in entries {
        let (key, value) = entry?;
        out.record(&[&key, &value])?;
    }
    out.finish()
}
