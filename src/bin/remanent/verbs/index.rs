//! `index`: a CSV table into an index of its columns.

use std::path::PathBuf;

use remanent::adaptive::AdaptiveOptions;

use crate::csv_args::CsvArgs;
use crate::failure::{Failure, Outcome};
use crate::pools::{self, Opener};
use crate::table_input::{GivenType, TypedTable, list};
use crate::{adaptive, elf};

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// The new index
    #[arg(value_parser = pools::new_name)]
    name: String,
    /// A CSV file, or - for stdin
    file: PathBuf,
    /// The columns to index, those that queries restrict most first. Put a name that has a comma
    /// in double quotes, and double any quote inside it.
    #[arg(long, value_name = "A,B,C", required = true, value_parser = |text: &str| list(text, pools::new_name))]
    columns: Vec<Box<[String]>>,
    /// The kind of index
    #[arg(long, value_name = "KIND", default_value = "elf")]
    using: Using,
    /// A column's type, instead of the inferred one: integer, decimal, date, time, datetime,
    /// timestamp or text. Numbers may add :point or :comma, dates an order such as :dmy, :mdy or
    /// :ymd, and text :trim.
    #[arg(long = "type", value_name = "COL=TYPE", value_parser = |text: &str| list(text, str::parse::<GivenType>))]
    types: Vec<Box<[GivenType]>>,
    #[command(flatten)]
    csv: CsvArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Using {
    /// A prefix tree over all the columns
    Elf,
    /// Adaptive merging of one column, with journals and a buffered tree
    Pam,
    /// Adaptive merging with bitmaps and unsorted leaves
    Eam,
    /// Adaptive merging with flags and sorted leaves
    Am,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    let columns = args.columns.concat();
    let merging = match args.using {
        Using::Elf => None,
        Using::Pam => Some(AdaptiveOptions::pam()),
        Using::Eam => Some(AdaptiveOptions::eam()),
        Using::Am => Some(AdaptiveOptions::am()),
    };
    if merging.is_some() && columns.len() != 1 {
        return Err(Failure::new(format_args!(
            "pam, eam and am take one column, and --columns names {}; use elf for several",
            columns.len()
        )));
    }
    let types = args.types.concat();
    let mut table = TypedTable::open(&args.file, args.csv.options(), &columns, &types)?;
    pools::add_to(opener.options(), &args.pool, |pool| match merging {
        None => elf::index(pool, &args.name, &mut table),
        Some(options) => adaptive::index(pool, &args.name, &mut table, options),
    })?;
    table.report(&args.name);
    Ok(())
}
