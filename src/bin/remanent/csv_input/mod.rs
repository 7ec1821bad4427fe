//! Reads CSV as people save it, one row at a time.
//!
//! The encoding, the separator and the header's line are worked out from the file. What cannot be
//! worked out is an error that names the line. Memory is bounded by the record limit, whatever the
//! input. Nothing here depends on the rest of the program, so it can be compiled by itself.

mod charset;
mod columns;
mod error;
mod header;
mod records;
mod row;
mod source;

use std::io::Read;

use charset::Charset;
pub use columns::alike;
pub use error::{Cause, CsvError, excerpt};
use records::{Dialect, RawRecord, RecordReader};
pub use row::Row;
use source::TextSource;

/// Reads at most `limit` bytes of a text file that is not a table, in the encodings that a table
/// may have.
pub fn text(input: impl Read, limit: u64) -> Result<String, CsvError> {
    let mut bytes = Vec::new();
    let read = TextSource::new(input)?.take(limit).read_to_end(&mut bytes);
    read.map_err(|error| Cause::Io(error).at(1))?;
    if bytes.contains(&0) {
        return Err(Cause::Binary.at(1));
    }
    Ok(charset::guess(&bytes))
}

/// The data rows of a CSV file. Stop at the first error.
pub struct CsvTable<R> {
    records: RecordReader<TextSource<R>>,
    dialect: Dialect,
    charset: Charset,
    raw: RawRecord,
    row: Row,
    columns: Vec<usize>,
    header_line: u64,
    has_title: bool,
    /// Fields in the header, and how many are left without the unnamed ones at its end.
    width: usize,
    named_width: usize,
    /// Fields in the first data row, once it has been read.
    first_width: Option<usize>,
}

impl<R: Read> CsvTable<R> {
    /// Reads as far as the header, which is the row that names every one of `wanted`.
    pub fn open(input: R, wanted: &[&str]) -> Result<Self, CsvError> {
        let mut records = RecordReader::new(TextSource::new(input)?);
        let header = header::find(&mut records, wanted)?;
        records.resume_at(header.start);

        let (mut raw, mut row) = (RawRecord::default(), Row::default());
        let mut charset = Charset::default();
        records.read(header.dialect, &mut raw)?;
        raw.check_quotes()?;
        charset.decode(&raw, &mut row)?;
        let names: Vec<&str> = row.fields().collect();
        let columns = wanted
            .iter()
            .map(|name| columns::resolve(&names, name).map_err(|cause| cause.at(raw.line)))
            .collect::<Result<_, _>>()?;

        Ok(Self {
            records,
            dialect: header.dialect,
            charset,
            columns,
            header_line: raw.line,
            has_title: header.has_title,
            width: raw.len(),
            named_width: raw.used_len(),
            first_width: None,
            raw,
            row,
        })
    }

    /// Where each wanted column is in a row, in the order they were asked for.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// What separates the fields.
    pub fn separator(&self) -> u8 {
        self.dialect.separator
    }

    /// The next row that is not empty.
    pub fn next_row(&mut self) -> Result<Option<&Row>, CsvError> {
        while self.records.read(self.dialect, &mut self.raw)? {
            self.raw.check_quotes()?;
            if self.raw.used_len() == 0 {
                continue;
            }
            self.check_width()?;
            self.raw.truncate(self.raw.used_len().max(self.named_width));
            self.charset.decode(&self.raw, &mut self.row)?;
            return Ok(Some(&self.row));
        }
        Ok(None)
    }

    /// The guesses made so far that the user should hear of.
    pub fn notes(&self) -> Vec<String> {
        let title = self.has_title.then(|| {
            let line = self.header_line;
            format!("took line {line} as the header and skipped the text above it")
        });
        title.into_iter().chain(self.charset.note()).collect()
    }

    fn check_width(&mut self) -> Result<(), CsvError> {
        let found = self.raw.len();
        let first = *self.first_width.get_or_insert(found);
        // A spare separator at the end of every row is a habit of some exporters. At the end of
        // only some, it may be an unquoted separator that has shifted the fields.
        let fits = if first > self.width {
            found == first && self.raw.used_len() <= self.width
        } else {
            (self.named_width..=self.width).contains(&found)
        };
        if fits {
            return Ok(());
        }
        let cause = if found == self.width {
            Cause::UnlikeFirstRow { found, first }
        } else {
            Cause::Ragged {
                found,
                expected: self.width,
                header_line: self.header_line,
            }
        };
        Err(cause.at(self.raw.line))
    }
}
