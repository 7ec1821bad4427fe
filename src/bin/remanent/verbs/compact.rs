//! `compact`: shrinks a pool's file to its content.

use std::path::PathBuf;

use indicatif::HumanBytes;

use crate::failure::Outcome;
use crate::pools::Opener;
use crate::{output, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The pool, which must not be in use
    pool: PathBuf,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let size = || HumanBytes(args.pool.metadata().map_or(0, |file| file.len()));
    let before = size();
    progress::during("compacting", || opener.options().compact(&args.pool))?;
    output::note(format_args!("compacted from {before} to {}", size()));
    Ok(())
}
