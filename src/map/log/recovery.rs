//! Finishing the logs that a crash left.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::chain::Log;
use super::op::{Action, Item};
use crate::checksum::word_of;
use crate::engine::{Precondition, SlotWrite};
use crate::error::{Error, Result};
use crate::heap::catalog::Marker;
use crate::heap::{Heap, MarkBitmap, Piece, RedoSlots, Writer, header};
use crate::map::Index;
use crate::offset::Offset;

/// Maps by the offsets of their catalog entries.
pub(crate) type Maps = HashMap<Offset, Arc<Index>>;

/// What is left to do. Keys and values are ranges of [`Unfinished::bytes`].
enum Work {
    /// Keys that ascend, each with its value word and, if that is embedded, its value.
    Slots(Vec<(Range<usize>, Option<u64>, Range<usize>)>),
    /// An insert whose record has yet to be made.
    Insert(Range<usize>, Range<usize>),
    RemoveRange(Range<usize>, Range<usize>),
}

/// The logs that are committed and not retired.
pub(crate) struct Pending<'a> {
    heap: &'a Heap,
    logs: Vec<(Log<'a>, Unfinished)>,
    redo_slots: Option<RedoSlots>,
    /// Empty unless there is a log.
    maps: Maps,
}

/// What one log says.
struct Unfinished {
    slot: Offset,
    pieces: Vec<Piece>,
    work: Vec<(Arc<Index>, Work)>,
    bytes: Vec<u8>,
}

impl<'a> Pending<'a> {
    /// Verifies and claims the logs, and those of their records that no map has claimed.
    pub fn find(
        heap: &'a Heap,
        marker: Option<Marker>,
        redo_slots: Option<RedoSlots>,
        maps: impl Fn() -> Maps,
        reached: &mut MarkBitmap,
    ) -> Result<Self> {
        let (mut logs, mut known) = (Vec::new(), None);
        let lanes = (redo_slots.into_iter().flat_map(RedoSlots::all)).map(|slot| (slot, None));
        for (slot, marker) in [(header::BATCH, marker)].into_iter().chain(lanes) {
            if let Some(Some(log)) =
                heap.unless_damaged(Log::find(heap, slot, marker, reached), reached)?
            {
                let (pieces, work, bytes) = Default::default();
                let (mut rest, maps) = (
                    Unfinished {
                        slot,
                        pieces,
                        work,
                        bytes,
                    },
                    known.get_or_insert_with(&maps),
                );
                heap.unless_damaged(
                    log.for_each(slot, |item| rest.add(maps, item, reached)),
                    reached,
                )?;
                logs.push((log, rest));
            }
        }
        Ok(Self {
            heap,
            logs,
            redo_slots,
            maps: known.unwrap_or_default(),
        })
    }

    /// Applies and retires the logs.
    pub fn finish(mut self) -> Result<()> {
        if self.logs.is_empty() && self.redo_slots.is_none() {
            return Ok(());
        }
        let (heap, mut writer) = (self.heap, self.heap.sole_writer()?);
        for (_, rest) in &mut self.logs {
            // The first release's logs count on the longest free range, wherever that is.
            if rest.pieces.is_empty() && rest.has_inserts() {
                heap.measure_all();
            }
            rest.pieces = heap.hold_pieces(&rest.pieces);
        }
        for (log, mut rest) in self.logs {
            writer.recover_reserve(std::mem::take(&mut rest.pieces));
            if let Some(error) = rest.apply(&mut writer, heap.memory.settings().read_only)? {
                heap.poison(format!("a batch could not be finished ({error})"));
            }
            writer.release_reserve();
            log.retire(&mut writer, rest.slot)?;
        }
        self.redo_slots.map_or(Ok(()), |slots| slots.remove(heap))?;
        // Sparse nodes do no harm, whatever happens here.
        let _ = (self.maps.values()).try_for_each(|map| map.engine.rebalance(&mut writer));
        Ok(())
    }
}

impl Unfinished {
    /// False if the item is malformed.
    fn add(&mut self, maps: &Maps, item: Item, reached: &mut MarkBitmap) -> Result<bool> {
        let op = match item {
            Item::Op(op) => op,
            Item::Reserved(piece) => {
                self.pieces.push(piece);
                return Ok(true);
            }
        };
        let Some(map) = maps.get(&op.map) else {
            return Ok(false);
        };
        let (layout, longest_key) = map.engine.slots();
        let (mut key, mut embedded) = (self.keep(op.key), 0..0);
        let word = match op.action {
            Action::Write(None) => None,
            Action::Write(Some(value)) if layout.inline_width.is_some() => Some(word_of(value)),
            Action::Write(Some(value)) if layout.embeds(op.key, value) => {
                embedded = self.keep(value);
                Some(layout.embedded_word(op.key, value))
            }
            Action::Write(Some(value)) => {
                let value = self.keep(value);
                self.work.push((map.clone(), Work::Insert(key, value)));
                return Ok(map.check_entry_size(op.key, op.value()).is_ok());
            }
            Action::RemoveUpTo(last) => {
                let kept = self.keep(last);
                self.work.push((map.clone(), Work::RemoveRange(key, kept)));
                return Ok(map
                    .check_key_size(op.key)
                    .and(map.check_key_size(last))
                    .is_ok());
            }
            Action::Link(word)
                if !layout.has_record(word) || layout.is_wide() && !op.key.is_empty() =>
            {
                return Ok(false);
            }
            Action::Link(word) => {
                if !layout.claim_prepared(&map.heap.memory, reached, word, &mut self.bytes)? {
                    // It has been applied.
                    return Ok(true);
                }
                key.end = self.bytes.len();
                Some(word)
            }
        };
        longest_key.note(key.len());
        let is_sound = map
            .check_entry_size(&self.bytes[key.clone()], op.value())
            .is_ok();
        let ascends = |slots: &[(Range<usize>, _, _)]| {
            slots
                .last()
                .is_some_and(|last| self.bytes[last.0.clone()] < self.bytes[key.clone()])
        };
        match self.work.last_mut() {
            Some((last, Work::Slots(slots))) if Arc::ptr_eq(last, map) && ascends(slots) => {
                slots.push((key, word, embedded))
            }
            _ => self
                .work
                .push((map.clone(), Work::Slots(vec![(key, word, embedded)]))),
        }
        Ok(is_sound)
    }

    fn has_inserts(&self) -> bool {
        self.work.iter().any(|(_, work)| match work {
            Work::Slots(slots) => slots.iter().any(|(_, word, _)| word.is_some()),
            Work::Insert(..) => true,
            Work::RemoveRange(..) => false,
        })
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }

    /// In a pool that is `read_only`, gives the damage that it had to pass over.
    fn apply(&self, writer: &mut Writer, read_only: bool) -> Result<Option<Error>> {
        let mut skipped = None;
        for (map, work) in &self.work {
            // Damage to one leaf must not put the whole pool out of reach.
            let mut skip_damage = |outcome| match outcome {
                Err(error @ Error::Corrupt { .. }) if read_only => {
                    skipped = Some(error);
                    Ok(())
                }
                outcome => outcome,
            };
            let bytes = |range: &Range<usize>| &self.bytes[range.clone()];
            match work {
                Work::Slots(slots) => {
                    let writes = Vec::from_iter(slots.iter().map(|(key, word, value)| SlotWrite {
                        key: bytes(key),
                        word: *word,
                        value: bytes(value),
                    }));
                    // A write that will fail goes by itself, so that those behind it do not.
                    let is_sound =
                        |write: &SlotWrite| !read_only || map.engine.contains(write.key).is_ok();
                    let runs = Vec::from_iter(writes.chunk_by(|a, b| is_sound(a) && is_sound(b)));
                    (runs.into_iter())
                        .try_for_each(|run| skip_damage(map.apply(writer, run).map(drop)))?;
                }
                Work::Insert(key, value) => {
                    skip_damage(insert_again(map, writer, bytes(key), bytes(value)))?
                }
                Work::RemoveRange(first, last) => {
                    skip_damage(
                        map.engine
                            .remove_range(writer, bytes(first), bytes(last))
                            .map(drop),
                    )?;
                }
            }
        }
        Ok(skipped)
    }
}

/// Only what is still to be done has space set aside for it.
fn insert_again(map: &Index, writer: &mut Writer, key: &[u8], value: &[u8]) -> Result<()> {
    let mut stored = Vec::new();
    if !map
        .get_into(key, &mut stored)
        .is_ok_and(|found| found && stored == value)
    {
        map.write_as(writer, key, Some(value), Precondition::Always)?;
    }
    writer.maintain()
}
