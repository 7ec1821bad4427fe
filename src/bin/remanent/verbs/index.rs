//! `index`: a CSV table into an index of its columns.

use std::path::PathBuf;

use remanent::{Medium, Pool};

use crate::failure::Outcome;
use crate::table_input::{GivenType, TypedTable};
use crate::{elf, pools};

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// The new index
    #[arg(value_parser = pools::new_name)]
    name: String,
    /// A CSV file with a header row, or - for stdin
    file: PathBuf,
    /// The columns to index, those that queries restrict most first
    #[arg(long, value_name = "A,B,C", required = true, value_delimiter = ',', value_parser = pools::new_name)]
    columns: Vec<String>,
    /// The kind of index
    #[arg(long, value_name = "KIND", default_value = "elf")]
    using: Using,
    /// A column's type, instead of the inferred one: integer, decimal, date, time, datetime,
    /// timestamp or text. Numbers may add :point or :comma, and dates :dmy or :mdy.
    #[arg(long = "type", value_name = "COL=TYPE", value_delimiter = ',')]
    types: Vec<GivenType>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Using {
    /// A prefix tree over all the columns
    Elf,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    let mut table = TypedTable::open(&args.file, &args.columns, &args.types)?;
    let pool = Pool::options().medium(medium).open_or_create(&args.pool)?;
    match args.using {
        Using::Elf => elf::index(&pool, &args.name, &mut table)?,
    }
    table.report(&args.name);
    Ok(())
}
