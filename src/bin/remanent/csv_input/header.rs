//! Finds the separator and the header.
//!
//! The top of the file is split with each separator in turn. The header is a row that has the
//! wanted names and nothing but titles above it, so a data row that happens to hold them is not
//! taken.

use std::cmp::Reverse;
use std::io::Read;

use super::error::{Cause, CsvError, MAX_RECORD_BYTES};
use super::records::{Bookmark, Dialect, LineEnd, RawRecord, RecordReader};
use super::{charset, columns};

const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];
/// No row is started beyond either limit.
const SAMPLE_ROWS: usize = 64;
const SAMPLE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct HeaderRow {
    pub start: Bookmark,
    pub dialect: Dialect,
    pub has_title: bool,
}

/// What matters of a row that is not empty.
struct RowOutline {
    header: HeaderRow,
    width: usize,
    filled: usize,
    is_comment: bool,
    follows_gap: bool,
    has_wanted: bool,
}

/// The top of the file under one separator.
struct TrialSplit {
    rows: Vec<RowOutline>,
    /// Where splitting failed, which under the wrong separator means nothing.
    error: Option<CsvError>,
}

/// If no row has the wanted names, gives the likeliest header, so that its names can be listed.
pub fn find<R: Read>(
    records: &mut RecordReader<R>,
    wanted: &[&str],
) -> Result<HeaderRow, CsvError> {
    let separators = declared_separator(records)?.map_or(SEPARATORS.to_vec(), |one| vec![one]);
    let top = records.position();
    let mut samples = Vec::new();
    for separator in separators {
        records.rewind(top);
        samples.push(TrialSplit::read(records, separator, wanted)?);
    }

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
fn declared_separator<R: Read>(records: &mut RecordReader<R>) -> Result<Option<u8>, CsvError> {
    let top = records.position();
    // With NUL as the separator a line is one field, since text has no NUL.
    let whole_line = Dialect {
        separator: 0,
        padded: false,
        line_end: LineEnd::Lf,
    };
    let mut line = RawRecord::default();
    records.read(whole_line, &mut line)?;
    if let Some((word, [separator, padding @ ..])) = line.parts().0.split_at_checked(4)
        && word.eq_ignore_ascii_case(b"sep=")
        && (*separator == b'\t' || (separator.is_ascii_punctuation() && *separator != b'"'))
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
    ) -> Result<Self, CsvError> {
        let dialect = Dialect {
            separator,
            padded: true,
            line_end: LineEnd::Lf,
        };
        let (mut rows, mut error) = (Vec::new(), None);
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
            if used == 0 {
                follows_gap = true;
                continue;
            }
            let names: Vec<String> = record.fields().map(charset::guess).collect();
            let has = |wanted: &&str| names.iter().any(|name| columns::alike(name, wanted));
            rows.push(RowOutline {
                header: HeaderRow {
                    start,
                    dialect: Dialect {
                        separator,
                        padded: used > 1 && record.padded_fields >= used - 1,
                        line_end: record.line_end,
                    },
                    has_title: !rows.is_empty(),
                },
                width: names.len(),
                filled: names.iter().filter(|name| !name.trim().is_empty()).count(),
                is_comment: record.parts().0.starts_with(b"#"),
                follows_gap: std::mem::take(&mut follows_gap),
                has_wanted: wanted.iter().all(has),
            });
        }
        Ok(Self { rows, error })
    }

    /// Whether no row above row `at` could be a header of the same table.
    fn only_titles_above(&self, at: usize) -> bool {
        let row = &self.rows[at];
        // In a double-spaced file a gap sets nothing apart.
        let set_apart = row.follows_gap && !self.rows.get(at + 1).is_some_and(|r| r.follows_gap);
        let above = &self.rows[..at];
        let table_above = above.iter().filter(|r| r.width == row.width).count() > 1;
        above.iter().all(|title| {
            title.is_comment && title.filled != row.filled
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
    fn rank(&self, at: usize) -> (bool, bool, Reverse<u64>) {
        let row = &self.rows[at];
        let line = row.header.start.line;
        (row.filled > 1, self.fits_rows_below(at), Reverse(line))
    }
}
