//! Tells notes below a table from its rows.
//!
//! A row that was cut short must not pass for a note, so a note has to say that it is one, or be
//! prose behind an empty row.

use super::records::RawRecord;

const MARKS: [&str; 5] = ["# ", "## ", "// ", "* ", "©"];
const LABELS: [&str; 7] = [
    "copyright",
    "footnote",
    "footnotes",
    "note",
    "notes",
    "source",
    "sources",
];

/// How a record stands to the table above it.
#[derive(Clone, Copy)]
pub struct Setting {
    /// It has as many fields as a row may have.
    pub fits: bool,
    pub follows_gap: bool,
}

pub fn starts_notes(record: &RawRecord, Setting { fits, follows_gap }: Setting) -> bool {
    match (fits, follows_gap) {
        (true, false) => false,
        (true, true) => is_marked(record) && is_prose(record),
        (false, false) => is_marked(record) || record.parts().0.starts_with(b"#"),
        (false, true) => is_marked(record) || is_prose(record),
    }
}

pub fn continues_notes(record: &RawRecord, fits: bool) -> bool {
    is_marked(record) || is_prose(record) || (!fits && record.used_len() == 1)
}

/// Whether it is one sentence, which any commas in it have cut into fields.
pub fn is_prose(record: &RawRecord) -> bool {
    let mut fields = record.fields().take(record.used_len());
    let first = fields.next().unwrap_or_default().trim_ascii();
    first.iter().any(|byte| b" :".contains(byte))
        && first
            .iter()
            .any(|it| it.is_ascii_alphabetic() || !it.is_ascii())
        && fields.all(|field| field.starts_with(b" "))
}

fn is_marked(record: &RawRecord) -> bool {
    let first = record.fields().next().unwrap_or_default();
    let label = first.split(|&byte| byte == b':').next().unwrap_or_default();
    let is_label = |word: &&str| word.as_bytes().eq_ignore_ascii_case(label);
    // Database shells end with a line such as `(3 rows)`.
    let is_count = first.starts_with(b"(") && first.windows(4).any(|it| it == b" row");
    MARKS.iter().any(|mark| first.starts_with(mark.as_bytes()))
        || (label.len() < first.len() && LABELS.iter().any(is_label))
        || is_count
}
