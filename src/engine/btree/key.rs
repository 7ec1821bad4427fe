//! Keys and entries that have been copied out of the pool.

use std::cmp::Ordering;

use crate::engine::slot::{self, LowKey, Pair, Reference, SlotLayout};
use crate::engine::{KeyBuf, confirm};
use crate::error::Result;
use crate::memory::Memory;

/// Sorts as the key's bytes do. The default is the lowest.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SortKey {
    pub head: u64,
    /// All of a wide key, and nothing of a narrow one.
    pub wide: Box<[u8]>,
}

impl SortKey {
    pub fn new(layout: SlotLayout, key: &[u8]) -> Self {
        Self {
            head: slot::head(key),
            wide: layout.recorded(key).into(),
        }
    }

    pub fn of_low_key(layout: SlotLayout, memory: &Memory, low_key: LowKey) -> Result<Self> {
        Ok(Self::new(layout, &layout.read_low_key(memory, low_key)?))
    }

    pub fn bytes(&self, layout: SlotLayout) -> KeyBuf {
        match layout.narrow_width {
            Some(width) => KeyBuf::from_slice(&self.head.to_be_bytes()[..width]),
            None => KeyBuf::from_slice(&self.wide),
        }
    }

    /// The shortest key above `self` that is not above `higher`.
    pub fn separator_below(&self, layout: SlotLayout, higher: &Self) -> Self {
        match layout.is_wide() {
            true => Self::new(layout, slot::shortest_separator(&self.wide, &higher.wide)),
            false => higher.clone(),
        }
    }

    /// How the key of a slot compares with this one.
    #[inline]
    pub fn order_of(&self, layout: SlotLayout, memory: &Memory, pair: Pair) -> Result<Ordering> {
        if pair.head != self.head || !layout.is_wide() {
            return Ok(pair.head.cmp(&self.head));
        }
        // Verified, since a damaged key could send a sound one to the wrong place.
        Ok(KeyedValue::read(layout, memory, pair)?.key.cmp(self))
    }

    /// Numbers the keys from `self` to `high` in their order, by the first eight bytes in which
    /// those two can differ.
    pub fn ruler(&self, high: &Self) -> impl Fn(&Self) -> u64 + use<> {
        let shared = slot::common_prefix(&self.wide, &high.wide);
        move |key| match shared {
            0 => key.head,
            _ => slot::head(key.wide.get(shared..).unwrap_or_default()),
        }
    }
}

/// A key with the value word of its slot.
#[derive(Clone)]
pub(super) struct KeyedValue {
    pub key: SortKey,
    pub value: u64,
}

impl KeyedValue {
    /// The entry of a slot. A wide key is verified against the slot.
    pub fn read(layout: SlotLayout, memory: &Memory, pair: Pair) -> Result<Self> {
        let mut wide = Vec::new();
        if layout.is_wide() {
            layout.read_wide_key(memory, pair, &mut wide)?;
        }
        Ok(Self {
            key: SortKey {
                head: pair.head,
                wide: wide.into(),
            },
            value: pair.value,
        })
    }

    /// [`KeyedValue::read`], for a key that decides which entries a scan or a split takes.
    pub fn read_confirmed(layout: SlotLayout, memory: &Memory, pair: Pair) -> Result<Self> {
        let entry = Self::read(layout, memory, pair)?;
        if layout.is_wide() {
            confirm::sorted_key(memory, pair.value, &entry.key.wide)?;
        }
        Ok(entry)
    }

    /// Like [`KeyedValue::read`], but `None` if it is the record that is damaged, and not the slot.
    pub fn read_if_intact(layout: SlotLayout, memory: &Memory, pair: Pair) -> Result<Option<Self>> {
        match Self::read(layout, memory, pair) {
            Err(_) if Reference(pair.value).open(memory)?.verify().is_err() => Ok(None),
            entry => entry.map(Some),
        }
    }

    pub fn pair(&self) -> Pair {
        Pair {
            head: self.key.head,
            value: self.value,
        }
    }
}

pub(super) fn sort(entries: &mut [KeyedValue]) {
    entries.sort_unstable_by(|a, b| a.key.cmp(&b.key));
}

/// The first of `0..count` that is not `below`, of which all that are come first.
#[inline]
pub(super) fn partition(
    count: usize,
    mut below: impl FnMut(usize) -> Result<bool>,
) -> Result<usize> {
    let (mut low, mut high) = (0, count);
    while low < high {
        let middle = low.midpoint(high);
        if below(middle)? {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    Ok(low)
}
