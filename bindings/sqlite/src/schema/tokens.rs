//! The tokens of one argument of `CREATE VIRTUAL TABLE`.

use crate::error::{Error, Result};

/// What is left of an argument. It never begins with a space or a comment.
#[derive(Clone, Copy)]
pub struct Tokens<'a>(&'a str);

fn is_in_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || matches!(letter, '_' | '$') || !letter.is_ascii()
}

impl<'a> Tokens<'a> {
    pub fn new(mut text: &'a str) -> Self {
        let after = |text: &'a str, end| text.split_once(end).map_or("", |(_, rest)| rest);
        loop {
            text = text.trim_ascii_start();
            if let Some(comment) = text.strip_prefix("--") {
                text = after(comment, "\n");
            } else if let Some(comment) = text.strip_prefix("/*") {
                text = after(comment, "*/");
            } else {
                return Self(text);
            }
        }
    }

    pub fn rest(&self) -> &'a str {
        self.0
    }

    /// Takes an unquoted word.
    pub fn word(&mut self) -> Option<&'a str> {
        let end = self.0.find(|letter| !is_in_word(letter));
        let (word, rest) = self.0.split_at(end.unwrap_or(self.0.len()));
        *self = Self::new(rest);
        (!word.is_empty()).then_some(word)
    }

    /// Which of `keywords` is next.
    pub fn peek(mut self, keywords: &[&'static str]) -> Option<&'static str> {
        let word = self.word()?;
        (keywords.iter().copied()).find(|keyword| keyword.eq_ignore_ascii_case(word))
    }

    /// Takes these words, or nothing.
    pub fn keywords(&mut self, keywords: &[&str]) -> bool {
        let mut ahead = *self;
        let mut is_next =
            |keyword| (ahead.word()).is_some_and(|it| it.eq_ignore_ascii_case(keyword));
        let found = keywords.iter().all(|keyword| is_next(keyword));
        if found {
            *self = ahead;
        }
        found
    }

    pub fn sign(&mut self, sign: char) -> bool {
        let rest = self.0.strip_prefix(sign);
        rest.map(|rest| *self = Self::new(rest)).is_some()
    }

    /// Takes text in any of SQLite's four kinds of quotes.
    pub fn quoted(&mut self) -> Option<String> {
        let close = match self.0.chars().next()? {
            '[' => ']',
            quote @ ('\'' | '"' | '`') => quote,
            _ => return None,
        };
        let (mut text, mut rest) = (String::new(), &self.0[1..]);
        loop {
            let (part, after) = rest.split_once(close)?;
            text += part;
            match after.strip_prefix(close).filter(|_| close != ']') {
                Some(after) => rest = after,
                None => {
                    *self = Self::new(after);
                    return Some(text);
                }
            }
            text.push(close);
        }
    }

    pub fn name(&mut self) -> Result<String> {
        let name = self.quoted().or_else(|| self.word().map(String::from));
        name.ok_or_else(|| self.expected("a name"))
    }

    pub fn require(&mut self, sign: char) -> Result<()> {
        match self.sign(sign) {
            true => Ok(()),
            false => Err(self.expected(&format!("\"{sign}\""))),
        }
    }

    pub fn expected(&self, what: &str) -> Error {
        Error::sql(match self.0 {
            "" => format!("expected {what} at the end of an argument"),
            rest => format!("expected {what} near {rest:?}"),
        })
    }
}
