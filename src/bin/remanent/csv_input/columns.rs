//! Matches the names that the user gave to the names in a header.

use super::error::{Cause, excerpt, listed};

/// Longer names are compared exactly, which keeps a huge first line cheap.
const MAX_FOLDED_BYTES: usize = 1024;

/// Whether two names differ only in letter case, spaces, underscores, hyphens and a leading `#`.
pub fn alike(a: &str, b: &str) -> bool {
    fn fold(name: &str) -> impl Iterator<Item = char> {
        name.trim_start_matches('#')
            .chars()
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
    let names = names.iter().map(|name| name.trim());
    Err(Cause::UnknownColumn {
        name: excerpt(wanted),
        existing: listed(names.clone().map(excerpt)) + &suggestion(names, wanted),
    })
}

/// Which of `names` the user means. An exact match beats a loose one, which must be the only one.
pub fn find_column<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Option<usize> {
    let only_alike = || {
        let mut loose = (names.clone().enumerate()).filter(|(_, name)| alike(name, wanted));
        Some(loose.next().filter(|_| loose.next().is_none())?.0)
    };
    (names.clone().position(|name| name == wanted)).or_else(only_alike)
}

/// The columns of a file without a header. One that has no rows has no `width` either.
pub fn numbered(wanted: &[&str], width: Option<usize>) -> Result<Vec<usize>, Cause> {
    let column = |name: &&str| {
        let number = name.trim().parse::<usize>().ok();
        let number = number.filter(|it| (1..=width.unwrap_or(usize::MAX)).contains(it));
        number.map(|it| it - 1).ok_or_else(|| Cause::UnknownNumber {
            name: excerpt(name),
            last: width.map(|it| format!(" to {it}")).unwrap_or_default(),
        })
    };
    wanted.iter().map(column).collect()
}

/// The end of a message that offers the name of which `typed` may be a slip, or nothing.
pub fn suggestion<'a>(names: impl Iterator<Item = &'a str>, typed: &str) -> String {
    let fold = |name: &str| name.chars().take(64).collect::<String>().to_lowercase();
    let typed = fold(typed);
    let length = typed.chars().count();
    let near = names.filter_map(|name| {
        let folded = fold(name);
        let edits = strsim::osa_distance(&folded, &typed);
        let is_start = length >= 3 && folded.starts_with(&typed);
        (edits <= (length + 1) / 3 && edits < length || is_start).then_some((edits, name))
    });
    (near.min_by_key(|(edits, _)| *edits))
        .map(|(_, name)| format!("; did you mean {}?", excerpt(name)))
        .unwrap_or_default()
}

/// What the quotes at the start of an argument enclose, in which a doubled quote is one, and the rest.
pub fn split_quoted(text: &str, (open, close): (char, char)) -> Option<(String, &str)> {
    let (mut rest, mut inside) = (text.strip_prefix(open)?, String::new());
    loop {
        let (part, after) = rest.split_once(close)?;
        inside += part;
        match after.strip_prefix(close) {
            Some(more) => rest = more,
            None => return Some((inside, after)),
        }
        inside.push(close);
    }
}
