//! The merged entries: pages, each in a block behind its marks, and the map that leads to them.
//!
//! A page holds all that was left in the partitions of one range. The map's key is the end of that
//! range. Its value is the block's offset and the number of entries, a word each, and the start.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::chain::take_word;
use super::entries::EntryBuffer;
use super::index::AdaptiveIndex;
use super::marks::{DeadMarks, Spacing};
use super::point::{Point, PointRange};
use crate::engine::Direction;
use crate::error::{Error, Result};
use crate::heap::{BLOCK_ALIGN, Record, Writer};
use crate::limits::{self, MAX_VALUE_BYTES};
use crate::memory::Memory;
use crate::offset::Offset;

/// The most pages that one fetch reads.
const FETCH_PAGES: usize = 32;

#[derive(Clone)]
pub(super) struct Page {
    pub range: PointRange,
    /// They are at the start of the block.
    pub marks: DeadMarks,
}

fn block_bytes(marks: DeadMarks, value_len: usize) -> u64 {
    (marks.bytes() + Record::bytes_for(0, value_len)).next_multiple_of(BLOCK_ALIGN)
}

impl Page {
    fn parse(end: &[u8], mut value: &[u8]) -> Option<Self> {
        let (at, count) = (
            Offset(take_word(&mut value)?),
            take_word(&mut value)? as usize,
        );
        (value < end).then(|| Self {
            range: Point::from_bytes(value)..Point::from_bytes(end),
            marks: DeadMarks {
                at,
                count,
                spacing: Spacing::Bit,
            },
        })
    }

    fn record_at(&self) -> Offset {
        self.marks.at + self.marks.bytes()
    }

    /// The size of the block.
    pub fn bytes(&self, memory: &Memory) -> Result<u64> {
        Ok(block_bytes(
            self.marks,
            Record::open(memory, self.record_at(), 0)?.value_len(),
        ))
    }

    pub fn load(&self, memory: &Memory, entries: &mut EntryBuffer) -> Result<()> {
        entries.load(memory, self.record_at(), self.marks.count)
    }

    /// Frees a page that is no longer reachable. A damaged one is left where it is.
    pub fn free(&self, writer: &mut Writer, memory: &Memory) {
        match self.bytes(memory) {
            Ok(bytes) => writer.free(self.marks.at, bytes),
            Err(_) => writer.note_leak(),
        }
    }
}

impl AdaptiveIndex {
    /// Visits the pages that end past `after`, up to one that ends at `upto`, while `visit` says so.
    pub(super) fn scan_pages(
        &self,
        after: &Point,
        upto: Option<&Point>,
        limit: usize,
        mut visit: impl FnMut(Page) -> Result<bool>,
    ) -> Result<()> {
        let bounds = (
            Excluded(&after.0[..]),
            upto.map_or(Unbounded, |end| Included(&end.0[..])),
        );
        self.pages
            .scan(bounds, Direction::Forward, limit, |end, value| {
                visit(
                    Page::parse(end, value)
                        .ok_or_else(|| self.damage("a link to a page is malformed"))?,
                )
            })
    }

    pub(super) fn each_page(&self, mut visit: impl FnMut(Page) -> Result<()>) -> Result<()> {
        self.scan_pages(&Point::default(), None, usize::MAX, |page| {
            visit(page).map(|()| true)
        })
    }

    /// Writes sorted entries, all that `range` has, as pages. After a failure some may be there.
    pub(super) fn place_pages(
        &self,
        writer: &mut Writer,
        range: &PointRange,
        entries: &EntryBuffer,
    ) -> Result<()> {
        let (memory, mut value, mut start) = (self.memory(), Vec::new(), range.start.clone());
        for (positions, len) in entries.pages() {
            limits::enforce(
                &self.descriptor.name,
                "run of equal entries",
                len,
                MAX_VALUE_BYTES,
            )?;
            let end = if positions.end == entries.len() {
                range.end.clone()
            } else {
                entries.point(positions.end)
            };
            let mut marks = DeadMarks {
                at: Offset::NONE,
                count: positions.len(),
                spacing: Spacing::Bit,
            };
            let bytes = block_bytes(marks, len);
            marks.at = writer.allocate(bytes, BLOCK_ALIGN)?;
            marks.format(memory)?;
            entries.store(memory, marks.at + marks.bytes(), positions, &mut value)?;
            // The insert's fence serves for this too.
            memory.span(marks.at, bytes as usize / 8)?.flush();

            value.clear();
            value.extend(
                [marks.at.0, marks.count as u64]
                    .map(u64::to_le_bytes)
                    .as_flattened(),
            );
            value.extend_from_slice(&start.0);
            match self.pages.insert(writer, &end.0, &value) {
                Ok(true) => start = end,
                Ok(false) => return Err(self.damage("two pages end at one place")),
                // An insert that met damage may have committed first.
                Err(error @ Error::Corrupt { .. }) => return Err(error),
                Err(error) => {
                    writer.free(marks.at, bytes);
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// Appends the first live entries of `part`, and shortens it to what they cover. It lies in a
    /// merged range that ends at `merged_end`.
    pub(super) fn read_pages(
        &self,
        part: &mut PointRange,
        merged_end: &Point,
        out: &mut EntryBuffer,
    ) -> Result<()> {
        let (memory, mut loaded, mut dead) =
            (self.memory(), EntryBuffer::new(self.shape), Vec::new());
        let (start, mut pages_left) = (part.start.clone(), FETCH_PAGES);
        self.scan_pages(&start, Some(merged_end), FETCH_PAGES, |page| {
            if page.range.start >= part.end {
                return Ok(false);
            }
            page.load(memory, &mut loaded)?;
            let is_inside = part.start <= page.range.start && page.range.end <= part.end;
            let range = if is_inside {
                0..loaded.len()
            } else {
                loaded.within(part)
            };
            page.marks.list(memory, 0, range.clone(), &mut dead)?;
            out.extend(&loaded, range, &dead);
            pages_left -= 1;
            let more = page.range.end < part.end;
            if more && pages_left == 0 {
                part.end = page.range.end;
            }
            Ok(more && pages_left != 0)
        })
    }
}
