//! `create`: formats a file or a device.

use std::io::ErrorKind;
use std::path::PathBuf;

use indicatif::HumanBytes;
use remanent::Error;

use crate::failure::{Failure, Outcome};
use crate::pools::Opener;
use crate::{output, sizes};

#[derive(clap::Args)]
pub struct Args {
    /// The file or DAX device
    pool: PathBuf,
    /// Initial size in bytes, or with K, M, G or T, such as 64M; a file grows as needed
    #[arg(long, value_parser = sizes::pool_bytes)]
    size: Option<u64>,
    /// Overwrite what is there
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let mut options = opener.options().overwrite(args.force);
    if let Some(size) = args.size {
        options = options.initial_size(size);
    }
    let pool = options.create(&args.pool).map_err(|error| match error {
        Error::Io { source, .. } if source.kind() == ErrorKind::AlreadyExists && !args.force => {
            let cause = format!("already exists; --force overwrites it ({source})");
            Failure::at(&args.pool, cause)
        }
        other => other.into(),
    })?;
    let info = pool.info();
    output::note(format_args!(
        "created {}: {}, medium {}",
        args.pool.display(),
        HumanBytes(info.size_bytes),
        info.medium
    ));
    Ok(())
}
