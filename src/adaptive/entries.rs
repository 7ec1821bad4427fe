//! Entries in DRAM, and their form in a page.
//!
//! A page is a record whose value is sorted entries. With narrow keys each is two words, the head
//! and the row. Otherwise it is the key's length (2 bytes), the key and the row (8).

use std::cmp::Ordering;
use std::ops::Range;

use super::point::{KeyFormat, MAX_KEY_BYTES, Point, PointRange, head};
use super::sort;
use super::sort::Item;
use crate::checksum::word_of;
use crate::error::Result;
use crate::heap::Record;
use crate::memory::Memory;
use crate::offset::Offset;

pub(super) const ITEM_BYTES: usize = size_of::<Item>();
/// A page ends once it has both this many bytes and this many entries.
pub(super) const PAGE_BYTES: usize = 2048;
const PAGE_ENTRIES: usize = 16;
/// What a wide entry takes beside its key.
const FRAME_BYTES: usize = 10;

pub(super) struct EntryBuffer {
    shape: KeyFormat,
    items: Vec<Item>,
    /// Wide entries, as in a page.
    bytes: Vec<u8>,
    scratch: Vec<Item>,
}

#[inline]
fn wide_entry<'a>(bytes: &'a [u8], item: &Item) -> (&'a [u8], u64) {
    let entry = &bytes[item.tail as usize..];
    let (key, rest) = entry[2..].split_at(usize::from(u16::from_le_bytes([entry[0], entry[1]])));
    (key, word_of(rest))
}

#[inline]
fn narrow_order(a: &Item, b: &Item) -> Ordering {
    let number = |item: &Item| u128::from(item.head) << 64 | u128::from(item.tail);
    number(a).cmp(&number(b))
}

#[inline]
fn wide_order(bytes: &[u8], a: &Item, b: &Item) -> Ordering {
    (a.head.cmp(&b.head)).then_with(|| wide_entry(bytes, a).cmp(&wide_entry(bytes, b)))
}

impl EntryBuffer {
    pub fn new(shape: KeyFormat) -> Self {
        let (items, bytes, scratch) = Default::default();
        Self {
            shape,
            items,
            bytes,
            scratch,
        }
    }

    /// Room for as many as can be sorted in `bytes`, so that growing never holds two copies. It is
    /// not touched until it is used.
    pub fn with_room(shape: KeyFormat, bytes: usize) -> Self {
        Self {
            items: Vec::with_capacity(bytes.div_ceil(2 * ITEM_BYTES)),
            bytes: Vec::with_capacity(if shape == KeyFormat::Wide {
                bytes + MAX_KEY_BYTES
            } else {
                0
            }),
            ..Self::new(shape)
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// The DRAM that the entries take. Sorting them takes [`ITEM_BYTES`] more for each.
    #[inline]
    pub fn weight(&self) -> usize {
        self.items.len() * ITEM_BYTES + self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.items.clear();
        self.bytes.clear();
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], row: u64) {
        let mut item = Item {
            head: head(key),
            tail: row,
        };
        if self.shape == KeyFormat::Wide {
            item.tail = self.bytes.len() as u64;
            self.bytes.extend((key.len() as u16).to_le_bytes());
            self.bytes.extend_from_slice(key);
            self.bytes.extend(row.to_le_bytes());
        }
        self.items.push(item);
    }

    /// An entry's key and row. A narrow key is put into `buffer`.
    #[inline(always)]
    pub fn get<'a>(&'a self, index: usize, buffer: &'a mut [u8; 8]) -> (&'a [u8], u64) {
        let item = &self.items[index];
        match self.shape {
            KeyFormat::Narrow(width) => {
                *buffer = item.head.to_be_bytes();
                (&buffer[..width], item.tail)
            }
            KeyFormat::Wide => wide_entry(&self.bytes, item),
        }
    }

    pub fn head(&self, index: usize) -> u64 {
        self.items[index].head
    }

    #[inline]
    pub fn row(&self, index: usize) -> u64 {
        self.get(index, &mut [0; 8]).1
    }

    pub fn point(&self, index: usize) -> Point {
        let buffer = &mut [0; 8];
        let (key, row) = self.get(index, buffer);
        self.shape.point(key, row)
    }

    /// The range from the first entry to just past the last. There must be one.
    pub fn bounds(&self) -> PointRange {
        self.point(0)..self.point(self.len() - 1).after()
    }

    /// How many of the sorted entries are before `point`.
    pub fn rank(&self, point: &Point) -> usize {
        let head = point.head();
        let start = self.items.partition_point(|item| item.head < head);
        let ties = self.items[start..].partition_point(|item| item.head == head);
        let (mut low, mut high) = (start, start + ties);
        while low < high {
            match low.midpoint(high) {
                middle if self.point(middle) < *point => low = middle + 1,
                middle => high = middle,
            }
        }
        low
    }

    /// Which of the sorted entries are in `range`.
    pub fn within(&self, range: &PointRange) -> Range<usize> {
        let start = self.rank(&range.start);
        start..self.rank(&range.end).max(start)
    }

    /// Appends some entries of `other`, leaving out those at the ascending indexes `dead`.
    pub fn extend(&mut self, other: &Self, range: Range<usize>, dead: &[usize]) {
        let mut start = range.start;
        for &end in dead.iter().chain([&range.end]) {
            let items = &other.items[start..end];
            match self.shape {
                KeyFormat::Narrow(_) => self.items.extend_from_slice(items),
                KeyFormat::Wide => items.iter().for_each(|item| {
                    let (key, row) = wide_entry(&other.bytes, item);
                    self.push(key, row);
                }),
            }
            start = end + 1;
        }
    }

    /// Drops the sorted entries from `point` on.
    pub fn cut_at(&mut self, point: &Point) {
        self.items.truncate(self.rank(point));
    }

    /// Frees the bytes of entries that were cut.
    pub fn compact(&mut self) {
        if self.shape == KeyFormat::Wide {
            let whole = std::mem::replace(self, Self::new(self.shape));
            self.extend(&whole, 0..whole.len(), &[]);
        }
    }

    pub fn sort(&mut self) {
        let Self {
            items,
            bytes,
            scratch,
            ..
        } = self;
        scratch.resize(items.len(), Item::default());
        match self.shape {
            KeyFormat::Narrow(_) => sort::sort(items, scratch, &narrow_order),
            KeyFormat::Wide => sort::sort(items, scratch, &|a, b| wide_order(bytes, a, b)),
        }
    }

    /// Sorts entries that are two sorted runs.
    pub fn merge_runs(&mut self) {
        match self.shape {
            KeyFormat::Narrow(_) => self.items.sort_by(narrow_order),
            KeyFormat::Wide => self.items.sort_by(|a, b| wide_order(&self.bytes, a, b)),
        }
    }

    /// How the entry at `index` compares with the one before it.
    pub fn trend(&self, index: usize) -> Ordering {
        let (item, before) = (&self.items[index], &self.items[index - 1]);
        match self.shape {
            KeyFormat::Narrow(_) => narrow_order(item, before),
            KeyFormat::Wide => wide_order(&self.bytes, item, before),
        }
    }

    /// The points of sorted entries, each with its number among equal ones unless it is the first.
    pub fn numbered(&self) -> impl Iterator<Item = (Point, Option<u64>)> {
        let mut first = 0;
        (0..self.len()).map(move |index| {
            if index != 0 && self.trend(index).is_ne() {
                first = index;
            }
            (
                self.point(index),
                (index != first).then_some((index - first) as u64),
            )
        })
    }

    /// Divides sorted entries into pages: the entries of each, and the length of its value.
    pub fn pages(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = end;
            if self.shape != KeyFormat::Wide {
                end = self.len().min(start + PAGE_BYTES / ITEM_BYTES);
            }
            let mut bytes = (end - start) * ITEM_BYTES;
            while let Some(item) = self.items.get(end)
                && (bytes < PAGE_BYTES || end - start < PAGE_ENTRIES || self.trend(end).is_eq())
            {
                bytes += match self.shape {
                    KeyFormat::Narrow(_) => ITEM_BYTES,
                    KeyFormat::Wide => wide_entry(&self.bytes, item).0.len() + FRAME_BYTES,
                };
                end += 1;
            }
            (start < end).then_some((start..end, bytes))
        })
    }

    /// Stores some entries as a page at `at`, without flushing it.
    pub fn store(
        &self,
        memory: &Memory,
        at: Offset,
        range: Range<usize>,
        value: &mut Vec<u8>,
    ) -> Result<()> {
        let items = &self.items[range];
        if self.shape == KeyFormat::Wide {
            value.clear();
            for item in items {
                let len = wide_entry(&self.bytes, item).0.len() + FRAME_BYTES;
                value.extend_from_slice(&self.bytes[item.tail as usize..][..len]);
            }
        } else {
            value.resize(items.len() * ITEM_BYTES, 0);
            for (bytes, item) in value.as_chunks_mut::<ITEM_BYTES>().0.iter_mut().zip(items) {
                *bytes = (u128::from(item.tail) << 64 | u128::from(item.head)).to_le_bytes();
            }
        }
        Record::store(memory, at, &[], value).map(drop)
    }

    /// Replaces the entries by those of the page at `at`, which must be `count` and not none.
    pub fn load(&mut self, memory: &Memory, at: Offset, count: usize) -> Result<()> {
        self.clear();
        Record::open(memory, at, 0)?.read_value(&[], &mut self.bytes)?;
        let mut end = 0;
        if self.shape == KeyFormat::Wide {
            while let Some(&[low, high]) = self.bytes.get(end..end + 2)
                && let len @ ..=MAX_KEY_BYTES = usize::from(u16::from_le_bytes([low, high]))
                && let Some(key) = self.bytes.get(end + 2..end + 2 + len)
            {
                self.items.push(Item {
                    head: head(key),
                    tail: end as u64,
                });
                end += len + FRAME_BYTES;
            }
        } else {
            let words = self.bytes.as_chunks::<ITEM_BYTES>().0.iter();
            self.items.extend(words.map(|bytes| Item {
                head: word_of(bytes),
                tail: word_of(&bytes[8..]),
            }));
            end = self.items.len() * ITEM_BYTES;
        }
        if end == self.bytes.len() && self.len() == count && count != 0 {
            return Ok(());
        }
        self.clear();
        Err(memory.corrupt(at, "a page of entries is malformed"))
    }

    /// Whether the entries are sorted, and all in `range`.
    pub fn are_sorted_within(&self, range: &PointRange) -> bool {
        (1..self.len()).all(|index| self.trend(index).is_ge())
            && self.within(range) == (0..self.len())
    }
}
