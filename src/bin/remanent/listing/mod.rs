//! The rows that `scan` and `query` print, in each format.

mod aligned;
mod json;

use std::borrow::Cow;

use crate::failure::Outcome;
use crate::output::Stdout;
use aligned::AlignedTable;
use json::JsonArray;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// Exact values, quoted where CSV needs it
    Csv,
    /// An array with an object for each row
    Json,
    /// CSV with an apostrophe before any text that could be taken for a formula
    Spreadsheet,
    /// Aligned columns
    Table,
}

/// The options that both verbs have.
#[derive(clap::Args)]
pub struct ListingArgs {
    /// Stop after this many rows
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print only the number of rows
    #[arg(long)]
    pub count: bool,
    /// How rows are printed; by default as a table on a terminal, and else as CSV
    #[arg(long, ignore_case = true)]
    pub format: Option<Format>,
}

impl ListingArgs {
    pub fn limit(&self) -> usize {
        self.limit.unwrap_or(usize::MAX)
    }
}

/// A column of the output.
pub struct Heading {
    pub name: String,
    pub is_numeric: bool,
}

impl Heading {
    /// Whether `field` is a finite number, and so neither text in JSON nor a formula.
    fn holds_number(&self, field: &[u8]) -> bool {
        self.is_numeric && field.last().is_some_and(u8::is_ascii_digit)
    }
}

enum Writer {
    Csv,
    Spreadsheet,
    Json(JsonArray),
    Table(AlignedTable),
}

/// Call `finish`, or rows are lost and a failed write goes unnoticed.
pub struct Listing {
    out: Stdout,
    headings: Vec<Heading>,
    writer: Writer,
}

impl Listing {
    /// JSON names each value, and so never has a header.
    pub fn new(format: Option<Format>, headings: Vec<Heading>, has_header: bool) -> Outcome<Self> {
        let out = Stdout::new();
        let writer = match format {
            None if out.is_terminal() => Writer::Table(AlignedTable::new(&headings)),
            None | Some(Format::Csv) => Writer::Csv,
            Some(Format::Spreadsheet) => Writer::Spreadsheet,
            Some(Format::Json) => Writer::Json(JsonArray::new(&headings)),
            Some(Format::Table) => Writer::Table(AlignedTable::new(&headings)),
        };
        let names: Vec<_> = headings.iter().map(|it| it.name.clone()).collect();
        let mut listing = Self {
            out,
            headings: Vec::new(),
            writer,
        };
        // Until the headings are in place, every field counts as text.
        if has_header && format != Some(Format::Json) {
            listing.row(&Vec::from_iter(names.iter().map(|it| Some(it.as_bytes()))))?;
        }
        listing.headings = headings;
        Ok(listing)
    }

    /// `None` is a missing value.
    pub fn row(&mut self, fields: &[Option<&[u8]>]) -> Outcome {
        let texts = fields.iter().map(|field| field.unwrap_or_default());
        match &mut self.writer {
            Writer::Csv => self.out.record(texts, b""),
            Writer::Spreadsheet => {
                let is_number = |at: usize, text| {
                    (self.headings.get(at)).is_some_and(|it: &Heading| it.holds_number(text))
                };
                let cells = texts
                    .enumerate()
                    .map(|(at, text)| match is_number(at, text) {
                        true => text.into(),
                        false => inert(text),
                    });
                // Where these separate fields, they would start a cell in the middle of a value.
                self.out.record(cells, b";\t")
            }
            Writer::Json(array) => array.push(&mut self.out, &self.headings, fields),
            Writer::Table(table) => table.push(&mut self.out, texts),
        }
    }

    pub fn finish(mut self) -> Outcome {
        match self.writer {
            Writer::Csv | Writer::Spreadsheet => {}
            Writer::Json(array) => array.finish(&mut self.out)?,
            Writer::Table(mut table) => table.flush(&mut self.out)?,
        }
        self.out.finish()
    }
}

/// The text behind an apostrophe, if a spreadsheet could take it for a formula.
fn inert(text: &[u8]) -> Cow<'_, [u8]> {
    let decoded = String::from_utf8_lossy(text);
    let is_skipped = |c: char| c.is_whitespace() || c.is_control() || c == '\u{feff}';
    let start = decoded.trim_start_matches(is_skipped);
    match start.starts_with(|c| "=+-@＝＋－＠".contains(c))
        || decoded.starts_with(['\t', '\r', '\n'])
    {
        true => [b"'", text].concat().into(),
        false => text.into(),
    }
}
