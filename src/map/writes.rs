//! The writes of a batch or a transaction, until they are committed.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;
use remanent_sys::cpu;
use smallvec::SmallVec;

use super::Index;
use crate::checksum::word_of;
use crate::error::Result;
use crate::limits::{self, MAX_BATCH_BYTES};
use crate::versions::MapId;

/// A write's map, and the lengths of its key and its value.
const HEADER_BYTES: usize = 12;
/// What the limit counts for each write, beside its key and value.
const COUNTED_BYTES: usize = 16;
/// In place of the length of a value.
const REMOVE: u32 = u32::MAX;
/// So many maps are searched one by one.
const FEW_MAPS: usize = 4;

/// Which of the maps of one [`Writes`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MapNumber(pub u32);

/// Where in a [`Writes`] one begins, or the next will.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(u32);

/// An insert, or a remove.
#[derive(Clone, Copy)]
pub(crate) struct Write<'a> {
    pub map: MapNumber,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

impl Write<'_> {
    fn bytes(&self) -> usize {
        HEADER_BYTES + self.key.len() + self.value.map_or(0, <[u8]>::len)
    }

    /// Starts to load the key and the front of the value, which sorting has left far from the last.
    pub(super) fn prefetch(&self) {
        let value = self.value.unwrap_or_default();
        let lines =
            (value.chunks(64).take(4)).chain([self.key, &value[value.len().saturating_sub(1)..]]);
        lines.for_each(|line| cpu::prefetch(line.as_ptr()));
    }
}

/// Writes in the order in which they were added.
#[derive(Clone, Default)]
pub(crate) struct Writes {
    maps: SmallVec<[Arc<Index>; 2]>,
    /// For those past the first few.
    numbers: Option<Box<HashMap<MapId, MapNumber>>>,
    bytes: Vec<u8>,
    len: usize,
}

/// The last write to each key, by map and key.
pub(super) type Order = SmallVec<[Position; 4]>;

impl Writes {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn map(&self, number: MapNumber) -> &Index {
        &self.maps[number.0 as usize]
    }

    #[inline]
    pub fn find(&self, map: &Index) -> Option<MapNumber> {
        let early = (self.maps.iter().take(FEW_MAPS))
            .position(|known| known.versions.id == map.versions.id);
        (early.map(|number| MapNumber(number as u32)))
            .or_else(|| self.numbers.as_ref()?.get(&map.versions.id).copied())
    }

    /// The number of a map, which is kept from then on.
    #[inline]
    pub fn number(&mut self, map: &Arc<Index>) -> MapNumber {
        self.find(map).unwrap_or_else(|| {
            let number = MapNumber(self.maps.len() as u32);
            if self.maps.len() >= FEW_MAPS {
                self.numbers
                    .get_or_insert_default()
                    .insert(map.versions.id, number);
            }
            self.maps.push(map.clone());
            number
        })
    }

    /// `whole` names what is too large if this write makes it so.
    #[inline]
    pub fn add(
        &mut self,
        map: &Arc<Index>,
        key: &[u8],
        value: Option<&[u8]>,
        whole: &'static str,
    ) -> Result<()> {
        map.check_entry_size(key, value)?;
        let bytes = key.len() + value.map_or(0, <[u8]>::len);
        limits::enforce(
            map.name(),
            whole,
            self.counted_bytes() + COUNTED_BYTES + bytes,
            MAX_BATCH_BYTES,
        )?;
        let header = [
            self.number(map).0,
            key.len() as u32,
            value.map_or(REMOVE, |value| value.len() as u32),
        ];
        self.bytes
            .reserve((HEADER_BYTES + bytes).max(128 * usize::from(self.len == 0)));
        self.bytes
            .extend_from_slice(header.map(u32::to_le_bytes).as_flattened());
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value.unwrap_or_default());
        self.len += 1;
        Ok(())
    }

    pub(super) fn counted_bytes(&self) -> usize {
        self.bytes.len() + (COUNTED_BYTES - HEADER_BYTES) * self.len
    }

    #[inline]
    pub fn end(&self) -> Position {
        Position(self.bytes.len() as u32)
    }

    #[inline]
    pub fn at(&self, position: Position) -> Write<'_> {
        let (header, rest) = self.bytes[position.0 as usize..].split_at(HEADER_BYTES);
        let [map, key_len, value_len] =
            std::array::from_fn(|index| u32::from_le_bytes(header.as_chunks().0[index]));
        let (key, rest) = rest.split_at(key_len as usize);
        Write {
            map: MapNumber(map),
            key,
            value: (value_len != REMOVE).then(|| &rest[..value_len as usize]),
        }
    }

    #[inline]
    pub fn from(&self, mut next: Position) -> impl Iterator<Item = (Position, Write<'_>)> {
        std::iter::from_fn(move || {
            let (position, write) = (next, (next < self.end()).then(|| self.at(next))?);
            next.0 += write.bytes() as u32;
            Some((position, write))
        })
    }

    pub fn truncate(&mut self, end: Position) {
        self.len -= self.from(end).count();
        self.bytes.truncate(end.0 as usize);
    }

    pub(super) fn order(&self) -> Order {
        let all = || self.from(Position::default());
        if all().is_sorted_by(|(_, a), (_, b)| (a.map, a.key) < (b.map, b.key)) {
            let mut order = Order::with_capacity(self.len);
            order.extend(all().map(|(position, _)| position));
            return order;
        }
        // Most comparisons are settled by the front of the key, without a look at the writes.
        let mut places = SmallVec::<[_; 4]>::with_capacity(self.len);
        places.extend(
            all().map(|(position, write)| (write.map, word_of(write.key).swap_bytes(), position)),
        );
        let key = |position| self.at(position).key;
        places.sort_unstable_by(|a, b| {
            ((a.0, a.1).cmp(&(b.0, b.1))).then_with(|| (key(a.2), b.2).cmp(&(key(b.2), a.2)))
        });
        places.dedup_by(|a, b| (a.0, a.1) == (b.0, b.1) && key(a.2) == key(b.2));
        places.iter().map(|place| place.2).collect()
    }

    pub(super) fn in_order(&self, order: &[Position]) -> SmallVec<[Write<'_>; 4]> {
        let writes = order.iter().enumerate().map(|(index, &position)| {
            (order.get(index + 16)).inspect(|later| cpu::prefetch(&self.bytes[later.0 as usize]));
            self.at(position)
        });
        writes.collect()
    }
}

/// The keys that a large commit is writing to one map.
pub(super) struct SortedKeys {
    pub all: Arc<(Writes, Order)>,
    pub part: Range<usize>,
}

impl SortedKeys {
    pub fn contains(&self, key: &[u8]) -> bool {
        let (writes, order) = &*self.all;
        (order[self.part.clone()].binary_search_by_key(&key, |&position| writes.at(position).key))
            .is_ok()
    }
}
