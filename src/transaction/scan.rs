//! The iterators of snapshots and transactions.

use std::ops::Bound::{self, Excluded, Included};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::overlay;
use super::read_set::RangeNumber;
use super::reader::Reader;
use crate::engine::{Chunk, Direction, KeyBounds, KeyBuf};
use crate::error::Result;
use crate::map::{Fetch, Index, Position};

/// A scan that has not said how much it wants reads so many records at first.
const FIRST_RECORDS: usize = 12;

/// The state of one iterator.
pub(super) struct ViewScan {
    reader: Arc<Reader>,
    /// It sees the transaction's writes before this, as they were after so many rollbacks.
    written: Position,
    rollbacks: u64,
    /// Each step reads four times as much as the last.
    growth: usize,
    /// Of a transaction's scan, forward and backward.
    ends: [End; 2],
}

#[derive(Default)]
struct End {
    ahead: Chunk,
    /// Whether `ahead` has the next entry, or says where to go on.
    is_filled: bool,
    range: Option<RangeNumber>,
    /// Where it began, until it has found an entry.
    start: Option<Bound<KeyBuf>>,
}

impl ViewScan {
    pub fn new(reader: &Arc<Reader>) -> Box<Self> {
        let workspace = reader.workspace.as_ref().map(|workspace| workspace.lock());
        let (written, rollbacks) = workspace
            .map(|workspace| (workspace.writes.end(), workspace.rollbacks))
            .unwrap_or_default();
        Box::new(Self {
            reader: reader.clone(),
            written,
            rollbacks,
            growth: 1,
            ends: Default::default(),
        })
    }
}

impl Fetch for ViewScan {
    /// A transaction gets one entry at a time, so that it conflicts only over what it has taken.
    fn fetch(
        &mut self,
        map: &Arc<Index>,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (reader, inline) = (&*self.reader, map.engine.slots().0.inline_width.is_some());
        reader.admit(map)?;
        let mut read = |chunk: &mut Chunk| {
            let wanted = if limit == usize::MAX && !inline {
                FIRST_RECORDS
            } else {
                limit
            };
            let limit = wanted.saturating_mul(self.growth);
            self.growth = self.growth.saturating_mul(4);
            reader.view.scan(map, bounds, direction, limit, chunk)
        };
        let Some(mut workspace) = reader.workspace.as_ref().map(|workspace| workspace.lock())
        else {
            return read(chunk);
        };
        let (number, end) = (
            workspace.writes.number(map),
            &mut self.ends[usize::from(direction == Direction::Backward)],
        );
        if end.range.is_none() {
            let start = if direction == Direction::Forward {
                bounds.0
            } else {
                bounds.1
            };
            let start = end.start.insert(start.map(KeyBuf::from_slice));
            end.ahead.resume = workspace
                .end_of_gap(number, direction, start, self.written)
                .map(Included);
            end.is_filled = end.ahead.resume.is_some();
        }
        if !std::mem::replace(&mut end.is_filled, true) {
            read(&mut end.ahead)?;
            let covered = overlay::covered(bounds, direction, &end.ahead.resume);
            let changes = workspace.values(map, covered, self.written);
            overlay::apply(map, &mut end.ahead, direction, changes);
        }

        chunk.reset();
        match end.ahead.pop_first() {
            Some((key, value)) if RangeBounds::<[u8]>::contains(&bounds, key) => {
                chunk.push(inline, key, value);
                chunk.resume = Some(Excluded(key.into()));
                if let Some(start) = end
                    .start
                    .take()
                    .filter(|_| workspace.rollbacks == self.rollbacks)
                {
                    workspace.note_gap(number, direction, start, key, self.written);
                }
            }
            // The other end has passed it.
            Some(_) => {}
            None => (chunk.resume, end.is_filled) = (end.ahead.resume.take(), false),
        }
        let covered = overlay::covered(bounds, direction, &chunk.resume);
        match end.range {
            Some(range) => workspace.reads.extend_range(range, direction, covered),
            None => end.range = Some(workspace.reads.add_range(map, number, covered)?),
        }
        Ok(())
    }
}
