//! `query`: prints or counts the rows of an index that pass some conditions.

use std::path::PathBuf;

use remanent::elf::Cache;

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};
use crate::listing::ListingArgs;
use crate::pools::{self, Opener};
use crate::{adaptive, elf};

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// The index
    name: String,
    /// A column, one of = != < <= > >=, and a value, which may be in quotes. All that are given
    /// must hold, and one may join several with "and".
    #[arg(long = "where", value_name = "CONDITION")]
    conditions: Vec<String>,
    #[command(flatten)]
    listing: ListingArgs,
    /// What an elf index copies to memory: none, full, levels:N, dynamic:SIZE,
    /// levels:N+dynamic:SIZE or probability:SIZE [default: none]
    #[arg(long, value_name = "POLICY")]
    cache: Option<Cache>,
    /// Leave an adaptive index as it is, and so the pool open to other readers
    #[arg(long)]
    no_merge: bool,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let (pool, name) = (opener.read(&args.pool)?, &args.name);
    let index = pools::find(&pool, name).ok_or_else(|| pools::no_such_index(&pool, name))?;
    match index.kind {
        "elf" => elf::query(&pool, name, &args.conditions, &args.listing, args.cache),
        "adaptive" if args.cache.is_some() => Err(Failure::new(format_args!(
            "{} is an adaptive index, and --cache is for elf",
            excerpt(name)
        ))),
        "adaptive" => {
            let query = adaptive::Query {
                name,
                conditions: &args.conditions,
                listing: &args.listing,
                merges: !args.no_merge,
            };
            adaptive::query(pool, &args.pool, opener, &query)
        }
        kind => Err(Failure::new(format_args!(
            "{} is a {kind}, which has no columns; use get or scan",
            excerpt(name)
        ))),
    }
}
