//! `salvage`: copies what is sound from a damaged pool.

use std::path::PathBuf;

use crate::failure::Outcome;
use crate::output::{self, counted};
use crate::pools::Opener;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The damaged pool, which is not changed
    pool: PathBuf,
    /// The new file
    copy: PathBuf,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let report = progress::during("salvaging", || {
        opener.options().salvage(&args.pool, &args.copy)
    })?;
    report.losses.iter().try_for_each(output::line)?;
    output::note(format_args!(
        "copied {} with {}; {}",
        counted(report.indexes, "index", "indexes"),
        counted(report.entries, "entry", "entries"),
        match report.losses.len() as u64 {
            0 => "nothing was lost".into(),
            count => counted(count, "loss", "losses").to_string(),
        }
    ));
    Ok(())
}
