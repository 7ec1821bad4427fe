//! A log in the pool: a chain of records, each with the offset of the next as its key and a run of
//! operations as its value.

use smallvec::{SmallVec, smallvec};

use super::op::Item;
use crate::checksum::word_of;
use crate::engine::Scratch;
use crate::error::{Error, Result};
use crate::heap::catalog::Marker;
use crate::heap::header::{self, SPARE_LOG};
use crate::heap::{Heap, MarkBitmap, Record, Writer};
use crate::memory::Memory;
use crate::meter::Purpose;
use crate::offset::Offset;

const LINK_BYTES: usize = 8;
/// Short enough to fit into the gaps of a pool in use. One operation may be longer.
const SEGMENT_BYTES: usize = 16 << 10;

pub(super) struct Log<'a> {
    heap: &'a Heap,
    /// The last is the first of the chain.
    segments: SmallVec<[Record<'a>; 1]>,
    marker: Option<Marker>,
}

impl<'a> Log<'a> {
    /// Stores and flushes a log for a lane's slot, in one piece. A fence must come before its commit.
    pub fn write_short<'i>(
        heap: &'a Heap,
        writer: &mut Writer<'a>,
        items: impl Iterator<Item = Item<'i>>,
    ) -> Result<Self> {
        let (_logging, mut bytes) = (heap.memory.writing(Purpose::Log), Scratch::take());
        bytes.clear();
        items.for_each(|item| item.append_to(&mut bytes));
        Ok(Self {
            heap,
            segments: smallvec![Record::create(writer, &[0; LINK_BYTES], &bytes)?],
            marker: None,
        })
    }

    /// The same for the header's slot, by a long write, in pieces that fit the free space.
    pub fn write<'i>(
        heap: &'a Heap,
        writer: &mut Writer<'a>,
        items: impl DoubleEndedIterator<Item = Item<'i>> + Clone,
    ) -> Result<Self> {
        let _logging = heap.memory.writing(Purpose::Log);
        let mut log = Self {
            heap,
            segments: SmallVec::new(),
            marker: None,
        };
        let mut limit = SEGMENT_BYTES;
        loop {
            let Err(error) = log.try_write(writer, items.clone(), limit) else {
                return Ok(log);
            };
            log.free(writer);
            match error {
                // Shorter segments fit into smaller gaps.
                Error::Full { .. } if limit > 32 => limit /= 8,
                Error::Full { .. } => {
                    return log.write_spare(items).ok_or(error);
                }
                _ => return Err(error),
            }
        }
    }

    /// Writes from the end, so that each segment knows the next.
    fn try_write<'i>(
        &mut self,
        writer: &mut Writer<'a>,
        items: impl DoubleEndedIterator<Item = Item<'i>> + Clone,
        limit: usize,
    ) -> Result<()> {
        if items.clone().any(|item| item.needs_marker()) {
            self.marker = Some(Marker::create(writer)?);
        }
        let (mut items, mut bytes) = (items.rev().peekable(), Scratch::take());
        let mut waiting = SmallVec::<[Item; 8]>::new();
        while items.peek().is_some() {
            let mut total = 0;
            while let Some(item) = items.next_if(|item| total == 0 || total + item.bytes() <= limit)
            {
                total += item.bytes();
                waiting.push(item);
            }
            bytes.clear();
            bytes.reserve(total);
            (waiting.drain(..).rev()).for_each(|item| item.append_to(&mut bytes));
            let next = self.first().0.to_le_bytes();
            self.segments
                .push(Record::create_in_pieces(writer, &next, &bytes)?);
        }
        Ok(())
    }

    /// Puts a short log into the header's page, so that removes work in a full pool. It needs no
    /// marker: no release takes that place for a block.
    fn write_spare<'i>(mut self, items: impl Iterator<Item = Item<'i>>) -> Option<Self> {
        let mut bytes = Vec::new();
        for item in items {
            item.append_to(&mut bytes);
            (Record::bytes_for(LINK_BYTES, bytes.len()) <= SPARE_LOG.end - SPARE_LOG.start)
                .then_some(())?;
        }
        let record = Record::store(
            &self.heap.memory,
            Offset(SPARE_LOG.start),
            &[0; LINK_BYTES],
            &bytes,
        )
        .ok()?;
        record.flush();
        self.segments.push(record);
        Some(self)
    }

    fn first(&self) -> Offset {
        self.segments.last().map_or(Offset::NONE, Record::at)
    }

    pub fn commit(&self, slot: Offset) -> Result<()> {
        let _logging = self.heap.memory.writing(Purpose::Log);
        self.marker
            .map_or(Ok(()), |marker| marker.link(self.heap))?;
        // The commit point: from here on the log will be finished, if need be by the next open.
        self.set(slot, self.first())
    }

    pub fn retire(mut self, writer: &mut Writer, slot: Offset) -> Result<()> {
        let _logging = self.heap.memory.writing(Purpose::Log);
        self.set(slot, Offset::NONE)?;
        (self.marker.take()).map_or(Ok(()), |marker| marker.unlink(writer))?;
        self.free(writer);
        Ok(())
    }

    /// Of the slots, only the header's is mirrored.
    #[inline]
    #[track_caller]
    fn set(&self, slot: Offset, first: Offset) -> Result<()> {
        match slot {
            header::BATCH => Heap::commit_root(self.heap, slot, first.0),
            _ => Memory::commit_sealed(&self.heap.memory, slot, first.0),
        }
    }

    pub fn free(&mut self, writer: &mut Writer) {
        self.marker.take().inspect(|marker| marker.free(writer));
        let blocks = (self.segments.drain(..)).filter(|segment| segment.at().0 != SPARE_LOG.start);
        blocks.for_each(|segment| segment.free(writer));
    }

    /// Verifies and claims what a crash left of a log, if anything.
    pub fn find(
        heap: &'a Heap,
        slot: Offset,
        marker: Option<Marker>,
        reached: &mut MarkBitmap,
    ) -> Result<Option<Self>> {
        let (mut segments, mut link) = (SmallVec::<[Record; 1]>::new(), Vec::new());
        let mut at = Offset(heap.memory.load_sealed(slot)?);
        while !at.is_none() {
            let segment = Record::open(&heap.memory, at, LINK_BYTES)?;
            if !(segments.is_empty()
                && slot == header::BATCH
                && at.0 == SPARE_LOG.start
                && (at + segment.bytes()).0 <= SPARE_LOG.end)
            {
                segment.claim(reached)?;
            }
            segment.verify()?;
            link.clear();
            segment.read_key(&mut link);
            at = Offset(word_of(&link));
            segments.push(segment);
        }
        segments.reverse();
        Ok((marker.is_some() || !segments.is_empty()).then_some(Self {
            heap,
            segments,
            marker,
        }))
    }

    /// Visits every item in order. The visitor says whether it is well formed.
    pub fn for_each(
        &self,
        slot: Offset,
        mut visit: impl FnMut(Item) -> Result<bool>,
    ) -> Result<()> {
        let is_marked =
            slot != header::BATCH || self.marker.is_some() || self.first().0 == SPARE_LOG.start;
        let (mut link, mut bytes) = (Vec::new(), Vec::new());
        for segment in self.segments.iter().rev() {
            link.clear();
            bytes.clear();
            segment.read_key(&mut link);
            segment.read_value(&link, &mut bytes)?;
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                let item = Item::parse(&mut rest).filter(|item| is_marked || !item.needs_marker());
                if !item.map_or(Ok(false), &mut visit)? {
                    return Err(
                        (self.heap.memory).corrupt(segment.at(), "a batch's log is malformed")
                    );
                }
            }
        }
        Ok(())
    }
}
