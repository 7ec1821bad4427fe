//! Laying other values, and absences, over the entries that a scan has found.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::engine::{Chunk, Direction, KeyBounds, KeyBuf};
use crate::map::Index;

/// One step takes in at most so many changes. After a `clear` there is one for every key.
const CHANGES_A_STEP: usize = 64;

/// The part of `bounds` that a scan has covered, if it is to go on at `resume`.
pub(super) fn covered<'a>(
    bounds: KeyBounds<'a>,
    direction: Direction,
    resume: &'a Option<Bound<KeyBuf>>,
) -> KeyBounds<'a> {
    let end = match resume {
        Some(Included(key)) => Excluded(&key[..]),
        Some(Excluded(key)) => Included(&key[..]),
        Some(Unbounded) | None => return bounds,
    };
    match direction {
        Direction::Forward => (bounds.0, end),
        Direction::Backward => (end, bounds.1),
    }
}

/// Changes a chunk of `map`. The keys of `changes` ascend, and lie within what it has covered.
pub(super) fn apply<'a>(
    map: &Index,
    chunk: &mut Chunk,
    direction: Direction,
    mut changes: impl DoubleEndedIterator<Item = (&'a [u8], Option<&'a [u8]>)>,
) {
    let mut next_change = || match direction {
        Direction::Forward => changes.next(),
        Direction::Backward => changes.next_back(),
    };
    let Some(mut change) = next_change() else {
        return;
    };
    let (mut found, inline) = (
        std::mem::take(chunk),
        map.engine.slots().0.inline_width.is_some(),
    );
    let resume = found.resume.take();
    let mut entry = found.pop_first();
    for taken in 1.. {
        let (key, value) = change;
        while let Some((other, its_value)) = entry.filter(|(other, _)| {
            *other == key || (*other < key) == (direction == Direction::Forward)
        }) {
            if other != key {
                chunk.push(inline, other, its_value);
            }
            entry = found.pop_first();
        }
        value.inspect(|value| chunk.push(inline, key, value));
        match next_change() {
            None => break,
            Some(_) if taken == CHANGES_A_STEP || chunk.is_full() => {
                chunk.resume = Some(Excluded(key.into()));
                return;
            }
            Some(next) => change = next,
        }
    }
    while let Some((key, value)) = entry {
        chunk.push(inline, key, value);
        entry = found.pop_first();
    }
    chunk.resume = resume;
}
