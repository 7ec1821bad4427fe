//! A bounded cache of the lines in use, which takes no lock.
//!
//! A line can be in one of the ways of one set. Each way has a tag that serves as a sequence lock:
//! a reader copies the line, and keeps the copy if the tag has not changed. A hit marks its way,
//! and a newcomer takes a way that is unmarked, so lines that are read once evict each other.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use crate::elf::line::LineNumber;
use crate::error::Result;
use crate::offset::{LINE_WORDS, Line};

const WAYS: usize = 4;

/// A tag's low bits are the line's number plus one, or 0 while the way is empty or being written.
const NUMBER: u64 = (1 << 37) - 1;
const MARKED: u64 = 1 << 37;
const WRITING: u64 = 1 << 38;
/// The rest counts the lines that the way has held.
const VERSION: u64 = 1 << 39;

#[derive(Default)]
#[repr(align(32))]
struct WayTags([AtomicU64; WAYS]);

#[derive(Default)]
#[repr(align(64))]
struct Way([AtomicU64; LINE_WORDS]);

const SET_BYTES: u64 = (size_of::<WayTags>() + WAYS * size_of::<Way>()) as u64;

pub(in crate::elf) struct Dynamic {
    lines: Range<LineNumber>,
    /// Apart from the lines, so that a miss touches little.
    tags: Vec<WayTags>,
    ways: Vec<[Way; WAYS]>,
}

impl Dynamic {
    /// A cache for these lines within `budget` bytes, or `None` if that holds nothing.
    pub fn new(lines: Range<LineNumber>, budget: u64) -> Result<Option<Self>> {
        // With twice the ways that the lines need, few sets overflow.
        let enough = (2 * (lines.end.0 - lines.start.0)).div_ceil(WAYS as u64);
        let sets = enough.min(budget / SET_BYTES);
        let (mut tags, mut ways) = (super::reserved(sets)?, super::reserved(sets)?);
        tags.resize_with(sets as usize, WayTags::default);
        ways.resize_with(sets as usize, Default::default);
        Ok((sets != 0).then_some(Self { lines, tags, ways }))
    }

    pub fn bytes(&self) -> u64 {
        self.tags.len() as u64 * SET_BYTES
    }

    #[inline]
    fn set_of(&self, number: LineNumber) -> Option<usize> {
        let hash = number.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let set = (u128::from(hash) * self.tags.len() as u128) >> 64;
        self.lines.contains(&number).then_some(set as usize)
    }

    #[inline]
    pub fn get(&self, number: LineNumber) -> Option<Line> {
        let set = self.set_of(number)?;
        let mut tags = self.tags[set].0.iter().zip(&self.ways[set]);
        let (tag, way, seen) = tags.find_map(|(tag, way)| {
            let seen = tag.load(Acquire);
            (seen & NUMBER == number.0 + 1).then_some((tag, way, seen))
        })?;
        let line = way.0.each_ref().map(|word| word.load(Relaxed));
        fence(Acquire);
        if (tag.load(Relaxed) ^ seen) & !MARKED != 0 {
            return None;
        }
        if seen & MARKED == 0 {
            let _ = tag.compare_exchange(seen, seen | MARKED, Relaxed, Relaxed);
        }
        Some(line)
    }

    /// Keeps a line, unless its set is busy or all marked. Then one of those loses its mark.
    #[inline]
    pub fn offer(&self, number: LineNumber, line: Line) {
        let Some(set) = self.set_of(number) else {
            return;
        };
        let tags = &self.tags[set].0;
        let seen = tags.each_ref().map(|tag| tag.load(Relaxed));
        let mut ways = (0..WAYS).map(|step| (number.0 as usize + step) % WAYS);
        let empty = ways.clone().find(|&way| seen[way] == 0);
        let Some(way) = empty.or_else(|| ways.find(|&way| seen[way] & (MARKED | WRITING) == 0))
        else {
            tags[number.0 as usize % WAYS].fetch_and(!MARKED, Relaxed);
            return;
        };
        let version = (seen[way] & !NUMBER).wrapping_add(VERSION);
        if tags[way]
            .compare_exchange(seen[way], version | WRITING, Acquire, Relaxed)
            .is_ok()
        {
            fence(Release);
            let words = self.ways[set][way].0.iter();
            words
                .zip(line)
                .for_each(|(word, value)| word.store(value, Relaxed));
            tags[way].store(version | (number.0 + 1), Release);
        }
    }
}
