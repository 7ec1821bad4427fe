//! Old values in key order, and what they say of a map at an earlier time.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{self, Excluded, Included};
use std::ops::RangeBounds;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::readers::Horizon;
use super::{MapId, Timestamp};

type Bytes = SmallVec<[u8; 16]>;
type KeyBounds<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

/// What a key, and each of its values, takes in the tree beside bytes that do not fit there.
const KEY_BYTES: usize = 96;
const VALUE_BYTES: usize = 64;
/// The same for any other change.
const EVENT_BYTES: usize = 32;
/// A history is not pruned for its growth alone while it is smaller than this.
const SMALL_BYTES: usize = 1 << 20;

/// A map lists the keys of so many of its latest changes.
const LATEST_KEYS: usize = 256;

/// What a commit has done to a map.
pub(crate) enum Change {
    /// It is about to replace this value of this key, or its absence.
    Value(Bytes, Option<Bytes>),
    /// It has added so many entries.
    Count(i64),
    /// The map is empty at this point, and what follows is not recorded key by key.
    Emptied,
    /// It is about to replace something that it could not read.
    Damaged,
}

pub(super) struct Version {
    pub map: MapId,
    pub at: Timestamp,
    pub change: Change,
}

fn spilled(bytes: &Bytes) -> usize {
    if bytes.spilled() {
        bytes.capacity() + 16
    } else {
        0
    }
}

fn value_bytes(value: &Option<Bytes>) -> usize {
    VALUE_BYTES + value.as_ref().map_or(0, spilled)
}

impl Version {
    /// The most memory that it takes in a history.
    #[inline]
    pub fn bytes(&self) -> usize {
        match &self.change {
            Change::Value(key, old) => KEY_BYTES + spilled(key) + value_bytes(old),
            _ => EVENT_BYTES,
        }
    }
}

/// The values that a key had, each with the commit that replaced it, oldest first.
type OldValues = SmallVec<[(Timestamp, Option<Bytes>); 1]>;

#[derive(Default)]
pub(crate) struct MapHistory {
    values: BTreeMap<Bytes, OldValues>,
    /// These have every change after `unlisted`. So a young snapshot need not pass over all the keys that
    /// an old one keeps in its range.
    latest: VecDeque<(Timestamp, Bytes)>,
    unlisted: Timestamp,
    /// In the order of their commits.
    counts: Vec<(Timestamp, i64)>,
    emptied: Vec<Timestamp>,
    damaged: Timestamp,
}

#[derive(Default)]
pub(crate) struct History {
    maps: HashMap<MapId, MapHistory>,
    pub(super) bytes: usize,
    bytes_when_pruned: usize,
    /// No version lies outside these.
    span: Option<(Timestamp, Timestamp)>,
}

/// Whether no key can be within the bounds, as far as their order tells.
pub(crate) fn is_empty_range(bounds: KeyBounds) -> bool {
    match bounds {
        (Included(start), Included(end)) => start > end,
        (Included(start) | Excluded(start), Included(end) | Excluded(end)) => start >= end,
        _ => false,
    }
}

impl History {
    pub fn of(&self, map: MapId) -> Option<&MapHistory> {
        self.maps.get(&map)
    }

    pub(super) fn add(&mut self, version: Version) {
        self.bytes += version.bytes();
        let Version { map, at, change } = version;
        self.span = Some(
            self.span
                .map_or((at, at), |span| (span.0.min(at), span.1.max(at))),
        );
        let map = self.maps.entry(map).or_default();
        match change {
            Change::Value(key, old) => {
                let key_bytes = KEY_BYTES + spilled(&key);
                if map.latest.len() == LATEST_KEYS {
                    map.unlisted = (map.latest.pop_front())
                        .map_or(map.unlisted, |first| first.0.max(map.unlisted));
                }
                map.latest.push_back((at, key.clone()));
                let values = map.values.entry(key).or_default();
                self.bytes -= key_bytes * usize::from(!values.is_empty());
                values.insert(values.partition_point(|(other, _)| *other < at), (at, old));
            }
            Change::Count(added) => map.counts.insert(map.counts_up_to(at), (at, added)),
            Change::Emptied => map.emptied.push(at),
            Change::Damaged => map.damaged = map.damaged.max(at),
        }
    }

    /// Pruning visits everything, so it waits until about half may go.
    pub(super) fn is_worth_pruning(&self, oldest: Timestamp) -> bool {
        self.span
            .is_some_and(|(first, last)| oldest.0 >= first.0.midpoint(last.0))
            || self.bytes > SMALL_BYTES.max(2 * self.bytes_when_pruned)
    }

    /// Drops what no snapshot can see.
    pub(super) fn prune(&mut self, horizon: &Horizon) {
        let (oldest, mut bytes) = (horizon.oldest(), 0);
        self.maps.retain(|_, map| {
            let kept = map.prune(horizon);
            bytes += kept;
            kept != 0
        });
        (self.bytes, self.bytes_when_pruned) = (bytes, bytes);
        self.span = (self.span.filter(|_| bytes != 0))
            .map(|(first, last)| (first.max(Timestamp(oldest.0 + 1)), last));
    }
}

impl MapHistory {
    /// Returns the bytes that stay.
    fn prune(&mut self, horizon: &Horizon) -> usize {
        let (oldest, mut bytes) = (horizon.oldest(), 0);
        self.values.retain(|key, values| {
            let mut since = Timestamp::default();
            values.retain(|(replaced, _)| {
                horizon.has_within(std::mem::replace(&mut since, *replaced), *replaced)
            });
            values.shrink_to_fit();
            bytes += values
                .iter()
                .map(|(_, old)| value_bytes(old))
                .sum::<usize>();
            bytes += (KEY_BYTES + spilled(key)) * usize::from(!values.is_empty());
            !values.is_empty()
        });
        self.latest.retain(|&(at, _)| at > oldest);
        self.counts.retain(|&(at, _)| at > oldest);
        self.counts.shrink_to_fit();
        self.emptied.retain(|&at| at > oldest);
        bytes
            + EVENT_BYTES
                * (self.counts.len() + self.emptied.len() + usize::from(self.damaged > oldest))
    }

    /// Whether something that the map had at that time has been lost to damage.
    pub fn is_damaged(&self, at: Timestamp) -> bool {
        self.damaged > at
    }

    /// The first time after `at` that the map was empty. If there is one, the map as it is now says
    /// nothing of what it had at `at`.
    pub fn emptied_after(&self, at: Timestamp) -> Option<Timestamp> {
        self.emptied
            .iter()
            .copied()
            .filter(|&emptied| emptied > at)
            .min()
    }

    /// The value or absence that a key had at that time; `None` if it is as it is now.
    pub fn value(&self, key: &[u8], at: Timestamp) -> Option<Option<&[u8]>> {
        let emptied = self.emptied_after(at);
        let old = self
            .values
            .get(key)
            .and_then(|values| value_at(values, at, emptied));
        old.or(emptied.map(|_| None))
    }

    /// The keys within `bounds` that have been changed after `at`, with what they had.
    pub fn values<'a>(
        &'a self,
        bounds: KeyBounds,
        at: Timestamp,
    ) -> impl DoubleEndedIterator<Item = (&'a [u8], Option<&'a [u8]>)> + use<'a> {
        let emptied = self.emptied_after(at);
        (self.within(bounds, at))
            .filter_map(move |(key, values)| Some((&key[..], value_at(values, at, emptied)?)))
    }

    /// The keys within `bounds` that have been changed after `at`, and perhaps others.
    fn within<'a>(
        &'a self,
        bounds: KeyBounds,
        at: Timestamp,
    ) -> impl DoubleEndedIterator<Item = (&'a Bytes, &'a OldValues)> + use<'a> {
        let (mut listed, mut all) = (Vec::new(), None);
        if at >= self.unlisted {
            let latest = (self.latest.iter()).filter(|(changed, key)| {
                *changed > at && RangeBounds::<[u8]>::contains(&bounds, &key[..])
            });
            listed.extend(latest.filter_map(|(_, key)| self.values.get_key_value(key)));
            listed.sort_unstable_by_key(|entry| entry.0);
            listed.dedup_by_key(|entry| entry.0);
        } else if !is_empty_range(bounds) {
            all = Some(self.values.range::<[u8], _>(bounds));
        }
        listed.into_iter().chain(all.into_iter().flatten())
    }

    fn counts_up_to(&self, last: Timestamp) -> usize {
        self.counts.partition_point(|count| count.0 <= last)
    }

    /// What the commits after `at`, up to `last`, have added to the count; `None` if none changed it.
    pub fn added(&self, at: Timestamp, last: Timestamp) -> Option<i64> {
        let counts = self
            .counts
            .get(self.counts_up_to(at)..self.counts_up_to(last))?;
        (counts.iter().map(|count| count.1)).reduce(|sum, added| sum + added)
    }

    /// Whether a commit after `at`, up to `last`, may have changed a key within `bounds`.
    pub fn has_changed(&self, bounds: KeyBounds, at: Timestamp, last: Timestamp) -> bool {
        let is_between = |changed: Timestamp| at < changed && changed <= last;
        self.is_damaged(at)
            || self.emptied.iter().copied().any(is_between)
            || (self.within(bounds, at))
                .any(|(_, values)| first_after(values, at).is_some_and(|old| is_between(old.0)))
    }
}

fn first_after(values: &OldValues, at: Timestamp) -> Option<&(Timestamp, Option<Bytes>)> {
    values.get(values.partition_point(|(replaced, _)| *replaced <= at))
}

fn value_at(
    values: &OldValues,
    at: Timestamp,
    emptied: Option<Timestamp>,
) -> Option<Option<&[u8]>> {
    let (replaced, old) = first_after(values, at)?;
    (emptied.is_none_or(|emptied| *replaced <= emptied)).then_some(old.as_deref())
}
