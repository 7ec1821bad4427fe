//! The options with which `load` and `index` are told how a file is written.

use encoding_rs::Encoding;

use crate::csv_input::{CsvOptions, options};

/// The most columns that an index or a whole row can have.
pub const MAX_COLUMNS: usize = 256;

#[derive(clap::Args)]
pub struct CsvArgs {
    /// The separator, such as ';', tab or space; by default found among , ; | and tab
    #[arg(long, value_name = "CHAR", value_parser = options::separator)]
    delimiter: Option<u8>,
    /// The encoding, such as windows-1251 or shift_jis; by default found among UTF-8, UTF-16 and
    /// Windows-1252
    #[arg(long, value_name = "NAME", value_parser = options::encoding)]
    encoding: Option<&'static Encoding>,
    /// Ignore this many lines at the top of the file
    #[arg(long, value_name = "LINES")]
    skip: Option<u64>,
    /// Leave out the row that starts on this line, such as one of units or totals; repeatable
    #[arg(long, value_name = "LINE", value_delimiter = ',')]
    skip_line: Vec<u64>,
    /// The first row is data, and the columns are called 1, 2 and so on
    #[arg(long)]
    no_header: bool,
    /// Read a field with this text as an empty one, which is a missing value; repeatable
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    missing: Vec<String>,
}

impl CsvArgs {
    pub fn options(&self) -> CsvOptions {
        CsvOptions {
            separator: self.delimiter,
            encoding: self.encoding,
            skip: self.skip.unwrap_or(0),
            skipped_lines: self.skip_line.clone(),
            no_header: self.no_header,
            missing: self.missing.clone(),
            keeps_spaces: false,
        }
    }
}
