//! A durable stack of records, for the insertion journal and for an update under way.
//!
//! A sealed word leads to the top record, plus 1 while that is *tentative*. Each record has the
//! offset of the one below it as its key.

use super::point::Point;
use crate::checksum::{self, word_of};
use crate::error::Result;
use crate::heap::{MarkBitmap, Record, Writer};
use crate::memory::Memory;
use crate::offset::Offset;

const TENTATIVE: u64 = 1;
const LINK_BYTES: usize = 8;

#[derive(Default)]
pub(super) struct Chain {
    word: Offset,
    /// The place and size of each record, from the bottom.
    records: Vec<(Offset, u64)>,
}

impl Chain {
    /// Verifies and claims the records. `read` gets the value of each, from the top, and whether it
    /// is tentative; it returns `None` for a malformed one.
    pub fn open(
        memory: &Memory,
        reached: &mut MarkBitmap,
        word: Offset,
        mut read: impl FnMut(&[u8], bool) -> Option<()>,
    ) -> Result<Self> {
        let top = memory.load_sealed(word)?;
        let (mut at, mut records) = (Offset(top & !TENTATIVE), Vec::new());
        while !at.is_none() {
            let (record, mut link, mut value) = (
                Record::open(memory, at, LINK_BYTES)?,
                Vec::new(),
                Vec::new(),
            );
            record.claim(reached)?;
            record.read_key(&mut link);
            record.read_value(&link, &mut value)?;
            read(&value, records.is_empty() && top & TENTATIVE != 0)
                .ok_or_else(|| memory.corrupt(at, "a journal's record is malformed"))?;
            records.push((at, record.bytes()));
            at = Offset(word_of(&link));
        }
        records.reverse();
        Ok(Self { word, records })
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn dram_bytes(&self) -> u64 {
        size_of_val(&self.records[..]) as u64
    }

    fn top(&self) -> u64 {
        self.records.last().map_or(0, |(at, _)| at.0)
    }

    /// Adds a tentative record. It is durable after the next fence, and an insert into the merge
    /// index has one before its commit.
    pub fn push(&mut self, writer: &mut Writer, memory: &Memory, value: &[u8]) -> Result<()> {
        let record = Record::create(writer, &self.top().to_le_bytes(), value)?;
        self.records.push((record.at(), record.bytes()));
        memory.fence();
        let word = memory.span(self.word, 1)?;
        word.store(0, checksum::seal(self.word, self.top() | TENTATIVE));
        word.flush();
        Ok(())
    }

    /// Makes the top record final.
    pub fn confirm(&self, memory: &Memory) -> Result<()> {
        memory.commit_sealed(self.word, self.top())
    }

    pub fn pop(&mut self, writer: &mut Writer, memory: &Memory) -> Result<()> {
        self.truncate(writer, memory, self.records.len().saturating_sub(1))
    }

    /// Keeps the lowest `len` records.
    pub fn truncate(&mut self, writer: &mut Writer, memory: &Memory, len: usize) -> Result<()> {
        let gone = self.records.split_off(len);
        if !gone.is_empty() {
            memory.commit_sealed(self.word, self.top())?;
        }
        gone.into_iter()
            .for_each(|(at, bytes)| writer.free(at, bytes));
        Ok(())
    }

    /// Frees the records of an index that is no longer reachable.
    pub fn free(self, writer: &mut Writer) {
        self.records
            .into_iter()
            .for_each(|(at, bytes)| writer.free(at, bytes));
    }
}

/// Appends a point to a record's value, behind a word that gives its length.
pub(super) fn put_point(value: &mut Vec<u8>, point: &Point) {
    value.extend((point.0.len() as u64).to_le_bytes());
    value.extend_from_slice(&point.0);
}

pub(super) fn take_word(value: &mut &[u8]) -> Option<u64> {
    value.split_off(..8).map(word_of)
}

pub(super) fn take_point(value: &mut &[u8]) -> Option<Point> {
    let len = take_word(value)? as usize;
    value
        .split_off(..len)
        .filter(|_| len <= crate::limits::MAX_KEY_BYTES)
        .map(Point::from_bytes)
}
