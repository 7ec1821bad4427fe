//! What the caller can say about a file instead of leaving it to be worked out.

use encoding_rs::Encoding;

#[derive(Clone, Default)]
pub struct CsvOptions {
    pub separator: Option<u8>,
    pub encoding: Option<&'static Encoding>,
    /// Lines at the top that are not looked at.
    pub skip: u64,
    /// Data rows are left out if they start on one of these lines.
    pub skipped_lines: Vec<u64>,
    /// The first row is data, and the columns are called 1, 2 and so on.
    pub no_header: bool,
    /// Fields that are read as empty, whatever spaces are around them.
    pub missing: Vec<String>,
    /// A row of nothing but spaces is data if it has as many fields as the others.
    pub keeps_spaces: bool,
}

/// Parses one ASCII character, or the name of one.
pub fn separator(text: &str) -> Result<u8, &'static str> {
    match text.to_ascii_lowercase().as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        b"comma" => Ok(b','),
        b"semicolon" => Ok(b';'),
        b"pipe" => Ok(b'|'),
        [b'"' | b'\r' | b'\n' | 0] => Err("a quote or a line end cannot separate fields"),
        [_] => Ok(text.as_bytes()[0]),
        _ => Err("give one ASCII character, tab or space"),
    }
}

/// Parses a label of the WHATWG Encoding Standard, or a name that Windows or Python has for one.
pub fn encoding(text: &str) -> Result<&'static Encoding, &'static str> {
    let name = text.to_ascii_lowercase().replace('_', "-");
    let label = match name.as_str() {
        "utf-8-sig" => "utf-8",
        "utf16" | "utf16le" | "utf-16-le" => "utf-16le",
        "utf16be" | "utf-16-be" => "utf-16be",
        "latin-1" => "latin1",
        "mac-roman" | "macroman" => "macintosh",
        "cp874" => "windows-874",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        other => other,
    };
    let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    find(label).or_else(|| find(text)).ok_or(
        "no such encoding; some are utf-8, utf-16le, windows-1250, windows-1251, windows-1252, \
         iso-8859-2, macintosh, shift_jis, gbk, big5 and euc-kr",
    )
}
