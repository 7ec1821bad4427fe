//! `scan`: prints or counts a range of entries.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::failure::Outcome;
use crate::listing::{Heading, Listing, ListingArgs};
use crate::output;
use crate::pools::Opener;
use crate::text_map::{self, Notations, Selection};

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
    /// Print key,value as a first line, so that `load` can read the output
    #[arg(long)]
    header: bool,
    #[command(flatten)]
    listing: ListingArgs,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let pool = opener.read(&args.pool)?;
    let map = text_map::open(&pool, &args.map)?;
    let mut entries = map.scan(&Selection {
        from: args.from.as_deref().map(OsStrExt::as_bytes),
        to: args.to.as_deref().map(OsStrExt::as_bytes),
        prefix: args.prefix.as_deref().map(OsStrExt::as_bytes),
    })?;
    if args.reverse {
        entries = Box::new(entries.rev());
    }
    let mut entries = entries.take(args.listing.limit());
    if args.listing.count {
        return output::line(entries.try_fold(0_u64, |count, entry| entry.map(|_| count + 1))?);
    }
    let Notations { key, value } = map.notations();
    let headings = [("key", key), ("value", value)].map(|(name, notation)| Heading {
        name: name.into(),
        is_numeric: notation.is_numeric(),
    });
    let mut listing = Listing::new(args.listing.format, headings.into(), args.header)?;
    for entry in entries {
        let (key, value) = entry?;
        listing.row(&[Some(&key), Some(&value)])?;
    }
    listing.finish()
}
