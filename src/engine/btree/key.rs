//! Keys and entries that have been copied out of the pool.

use std::cmp::Ordering;

use crate::engine::embedded::Embedded;
use crate::engine::slot::{self, LowKey, Pair, Reference, SlotLayout};
use crate::engine::slot_words::SlotWords;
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

    /// How the key of a slot with this head compares with this one.
    #[inline]
    pub fn order_of(
        &self,
        layout: SlotLayout,
        memory: &Memory,
        head: u64,
        words: impl FnOnce() -> SlotWords,
    ) -> Result<Ordering> {
        if head != self.head || !layout.is_wide() {
            return Ok(head.cmp(&self.head));
        }
        // Verified, since a damaged key could send a sound one to the wrong place.
        Ok(KeyedValue::read(layout, memory, words())?.key.cmp(self))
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

/// A key with the rest of its slot.
#[derive(Clone)]
pub(super) struct KeyedValue {
    pub key: SortKey,
    pub value: u64,
    pub embedded: Option<Box<Embedded>>,
}

impl KeyedValue {
    pub fn new(key: SortKey, SlotWords { pair, embedded }: SlotWords) -> Self {
        Self {
            key,
            value: pair.value,
            embedded,
        }
    }

    /// The entry of a slot. A wide key is verified against the slot.
    pub fn read(layout: SlotLayout, memory: &Memory, words: SlotWords) -> Result<Self> {
        let (head, mut wide) = (words.pair.head, Vec::new());
        match &words.embedded {
            _ if !layout.is_wide() => {}
            Some(entry) => entry.read_confirmed_key(memory, &mut wide)?,
            None => layout.read_wide_key(memory, words.pair, &mut wide)?,
        }
        let wide = wide.into();
        Ok(Self::new(SortKey { head, wide }, words))
    }

    /// [`KeyedValue::read`], for a key that decides which entries a scan or a split takes.
    pub fn read_confirmed(layout: SlotLayout, memory: &Memory, words: SlotWords) -> Result<Self> {
        let entry = Self::read(layout, memory, words)?;
        if layout.is_wide() && entry.embedded.is_none() {
            confirm::sorted_key(memory, entry.value, &entry.key.wide)?;
        }
        Ok(entry)
    }

    /// Like [`KeyedValue::read`], but `None` if it is the record or the tail that is damaged, and not the pair.
    pub fn read_if_intact(
        layout: SlotLayout,
        memory: &Memory,
        words: &SlotWords,
    ) -> Result<Option<Self>> {
        let is_pair_sound = || -> Result<bool> {
            Ok(match &words.embedded {
                Some(entry) => entry.has_flip_in_key(),
                None => Reference(words.pair.value).open(memory)?.verify().is_err(),
            })
        };
        match Self::read(layout, memory, words.clone()) {
            Err(_) if is_pair_sound()? => Ok(None),
            entry => entry.map(Some),
        }
    }

    #[inline]
    pub fn words(&self) -> SlotWords {
        SlotWords {
            pair: self.pair(),
            embedded: self.embedded.clone(),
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
