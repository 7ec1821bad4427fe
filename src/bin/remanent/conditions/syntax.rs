//! The grammar of a `--where` argument.
//!
//! ```text
//! argument = clause { "and" clause }
//! clause   = name sign value
//! ```
//!
//! Names and values need no quotes, so the columns' names decide where a clause begins and ends.
//! Only the CSV reader is used here, so the two can be compiled by themselves.

use crate::csv_input::{excerpt, find_column, split_quoted};

/// No name is longer, however it is spelled. This keeps parsing linear.
const MAX_NAME_BYTES: usize = 1024;
const SIGN_CHARS: [char; 3] = ['<', '=', '>'];
/// Each comes before those that it starts with.
const SIGNS: [(&str, Sign); 8] = [
    ("==", Sign::Equal),
    ("!=", Sign::NotEqual),
    ("<>", Sign::NotEqual),
    ("<=", Sign::AtMost),
    (">=", Sign::AtLeast),
    ("=", Sign::Equal),
    ("<", Sign::Less),
    (">", Sign::Greater),
];
const QUOTES: [(char, char); 5] = [('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”'), ('‘', '’')];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sign {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Clause {
    pub column: usize,
    pub sign: Sign,
    pub value: String,
    pub is_quoted: bool,
}

/// The texts may be the user's: escape a message before showing it.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SyntaxError {
    #[error("{} is not a condition; write a column, one of = != < <= > >=, and a value", excerpt(.0))]
    NoSign(String),
    #[error("no column named {}", excerpt(.0))]
    UnknownColumn(String),
    #[error(
        "{} is not a comparison; write one of = != < <= > >=, and put a value that starts with a \
         sign in quotes", excerpt(.0)
    )]
    UnknownSign(String),
    #[error(
        "the quotes in {} do not enclose the value; put all of it in quotes, and write a quote \
         inside it twice", excerpt(.0)
    )]
    StrayQuote(String),
    #[error(
        "{} seems to hold another condition; join conditions with \"and\" (there is no \"or\"), \
         or put the value in quotes", excerpt(.0)
    )]
    BadJoin(String),
}

/// The clauses of an argument, on the columns that have these `names`.
pub fn parse(text: &str, names: &[&str]) -> Result<Vec<Clause>, SyntaxError> {
    let (mut clauses, mut next) = (Vec::new(), Some(text));
    while let Some(text) = next {
        let (column, rest) = split_name(text, names).ok_or_else(|| no_name(text))?;
        let (sign, after) = split_sign(rest).ok_or_else(|| SyntaxError::NoSign(text.into()))?;
        if after.starts_with(SIGN_CHARS) {
            let signs = rest.len() - after.trim_start_matches(SIGN_CHARS).len();
            return Err(SyntaxError::UnknownSign(rest[..signs].into()));
        }
        let is_quoted = after.trim_start().starts_with(QUOTES.map(|(open, _)| open));
        let value;
        (value, next) = match is_quoted {
            true => quoted_value(after.trim(), names)?,
            false => bare_value(after, names)?,
        };
        clauses.push(Clause {
            column,
            sign,
            value,
            is_quoted,
        });
    }
    Ok(clauses)
}

/// The column and the value if all that follows the first `=` is one value, whatever it looks like.
pub fn literal<'a>(text: &'a str, names: &[&str]) -> Option<(usize, &'a str)> {
    let (column, rest) = split_name(text, names)?;
    Some((column, rest.strip_prefix('=')?.trim()))
}

fn split_sign(text: &str) -> Option<(Sign, &str)> {
    (SIGNS.iter()).find_map(|&(spelling, sign)| Some((sign, text.strip_prefix(spelling)?)))
}

/// The column that `text` starts with, and the rest from its sign on. Names such as `PM<2.5` have
/// signs of their own, so the longest that fits is meant.
fn split_name<'a>(text: &'a str, names: &[&str]) -> Option<(usize, &'a str)> {
    let end = (0..=text.len().min(MAX_NAME_BYTES)).rfind(|&at| text.is_char_boundary(at))?;
    let start = &text[..end];
    let column = |name: &str, rest: &'a str| {
        split_sign(rest)?;
        Some((find_column(names.iter().copied(), name.trim())?, rest))
    };
    let quoted = || {
        let (name, rest) = unquote(start.trim_start())?;
        column(&name, text[end - rest.len()..].trim_start())
    };
    let mut signs = start.rmatch_indices(['<', '=', '>', '!']);
    (signs.find_map(|(at, _)| column(&text[..at], &text[at..]))).or_else(quoted)
}

/// Why `text` does not start with a column and a sign.
fn no_name(text: &str) -> SyntaxError {
    let name = text.split_once(SIGN_CHARS).map_or("", |(name, _)| name);
    match name.trim_end_matches('!').trim() {
        "" => SyntaxError::NoSign(text.trim().into()),
        name => SyntaxError::UnknownColumn(name.into()),
    }
}

fn unquote(text: &str) -> Option<(String, &str)> {
    QUOTES.iter().find_map(|&quotes| split_quoted(text, quotes))
}

/// What follows the `and` or `&&` that `text` starts with.
fn after_and(text: &str) -> Option<&str> {
    let word = text.strip_prefix(char::is_whitespace);
    let word = word.and_then(|it| it.split_at_checked(3));
    let word = word.filter(|(word, rest)| {
        word.eq_ignore_ascii_case("and") && rest.starts_with(char::is_whitespace)
    });
    word.map(|(_, rest)| rest).or(text.strip_prefix("&&"))
}

/// Each `and` in `text`: where it is, and what follows.
fn ands(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (text.char_indices()).filter_map(|(at, _)| Some((at, after_and(&text[at..])?)))
}

/// A value, and the next clause if there is one.
type ValueAndNext<'a> = Result<(String, Option<&'a str>), SyntaxError>;

fn quoted_value<'a>(text: &'a str, names: &[&str]) -> ValueAndNext<'a> {
    let stray = || SyntaxError::StrayQuote(text.into());
    let (value, rest) = unquote(text).ok_or_else(stray)?;
    match ands(rest).next() {
        Some((at, next)) if rest[..at].trim().is_empty() => Ok((value, Some(next))),
        _ if rest.is_empty() => Ok((value, None)),
        _ if holds_clause(rest, names) => Err(SyntaxError::BadJoin(text.into())),
        _ => Err(stray()),
    }
}

/// It ends at an `and` only if a clause follows, so `Trinidad and Tobago` is one value.
fn bare_value<'a>(text: &'a str, names: &[&str]) -> ValueAndNext<'a> {
    let joint = ands(text).find(|(_, next)| split_name(next, names).is_some());
    let value = &text[..joint.map_or(text.len(), |(at, _)| at)];
    if holds_clause(value, names) {
        return Err(SyntaxError::BadJoin(value.trim().into()));
    }
    let before_last_sign = &value[..value.rfind(SIGN_CHARS).unwrap_or(0)];
    if let Some((_, next)) = ands(before_last_sign).last() {
        return Err(no_name(&value[before_last_sign.len() - next.len()..]));
    }
    Ok((value.trim().into(), joint.map(|(_, next)| next)))
}

/// Whether a column and a sign follow something that people join conditions with.
fn holds_clause(text: &str, names: &[&str]) -> bool {
    let mut joints = text.match_indices(|c: char| c.is_whitespace() || ",;&|(".contains(c));
    joints.any(|(at, joint)| split_name(&text[at + joint.len()..], names).is_some())
}
