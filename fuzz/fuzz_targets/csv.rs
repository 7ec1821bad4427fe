//! Reads arbitrary bytes as the command line's CSV input. The rows must not depend on how the bytes
//! are cut into reads.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../src/bin/remanent/csv_input/mod.rs"]
mod csv_input;

use std::io::{self, Read};

use csv_input::CsvTable;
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

/// Each row's line, wanted fields and record, or `None` if the input is refused.
fn rows(input: impl Read, wanted: &[&str]) -> Option<Vec<(u64, Vec<String>, String)>> {
    let explain = |error: csv_input::CsvError| assert!(!error.to_string().is_empty());
    let mut table = CsvTable::open(input, wanted).map_err(explain).ok()?;
    let (columns, mut rows) = (table.columns().to_vec(), Vec::new());
    assert_eq!(columns.len(), wanted.len());
    while let Some(row) = table.next_row().map_err(explain).ok()? {
        let mut record = String::new();
        row.write_record(&mut record);
        let fields = columns.iter().map(|&column| row.field(column).into());
        rows.push((row.line(), fields.collect(), record));
    }
    assert!(table.notes().iter().all(|note| !note.is_empty()));
    Some(rows)
}

fuzz_target!(|input: &[u8]| {
    let Some((&switches, bytes)) = input.split_first() else {
        return;
    };
    let wanted: &[&str] =
        [&["a"][..], &["a", "b"], &["é", "a b"], &["1"]][usize::from(switches % 4)];
    let step = usize::from(switches / 4) + 1;
    assert_eq!(rows(bytes, wanted), rows(Trickle { bytes, step }, wanted));
});
