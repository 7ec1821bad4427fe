//! The lines of a file: `[sections]`, `key=value` and comments.
//!
//! Not `rust-ini`: its entries have no line numbers for messages, and it reads a lone CR as text.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use crate::csv_input::excerpt;
use crate::failure::{Failure, Outcome};

/// Where something was said.
#[derive(Clone, Debug)]
pub enum Origin {
    File(Arc<Path>),
    Line(Arc<Path>, usize),
    Flag(&'static str),
}

impl Origin {
    pub fn failure(&self, cause: impl Display) -> Failure {
        match self {
            Self::File(path) => Failure::at(path, cause),
            Self::Line(path, line) => Failure::at(path, format_args!("line {line}: {cause}")),
            Self::Flag(flag) => Failure::new(format_args!("{flag}: {cause}")),
        }
    }
}

#[derive(Clone, Debug)]
pub struct KeyValue {
    /// In lower case, with `_` for `-` and for a space.
    pub key: String,
    pub value: String,
    pub origin: Origin,
}

impl KeyValue {
    pub fn new(key: &str, value: impl Display, origin: &Origin) -> Self {
        Self {
            key: key.trim().to_lowercase().replace(['-', ' '], "_"),
            value: value.to_string(),
            origin: origin.clone(),
        }
    }

    pub fn parse<T>(&self, parser: impl FnOnce(&str) -> Result<T, String>) -> Outcome<T> {
        parser(&self.value).map_err(|cause| {
            let (key, value) = (&self.key, excerpt(&self.value));
            self.origin.failure(format_args!("{key}={value}: {cause}"))
        })
    }
}

pub struct Section {
    pub name: String,
    pub origin: Origin,
    pub entries: Vec<KeyValue>,
}

/// The entries before the first section, and the sections.
pub fn file(path: &Path, text: &str) -> Outcome<(Vec<KeyValue>, Vec<Section>)> {
    let path: Arc<Path> = path.into();
    let (mut loose, mut sections) = (Vec::new(), Vec::<Section>::new());
    let text = text.replace("\r\n", "\n");
    for (index, line) in text.split(['\n', '\r']).enumerate() {
        let origin = Origin::Line(path.clone(), index + 1);
        let line = line.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{1a}".contains(c));
        if line.is_empty() || line.starts_with(['#', ';', '!']) {
            continue;
        }
        if let Some(rest) = line.strip_prefix('[') {
            let ends = |at: &usize| uncommented(&rest[at + 1..]).is_empty();
            let end = rest.match_indices(']').map(|(at, _)| at).find(ends);
            let name = end.map(|end| rest[..end].trim());
            let name = name.filter(|name| !name.is_empty());
            let malformed = || origin.failure("expected a job's name in brackets, as in [my-job]");
            sections.push(Section {
                name: name.ok_or_else(malformed)?.to_owned(),
                origin,
                entries: Vec::new(),
            });
            continue;
        }
        let (key, value) = pair(line, &origin)?;
        let entry = KeyValue::new(key, unquoted(value), &origin);
        match sections.last_mut() {
            Some(section) => section.entries.push(entry),
            None => loose.push(entry),
        }
    }
    Ok((loose, sections))
}

/// The argument of `--set`.
pub fn flag(text: &str) -> Outcome<KeyValue> {
    let origin = Origin::Flag("--set");
    let (key, value) = pair(text, &origin)?;
    Ok(KeyValue::new(key, value.trim(), &origin))
}

fn pair<'a>(line: &'a str, origin: &Origin) -> Outcome<(&'a str, &'a str)> {
    line.split_once(['=', ':'])
        .filter(|(key, _)| !key.trim().is_empty())
        .ok_or_else(|| origin.failure(format_args!("expected KEY=VALUE, not {}", excerpt(line))))
}

/// A comment starts at a `#` or `;` that starts the text or follows a space.
fn uncommented(text: &str) -> &str {
    let starts = |at: &usize| *at == 0 || text[..*at].ends_with(char::is_whitespace);
    let mut marks = text.match_indices(['#', ';']).map(|(at, _)| at);
    text[..marks.find(starts).unwrap_or(text.len())].trim()
}

fn unquoted(value: &str) -> &str {
    let inside = |quote: char| {
        let (inside, rest) = value.trim().strip_prefix(quote)?.split_once(quote)?;
        uncommented(rest).is_empty().then_some(inside)
    };
    inside('"')
        .or_else(|| inside('\''))
        .unwrap_or_else(|| uncommented(value))
}
