//! Reads CSV as people save it, one row at a time.
//!
//! The encoding, the separator and the header's line are worked out from the file, unless they are
//! given. What cannot be worked out is an error that names the line. Memory is bounded by the record
//! limit, whatever the input. Nothing here depends on the rest of the program, so it can be compiled
//! by itself.

mod body;
mod charset;
mod columns;
mod error;
mod footer;
mod header;
mod odd_rows;
pub mod options;
mod records;
mod row;
mod source;

use std::io::Read;

use body::{Body, Layout};
use charset::Charset;
pub use columns::{find_column, split_quoted, suggestion};
pub use error::{Cause, CsvError, excerpt, listed};
use odd_rows::OddRows;
pub use options::CsvOptions;
use records::{RawRecord, RecordReader};
pub use row::Row;
use source::TextSource;

/// Reads at most `limit` bytes of a text file that is not a table, in the encodings that a table
/// may have.
pub fn text(input: impl Read, limit: u64) -> Result<String, CsvError> {
    let mut bytes = Vec::new();
    let read = TextSource::new(input, None)?
        .take(limit)
        .read_to_end(&mut bytes);
    read.map_err(|error| Cause::Io(error).at(1))?;
    if bytes.contains(&0) {
        return Err(Cause::Binary.at(1));
    }
    Ok(charset::guess(&bytes))
}

/// The data rows of a CSV file. Stop at the first error.
pub struct CsvTable<R> {
    body: Body<TextSource<R>>,
    charset: Charset,
    missing: Vec<String>,
    odd_rows: OddRows,
    raw: RawRecord,
    row: Row,
    columns: Vec<usize>,
    header_note: Option<String>,
}

impl<R: Read> CsvTable<R> {
    /// Reads as far as the header, which is the row that names every one of `wanted`.
    pub fn open(input: R, wanted: &[&str], options: &CsvOptions) -> Result<Self, CsvError> {
        let mut records = RecordReader::new(TextSource::new(input, options.encoding)?);
        records.takes_nul = options.encoding.is_some();
        records.skip_lines(options.skip)?;
        let (first, header_note) = header::find(&mut records, wanted, options)?;

        let (mut raw, mut row) = (RawRecord::default(), Row::default());
        let mut charset = Charset::default();
        records.rewind(first.start);
        let has_row = records.read(first.dialect, &mut raw)?;
        raw.check_quotes()?;
        records.resume_at(match options.no_header {
            true => first.start,
            false => records.position(),
        });
        let columns = if options.no_header {
            columns::numbered(wanted, has_row.then(|| raw.len()))
        } else {
            charset.decode(&raw, &mut row)?;
            let names: Vec<&str> = row.fields().collect();
            let resolve = |name: &&str| columns::resolve(&names, name);
            wanted.iter().map(resolve).collect()
        };
        let layout = Layout {
            dialect: first.dialect,
            line: raw.line,
            width: raw.len(),
            named_width: match options.no_header {
                true => raw.len(),
                false => raw.used_len(),
            },
            is_pairs: raw.len() == 2 && (options.no_header || row.fields().eq(["key", "value"])),
        };
        Ok(Self {
            columns: columns.map_err(|cause| cause.at(raw.line))?,
            body: Body::new(records, layout, options),
            charset,
            missing: options.missing.iter().map(|it| it.trim().into()).collect(),
            odd_rows: OddRows::default(),
            header_note,
            raw,
            row,
        })
    }

    /// Where each wanted column is in a row, in the order they were asked for.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// The line of the header, or else of the first row, and its number of columns.
    pub fn extent(&self) -> (u64, usize) {
        (self.body.layout.line, self.body.layout.named_width)
    }

    /// What separates the fields.
    pub fn separator(&self) -> u8 {
        self.body.layout.dialect.separator
    }

    /// The next data row.
    pub fn next_row(&mut self) -> Result<Option<&Row>, CsvError> {
        if !self.body.read(&mut self.raw)? {
            return Ok(None);
        }
        self.charset.decode(&self.raw, &mut self.row)?;
        if !self.missing.is_empty() {
            (self.row).clear_fields(|field| self.missing.iter().any(|it| it == field.trim()));
        }
        self.odd_rows.observe(&self.row);
        Ok(Some(&self.row))
    }

    /// The guesses that the user should hear of, once all rows have been read.
    pub fn notes(&self) -> Vec<String> {
        let notes = self.header_note.clone().into_iter();
        let notes = notes.chain(self.charset.note()).chain(self.body.notes());
        notes.chain(self.odd_rows.warnings(&self.row)).collect()
    }
}
