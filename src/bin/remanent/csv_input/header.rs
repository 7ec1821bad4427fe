//! Finds the separator and the header.
//!
//! The top of the file is split with each separator in turn. The header is a row that has the
//! wanted names and nothing but titles above it, so a data row that happens to hold them is not
//! taken.

use std::cmp::Reverse;
use std::io::Read;

use super::error::{Cause, CsvError, MAX_RECORD_BYTES};
use super::options::CsvOptions;
use super::records::{Bookmark, Dialect, RawRecord, RecordReader};
use super::{charset, columns};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// No row is started beyond either limit.
const SAMPLE_ROWS: usize = 64;
const SAMPLE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct FirstRow {
    pub start: Bookmark,
    pub dialect: Dialect,
    has_title: bool,
}

/// What matters of a row that is not empty.
struct RowOutline {
    header: FirstRow,
    width: usize,
    filled: usize,
    /// Whether it starts with `#` or the like, and whether a column's name could not start so.
    is_comment: bool,
    is_plain_comment: bool,
    has_stray_quote: bool,
    follows_gap: bool,
    has_wanted: bool,
}

/// The top of the file under one separator.
struct TrialSplit {
    separator: u8,
    rows: Vec<RowOutline>,
    /// Where splitting failed, which under the wrong separator means nothing.
    error: Option<CsvError>,
}

/// The header, or without one the first data row, and what the user should hear of that choice.
pub fn find<R: Read>(
    records: &mut RecordReader<R>,
    wanted: &[&str],
    options: &CsvOptions,
) -> Result<(FirstRow, Option<String>), CsvError> {
    let declared = declared_separator(records, options)?;
    let given = options.separator.or(declared);
    let top = records.position();
    let mut samples = Vec::new();
    for separator in given.map_or(SEPARATORS.to_vec(), |one| vec![one]) {
        records.rewind(top);
        samples.push(TrialSplit::read(records, separator, wanted, options)?);
    }
    if options.no_header {
        return Ok(first_data_row(&samples, top));
    }
    let header = header_row(samples)?;
    let note = header.has_title.then(|| {
        let line = header.start.line;
        format!("took line {line} as the header and skipped the text above it")
    });
    Ok((header, note))
}

/// Takes the first separator that splits all rows alike, or else the first that splits the top one.
fn first_data_row(samples: &[TrialSplit], top: Bookmark) -> (FirstRow, Option<String>) {
    let mut even = samples.iter().filter(|sample| sample.is_even());
    let splits = |it: &&TrialSplit| it.rows.first().is_some_and(|row| row.width > 1);
    let chosen = even.next().or_else(|| samples.iter().find(splits));
    let chosen = chosen.unwrap_or(&samples[0]);
    let note = even.next().map(|other| {
        let [taken, other] = [chosen, other].map(|it| char::from(it.separator));
        format!("warning: took {taken:?} as the separator; if it is {other:?}, use --delimiter")
    });
    let first = FirstRow {
        start: chosen.rows.first().map_or(top, |row| row.header.start),
        dialect: Dialect {
            separator: chosen.separator,
            padded: false,
        },
        has_title: false,
    };
    (first, note)
}

/// If no row has the wanted names, gives the likeliest header, so that its names can be listed.
fn header_row(samples: Vec<TrialSplit>) -> Result<FirstRow, CsvError> {
    // One column says nothing about the separator, so only the first of them may claim it.
    let rows = samples.iter().enumerate().flat_map(|(nth, sample)| {
        let rows = sample.rows.iter().enumerate();
        rows.filter(move |(_, row)| nth == 0 || row.width > 1)
            .map(move |(at, row)| (sample, at, row))
    });
    let mut found: Vec<_> = rows
        .clone()
        .filter(|(sample, at, row)| row.has_wanted && sample.only_titles_above(*at))
        .map(|(sample, at, row)| (sample.rank(at), row.header))
        .collect();
    found.sort_by_key(|&(rank, _)| Reverse(rank));
    match found[..] {
        [(a, first), (b, second), ..] if a == b => {
            let [one, other] = [first, second].map(|header| char::from(header.dialect.separator));
            return Err(Cause::AmbiguousSeparator(one, other).at(first.start.line));
        }
        [(_, header), ..] => return Ok(header),
        [] => {}
    }

    let likeliest = rows
        .filter(|(sample, at, _)| sample.only_titles_above(*at))
        .max_by_key(|(sample, at, row)| (!row.is_comment, sample.rank(*at), row.width))
        .map(|(_, _, row)| (row.header, row.filled));
    match (likeliest, samples.into_iter().find_map(|s| s.error)) {
        (Some((header, 2..)), _) | (Some((header, _)), None) => Ok(header),
        (_, Some(error)) => Err(error),
        (None, None) => Err(Cause::Empty.at(1)),
    }
}

/// Takes a first line such as `sep=;`, which spreadsheets read and write.
fn declared_separator<R: Read>(
    records: &mut RecordReader<R>,
    options: &CsvOptions,
) -> Result<Option<u8>, CsvError> {
    let top = records.position();
    let whole_line = Dialect {
        // UTF-8 never has this byte.
        separator: 0xff,
        padded: false,
    };
    let mut line = RawRecord::default();
    records.read(whole_line, &mut line)?;
    if let Some((word, [separator, padding @ ..])) = line.parts().0.split_at_checked(4)
        && word.eq_ignore_ascii_case(b"sep=")
        && (*separator == b'\t' || (separator.is_ascii_punctuation() && *separator != b'"'))
        // That is how `scan` prints the key `sep=` with an empty value.
        && !(options.no_header && *separator == b',')
        && padding
            .iter()
            .all(|byte| byte == separator || *byte == b' ')
    {
        return Ok(Some(*separator));
    }
    records.rewind(top);
    Ok(None)
}

impl TrialSplit {
    fn read<R: Read>(
        records: &mut RecordReader<R>,
        separator: u8,
        wanted: &[&str],
        options: &CsvOptions,
    ) -> Result<Self, CsvError> {
        let dialect = Dialect {
            separator,
            padded: separator != b' ' && !options.no_header,
        };
        let (mut rows, mut error) = (Vec::<RowOutline>::new(), None);
        let mut record = RawRecord::default();
        let mut follows_gap = false;
        while rows.len() < SAMPLE_ROWS && records.position().offset < SAMPLE_BYTES {
            let start = records.position();
            // A huge row below the first only ends the sample, and is judged when it is read as
            // data.
            records.limit_bytes = if rows.is_empty() {
                MAX_RECORD_BYTES
            } else {
                SAMPLE_BYTES
            };
            match records.read(dialect, &mut record) {
                Ok(true) => {}
                Ok(false) => break,
                Err(failed) if matches!(failed.cause, Cause::Io(_) | Cause::Binary) => {
                    return Err(failed);
                }
                Err(failed)
                    if matches!(failed.cause, Cause::RecordTooLong { .. }) && !rows.is_empty() =>
                {
                    break;
                }
                Err(failed) => {
                    error = Some(failed);
                    break;
                }
            }
            let used = record.used_len();
            if used == 0 && !(options.no_header && options.keeps_spaces && record.len() == 2) {
                follows_gap = true;
                continue;
            }
            let names: Vec<String> = record.fields().map(charset::guess).collect();
            let has = |wanted: &&str| names.iter().any(|name| columns::alike(name, wanted));
            let starts = |marks: &[&str]| marks.iter().any(|mark| names[0].starts_with(mark));
            let (is_comment, has_title) = (starts(&["#", "//"]), !rows.is_empty());
            // Comments may be many, and one of them stands for the rest.
            if is_comment && !options.no_header && rows.len() > 1 {
                rows.pop_if(|last| last.is_comment && !last.has_wanted);
            }
            rows.push(RowOutline {
                header: FirstRow {
                    start,
                    dialect: Dialect {
                        separator,
                        padded: used > 1 && record.padded_fields >= used - 1,
                    },
                    has_title,
                },
                width: names.len(),
                filled: names.iter().filter(|name| !name.trim().is_empty()).count(),
                is_comment,
                is_plain_comment: starts(&["# ", "##", "//"]),
                has_stray_quote: record.check_quotes().is_err(),
                follows_gap: std::mem::take(&mut follows_gap),
                has_wanted: wanted.iter().all(has),
            });
        }
        Ok(Self {
            separator,
            rows,
            error,
        })
    }

    /// Whether every row has the same number of fields, and more than one.
    fn is_even(&self) -> bool {
        let width = self.rows.first().map_or(0, |row| row.width);
        let is_regular = |row: &RowOutline| row.width == width && !row.has_stray_quote;
        width > 1 && self.error.is_none() && self.rows.iter().all(is_regular)
    }

    /// Whether no row above row `at` could be a header of the same table.
    fn only_titles_above(&self, at: usize) -> bool {
        let row = &self.rows[at];
        // In a double-spaced file a gap sets nothing apart.
        let set_apart = row.follows_gap && !self.rows.get(at + 1).is_some_and(|r| r.follows_gap);
        let above = &self.rows[..at];
        let table_above = above.iter().filter(|r| r.width == row.width).count() > 1;
        above.iter().all(|title| {
            title.is_plain_comment
                || title.is_comment && (title.filled != row.filled || title.header.dialect.padded)
                || title.filled * 2 <= row.filled
                || title.width != row.width && self.fits_rows_below(at)
                || set_apart && !table_above
        })
    }

    fn fits_rows_below(&self, at: usize) -> bool {
        let below = &self.rows[at + 1..];
        let fitting = below.iter().filter(|r| r.width == self.rows[at].width);
        fitting.count() * 2 >= below.len()
    }

    /// Higher for a likelier header.
    fn rank(&self, at: usize) -> (bool, bool, bool, Reverse<u64>) {
        let row = &self.rows[at];
        let line = row.header.start.line;
        (
            !row.is_plain_comment,
            row.filled > 1,
            self.fits_rows_below(at),
            Reverse(line),
        )
    }
}
