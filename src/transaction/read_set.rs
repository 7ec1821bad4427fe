//! What a transaction has read, and its validation at the commit.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use smallvec::SmallVec;

use super::view::View;
use crate::engine::{Direction, KeyBounds, KeyBuf};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_BATCH_BYTES};
use crate::map::{Index, MapNumber, Reads, Validity, Writes};
use crate::versions::Commit;

#[derive(Default)]
pub(super) struct ReadSet {
    keys: SmallVec<[(MapNumber, KeyBuf); 2]>,
    ranges: Vec<(MapNumber, Bound<KeyBuf>, Bound<KeyBuf>)>,
    counts: Vec<MapNumber>,
    bytes: usize,
}

/// Which range of a [`ReadSet`].
#[derive(Clone, Copy)]
pub(super) struct RangeNumber(usize);

#[derive(Clone, Copy)]
enum Read<'a> {
    Keys(KeyBounds<'a>),
    Count,
}

impl ReadSet {
    #[inline]
    fn admit(&mut self, map: &Index, key_bytes: usize) -> Result<()> {
        let bytes = self.bytes + size_of::<(MapNumber, KeyBuf)>() + key_bytes;
        limits::enforce(map.name(), "transaction", bytes, MAX_BATCH_BYTES)
            .map(|()| self.bytes = bytes)
    }

    #[inline]
    pub fn add_key(&mut self, map: &Index, number: MapNumber, key: &[u8]) -> Result<()> {
        self.admit(map, key.len())?;
        self.keys.push((number, KeyBuf::from_slice(key)));
        Ok(())
    }

    pub fn add_count(&mut self, number: MapNumber) {
        if !self.counts.contains(&number) {
            self.counts.push(number);
        }
    }

    pub fn add_range(
        &mut self,
        map: &Index,
        number: MapNumber,
        (start, end): KeyBounds,
    ) -> Result<RangeNumber> {
        let bytes = [start, end].map(|bound| match bound {
            Included(key) | Excluded(key) => key.len(),
            Unbounded => 0,
        });
        self.admit(map, size_of::<KeyBuf>() + bytes[0] + bytes[1])?;
        (self.ranges).push((
            number,
            start.map(KeyBuf::from_slice),
            end.map(KeyBuf::from_slice),
        ));
        Ok(RangeNumber(self.ranges.len() - 1))
    }

    /// Takes in the next part that a scan has covered.
    pub fn extend_range(&mut self, range: RangeNumber, direction: Direction, part: KeyBounds) {
        let (_, start, end) = &mut self.ranges[range.0];
        match direction {
            Direction::Forward => *end = part.1.map(KeyBuf::from_slice),
            Direction::Backward => *start = part.0.map(KeyBuf::from_slice),
        }
    }
}

/// A transaction's reads, at its commit.
pub(super) struct Validation<'a> {
    pub view: &'a View,
    pub reads: &'a ReadSet,
    pub is_finished: bool,
}

impl Validation<'_> {
    /// The reads that the locks alone do not prove to be unchanged.
    #[inline]
    fn doubtful(&self, writes: &Writes, commit: &Commit) -> Vec<(MapNumber, Read<'_>)> {
        let (at, mut doubtful) = (self.view.pin.at(), Vec::new());
        for (number, key) in &self.reads.keys {
            let map = writes.map(*number);
            let lock = map.lock_of(key);
            let state = lock.state();
            let is_unchanged = state.stamp() <= at && (!state.is_held() || commit.holds(lock));
            if !is_unchanged || !map.versions.lock.state().is_unchanged_since(at) {
                doubtful.push((
                    *number,
                    Read::Keys((Included(&key[..]), Included(&key[..]))),
                ));
            }
        }
        for (number, start, end) in &self.reads.ranges {
            let [start, end] = [start, end].map(|bound| bound.as_ref().map(KeyBuf::as_slice));
            doubtful.push((*number, Read::Keys((start, end))));
        }
        doubtful.extend(
            self.reads
                .counts
                .iter()
                .map(|&number| (number, Read::Count)),
        );
        doubtful
    }
}

impl Reads for Validation<'_> {
    fn validate(&self, writes: &Writes, commit: &Commit) -> Result<Validity> {
        let (at, last) = (self.view.pin.at(), commit.at.previous());
        let doubtful = if at == last {
            Vec::new()
        } else {
            self.doubtful(writes, commit)
        };
        if doubtful.is_empty() {
            return Ok(Validity::Valid);
        }
        let mut locks = (doubtful.iter()).map(|(number, _)| &writes.map(*number).versions.lock);
        if locks.any(|lock| lock.state().is_held() && !commit.holds(lock)) {
            return Ok(Validity::Unknown);
        }
        // The history decides, once it has every earlier commit.
        let versions = self.view.pin.heap.versions();
        versions.await_commits(last);
        let changed = versions.history(|history| {
            doubtful.iter().find(|&&(number, read)| {
                (history.of(writes.map(number).versions.id)).is_some_and(|history| match read {
                    Read::Keys(bounds) => history.has_changed(bounds, at, last),
                    Read::Count => history.added(at, last).is_some(),
                })
            })
        });
        match changed {
            Some(&(number, _)) => Err(Error::Conflict {
                index: writes.map(number).name().into(),
            }),
            None => self.view.confirm().map(|()| Validity::Valid),
        }
    }

    fn is_finished(&self) -> bool {
        self.is_finished
    }
}
