//! `check`: the deep check.

use std::path::PathBuf;

use remanent::Error;

use crate::failure::Outcome;
use crate::output::{self, counted};
use crate::pools::Opener;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The pool
    pool: PathBuf,
    /// If the pool was refused after its device lost power unsafely, accept it once it passes
    #[arg(long)]
    accept_unsafe_shutdown: bool,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let (checked, indexes) = progress::during("checking", || -> Outcome<_> {
        let pool = if args.accept_unsafe_shutdown {
            // The acceptance is recorded in the pool, so this open writes.
            let options = opener.options().accept_unsafe_shutdown(true);
            options.open(&args.pool)?
        } else {
            opener.read(&args.pool)?
        };
        Ok((pool.check(), pool.indexes()))
    })?;
    // The one line of the cause has room for only a few.
    if let Err(Error::Corrupt { losses, .. }) = &checked
        && losses.len() > 1
    {
        // The status must tell of the damage even if nobody reads the list.
        let _ = losses.iter().try_for_each(output::line);
    }
    checked?;
    let entries = indexes.iter().map(|index| index.entries).sum();
    output::line(format_args!(
        "ok: {}, {}",
        counted(indexes.len() as u64, "index", "indexes"),
        counted(entries, "entry", "entries")
    ))
}
