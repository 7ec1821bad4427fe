//! The redo log that makes a batch atomic.
//!
//! The log is a chain of records. Each has the offset of the next as its key, and operations as
//! its value: the offset of the map's catalog entry (8 bytes), the lengths of the key and of the
//! value (4 each; all ones for a remove), the key, the value. No key occurs twice, so applying a
//! log again changes nothing.

use std::sync::Arc;

use hashbrown::HashMap;

use super::Index;
use crate::checksum::word_of;
use crate::engine::Precondition;
use crate::error::{Error, Result};
use crate::heap::{Heap, MarkBitmap, Record, Writer, header};
use crate::meter::Purpose;
use crate::offset::Offset;

pub(super) const OP_HEADER_BYTES: usize = 16;
const REMOVE: u32 = u32::MAX;
const LINK_BYTES: usize = 8;
/// Short enough to fit into the gaps of a pool in use. One operation may be longer.
const SEGMENT_BYTES: usize = 16 << 10;

/// Maps by the offsets of their catalog entries.
pub(crate) type Maps = HashMap<Offset, Arc<Index>>;

#[derive(Clone, Copy)]
pub(super) struct Op<'a> {
    pub map: Offset,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

impl<'a> Op<'a> {
    pub fn bytes(&self) -> usize {
        OP_HEADER_BYTES + self.key.len() + self.value.map_or(0, <[u8]>::len)
    }

    pub fn append_to(&self, out: &mut Vec<u8>) {
        out.extend(self.map.0.to_le_bytes());
        out.extend((self.key.len() as u32).to_le_bytes());
        out.extend(
            self.value
                .map_or(REMOVE, |value| value.len() as u32)
                .to_le_bytes(),
        );
        out.extend_from_slice(self.key);
        out.extend_from_slice(self.value.unwrap_or_default());
    }

    /// Takes one operation off the front of `bytes`.
    pub fn parse(bytes: &mut &'a [u8]) -> Option<Self> {
        let header = bytes.split_off(..OP_HEADER_BYTES)?;
        let (key_len, value_len) = (
            word_of(&header[8..12]) as usize,
            word_of(&header[12..]) as u32,
        );
        let key = bytes.split_off(..key_len)?;
        let value = if value_len == REMOVE {
            None
        } else {
            Some(bytes.split_off(..value_len as usize)?)
        };
        Some(Self {
            map: Offset(word_of(header)),
            key,
            value,
        })
    }
}

/// Applies `ops`, which are sorted by map and key, all or none. The writer is the sole one.
pub(super) fn commit<'a>(
    heap: &'a Heap,
    writer: &mut Writer<'a>,
    maps: &Maps,
    ops: &[Op],
) -> Result<()> {
    let same_map = |a: &Op, b: &Op| a.map == b.map;
    let runs = || {
        ops.chunk_by(same_map)
            .filter_map(|run| Some((find(maps, run[0].map)?, run)))
    };
    let worst_case = |(map, run): (&Index, &[Op])| {
        map.engine.worst_case_bytes(
            &mut run
                .iter()
                .filter_map(|op| Some((op.key.len(), op.value?.len()))),
        )
    };
    let mut segments = Vec::new();
    let logging = heap.memory.writing(Purpose::Log);
    let prepared =
        write(writer, ops, &mut segments).and_then(|()| match runs().map(worst_case).sum() {
            0 => Ok(()),
            bytes => heap
                .ensure_arena_room(bytes / 4 + maps.len() as u64 * 1024)
                .and_then(|()| writer.reserve(bytes)),
        });
    if let Err(error) = prepared {
        segments
            .into_iter()
            .for_each(|segment| segment.free(writer));
        return Err(error);
    }
    heap.memory.fence();
    // The commit point: from here on the batch will be finished, if need be by the next open.
    heap.memory.commit_sealed(
        header::BATCH,
        segments.last().map_or(0, |first| first.at().0),
    )?;
    drop(logging);
    for (map, run) in runs() {
        for op in run {
            if let Err(error) = map.write_as(writer, op.key, op.value, Precondition::Always) {
                heap.poison(format!("a batch could not be finished ({error})"));
                return heap.sync_all();
            }
        }
    }
    retire(heap, writer, segments)
}

/// Writes the log from its end, so that each segment knows the next.
fn write<'a>(
    writer: &mut Writer<'a>,
    mut ops: &[Op],
    segments: &mut Vec<Record<'a>>,
) -> Result<()> {
    let mut bytes = Vec::new();
    while !ops.is_empty() {
        let mut total = 0;
        let fitting = ops.iter().rev().take_while(|op| {
            total += op.bytes();
            total <= SEGMENT_BYTES
        });
        let (earlier, segment) = ops.split_at(ops.len() - fitting.count().max(1));
        bytes.clear();
        segment.iter().for_each(|op| op.append_to(&mut bytes));
        let next = segments.last().map_or(0, |next| next.at().0);
        segments.push(Record::create(writer, &next.to_le_bytes(), &bytes)?);
        ops = earlier;
    }
    Ok(())
}

fn retire(heap: &Heap, writer: &mut Writer, segments: Vec<Record>) -> Result<()> {
    let _logging = heap.memory.writing(Purpose::Log);
    heap.memory.commit_sealed(header::BATCH, 0)?;
    segments
        .into_iter()
        .for_each(|segment| segment.free(writer));
    Ok(())
}

fn find(maps: &Maps, entry: Offset) -> Option<&Index> {
    maps.get(&entry).map(Arc::as_ref)
}

/// The log of a batch that a crash interrupted.
pub(crate) struct Pending<'a> {
    heap: &'a Heap,
    segments: Vec<Record<'a>>,
}

impl<'a> Pending<'a> {
    /// Verifies and claims the log, if there is one.
    pub fn find(heap: &'a Heap, reached: &mut MarkBitmap) -> Result<Self> {
        let (mut segments, mut link) = (Vec::new(), Vec::new());
        let mut at = Offset(heap.memory.load_sealed(header::BATCH)?);
        while !at.is_none() {
            let segment = Record::open(&heap.memory, at, LINK_BYTES)?;
            segment.claim(reached)?;
            segment.verify()?;
            link.clear();
            segment.read_key(&mut link);
            at = Offset(word_of(&link));
            segments.push(segment);
        }
        Ok(Self { heap, segments })
    }

    pub fn finish(self, maps: &Maps) -> Result<()> {
        if self.segments.is_empty() {
            return Ok(());
        }
        let mut writer = self.heap.sole_writer()?;
        writer.recover_reserve();
        let (read_only, mut skipped) = (self.heap.memory.settings().read_only, None);
        let (mut link, mut bytes, mut current) = (Vec::new(), Vec::new(), Vec::new());
        for segment in &self.segments {
            link.clear();
            bytes.clear();
            segment.read_key(&mut link);
            segment.read_value(&link, &mut bytes)?;
            let mut rest = &bytes[..];
            while !rest.is_empty() {
                let parsed = Op::parse(&mut rest).and_then(|op| Some((find(maps, op.map)?, op)));
                let Some((map, op)) =
                    parsed.filter(|(map, op)| map.check_entry_size(op.key, op.value).is_ok())
                else {
                    return Err(self
                        .heap
                        .memory
                        .corrupt(segment.at(), "a batch's log is malformed"));
                };
                // Only what is still to be done has space set aside for it.
                let stored = map
                    .get_into(op.key, &mut current)
                    .map(|found| found.then_some(&current[..]));
                if stored.is_ok_and(|stored| stored == op.value) {
                    continue;
                }
                match map.write_as(&mut writer, op.key, op.value, Precondition::Always) {
                    // Damage to one leaf must not put the whole pool out of reach.
                    Err(error @ Error::Corrupt { .. }) if read_only => skipped = Some(error),
                    outcome => outcome.map(drop)?,
                }
            }
        }
        skipped.inspect(|error| {
            self.heap
                .poison(format!("a batch could not be finished ({error})"))
        });
        retire(self.heap, &mut writer, self.segments)
    }
}
