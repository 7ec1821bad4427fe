//! A partition: one block with a sorted run of entries, which never change, and their marks.
//!
//! The block has a sealed link to the partition made before it, a record with the header and the
//! table of pages, the marks, and the pages. The record is verified when the pool is opened. From
//! then on a row of its table is held to a checksum in DRAM, and a page to its own, on every read.

use std::ops::{Range, RangeInclusive};

use super::entries::EntryBuffer;
use super::marks::{DeadMarks, Spacing};
use super::point::{KeyFormat, Point, PointRange};
use crate::checksum;
use crate::error::Result;
use crate::heap::{BLOCK_ALIGN, MarkBitmap, Record, Writer};
use crate::memory::Memory;
use crate::offset::{LINE_BYTES, Offset};

const RECORD: u64 = 8;
/// The words of the header: the first serial, the entries, the block's bytes, the least row, the
/// greatest row.
const HEADER: u64 = RECORD + 8;
const HEADER_WORDS: usize = 5;
/// Two words for each page: the head of its last entry; and the number of entries up to its end
/// << 32, with its distance in words from the block's start.
const TABLE: u64 = HEADER + HEADER_WORDS as u64 * 8;
const TABLE_ROW_BYTES: usize = 16;

/// The number of an entry among those of all partitions. It is never used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Serial(pub u64);

pub(super) struct Partition {
    pub at: Offset,
    bytes: u64,
    first: Serial,
    pub pages: usize,
    /// The checksum of each row of the table.
    row_checks: Box<[u32]>,
    pub marks: DeadMarks,
    pub bounds: PointRange,
    /// Rows mostly arrive in order, so this rules most partitions out for a given entry.
    pub rows: RangeInclusive<u64>,
    /// The entries that are neither merged nor deleted.
    pub left: usize,
}

fn row_check(row: &[u64; 2]) -> u32 {
    checksum::crc32c(!0, row)
}

impl Partition {
    /// Writes and flushes a partition of sorted entries, at least one, to follow `before`.
    pub fn create(
        writer: &mut Writer,
        memory: &Memory,
        entries: &EntryBuffer,
        spacing: Spacing,
        before: Option<&Self>,
    ) -> Result<Self> {
        let pages: Vec<_> = entries.pages().collect();
        let (count, record_len) = (
            entries.len(),
            HEADER_WORDS * 8 + pages.len() * TABLE_ROW_BYTES,
        );
        let mut marks = DeadMarks {
            at: Offset(RECORD + Record::bytes_for(0, record_len)),
            count,
            spacing,
        };
        let mut end = marks.at.0 + marks.bytes();
        let mut table = Vec::with_capacity(pages.len());
        for (range, len) in &pages {
            table.push([
                entries.head(range.end - 1),
                ((range.end as u64) << 32) | (end / 8),
            ]);
            end += Record::bytes_for(0, *len);
        }
        let bytes = end.next_multiple_of(BLOCK_ALIGN);
        let at = writer.allocate(bytes, BLOCK_ALIGN)?;
        marks.at = at + marks.at.0;

        let (mut value, mut flushed) = (Vec::new(), at);
        let (least, most) = (0..count)
            .map(|index| entries.row(index))
            .fold((u64::MAX, 0), |(least, most), row| {
                (row.min(least), row.max(most))
            });
        let first = before.map_or(Serial(0), |before| before.serial(before.marks.count));
        let header: [u64; HEADER_WORDS] = [first.0, count as u64, bytes, least, most];
        value.extend(
            header
                .iter()
                .chain(table.as_flattened())
                .flat_map(|word| word.to_le_bytes()),
        );
        let link = before.map_or(0, |before| before.at.0);
        memory.span(at, 1)?.store(0, checksum::seal(at, link));
        Record::store(memory, at + RECORD, &[], &value)?;
        marks.format(memory)?;
        for ((range, len), &[_, place]) in pages.iter().zip(&table) {
            let page = at + u64::from(place as u32) * 8;
            entries.store(memory, page, range.clone(), &mut value)?;
            // Lines are flushed while they are in the cache, but not the one that the next page shares.
            let mut upto = page + Record::bytes_for(0, *len);
            if range.end != count {
                upto.0 -= upto.0 % LINE_BYTES;
            }
            memory
                .span(flushed, (upto.0 - flushed.0) as usize / 8)?
                .flush();
            flushed = upto;
        }
        Ok(Self {
            at,
            bytes,
            first,
            pages: pages.len(),
            row_checks: table.iter().map(row_check).collect(),
            marks,
            bounds: entries.bounds(),
            rows: least..=most,
            left: count,
        })
    }

    /// Reads and claims the partition at `at`. Its `left` allows for the marks alone.
    pub fn open(
        memory: &Memory,
        reached: &mut MarkBitmap,
        at: Offset,
        shape: KeyFormat,
        spacing: Spacing,
    ) -> Result<Self> {
        let record = Record::open(memory, at + RECORD, 0)?;
        record.verify()?;
        let [first, count, bytes, least, most] = memory.span(at + HEADER, HEADER_WORDS)?.load();
        let pages = record.value_len().saturating_sub(HEADER_WORDS * 8) / TABLE_ROW_BYTES;
        let marks = DeadMarks {
            at: at + RECORD + record.bytes(),
            count: count as usize,
            spacing,
        };
        let sound = pages != 0
            && first.saturating_add(count) < checksum::SEALED_MAX
            && marks.at + marks.bytes() < at + bytes
            && bytes.is_multiple_of(BLOCK_ALIGN);
        if !sound {
            return Err(memory.corrupt(at, "a partition's header is malformed"));
        }
        reached.claim(memory, at, bytes)?;
        let table = Vec::from_iter(memory.span(at + TABLE, 2 * pages)?.iter());
        let mut partition = Self {
            at,
            bytes,
            first: Serial(first),
            pages,
            row_checks: table.as_chunks().0.iter().map(row_check).collect(),
            marks,
            bounds: PointRange::default(),
            rows: least..=most,
            left: 0,
        };
        partition.recount(memory)?;
        let page = &mut EntryBuffer::new(shape);
        partition.load(memory, 0, page)?;
        partition.bounds.start = page.bounds().start;
        partition.load(memory, pages - 1, page)?;
        partition.bounds.end = page.bounds().end;
        Ok(partition)
    }

    /// Sets `left` from the marks alone.
    pub fn recount(&mut self, memory: &Memory) -> Result<()> {
        self.left = self.marks.count_live(memory)?;
        Ok(())
    }

    /// The sealed word that leads to the partition made before this one.
    pub fn link(&self) -> Offset {
        self.at
    }

    pub fn free(self, writer: &mut Writer) {
        writer.free(self.at, self.bytes);
    }

    pub fn serial(&self, index: usize) -> Serial {
        Serial(self.first.0 + index as u64)
    }

    pub fn serials(&self, range: Range<usize>) -> Range<Serial> {
        self.serial(range.start)..self.serial(range.end)
    }

    /// The index of the entry with this serial, if it is here.
    pub fn index_of(&self, serial: Serial) -> Option<usize> {
        let index = serial.0.checked_sub(self.first.0)? as usize;
        (index < self.marks.count).then_some(index)
    }

    /// The head of a page's last entry, the index past that entry, and the page's place.
    pub fn table_row(&self, memory: &Memory, number: usize) -> Result<(u64, usize, Offset)> {
        let at = self.at + TABLE + (number * TABLE_ROW_BYTES) as u64;
        let row @ [head, word] = memory.span(at, 2)?.load();
        if self.row_checks.get(number) != Some(&row_check(&row)) {
            return Err(memory.corrupt(at, "a partition's table of pages is damaged"));
        }
        Ok((
            head,
            (word >> 32) as usize,
            self.at + u64::from(word as u32) * 8,
        ))
    }

    /// Loads a page, and returns the index of its first entry.
    pub fn load(&self, memory: &Memory, number: usize, page: &mut EntryBuffer) -> Result<usize> {
        let start = match number.checked_sub(1) {
            Some(before) => self.table_row(memory, before)?.1,
            None => 0,
        };
        let (_, end, at) = self.table_row(memory, number)?;
        page.load(memory, at, end.min(self.marks.count).saturating_sub(start))?;
        Ok(start)
    }

    /// The first page with an entry at or past `point`, or else the last. `page` is scratch.
    pub fn seek(&self, memory: &Memory, point: &Point, page: &mut EntryBuffer) -> Result<usize> {
        let (mut low, mut high) = (0, self.pages - 1);
        while low < high {
            let middle = low.midpoint(high);
            let head = self.table_row(memory, middle)?.0;
            let is_before = if head == point.head() {
                self.load(memory, middle, page)?;
                page.point(page.len() - 1) < *point
            } else {
                head < point.head()
            };
            if is_before {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// Loads the page that [`Partition::seek`] finds, and returns the index of its first entry.
    pub fn load_at(&self, memory: &Memory, point: &Point, page: &mut EntryBuffer) -> Result<usize> {
        self.load(memory, self.seek(memory, point, page)?, page)
    }
}
