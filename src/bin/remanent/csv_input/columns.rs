//! Matches the names that the user gave to the names in a header.

use super::error::{Cause, excerpt};

/// Longer names are compared exactly, which keeps a huge first line cheap.
const MAX_FOLDED_BYTES: usize = 1024;

/// Whether two names differ only in letter case, spaces, underscores and hyphens.
pub fn alike(a: &str, b: &str) -> bool {
    fn fold(name: &str) -> impl Iterator<Item = char> {
        name.chars()
            .filter(|&c| !c.is_whitespace() && !matches!(c, '_' | '-' | '\u{feff}'))
            .flat_map(char::to_lowercase)
    }
    let short = a.len().max(b.len()) <= MAX_FOLDED_BYTES;
    a == b || (short && fold(a).next().is_some() && fold(a).eq(fold(b)))
}

/// The one column called `wanted`. An exact match beats a loose one.
pub fn resolve(names: &[&str], wanted: &str) -> Result<usize, Cause> {
    let exact = |a: &str, b: &str| a.trim() == b.trim();
    for same in [exact, alike] {
        let mut found = (0..names.len()).filter(|&column| same(names[column], wanted));
        match (found.next(), found.next()) {
            (Some(column), None) => return Ok(column),
            (Some(first), Some(second)) => {
                return Err(Cause::DuplicateColumn {
                    name: excerpt(wanted),
                    first: first + 1,
                    second: second + 1,
                });
            }
            (None, _) => {}
        }
    }
    let existing: Vec<String> = names.iter().map(|name| excerpt(name.trim())).collect();
    Err(Cause::UnknownColumn {
        name: excerpt(wanted),
        existing: existing.join(", "),
    })
}
