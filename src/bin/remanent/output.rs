//! Everything that is printed.
//!
//! Text for people is always escaped, so that a name or a value cannot drive the terminal or forge
//! a line. Data is escaped on a terminal and exact anywhere else.

use std::borrow::Cow;
use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use crate::failure::{Failure, Outcome};

/// Buffered stdout. Call `finish`, or a failed write goes unnoticed.
pub struct Stdout {
    writer: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
    is_at_start: bool,
}

impl Stdout {
    pub fn new() -> Self {
        Self {
            writer: BufWriter::with_capacity(64 << 10, io::stdout().lock()),
            is_terminal: io::stdout().is_terminal(),
            is_at_start: true,
        }
    }

    /// A key or a value, bare, on a line of its own.
    pub fn value(&mut self, bytes: &[u8]) -> Outcome {
        let bytes = self.shown(bytes);
        self.write(&bytes)?;
        self.write(b"\n")
    }

    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    /// A CSV record. A field is quoted if it has to be, or has one of the bytes `also_quoted`.
    pub fn record(
        &mut self,
        fields: impl Iterator<Item = impl AsRef<[u8]>>,
        also_quoted: &[u8],
    ) -> Outcome {
        for (column, field) in fields.enumerate() {
            if column > 0 {
                self.write(b",")?;
            }
            let field = self.shown(field.as_ref());
            let is_special = |byte: &u8| b",\"\r\n".contains(byte) || also_quoted.contains(byte);
            // Bare at the very start, this character would be dropped as a byte-order mark.
            let is_first = std::mem::take(&mut self.is_at_start);
            if !(field.iter().any(is_special)
                || is_first && field.starts_with("\u{feff}".as_bytes()))
            {
                self.write(&field)?;
                continue;
            }
            self.write(b"\"")?;
            for part in field.split_inclusive(|&byte| byte == b'"') {
                self.write(part)?;
                if part.ends_with(b"\"") {
                    self.write(b"\"")?;
                }
            }
            self.write(b"\"")?;
        }
        self.write(b"\n")
    }

    pub fn finish(mut self) -> Outcome {
        self.writer.flush().map_err(Failure::stdout)
    }

    fn shown<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        if self.is_terminal {
            escape(bytes).into_bytes().into()
        } else {
            bytes.into()
        }
    }

    /// Bytes that are safe to show as they are.
    pub fn write(&mut self, bytes: &[u8]) -> Outcome {
        self.writer.write_all(bytes).map_err(Failure::stdout)
    }
}

/// A line of text on stdout.
pub fn line(text: impl Display) -> Outcome {
    writeln!(io::stdout(), "{}", escape(text.to_string())).map_err(Failure::stdout)
}

/// A line of text on stderr. If that is closed there is nowhere left to say so.
pub fn note(text: impl Display) {
    let line = escape(text.to_string()) + "\n";
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Spells out control characters and bytes that are not UTF-8.
pub fn escape(bytes: impl AsRef<[u8]>) -> String {
    let mut text = String::new();
    for chunk in bytes.as_ref().utf8_chunks() {
        for c in chunk.valid().chars() {
            if is_control(c) {
                text.extend(c.escape_default());
            } else {
                text.push(c);
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

/// JSON on one line. It lets some control characters through as they are, and a terminal would
/// obey them, so they are escaped too.
pub fn json(value: &serde_json::Value) -> String {
    let mut text = String::new();
    for c in value.to_string().chars() {
        if is_control(c) {
            let _ = write!(text, "\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    text
}

/// Includes the characters that break a line or reverse its direction.
pub fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A number and the form of a noun that goes with it.
pub fn counted(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}
