//! Gives the values of one column their codes.
//!
//! A value first gets a *tag*, the number of its first appearance; 0 stands for a missing one. The
//! rows keep only tags, as narrow as they can be. Codes, which are in order, come at the end.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::sort::PackedRows;
use crate::checksum::word_of;
use crate::elf::tree::shape::Values;
use crate::table::{ColumnType, decode_integer, encode_integer};

/// Integers and days from 0 up to this are looked up without hashing.
const SMALL: u64 = 1 << 16;

enum RowTags {
    Byte(Vec<u8>),
    Half(Vec<u16>),
    Word(Vec<u32>),
}

impl RowTags {
    #[inline]
    fn push(&mut self, tag: u32) {
        match self {
            Self::Byte(tags) if tag <= u8::MAX.into() => tags.push(tag as u8),
            Self::Half(tags) if tag <= u16::MAX.into() => tags.push(tag as u16),
            Self::Word(tags) => tags.push(tag),
            _ => self.widen_and_push(tag),
        }
    }

    #[cold]
    fn widen_and_push(&mut self, tag: u32) {
        match self {
            Self::Byte(tags) => *self = Self::Half(tags.iter().map(|&it| it.into()).collect()),
            Self::Half(tags) => *self = Self::Word(tags.iter().map(|&it| it.into()).collect()),
            Self::Word(_) => {}
        }
        self.push(tag);
    }
}

/// Distinct values, by tag.
#[derive(Default)]
struct Distinct {
    bytes: Vec<u8>,
    /// The length of every value. If they vary, `ends` has where each one ends.
    width: Option<usize>,
    ends: Vec<usize>,
    count: u32,
}

impl Distinct {
    fn add(&mut self, value: &[u8]) -> u32 {
        self.bytes.extend_from_slice(value);
        self.ends
            .extend(self.width.is_none().then_some(self.bytes.len()));
        self.count += 1;
        self.count
    }

    #[inline]
    fn get(&self, tag: u32) -> &[u8] {
        let end_of = |tag: usize| match self.width {
            Some(width) => tag * width,
            None => tag.checked_sub(1).map_or(0, |at| self.ends[at]),
        };
        &self.bytes[end_of(tag as usize - 1)..end_of(tag as usize)]
    }
}

pub(super) struct ColumnCollector {
    distinct: Distinct,
    small: Vec<u32>,
    hashed: HashTable<u32>,
    hasher: DefaultHashBuilder,
    tags: RowTags,
    has_missing: bool,
}

impl ColumnCollector {
    pub fn new(column_type: ColumnType) -> Self {
        Self {
            distinct: Distinct {
                width: column_type.width(),
                ..Distinct::default()
            },
            small: Vec::new(),
            hashed: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
            tags: RowTags::Byte(Vec::new()),
            has_missing: false,
        }
    }

    fn as_ordinal(distinct: &Distinct, value: &[u8]) -> Option<i64> {
        decode_integer(value).filter(|_| distinct.width.is_some())
    }

    #[inline]
    pub fn push_ordinal(&mut self, ordinal: i64) {
        let tag = match self.small.get(ordinal as usize) {
            Some(&tag) if tag != 0 => tag,
            _ => self.tag_ordinal(ordinal),
        };
        self.tags.push(tag);
    }

    fn tag_ordinal(&mut self, ordinal: i64) -> u32 {
        if ordinal as u64 >= SMALL {
            return self.tag(&encode_integer(ordinal));
        }
        let at = ordinal as usize;
        self.small.resize(self.small.len().max(at + 1), 0);
        self.small[at] = self.distinct.add(&encode_integer(ordinal));
        self.small[at]
    }

    pub fn push(&mut self, cell: Option<&[u8]>) {
        if let Some(ordinal) = cell.and_then(|value| Self::as_ordinal(&self.distinct, value)) {
            return self.push_ordinal(ordinal);
        }
        self.has_missing |= cell.is_none();
        let tag = cell.map_or(0, |value| self.tag(value));
        self.tags.push(tag);
    }

    fn tag(&mut self, value: &[u8]) -> u32 {
        let Self {
            distinct,
            hashed,
            hasher,
            ..
        } = self;
        let entry = hashed.entry(
            hasher.hash_one(value),
            |&tag| distinct.get(tag) == value,
            |&tag| hasher.hash_one(distinct.get(tag)),
        );
        *entry.or_insert_with(|| distinct.add(value)).get()
    }

    pub fn sort(self) -> (Dictionary, Codes) {
        let Self {
            distinct,
            tags,
            has_missing,
            hashed,
            ..
        } = self;
        drop(hashed);
        let prefix = |tag| word_of(distinct.get(tag)).swap_bytes();
        let mut order: Vec<_> = (1..=distinct.count).map(|tag| (prefix(tag), tag)).collect();
        order.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0)
                .then_with(|| distinct.get(a.1).cmp(distinct.get(b.1)))
        });
        let order: Vec<u32> = order.iter().map(|&(_, tag)| tag).collect();
        let mut by_tag = vec![distinct.count; order.len() + 1];
        (0..)
            .zip(&order)
            .for_each(|(code, &tag)| by_tag[tag as usize] = code);

        let ordinal = |tag: Option<&u32>| Self::as_ordinal(&distinct, distinct.get(*tag?));
        let values = match ordinal(order.first()).zip(ordinal(order.last())) {
            Some((first, last)) if last.abs_diff(first) < distinct.count.into() => {
                Values::Consecutive(first)
            }
            _ => Values::Listed(distinct.bytes.len() as u64),
        };
        let dictionary = Dictionary {
            values,
            distinct: distinct.count,
            codes: distinct.count + u32::from(has_missing),
            listed: matches!(values, Values::Listed(_))
                .then_some((distinct, order))
                .unwrap_or_default(),
        };
        (dictionary, Codes { tags, by_tag })
    }
}

pub(super) struct Dictionary {
    pub values: Values,
    pub distinct: u32,
    pub codes: u32,
    /// The values, and their tags by code.
    listed: (Distinct, Vec<u32>),
}

impl Dictionary {
    /// The values that must be stored, in order.
    pub fn listed(&self) -> impl Iterator<Item = &[u8]> {
        self.listed.1.iter().map(|&tag| self.listed.0.get(tag))
    }
}

/// The code of each row.
pub(super) struct Codes {
    tags: RowTags,
    by_tag: Vec<u32>,
}

impl Codes {
    pub fn pack(&self, rows: Range<usize>, packed: &mut PackedRows, field: usize) {
        let (first, code) = (rows.start, |tag: usize| self.by_tag[tag]);
        match &self.tags {
            RowTags::Byte(tags) => {
                packed.fill(first, field, tags[rows].iter().map(|&it| code(it.into())))
            }
            RowTags::Half(tags) => {
                packed.fill(first, field, tags[rows].iter().map(|&it| code(it.into())))
            }
            RowTags::Word(tags) => {
                packed.fill(first, field, tags[rows].iter().map(|&it| code(it as usize)))
            }
        }
    }
}
