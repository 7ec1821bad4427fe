//! What a transaction has written and read so far.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use smallvec::SmallVec;

use super::read_set::ReadSet;
use super::view::View;
use crate::engine::{Direction, KeyBounds, KeyBuf};
use crate::error::Result;
use crate::map::{Index, MapNumber, Position, Writes};
use crate::versions::is_empty_range;

/// The writes to each key of one map, oldest first.
type WritesByKey = BTreeMap<KeyBuf, SmallVec<[Position; 2]>>;

#[derive(Default)]
pub(super) struct Workspace {
    pub writes: Writes,
    /// By the numbers of the maps. It takes in the writes only when one may be read.
    by_key: Vec<WritesByKey>,
    sorted_up_to: Position,
    /// For some maps: how many entries their writes before a position have added.
    added: Vec<(MapNumber, Position, i64)>,
    /// The latest for each map and direction.
    gaps: Vec<Gap>,
    /// How often writes have been taken back.
    pub rollbacks: u64,
    pub reads: ReadSet,
}

/// A scan from `start` has found no key before `resume`, with the writes before `written`.
struct Gap {
    map: MapNumber,
    direction: Direction,
    start: Bound<KeyBuf>,
    resume: KeyBuf,
    written: Position,
}

impl Workspace {
    #[inline]
    fn written(&mut self, map: &Index) -> Option<(&Writes, &WritesByKey)> {
        for (position, write) in self.writes.from(self.sorted_up_to) {
            let number = write.map.0 as usize;
            self.by_key
                .resize_with(self.by_key.len().max(number + 1), BTreeMap::new);
            self.by_key[number]
                .entry(write.key.into())
                .or_default()
                .push(position);
        }
        self.sorted_up_to = self.writes.end();
        Some((
            &self.writes,
            self.by_key.get(self.writes.find(map)?.0 as usize)?,
        ))
    }

    /// What the last write to a key has made of it, if there is one.
    #[inline]
    pub fn value(&mut self, map: &Index, key: &[u8]) -> Option<Option<&[u8]>> {
        let (writes, by_key) = self.written(map)?;
        Some(writes.at(*by_key.get(key)?.last()?).value)
    }

    /// The same for the keys within `bounds`, by the writes before `end`.
    pub fn values<'a>(
        &'a mut self,
        map: &Index,
        bounds: KeyBounds,
        end: Position,
    ) -> impl DoubleEndedIterator<Item = (&'a [u8], Option<&'a [u8]>)> + use<'a> {
        let written = self.written(map).filter(|_| !is_empty_range(bounds));
        let within = written.map(|(writes, by_key)| (writes, by_key.range::<[u8], _>(bounds)));
        within.into_iter().flat_map(move |(writes, keys)| {
            keys.filter_map(move |(key, positions)| {
                let last =
                    positions[..positions.partition_point(|&position| position < end)].last()?;
                Some((&key[..], writes.at(*last).value))
            })
        })
    }

    /// How many entries the writes have added to a map. That depends on which of their keys it had.
    pub fn added(&mut self, map: &Arc<Index>, view: &View) -> Result<i64> {
        let number = self.writes.number(map);
        let known = self.added.iter().position(|known| known.0 == number);
        let (_, counted, mut added) = known.map_or((number, Position::default(), 0), |index| {
            self.added.swap_remove(index)
        });
        let mut looked_up = Vec::new();
        if let Some((writes, by_key)) = self.written(map) {
            for (position, write) in writes
                .from(counted)
                .filter(|(_, write)| write.map == number)
            {
                let positions = &by_key[write.key];
                let existed = match positions
                    [..positions.partition_point(|&other| other < position)]
                    .last()
                {
                    Some(&earlier) => writes.at(earlier).value.is_some(),
                    None => {
                        looked_up.push(KeyBuf::from_slice(write.key));
                        view.get(map, write.key, None)?.is_some()
                    }
                };
                added += i64::from(write.value.is_some()) - i64::from(existed);
            }
        }
        looked_up
            .iter()
            .try_for_each(|key| self.note_key(map, key))?;
        self.added.push((number, self.writes.end(), added));
        Ok(added)
    }

    /// Takes back the writes from `end` on. What has been read stays, since it may have had its effect.
    pub fn truncate(&mut self, end: Position) {
        for (_, write) in
            (self.writes.from(end)).take_while(|(position, _)| *position < self.sorted_up_to)
        {
            let by_key = &mut self.by_key[write.map.0 as usize];
            if by_key
                .get_mut(write.key)
                .is_some_and(|positions| positions.pop().is_some() && positions.is_empty())
            {
                by_key.remove(write.key);
            }
        }
        self.sorted_up_to = self.sorted_up_to.min(end);
        self.gaps.clear();
        self.rollbacks += 1;
        self.added.retain(|&(_, counted, _)| counted <= end);
        self.writes.truncate(end);
    }

    /// The key up to which a scan from `start` is known to find nothing, given the writes before `written`.
    /// Without this, taking and removing the first entry again and again would pass over all the earlier ones.
    pub fn end_of_gap(
        &self,
        map: MapNumber,
        direction: Direction,
        start: &Bound<KeyBuf>,
        written: Position,
    ) -> Option<KeyBuf> {
        let gap = (self.gaps.iter())
            .find(|gap| (gap.map, gap.direction, &gap.start) == (map, direction, start))?;
        let is_before = |key: &[u8]| (*key < *gap.resume) == (direction == Direction::Forward);
        let mut later = self.writes.from(gap.written).map(|(_, write)| write);
        let is_filled =
            later.any(|write| write.map == map && write.value.is_some() && is_before(write.key));
        (gap.written <= written && !is_filled).then(|| gap.resume.clone())
    }

    pub fn note_gap(
        &mut self,
        map: MapNumber,
        direction: Direction,
        start: Bound<KeyBuf>,
        resume: &[u8],
        written: Position,
    ) {
        self.gaps
            .retain(|gap| (gap.map, gap.direction) != (map, direction));
        self.gaps.push(Gap {
            map,
            direction,
            start,
            resume: resume.into(),
            written,
        });
    }

    #[inline]
    pub fn note_key(&mut self, map: &Arc<Index>, key: &[u8]) -> Result<()> {
        self.reads.add_key(map, self.writes.number(map), key)
    }
}
