//! The text form of a pool.
//!
//! Lines of tab-separated fields: the signature; for each index its description and then its
//! entries, each with an empty first field; and `end` with the number of entries, which shows that
//! nothing was cut off. A backslash is doubled, and every byte that is not printable UTF-8 is
//! `\xNN`.

use std::io::{self, BufRead, BufWriter, Read, Write};

use super::kinds;
use super::registry::{Registry, Unpublished};
use crate::catalogued::Descriptor;
use crate::error::{Error, Result};
use crate::limits::{MAX_KEY_BYTES, MAX_VALUE_BYTES};
use crate::map::Index;
use crate::transaction::Snapshot;

const SIGNATURE: [&[u8]; 2] = [b"remanent-dump", b"1"];
const END: &[u8] = b"end";
const MAX_LINE_BYTES: usize = 4 * (MAX_KEY_BYTES + MAX_VALUE_BYTES) + 4;

pub(super) fn write(registry: &Registry, out: impl Write) -> Result<()> {
    let failed = || Error::io(registry.heap.memory.path(), "write the dump");
    let (mut out, mut entries) = (BufWriter::with_capacity(64 << 10, out), 0u64);
    registry.ensure_all_open()?;
    // No index comes or goes between the two.
    let (indexes, snapshot) = {
        let indexes = registry.lock()?;
        (
            Vec::from_iter(indexes.values().cloned()),
            Snapshot::new(registry.heap.clone())?,
        )
    };
    write_line(&mut out, &SIGNATURE).map_err(failed())?;
    for index in indexes {
        let fields = index.descriptor().fields();
        let fields: Vec<_> = fields.iter().map(String::as_bytes).collect();
        write_line(&mut out, &fields).map_err(failed())?;
        let mut visit = |key: &[u8], value: &[u8]| {
            entries += 1;
            write_line(&mut out, &[b"", key, value]).map_err(failed())
        };
        match index.as_kind::<Index>() {
            Some(map) => snapshot.export(map, &mut visit)?,
            None => index.export(&mut visit)?,
        }
    }
    write_line(&mut out, &[END, entries.to_string().as_bytes()])
        .and_then(|()| out.flush())
        .map_err(failed())
}

/// Whether a character could break a line, or steer a terminal or the direction of text.
fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn write_line(out: &mut impl Write, fields: &[&[u8]]) -> io::Result<()> {
    let write_hex = |out: &mut dyn Write, bytes: &[u8]| {
        let digit = |value: u8| b"0123456789abcdef"[usize::from(value)];
        bytes
            .iter()
            .try_for_each(|byte| out.write_all(&[b'\\', b'x', digit(byte >> 4), digit(byte & 15)]))
    };
    for (index, field) in fields.iter().enumerate() {
        out.write_all(if index == 0 { b"" } else { b"\t" })?;
        for chunk in field.utf8_chunks() {
            let mut text = chunk.valid();
            while let Some((at, special)) = text
                .match_indices(|found| found == '\\' || is_unprintable(found))
                .next()
            {
                out.write_all(&text.as_bytes()[..at])?;
                if special == "\\" {
                    out.write_all(b"\\\\")
                } else {
                    write_hex(out, special.as_bytes())
                }?;
                text = &text[at + special.len()..];
            }
            out.write_all(text.as_bytes())?;
            write_hex(out, chunk.invalid())?;
        }
    }
    out.write_all(b"\n")
}

fn unescape(mut text: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let digit = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    loop {
        let (byte, rest) = match text {
            [] => return Some(bytes),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', b'x', high, low, rest @ ..] => (digit(*high)? << 4 | digit(*low)?, rest),
            [b'\\', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}

struct DumpLines<'a, R> {
    registry: &'a Registry,
    input: R,
    number: u64,
    text: Vec<u8>,
}

impl<R: BufRead> DumpLines<'_, R> {
    /// Names the line in an error that the dump is to blame for.
    fn blame(&self, error: Error) -> Error {
        if matches!(error, Error::InvalidInput { .. }) {
            Error::invalid(format!("line {} of the dump: {error}", self.number))
        } else {
            error
        }
    }

    fn read(&mut self, limit: usize) -> Result<usize> {
        self.number += 1;
        self.text.clear();
        let read = (&mut self.input)
            .take(limit as u64)
            .read_until(b'\n', &mut self.text);
        read.map_err(Error::io(self.registry.heap.memory.path(), "read the dump"))
    }

    fn next(&mut self) -> Result<Vec<Vec<u8>>> {
        match self.read(MAX_LINE_BYTES)? {
            0 => Err(Error::invalid(
                "it ends here without its `end` line, so it was cut short",
            )),
            MAX_LINE_BYTES if !self.text.ends_with(b"\n") => {
                Err(Error::invalid("longer than any entry can be"))
            }
            _ => self
                .fields()
                .ok_or_else(|| Error::invalid("a backslash must begin `\\\\` or `\\xNN`")),
        }
    }

    fn fields(&self) -> Option<Vec<Vec<u8>>> {
        let line = self.text.strip_suffix(b"\n").unwrap_or(&self.text);
        // A carriage return in the data is escaped, so this one came from an editor.
        line.strip_suffix(b"\r")
            .unwrap_or(line)
            .splitn(16, |&byte| byte == b'\t')
            .map(unescape)
            .collect()
    }
}

fn descriptor(fields: &[Vec<u8>]) -> Result<Box<dyn Descriptor>> {
    let texts: Option<Vec<_>> = fields
        .iter()
        .map(|field| str::from_utf8(field).ok())
        .collect();
    let texts = texts.filter(|texts| texts[0].len() <= 32);
    match kinds::parse(&texts.unwrap_or_default()) {
        Ok(Some(descriptor)) => Ok(descriptor),
        Ok(None) => Err(Error::invalid(
            "expected the description of an index, such as a `map` line of seven fields, or an entry of three",
        )),
        Err(needs) => Err(Error::invalid(format!(
            "this release does not know {needs}"
        ))),
    }
}

pub(super) fn restore(registry: &Registry, input: impl BufRead) -> Result<()> {
    registry.heap.ensure_owned()?;
    let mut new = registry.unpublished();
    let mut lines = DumpLines {
        registry,
        input,
        number: 0,
        text: Vec::new(),
    };
    import(&mut lines, &mut new).map_err(|error| lines.blame(error))?;
    new.publish()
}

fn import(lines: &mut DumpLines<impl BufRead>, new: &mut Unpublished) -> Result<()> {
    let heap = &lines.registry.heap;
    lines.read(32)?;
    if lines.fields().is_none_or(|fields| fields != SIGNATURE) {
        return Err(Error::invalid(
            "it does not begin with `remanent-dump` and the version 1",
        ));
    }
    let (mut fields, mut entries) = (lines.next()?, 0u64);
    while fields[0] != END {
        let descriptor = descriptor(&fields)?;
        new.ensure_unused(descriptor.name())?;
        new.push(descriptor.import(heap, &mut |visit| {
            fields = lines.next()?;
            while fields[0].is_empty() {
                let [_, key, value] = &fields[..] else {
                    return Err(Error::invalid(
                        "an entry is a tab, the key, a tab and the value",
                    ));
                };
                visit(key, value)?;
                entries += 1;
                fields = lines.next()?;
            }
            Ok(())
        })?);
    }
    if fields[1..] != [entries.to_string().as_bytes()] {
        return Err(Error::invalid(format!(
            "its count does not match the {entries} entries before it"
        )));
    }
    if lines.read(1)? != 0 {
        return Err(Error::invalid("there is more after the `end` line"));
    }
    Ok(())
}
