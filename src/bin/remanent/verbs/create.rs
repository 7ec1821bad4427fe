//! `create`: formats a file or a device.

use std::io::ErrorKind;
use std::path::PathBuf;

use indicatif::HumanBytes;
use remanent::{Error, MIN_POOL_BYTES, Medium, Pool};

use crate::failure::{Failure, Outcome};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The file or DAX device
    pool: PathBuf,
    /// Initial size in bytes, or with K, M, G or T, such as 64M; a file grows as needed
    #[arg(long, value_parser = parse_size)]
    size: Option<u64>,
    /// Overwrite what is there
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let mut options = Pool::options().medium(medium).overwrite(args.force);
    if let Some(size) = args.size {
        options = options.initial_size(size);
    }
    let pool = options.create(&args.pool).map_err(|error| match error {
        Error::Io { source, .. } if source.kind() == ErrorKind::AlreadyExists && !args.force => {
            Failure::at(&args.pool, "already exists; --force overwrites it")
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

fn parse_size(text: &str) -> Result<u64, String> {
    const FORM: &str = "expected a whole number of bytes, or one with K, M, G or T, such as 64M";
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = &text[..text.len() - unit.len()];
    let shift = match unit.trim().to_ascii_lowercase().as_str() {
        _ if digits.is_empty() => return Err(FORM.to_owned()),
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return Err(FORM.to_owned()),
    };
    let number = digits.parse::<u64>().ok();
    match number.and_then(|number| number.checked_mul(1 << shift)) {
        Some(bytes @ MIN_POOL_BYTES..) => Ok(bytes),
        Some(_) => Err(format!("the smallest pool is {}K", MIN_POOL_BYTES >> 10)),
        None => Err("too large".to_owned()),
    }
}
