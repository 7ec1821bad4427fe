//! What a transaction has written and read, and the validation of its reads.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Included};
use std::sync::Arc;

use smallvec::SmallVec;

use super::view::View;
use crate::engine::{Direction, KeyBounds, KeyBuf};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_BATCH_BYTES};
use crate::map::{Index, MapNumber, Position, Reads, Validity, Writes};
use crate::versions::{Commit, is_empty_range};

/// The writes to each key of one map, oldest first.
type WritesByKey = BTreeMap<KeyBuf, SmallVec<[Position; 2]>>;

#[derive(Default)]
pub(super) struct Draft {
    pub writes: Writes,
    /// By the numbers of the maps. It takes in the writes only when one may be read.
    by_key: Vec<WritesByKey>,
    sorted_up_to: Position,
    /// For some maps: how many entries their writes before a position have added.
    added: Vec<(MapNumber, Position, i64)>,
    pub reads: ReadSet,
}

#[derive(Default)]
pub(super) struct ReadSet {
    keys: SmallVec<[(MapNumber, KeyBuf); 2]>,
    ranges: Vec<(MapNumber, [Bound<KeyBuf>; 2])>,
    counts: Vec<MapNumber>,
    bytes: usize,
}

/// Which range of a [`ReadSet`].
#[derive(Clone, Copy)]
pub(super) struct RangeNumber(usize);

impl Draft {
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
        self.added.retain(|&(_, counted, _)| counted <= end);
        self.writes.truncate(end);
    }

    #[inline]
    fn admit_read(&mut self, map: &Arc<Index>, bytes: usize) -> Result<MapNumber> {
        let bytes = self.reads.bytes + size_of::<(MapNumber, KeyBuf)>() + bytes;
        limits::enforce(map.name(), "transaction", bytes, MAX_BATCH_BYTES)?;
        self.reads.bytes = bytes;
        Ok(self.writes.number(map))
    }

    #[inline]
    pub fn note_key(&mut self, map: &Arc<Index>, key: &[u8]) -> Result<()> {
        let number = self.admit_read(map, key.len())?;
        self.reads.keys.push((number, KeyBuf::from_slice(key)));
        Ok(())
    }

    pub fn note_count(&mut self, map: &Arc<Index>) {
        let number = self.writes.number(map);
        if !self.reads.counts.contains(&number) {
            self.reads.counts.push(number);
        }
    }

    /// Notes a new range, or how far a scan has now come in one.
    pub fn note_range(
        &mut self,
        map: &Arc<Index>,
        range: &mut Option<RangeNumber>,
        (start, end): KeyBounds,
        direction: Direction,
    ) -> Result<()> {
        let owned = |bound: Bound<&[u8]>| bound.map(KeyBuf::from_slice);
        match (*range, direction) {
            (Some(RangeNumber(index)), Direction::Forward) => {
                self.reads.ranges[index].1[1] = owned(end)
            }
            (Some(RangeNumber(index)), Direction::Backward) => {
                self.reads.ranges[index].1[0] = owned(start)
            }
            (None, _) => {
                let len = |bound: Bound<&[u8]>| {
                    if let Included(key) | Bound::Excluded(key) = bound {
                        key.len()
                    } else {
                        0
                    }
                };
                let number = self.admit_read(map, size_of::<KeyBuf>() + len(start) + len(end))?;
                *range = Some(RangeNumber(self.reads.ranges.len()));
                self.reads.ranges.push((number, [start, end].map(owned)));
            }
        }
        Ok(())
    }
}

/// What a transaction has read, at its commit.
pub(super) struct Validation<'a> {
    pub view: &'a View,
    pub reads: &'a ReadSet,
    pub is_finished: bool,
}

impl Reads for Validation<'_> {
    fn validate(&self, writes: &Writes, commit: &Commit) -> Result<Validity> {
        let (at, last, reads) = (self.view.pin.at(), commit.at.previous(), self.reads);
        if at == last {
            return Ok(Validity::Valid);
        }
        let is_surely_unchanged = |(number, key): &(MapNumber, KeyBuf)| {
            let map = writes.map(*number);
            let (lock, state) = (map.lock_of(key), map.lock_of(key).state());
            state.stamp() <= at
                && (!state.is_held() || commit.holds(lock))
                && map.versions.lock.state().is_unchanged_since(at)
        };
        let doubtful = SmallVec::<[_; 4]>::from_iter(
            reads.keys.iter().filter(|key| !is_surely_unchanged(key)),
        );
        if doubtful.is_empty() && reads.ranges.is_empty() && reads.counts.is_empty() {
            return Ok(Validity::Valid);
        }

        // What is left is for the history to decide, once it has every earlier commit.
        let keys = (doubtful.iter())
            .map(|(number, key)| (*number, Some((Included(&key[..]), Included(&key[..])))));
        let ranges = (reads.ranges.iter()).map(|(number, bounds)| {
            (
                *number,
                Some(
                    bounds
                        .each_ref()
                        .map(|bound| bound.as_ref().map(KeyBuf::as_slice))
                        .into(),
                ),
            )
        });
        let mut all = (keys.chain(ranges)).chain(reads.counts.iter().map(|&number| (number, None)));
        let mut locks = all
            .clone()
            .map(|(number, _)| &writes.map(number).versions.lock);
        if locks.any(|lock| lock.state().is_held() && !commit.holds(lock)) {
            return Ok(Validity::Unknown);
        }
        let versions = self.view.pin.heap.versions();
        versions.await_commits(last);
        let changed = versions.history(|history| {
            all.find(|&(number, bounds)| {
                history
                    .of(writes.map(number).versions.id)
                    .is_some_and(|history| match bounds {
                        Some(bounds) => history.has_changed(bounds, at, last),
                        None => history.added(at, last).is_some(),
                    })
            })
        });
        match changed {
            Some((number, _)) => Err(Error::Conflict {
                index: writes.map(number).name().into(),
            }),
            None => self.view.confirm().map(|()| Validity::Valid),
        }
    }

    fn is_finished(&self) -> bool {
        self.is_finished
    }
}
