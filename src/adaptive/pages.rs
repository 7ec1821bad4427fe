//! The merged entries: pages, each in a block behind its marks, and the map that leads to them.
//!
//! A page holds all that was left in the partitions of one stretch. The map's key is the end of that
//! stretch. Its value is the block's offset and the number of entries, a word each, and the start.

use std::ops::Bound::{Excluded, Included, Unbounded};

use super::chain::take_word;
use super::entries::Entries;
use super::index::Core;
use super::marks::{Marks, Spacing};
use super::point::{Point, Stretch};
use crate::engine::Direction;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_VALUE_BYTES};
use crate::medium::{Memory, Offset};
use crate::pool::{BLOCK_ALIGN, Record, Writer};

/// The most pages that one fetch reads.
const FETCH_PAGES: usize = 32;

#[derive(Clone)]
pub(super) struct Page {
    pub stretch: Stretch,
    /// They are at the start of the block.
    pub marks: Marks,
}

fn block_bytes(marks: Marks, value_len: usize) -> u64 {
    (marks.bytes() + Record::bytes_for(0, value_len)).next_multiple_of(BLOCK_ALIGN)
}

impl Page {
    fn parse(end: &[u8], mut value: &[u8]) -> Option<Self> {
        let (at, count) = (
            Offset(take_word(&mut value)?),
            take_word(&mut value)? as usize,
        );
        (value < end).then(|| Self {
            stretch: Point::from_bytes(value)..Point::from_bytes(end),
            marks: Marks {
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

    pub fn load(&self, memory: &Memory, entries: &mut Entries) -> Result<()> {
        entries.load(memory, self.record_at(), self.marks.count)
    }

    /// Frees a page that is no longer reachable. A damaged one is left where it is.
    pub fn free(&self, writer: &mut Writer, memory: &Memory) {
        if let Ok(bytes) = self.bytes(memory) {
            writer.free(self.marks.at, bytes);
        }
    }
}

impl Core {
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

    /// Writes sorted entries, all that `stretch` has, as pages. After a failure some may be there.
    pub(super) fn place(
        &self,
        writer: &mut Writer,
        stretch: &Stretch,
        entries: &Entries,
    ) -> Result<()> {
        let (memory, mut value, mut start) = (self.memory(), Vec::new(), stretch.start.clone());
        for (range, len) in entries.pages() {
            limits::enforce(
                &self.plan.name,
                "run of equal entries",
                len,
                MAX_VALUE_BYTES,
            )?;
            let end = if range.end == entries.len() {
                stretch.end.clone()
            } else {
                entries.point(range.end)
            };
            let mut marks = Marks {
                at: Offset::NONE,
                count: range.len(),
                spacing: Spacing::Bit,
            };
            let bytes = block_bytes(marks, len);
            marks.at = writer.allocate(bytes, BLOCK_ALIGN)?;
            marks.format(memory)?;
            entries.store(memory, marks.at + marks.bytes(), range, &mut value)?;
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
    /// merged stretch that ends at `merged_end`.
    pub(super) fn read_pages(
        &self,
        part: &mut Stretch,
        merged_end: &Point,
        out: &mut Entries,
    ) -> Result<()> {
        let (memory, mut loaded, mut dead) = (self.memory(), Entries::new(self.shape), Vec::new());
        let (start, mut pages_left) = (part.start.clone(), FETCH_PAGES);
        self.scan_pages(&start, Some(merged_end), FETCH_PAGES, |page| {
            if page.stretch.start >= part.end {
                return Ok(false);
            }
            page.load(memory, &mut loaded)?;
            let is_inside = part.start <= page.stretch.start && page.stretch.end <= part.end;
            let range = if is_inside {
                0..loaded.len()
            } else {
                loaded.within(part)
            };
            page.marks.list(memory, 0, range.clone(), &mut dead)?;
            out.extend(&loaded, range, &dead);
            pages_left -= 1;
            let more = page.stretch.end < part.end;
            if more && pages_left == 0 {
                part.end = page.stretch.end;
            }
            Ok(more && pages_left != 0)
        })
    }
}
