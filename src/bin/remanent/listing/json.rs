//! Rows as one JSON array, with an object on each line.

use serde_json::Value;

use super::Heading;
use crate::failure::Outcome;
use crate::output::{self, Stdout};

pub struct JsonArray {
    /// The names, as JSON strings.
    keys: Vec<String>,
    is_empty: bool,
}

impl JsonArray {
    /// Of two equal names, the earlier gets underscores before it.
    pub fn new(headings: &[Heading]) -> Self {
        let key = |(at, heading): (usize, &Heading)| {
            let mut name = heading.name.clone();
            while headings[at + 1..].iter().any(|later| later.name == name) {
                name.insert(0, '_');
            }
            output::json(&name.into())
        };
        Self {
            keys: headings.iter().enumerate().map(key).collect(),
            is_empty: true,
        }
    }

    pub fn push(
        &mut self,
        out: &mut Stdout,
        headings: &[Heading],
        fields: &[Option<&[u8]>],
    ) -> Outcome {
        let mut before: &[u8] = match std::mem::take(&mut self.is_empty) {
            true => b"[\n{",
            false => b",\n{",
        };
        for ((key, heading), field) in self.keys.iter().zip(headings).zip(fields) {
            out.write(std::mem::replace(&mut before, b","))?;
            out.write(key.as_bytes())?;
            out.write(b":")?;
            match *field {
                None => out.write(b"null")?,
                // As it is spelled, since a float would round it.
                Some(number) if heading.holds_number(number) => out.write(number)?,
                Some(bytes) => {
                    let value = str::from_utf8(bytes).map_or_else(|_| bytes.into(), Value::from);
                    out.write(output::json(&value).as_bytes())?;
                }
            }
        }
        out.write(b"}")
    }

    pub fn finish(self, out: &mut Stdout) -> Outcome {
        out.write(if self.is_empty { b"[]\n" } else { b"\n]\n" })
    }
}
