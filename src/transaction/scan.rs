//! The iterators of snapshots and transactions.

use std::ops::Bound::Excluded;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::draft::RangeNumber;
use super::overlay;
use super::reader::Reader;
use crate::engine::{Chunk, Direction, KeyBounds};
use crate::error::Result;
use crate::map::{Fetch, Index, Position};

/// A scan that has not said how much it wants reads so many records at first, and then four times as many.
const FIRST_RECORDS: usize = 12;

/// The state of one iterator.
pub(super) struct Scan {
    reader: Arc<Reader>,
    /// It sees the transaction's writes before this.
    written: Position,
    records: usize,
    /// Of a transaction's scan, forward and backward.
    ends: [End; 2],
}

#[derive(Default)]
struct End {
    ahead: Chunk,
    /// Whether `ahead` has the next entry, or says where to go on.
    is_filled: bool,
    range: Option<RangeNumber>,
}

impl Scan {
    pub fn new(reader: &Arc<Reader>) -> Box<Self> {
        Box::new(Self {
            written: (reader.draft.as_ref())
                .map_or_else(Position::default, |draft| draft.lock().writes.end()),
            reader: reader.clone(),
            records: FIRST_RECORDS,
            ends: Default::default(),
        })
    }
}

impl Fetch for Scan {
    /// A transaction gets one entry at a time, so that it conflicts only over what it has taken.
    fn fetch(
        &mut self,
        map: &Arc<Index>,
        bounds: KeyBounds,
        direction: Direction,
        mut limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (reader, inline) = (&*self.reader, map.engine.slots().0.inline_width.is_some());
        let mut read = |chunk: &mut Chunk| {
            if limit == usize::MAX && !inline {
                (limit, self.records) = (self.records, self.records.saturating_mul(4));
            }
            reader.admit(map)?;
            reader.view.scan(map, bounds, direction, limit, chunk)
        };
        let Some(draft) = &reader.draft else {
            return read(chunk);
        };
        let End {
            ahead,
            is_filled,
            range,
        } = &mut self.ends[usize::from(direction == Direction::Backward)];
        if !std::mem::replace(is_filled, true) {
            read(ahead)?;
            let mut draft = draft.lock();
            let changes = draft.values(
                map,
                overlay::covered(bounds, direction, &ahead.resume),
                self.written,
            );
            overlay::apply(map, ahead, direction, changes);
        }
        chunk.reset();
        match ahead.pop_first() {
            Some((key, value)) if RangeBounds::<[u8]>::contains(&bounds, key) => {
                chunk.push(inline, key, value);
                chunk.resume = Some(Excluded(key.into()));
            }
            // The other end has passed it.
            Some(_) => {}
            None => (chunk.resume, *is_filled) = (ahead.resume.take(), false),
        }
        (draft.lock()).note_range(
            map,
            range,
            overlay::covered(bounds, direction, &chunk.resume),
            direction,
        )
    }
}
