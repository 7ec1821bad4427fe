//! Chooses between UTF-8 and Windows-1252.
//!
//! The two agree on ASCII, so the choice waits for the first record that is not ASCII, however late
//! it comes. A later record that contradicts the choice is an error.

use encoding_rs::WINDOWS_1252;

use super::error::{Cause, CsvError, excerpt};
use super::records::RawRecord;
use super::row::Row;

/// Bytes to which Windows-1252 gives no character.
const UNASSIGNED: [u8; 5] = [0x81, 0x8d, 0x8f, 0x90, 0x9d];

#[derive(Default)]
pub struct Charset {
    utf8_line: Option<u64>,
    /// The first line that was not UTF-8, and how it was read.
    legacy: Option<(u64, String)>,
}

impl Charset {
    pub fn decode(&mut self, raw: &RawRecord, row: &mut Row) -> Result<(), CsvError> {
        row.line = raw.line;
        row.text.clear();
        row.ends.clear();
        let (bytes, ends) = raw.parts();
        match str::from_utf8(bytes) {
            Ok(text) if ends.iter().all(|&end| text.is_char_boundary(end)) => {
                if !text.is_ascii() {
                    self.utf8_line.get_or_insert(raw.line);
                }
                row.text.push_str(text);
                row.ends.extend_from_slice(ends);
            }
            _ => self.decode_legacy(raw, row)?,
        }
        match (self.utf8_line, &self.legacy) {
            (Some(utf8_line), &Some((other_line, _))) => Err(Cause::MixedEncoding {
                utf8_line,
                other_line,
            }
            .at(raw.line)),
            _ => Ok(()),
        }
    }

    fn decode_legacy(&mut self, raw: &RawRecord, row: &mut Row) -> Result<(), CsvError> {
        for field in raw.fields() {
            if field.iter().any(|byte| UNASSIGNED.contains(byte)) {
                return Err(Cause::UnknownEncoding.at(raw.line));
            }
            if has_utf8_text(field) {
                self.utf8_line.get_or_insert(raw.line);
            }
            let (text, _) = WINDOWS_1252.decode_without_bom_handling(field);
            if self.legacy.is_none() && !field.is_ascii() {
                self.legacy = Some((raw.line, excerpt(&text)));
            }
            row.text.push_str(&text);
            row.ends.push(row.text.len());
        }
        Ok(())
    }

    /// Other code pages cannot be told from Windows-1252, so the user is shown what was read.
    pub fn note(&self) -> Option<String> {
        let (line, sample) = self.legacy.as_ref()?;
        Some(format!(
            "warning: not UTF-8, so read as Windows-1252; if {sample} on line {line} looks wrong, \
             name the encoding with --encoding"
        ))
    }
}

/// Windows-1252 text can be valid UTF-8 by accident (`ß“`), but hardly as these letters and signs.
fn has_utf8_text(field: &[u8]) -> bool {
    let mut chars = field.utf8_chunks().flat_map(|chunk| chunk.valid().chars());
    chars.any(|c| matches!(c, '\u{a0}'..='\u{ff}' | '\u{2010}'..='\u{2026}' | '€'))
}

/// Decodes one field with no regard to the rest of the file.
pub fn guess(field: &[u8]) -> String {
    match str::from_utf8(field) {
        Ok(text) => text.to_owned(),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(field).0.into(),
    }
}
