//! Reads arbitrary bytes as the command line's CSV input. The rows must not depend on how the bytes
//! are cut into reads.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../src/bin/remanent/csv_input/mod.rs"]
mod csv_input;

use std::io::{self, Read};

use csv_input::{CsvOptions, CsvTable};
use encoding_rs::{SHIFT_JIS, UTF_8, UTF_16LE};
use libfuzzer_sys::fuzz_target;

/// Gives at most `step` bytes a read, as a pipe may.
struct Trickle<'a> {
    bytes: &'a [u8],
    step: usize,
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(self.step);
        self.bytes.read(&mut buffer[..len])
    }
}

type Rows = Vec<(u64, Vec<String>, String)>;

/// Each row's line, wanted fields and record, and the notes, or `None` if the input is refused.
fn rows(input: impl Read, wanted: &[&str], options: &CsvOptions) -> Option<(Rows, Vec<String>)> {
    let explain = |error: csv_input::CsvError| assert!(!error.to_string().is_empty());
    let mut table = CsvTable::open(input, wanted, options)
        .map_err(explain)
        .ok()?;
    let (columns, mut rows) = (table.columns().to_vec(), Vec::new());
    assert_eq!(columns.len(), wanted.len());
    while let Some(row) = table.next_row().map_err(explain).ok()? {
        let mut record = String::new();
        row.write_record(&mut record);
        let fields = columns.iter().map(|&column| row.field(column).into());
        rows.push((row.line(), fields.collect(), record));
    }
    Some((rows, table.notes()))
}

fn options(switches: u8) -> CsvOptions {
    let is_on = |bit: u8| switches >> bit & 1 == 1;
    let encodings = [None, Some(UTF_8), Some(SHIFT_JIS), Some(UTF_16LE)];
    CsvOptions {
        encoding: encodings[usize::from(switches % 4)],
        separator: is_on(2).then_some(b' '),
        skip: is_on(3).into(),
        skipped_lines: Vec::from_iter(is_on(4).then_some(3)),
        no_header: is_on(5),
        missing: Vec::from_iter(is_on(6).then(|| "?".into())),
        keeps_spaces: is_on(7),
    }
}

fuzz_target!(|input: &[u8]| {
    let [switches, given, bytes @ ..] = input else {
        return;
    };
    let wanted: &[&str] =
        [&["a"][..], &["a", "b"], &["é", "a b"], &["1"]][usize::from(switches % 4)];
    let (step, options) = (usize::from(switches / 4) + 1, options(*given));
    let trickled = rows(Trickle { bytes, step }, wanted, &options);
    assert_eq!(rows(bytes, wanted, &options), trickled);
});
