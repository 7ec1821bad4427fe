//! What a move or an update logs before it begins, so that recovery can finish or undo it.

use super::chain::{put_point, take_point, take_word};
use super::partition::Serial;
use super::point::{Point, PointRange};

/// The record of an update under way: two points and a word.
pub(super) struct Update {
    /// The key that the new entry is inserted under.
    pub new: Point,
    pub old: Point,
    /// How many copies of the old entry there were.
    pub copies: u64,
}

impl Update {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut value = Vec::new();
        put_point(&mut value, &self.new);
        put_point(&mut value, &self.old);
        value.extend(self.copies.to_le_bytes());
        value
    }

    pub fn parse(mut value: &[u8]) -> Option<Self> {
        let value = &mut value;
        Some(Self {
            new: take_point(value)?,
            old: take_point(value)?,
            copies: take_word(value)?,
        })
    }
}

/// A record of the insertion journal: the range's two points, then three words for each share.
pub(super) struct Move {
    pub range: PointRange,
    pub shares: Vec<Share>,
}

/// The entries that one partition has in a move's range.
pub(super) struct Share {
    pub first: Serial,
    pub len: usize,
    /// How many of them had not been deleted.
    pub live: usize,
}

impl Move {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut value = Vec::new();
        put_point(&mut value, &self.range.start);
        put_point(&mut value, &self.range.end);
        for share in &self.shares {
            let words = [share.first.0, share.len as u64, share.live as u64];
            value.extend(words.map(u64::to_le_bytes).as_flattened());
        }
        value
    }

    pub fn parse(mut value: &[u8]) -> Option<Self> {
        let (value, mut shares) = (&mut value, Vec::new());
        let range = take_point(value)?..take_point(value)?;
        while !value.is_empty() {
            shares.push(Share {
                first: Serial(take_word(value)?),
                len: take_word(value)? as usize,
                live: take_word(value)? as usize,
            });
        }
        (!range.is_empty()).then_some(Self { range, shares })
    }
}
