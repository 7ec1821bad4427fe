//! A file of words, each of which is a request for the key that it spells.

use std::collections::HashMap;
use std::path::Path;

use remanent::MAX_KEY_BYTES;

use crate::bench::job;
use crate::failure::Outcome;
use crate::input::Input;

const MAX_BYTES: usize = 1 << 30;

pub struct Trace {
    /// The distinct words, in the order in which they first come.
    pub words: Vec<Box<str>>,
    /// The number of each word in the file.
    pub requests: Vec<u32>,
}

impl Trace {
    pub fn read(path: &Path) -> Outcome<Self> {
        let input = Input::open(path)?;
        let text = job::text(&input, MAX_BYTES)?;
        let (mut words, mut requests, mut numbers) = (Vec::new(), Vec::new(), HashMap::new());
        for (index, line) in text.lines().enumerate() {
            let parts = line.split(|c: char| c.is_whitespace() || c == ',');
            for word in parts.filter(|word| !word.is_empty()) {
                if word.len() > MAX_KEY_BYTES {
                    return Err(input.failure(format_args!(
                        "line {}: a word is longer than the {MAX_KEY_BYTES} bytes of a key",
                        index + 1
                    )));
                }
                requests.push(*numbers.entry(word).or_insert_with(|| {
                    words.push(word.into());
                    words.len() as u32 - 1
                }));
            }
        }
        match words.is_empty() {
            true => Err(input.failure("the trace has no words")),
            false => Ok(Self { words, requests }),
        }
    }
}
