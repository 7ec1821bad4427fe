//! How tuples and options are made of their parts' encodings, for Rust's types and for
//! [`Type`](crate::types::Type) alike.
//!
//! Each result sorts as its parts do, and no two byte strings decode to the same parts.

use std::borrow::Cow;

use smallvec::SmallVec;

pub type Buffer = SmallVec<[u8; 64]>;

/// Ends a field of varying width. No byte within one is as low, so a field sorts before any that it begins.
const END: u8 = 0;
/// Within such a field, `END` and `ESCAPE` are stored as this byte and then their successor.
const ESCAPE: u8 = 1;

const NONE: u8 = 0;
const SOME: u8 = 1;

/// The width of two parts together.
pub const fn add_widths(first: Option<usize>, second: Option<usize>) -> Option<usize> {
    match (first, second) {
        (Some(first), Some(second)) => Some(first.saturating_add(second)),
        _ => None,
    }
}

/// Appends a field of a tuple, whose type has this `width`. The last needs no end, so is not escaped.
#[inline(always)]
pub fn put_field(out: &mut Buffer, field: &[u8], width: Option<usize>, is_last: bool) {
    if width.is_some() || is_last {
        out.extend_from_slice(field);
    } else {
        put_escaped(out, field);
    }
}

fn put_escaped(out: &mut Buffer, mut field: &[u8]) {
    while let Some(at) = field.iter().position(|&byte| byte <= ESCAPE) {
        out.extend_from_slice(&field[..at]);
        out.extend_from_slice(&[ESCAPE, field[at] + 1]);
        field = &field[at + 1..];
    }
    out.extend_from_slice(field);
    out.push(END);
}

/// The reverse of [`put_field`], from the front of `bytes`.
#[inline(always)]
pub fn take_field<'a>(
    bytes: &mut &'a [u8],
    width: Option<usize>,
    is_last: bool,
) -> Option<Cow<'a, [u8]>> {
    match width {
        Some(width) => bytes.split_off(..width).map(Cow::Borrowed),
        None if is_last => Some(Cow::Borrowed(std::mem::take(bytes))),
        None => take_escaped(bytes),
    }
}

fn take_escaped<'a>(bytes: &mut &'a [u8]) -> Option<Cow<'a, [u8]>> {
    let end = bytes.iter().position(|&byte| byte == END)?;
    let escaped = &bytes.split_off(..=end)?[..end];
    if !escaped.contains(&ESCAPE) {
        return Some(Cow::Borrowed(escaped));
    }
    let (mut field, mut rest) = (Vec::with_capacity(end), escaped.iter());
    while let Some(&byte) = rest.next() {
        field.push(match byte {
            ESCAPE => rest.next()?.checked_sub(1).filter(|&it| it <= ESCAPE)?,
            _ => byte,
        });
    }
    Some(Cow::Owned(field))
}

/// The width of an option whose content has this one.
pub const fn option_width(content: Option<usize>) -> Option<usize> {
    add_widths(Some(1), content)
}

/// An option whose content's type has this `width`. `None` is padded to it, so the option has one too.
#[inline]
pub fn join_option(content: Option<impl AsRef<[u8]>>, width: Option<usize>) -> Buffer {
    let Some(content) = content else {
        return Buffer::from_elem(NONE, option_width(width).unwrap_or(1));
    };
    let mut out = Buffer::from_slice(&[SOME]);
    out.extend_from_slice(content.as_ref());
    out
}

/// The reverse of [`join_option`].
#[inline]
pub fn split_option(bytes: &[u8], width: Option<usize>) -> Option<Option<&[u8]>> {
    match bytes.split_first()? {
        (&SOME, content) => Some(Some(content)),
        (&NONE, padding) => {
            let is_blank = padding.iter().all(|&byte| byte == NONE);
            (is_blank && padding.len() == width.unwrap_or(0)).then_some(None)
        }
        _ => None,
    }
}
