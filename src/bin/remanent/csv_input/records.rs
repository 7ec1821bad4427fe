//! Splits bytes into records and fields.
//!
//! Not `csv-core`: it accepts an unclosed quote and text after a closing one, which are refused here.

use std::io::{ErrorKind, Read};

use super::error::{Cause, CsvError, MAX_FIELDS, MAX_RECORD_BYTES};

const CHUNK_BYTES: usize = 64 << 10;
/// So many bytes are searched at once.
const BLOCK_BYTES: usize = 64;
/// DOS programs end a file with this byte.
const END_OF_FILE_MARK: u8 = 0x1a;

#[derive(Clone, Copy)]
pub struct Dialect {
    pub separator: u8,
    /// Spaces at the start of a field are layout, not data.
    pub padded: bool,
}

#[derive(Clone, Copy)]
pub struct Bookmark {
    pub offset: usize,
    pub line: u64,
}

/// A record's fields with their quoting removed, not yet decoded.
#[derive(Default)]
pub struct RawRecord {
    pub line: u64,
    pub has_quotes: bool,
    /// How many separators were followed by padding.
    pub padded_fields: usize,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The lines on which a field's quote opened and closed, if text followed it.
    stray_quote: Option<(u64, u64)>,
}

impl RawRecord {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The number of fields up to the last one that is not blank.
    pub fn used_len(&self) -> usize {
        let is_text = |byte: &u8| !matches!(*byte, b' ' | b'\t' | END_OF_FILE_MARK);
        let last = self.bytes.iter().rposition(is_text);
        last.map_or(0, |at| self.ends.partition_point(|&end| end <= at) + 1)
    }

    pub fn is_end_mark(&self) -> bool {
        self.bytes == [END_OF_FILE_MARK] && self.len() == 1
    }

    pub fn truncate(&mut self, len: usize) {
        self.ends.truncate(len);
        self.bytes.truncate(self.ends.last().copied().unwrap_or(0));
    }

    /// Adds the first `len` of some bytes.
    #[inline(always)]
    fn push_field(&mut self, bytes: &[u8], len: usize) {
        let end = self.bytes.len() + len;
        // A copy of a fixed length has no branch on the field's, which cannot be predicted.
        match bytes.first_chunk::<32>() {
            Some(more) if len <= more.len() => self.bytes.extend_from_slice(more),
            _ => self.bytes.extend_from_slice(&bytes[..len]),
        }
        self.bytes.truncate(end);
        self.ends.push(end);
    }

    /// All fields run together, and where each one ends.
    pub fn parts(&self) -> (&[u8], &[usize]) {
        (&self.bytes, &self.ends)
    }

    pub fn fields(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(a, &b)| &self.bytes[a..b])
    }

    /// Apart from reading, because a title may use quotes as it likes.
    pub fn check_quotes(&self) -> Result<(), CsvError> {
        match self.stray_quote {
            Some((opened, closed)) => Err(Cause::TextAfterQuote(closed).at(opened)),
            None => Ok(()),
        }
    }
}

/// A bit for each separator, line end, quote and NUL.
#[inline(always)]
fn stops_in(block: &[u8; BLOCK_BYTES], separator: u8) -> u64 {
    /// Takes the lowest bit of each byte of a word to the highest byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut flags = [0; BLOCK_BYTES];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        let stops = [separator, b'\r', b'\n', b'"', 0];
        *flag = stops
            .iter()
            .fold(0, |any, &stop| any | u8::from(byte == stop));
    }
    (flags.as_chunks().0.iter().rev()).fold(0, |bits, &word| {
        bits << 8 | u64::from_le_bytes(word).wrapping_mul(GATHER) >> 56
    })
}

/// A reader of records that can go back to any earlier position until `resume_at` is called.
pub struct RecordReader<R> {
    /// The longest record that `read` accepts.
    pub limit_bytes: usize,
    /// Whether NUL is a character like any other, not the sign of a binary file.
    pub takes_nul: bool,
    input: R,
    buffer: Vec<u8>,
    /// The offset in the input of the buffer's first byte, and the next byte's index in the buffer.
    base: u64,
    next: usize,
    line: u64,
    keep_all: bool,
    at_end: bool,
    record_offset: u64,
    record_line: u64,
    in_quotes: bool,
}

impl<R: Read> RecordReader<R> {
    pub fn new(input: R) -> Self {
        Self {
            limit_bytes: MAX_RECORD_BYTES,
            takes_nul: false,
            input,
            buffer: Vec::new(),
            base: 0,
            next: 0,
            line: 1,
            keep_all: true,
            at_end: false,
            record_offset: 0,
            record_line: 1,
            in_quotes: false,
        }
    }

    /// Drops lines at the start of the input, whatever quotes they have.
    pub fn skip_lines(&mut self, count: u64) -> Result<(), CsvError> {
        self.keep_all = false;
        let mut skipped = Vec::new();
        while self.line <= count && self.peek()?.is_some() {
            self.start_record();
            skipped.clear();
            self.copy_until(b'\n', &mut skipped)?;
            self.take_line_end()?;
        }
        self.buffer.drain(..self.next);
        (self.base, self.next, self.keep_all) = (0, 0, true);
        Ok(())
    }

    pub fn position(&self) -> Bookmark {
        Bookmark {
            offset: self.next,
            line: self.line,
        }
    }

    pub fn rewind(&mut self, to: Bookmark) {
        (self.next, self.line) = (to.offset, to.line);
    }

    /// Goes back for the last time. From here on, what has been read is let go.
    pub fn resume_at(&mut self, to: Bookmark) {
        self.rewind(to);
        self.keep_all = false;
        self.limit_bytes = MAX_RECORD_BYTES;
    }

    /// Reads the next record, empty or not. Returns false at the end of the input.
    pub fn read(&mut self, dialect: Dialect, record: &mut RawRecord) -> Result<bool, CsvError> {
        record.bytes.clear();
        record.ends.clear();
        record.line = self.line;
        record.has_quotes = false;
        record.padded_fields = 0;
        record.stray_quote = None;
        self.start_record();
        if self.peek()?.is_none() {
            return Ok(false);
        }
        if dialect.padded || !self.split_plain_line(dialect, record) {
            self.read_fields(dialect, record)?;
        }
        self.check_length(0)?;
        if self.peek()?.is_some() {
            self.take_line_end()?;
        }
        Ok(true)
    }

    fn start_record(&mut self) {
        self.record_offset = self.base + self.next as u64;
        self.record_line = self.line;
        self.in_quotes = false;
    }

    /// The short way for a record without quotes, all of which is in the buffer. For any other
    /// it takes nothing, and says so.
    fn split_plain_line(&mut self, dialect: Dialect, record: &mut RawRecord) -> bool {
        let (rest, separator) = (&self.buffer[self.next..], dialect.separator);
        let (blocks, mut start) = (rest.as_chunks().0.iter().take(MAX_FIELDS / BLOCK_BYTES), 0);
        'line: for (number, block) in blocks.enumerate() {
            let mut stops = stops_in(block, separator);
            while stops != 0 {
                let end = number * BLOCK_BYTES + stops.trailing_zeros() as usize;
                record.push_field(&rest[start..], end - start);
                match rest[end] {
                    byte if byte == separator => (start, stops) = (end + 1, stops & (stops - 1)),
                    b'\r' | b'\n' => {
                        self.next += end;
                        return true;
                    }
                    _ => break 'line,
                }
            }
        }
        record.truncate(0);
        false
    }

    fn read_fields(&mut self, dialect: Dialect, record: &mut RawRecord) -> Result<(), CsvError> {
        loop {
            self.read_field(dialect, record)?;
            record.ends.push(record.bytes.len());
            if !self.take(dialect.separator)? {
                return Ok(());
            }
            if record.len() == MAX_FIELDS {
                return Err(Cause::TooManyFields.at(record.line));
            }
        }
    }

    /// Stops before a separator, a line end or the end of the input.
    fn read_field(&mut self, dialect: Dialect, record: &mut RawRecord) -> Result<(), CsvError> {
        if dialect.padded && self.take_spaces()? && record.len() > 0 {
            record.padded_fields += 1;
        }
        let opened = self.line;
        let quoted = self.take(b'"')?;
        if quoted {
            record.has_quotes = true;
            self.read_quoted(&mut record.bytes)?;
            if dialect.separator != b' ' {
                self.take_spaces()?;
            }
        }
        let before = record.bytes.len();
        self.copy_until(dialect.separator, &mut record.bytes)?;
        if quoted && record.bytes.len() > before {
            record.stray_quote.get_or_insert((opened, self.line));
        }
        Ok(())
    }

    fn read_quoted(&mut self, out: &mut Vec<u8>) -> Result<(), CsvError> {
        let opened = self.line;
        self.in_quotes = true;
        loop {
            let Some(byte) = self.peek()? else {
                return Err(Cause::UnclosedQuote.at(opened));
            };
            self.next += 1;
            match byte {
                0 if !self.takes_nul => return Err(Cause::Binary.at(self.line)),
                b'"' if !self.take(b'"')? => {
                    self.in_quotes = false;
                    return Ok(());
                }
                b'\r' if self.take(b'\n')? => out.extend_from_slice(b"\r\n"),
                _ => out.push(byte),
            }
            self.line += u64::from(matches!(byte, b'\r' | b'\n'));
        }
    }

    /// Copies up to `stop`, a line end or the end of the input.
    #[inline(always)]
    fn copy_until(&mut self, stop: u8, out: &mut Vec<u8>) -> Result<(), CsvError> {
        while self.peek()?.is_some() {
            let rest = &self.buffer[self.next..];
            let mut run = 0;
            while run < rest.len() && rest[run] != stop && !matches!(rest[run], 0 | b'\r' | b'\n') {
                run += 1;
            }
            out.extend_from_slice(&rest[..run]);
            self.next += run;
            match rest.get(run) {
                Some(0) if self.takes_nul => {
                    out.push(0);
                    self.next += 1;
                }
                Some(0) => return Err(Cause::Binary.at(self.line)),
                Some(_) => break,
                None => {}
            }
        }
        Ok(())
    }

    fn take_line_end(&mut self) -> Result<(), CsvError> {
        self.take(b'\r')?;
        self.take(b'\n')?;
        self.line += 1;
        Ok(())
    }

    fn take_spaces(&mut self) -> Result<bool, CsvError> {
        let mut any = false;
        while self.take(b' ')? {
            any = true;
        }
        Ok(any)
    }

    #[inline(always)]
    fn take(&mut self, byte: u8) -> Result<bool, CsvError> {
        let found = self.peek()? == Some(byte);
        self.next += usize::from(found);
        Ok(found)
    }

    #[inline(always)]
    fn peek(&mut self) -> Result<Option<u8>, CsvError> {
        if self.next == self.buffer.len() && !self.at_end {
            self.refill()?;
        }
        Ok(self.buffer.get(self.next).copied())
    }

    #[cold]
    fn refill(&mut self) -> Result<(), CsvError> {
        // The CR of the record's line end may have been taken already.
        self.check_length(1)?;
        if !self.keep_all {
            self.base += self.next as u64;
            self.next = 0;
        }
        self.buffer.resize(self.next + CHUNK_BYTES, 0);
        let result = loop {
            match self.input.read(&mut self.buffer[self.next..]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => break result,
            }
        };
        let count = *result.as_ref().unwrap_or(&0);
        self.buffer.truncate(self.next + count);
        self.at_end = result.map_err(|error| Cause::Io(error).at(self.line))? == 0;
        Ok(())
    }

    fn check_length(&self, slack: usize) -> Result<(), CsvError> {
        if self.base + self.next as u64 - self.record_offset > (self.limit_bytes + slack) as u64 {
            let in_quotes = self.in_quotes;
            return Err(Cause::RecordTooLong { in_quotes }.at(self.record_line));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives one byte at a time, so that no record is ever in the buffer as a whole.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    fn records(input: impl Read) -> Vec<(u64, Vec<Vec<u8>>)> {
        let (mut reader, mut record) = (RecordReader::new(input), RawRecord::default());
        let (separator, padded, mut all) = (b';', false, Vec::new());
        while let Ok(true) = reader.read(Dialect { separator, padded }, &mut record) {
            all.push((record.line, record.fields().map(Vec::from).collect()));
        }
        all
    }

    #[test]
    fn the_short_way_splits_as_the_general_one_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2_000 {
            let rarity = 2 << rng.u32(..6);
            let text = Vec::from_iter((0..rng.usize(..600)).map(|_| match rng.usize(..rarity) {
                0 if rng.u8(..) == 0 => 0,
                0 => b";;;;;;;;;;\n\n\r\""[rng.usize(..14)],
                _ => rng.u8(b'<'..),
            }));
            assert_eq!(records(&text[..]), records(Trickle(&text)));
        }
    }
}
