//! Why a file was refused, and on which line.

use std::io;

/// The longest record, not counting its line end.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// The most fields in a record.
pub const MAX_FIELDS: usize = 65_536;

/// A cause and the line it was found on. The message may quote the file: escape it before showing
/// it.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct CsvError {
    /// Counted from 1.
    pub line: u64,
    /// What is wrong there.
    pub cause: Cause,
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Io(io::Error),
    #[error("this is {0}, not CSV text")]
    Format(&'static str),
    #[error("a NUL byte: this is a binary file, not CSV text")]
    Binary,
    #[error("the text is neither UTF-8 nor Windows-1252; name its encoding with --encoding")]
    UnknownEncoding,
    #[error(
        "the encoding is mixed: line {utf8_line} has UTF-8 text and line {other_line} has bytes \
         that are not UTF-8; save the file as UTF-8"
    )]
    MixedEncoding { utf8_line: u64, other_line: u64 },
    #[error("a quote opens here and is never closed")]
    UnclosedQuote,
    #[error(
        "a quoted field opens here and has text after its closing quote on line {0}; \
         close the quote, or write a quote inside a field as \"\""
    )]
    TextAfterQuote(u64),
    #[error(
        "the record is longer than the limit of {} MiB{}",
        MAX_RECORD_BYTES >> 20,
        if *.in_quotes { "; is a quote never closed?" } else { "" }
    )]
    RecordTooLong { in_quotes: bool },
    #[error("more columns than the limit of {MAX_FIELDS}")]
    TooManyFields,
    #[error(
        "the row has {found} field{}, but the header on line {header_line} has {expected}",
        if *.found == 1 { "" } else { "s" }
    )]
    Ragged {
        found: usize,
        expected: usize,
        header_line: u64,
    },
    #[error(
        "the row has {found} field{}, but the rows above it have {first}",
        if *.found == 1 { "" } else { "s" }
    )]
    UnlikeFirstRow { found: usize, first: usize },
    #[error("no header row: the input is empty, or starts with 1 MiB of empty rows")]
    Empty,
    #[error("no column named {name}; the columns are {existing}")]
    UnknownColumn { name: String, existing: String },
    #[error("no column {name}; without a header the columns are numbered from 1{last}")]
    UnknownNumber { name: String, last: String },
    #[error("duplicate column: {name} matches columns {first} and {second}; rename one")]
    DuplicateColumn {
        name: String,
        first: usize,
        second: usize,
    },
    #[error("the separator could be {0:?} or {1:?}; name it with --delimiter")]
    AmbiguousSeparator(char, char),
}

impl Cause {
    pub(super) fn at(self, line: u64) -> CsvError {
        CsvError { line, cause: self }
    }
}

/// The start of `text` in quotes, short enough for a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("\"{}...\"", &text[..cut]),
        None => format!("\"{text}\""),
    }
}

/// The first of `items`, and how many more there are.
pub fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    const LISTED: usize = 40;
    let more = items.len().saturating_sub(LISTED);
    let first = items.take(LISTED).collect::<Vec<_>>().join(", ");
    match more {
        0 => first,
        _ => format!("{first} and {more} more"),
    }
}
