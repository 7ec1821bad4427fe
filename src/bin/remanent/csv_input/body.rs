//! The records below the header: which are rows, which are empty and which are notes.

use std::collections::VecDeque;
use std::io::Read;

use super::charset;
use super::error::{Cause, CsvError, excerpt};
use super::footer::{self, Setting};
use super::options::CsvOptions;
use super::records::{Dialect, RawRecord, RecordReader};

/// Text below the table that is longer than either is not taken for notes.
const MAX_NOTE_ROWS: usize = 64;
const MAX_NOTE_BYTES: usize = 1 << 20;

/// What the first row, which is the header if there is one, says of the others.
pub struct Layout {
    pub dialect: Dialect,
    pub line: u64,
    /// Its fields, and how many are left without the unnamed ones at its end.
    pub width: usize,
    pub named_width: usize,
    /// Whether it may be what `scan` prints, in which a lone comma is an entry.
    pub is_pairs: bool,
}

pub struct Body<R> {
    records: RecordReader<R>,
    pub layout: Layout,
    options: CsvOptions,
    /// Fields in the first data row, once it has been read.
    first_width: Option<usize>,
    /// Records that began like notes, but have data below them.
    read_ahead: VecDeque<RawRecord>,
    /// The first and last line of the notes, and how they start.
    footer: Option<(u64, u64, String)>,
    /// The line of the latest row, if it stands apart as a note does.
    last_remark: Option<u64>,
}

impl<R: Read> Body<R> {
    pub fn new(records: RecordReader<R>, layout: Layout, options: &CsvOptions) -> Self {
        Self {
            records,
            layout,
            options: options.clone(),
            first_width: None,
            read_ahead: VecDeque::new(),
            footer: None,
            last_remark: None,
        }
    }

    /// Reads the next data row, without its spare fields. Returns false at the end of the table.
    pub fn read(&mut self, row: &mut RawRecord) -> Result<bool, CsvError> {
        if let Some(earlier) = self.read_ahead.pop_front() {
            (*row, self.last_remark) = (earlier, None);
        } else {
            let Some(follows_gap) = self.read_filled(row)? else {
                return Ok(false);
            };
            let fits = self.fits(row);
            let is_below_data = self.first_width.is_some();
            if is_below_data
                && footer::starts_notes(row, Setting { fits, follows_gap })
                && self.read_notes(row)?
            {
                return Ok(false);
            }
            let is_remark = follows_gap && row.len() > 1 && row.used_len() == 1;
            self.last_remark = (is_remark && footer::is_prose(row)).then_some(row.line);
        }
        row.check_quotes()?;
        self.check_width(row)?;
        if row.len() > self.layout.named_width {
            row.truncate(row.used_len().max(self.layout.named_width));
        }
        Ok(true)
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let footer = self.footer.iter().map(|(first, last, start)| {
            let lines = match first == last {
                true => format!("line {first} as a note"),
                false => format!("lines {first} to {last} as notes"),
            };
            format!("skipped {lines} below the table: {start}")
        });
        footer.chain(self.last_remark.map(|line| {
            format!(
                "warning: line {line} looks like a note, and is read as data; \
                 --skip-line {line} leaves it out"
            )
        }))
    }

    /// Reads a record that is neither empty nor skipped, and says whether an empty one came first.
    fn read_filled(&mut self, record: &mut RawRecord) -> Result<Option<bool>, CsvError> {
        let mut follows_gap = false;
        while self.records.read(self.layout.dialect, record)? {
            if self.is_empty(record) {
                record.check_quotes()?;
                follows_gap = true;
            } else if !self.options.skipped_lines.contains(&record.line) {
                return Ok(Some(follows_gap));
            }
        }
        Ok(None)
    }

    fn is_empty(&self, record: &RawRecord) -> bool {
        let is_spelled_out = || match record.parts().0 {
            [] => self.layout.is_pairs || (record.len() == 1 && record.has_quotes),
            _ => !record.is_end_mark(),
        };
        record.used_len() == 0
            && !(self.options.keeps_spaces && record.len() == self.layout.width && is_spelled_out())
    }

    /// Whether only notes follow `first`. If not, what was read is kept for `read`.
    fn read_notes(&mut self, first: &RawRecord) -> Result<bool, CsvError> {
        let mut bytes = 0;
        while self.read_ahead.len() < MAX_NOTE_ROWS && bytes < MAX_NOTE_BYTES {
            let mut record = RawRecord::default();
            if self.read_filled(&mut record)?.is_none() {
                let last = self.read_ahead.back().unwrap_or(first).line;
                let start = charset::guess(first.fields().next().unwrap_or_default());
                self.footer = Some((first.line, last, excerpt(&start)));
                self.read_ahead.clear();
                return Ok(true);
            }
            bytes += record.parts().0.len();
            let is_note = footer::continues_notes(&record, self.fits(&record));
            self.read_ahead.push_back(record);
            if !is_note {
                break;
            }
        }
        Ok(false)
    }

    fn fits(&self, row: &RawRecord) -> bool {
        let (
            found,
            Layout {
                width, named_width, ..
            },
        ) = (row.len(), &self.layout);
        // A spare separator at the end of every row is a habit of some exporters. At the end of
        // only some, it may be an unquoted separator that has shifted the fields.
        match self.first_width.unwrap_or(found) {
            first if first > *width => found == first && row.used_len() <= *width,
            _ => (*named_width..=*width).contains(&found),
        }
    }

    fn check_width(&mut self, row: &RawRecord) -> Result<(), CsvError> {
        let found = row.len();
        let first = *self.first_width.get_or_insert(found);
        if self.fits(row) {
            return Ok(());
        }
        let cause = if found == self.layout.width || self.options.no_header {
            Cause::UnlikeFirstRow { found, first }
        } else {
            Cause::Ragged {
                found,
                expected: self.layout.width,
                header_line: self.layout.line,
            }
        };
        Err(cause.at(row.line))
    }
}
