//! Preparing a log and committing it.
//!
//! Records are written once, in their final places, and the log only refers to them. Room for the nodes
//! that the writes can take is set aside before the commit, so that applying them cannot fail for lack of it.

use std::ops::Range;

use smallvec::SmallVec;

use super::chain::Log;
use super::op::{Action, Item, Op};
use crate::engine::SlotWrite;
use crate::error::{Error, Result};
use crate::heap::{Heap, Need, Needs, Piece, Record, Writer, header};
use crate::limits::MAX_KEY_BYTES;
use crate::map::Index;
use crate::map::writes::Write;
use crate::offset::Offset;
use crate::versions::{Change, Commit};

/// The writes to one map, in key order.
pub(in crate::map) struct Run<'a> {
    pub map: &'a Index,
    pub writes: &'a [Write<'a>],
    /// How many writes the runs before it have.
    pub first: usize,
}

impl Run<'_> {
    pub fn places(&self) -> Range<usize> {
        self.first..self.first + self.writes.len()
    }
}

/// The writes of some runs as their slots will have them, one run after the other.
struct SlotWrites<'a> {
    runs: &'a [Run<'a>],
    writes: SmallVec<[SlotWrite<'a>; 4]>,
    /// So many have their records. The words of the others only say which are inserts.
    made: usize,
}

impl<'a> SlotWrites<'a> {
    fn new(runs: &'a [Run<'a>]) -> Self {
        let mut writes = SmallVec::with_capacity(runs.last().map_or(0, |last| last.places().end));
        for Run {
            map, writes: run, ..
        } in runs
        {
            let longest = run
                .iter()
                .filter(|write| write.value.is_some())
                .map(|write| write.key.len())
                .max();
            map.engine.slots().1.note(longest.unwrap_or(0));
            writes.extend(run.iter().map(|write| SlotWrite {
                key: write.key,
                word: write.value.map(|_| 0),
                value: write.value.unwrap_or_default(),
            }));
        }
        Self {
            runs,
            writes,
            made: 0,
        }
    }

    fn by_map(&self) -> impl Iterator<Item = (&'a Index, &[SlotWrite<'a>])> {
        (self.runs.iter()).map(|run| (run.map, &self.writes[run.places()]))
    }

    fn make_records(&mut self, writer: &mut Writer) -> Result<()> {
        for Run {
            map, writes: run, ..
        } in self.runs
        {
            let layout = map.engine.slots().0;
            for (index, write) in run.iter().enumerate() {
                run.get(index + 8).inspect(|later| later.prefetch());
                let word =
                    (write.value).map(|value| layout.prepare_value(writer, write.key, value));
                self.writes[self.made].word = word.transpose()?;
                self.made += 1;
            }
        }
        Ok(())
    }

    fn free_records(&self, writer: &mut Writer) {
        let all = (self.by_map())
            .flat_map(|(map, writes)| writes.iter().map(move |write| (map, write.word)));
        for (map, word) in all
            .take(self.made)
            .filter_map(|(map, word)| Some((map, word?)))
        {
            map.engine
                .slots()
                .0
                .free_value(&map.heap.memory, writer, word);
        }
    }

    fn items<'s>(
        &'s self,
        pieces: &'s [Piece],
    ) -> impl DoubleEndedIterator<Item = Item<'s>> + Clone {
        let ops = self.runs.iter().flat_map(|run| {
            let (map, slots) = (run.map, &self.writes[run.places()]);
            let layout = map.engine.slots().0;
            (run.writes.iter().zip(slots)).map(move |(write, slot)| {
                let (key, action) = match slot.word.filter(|&word| layout.has_record(word)) {
                    Some(word) if layout.is_wide() => (&[][..], Action::Link(word)),
                    Some(word) => (write.key, Action::Link(word)),
                    None => (write.key, Action::Write(write.value)),
                };
                Item::Op(Op {
                    map: map.entry.at,
                    key,
                    action,
                })
            })
        });
        pieces.iter().cloned().map(Item::Reserved).chain(ops)
    }
}

fn inserts(writes: &[SlotWrite]) -> u64 {
    writes.iter().filter(|write| write.word.is_some()).count() as u64
}

fn make_arena_room(heap: &Heap, node_bytes: u64, maps: usize) -> Result<()> {
    match node_bytes {
        0 => Ok(()),
        bytes => heap.ensure_arena_room(bytes / 3 + maps as u64 * 2048),
    }
}

/// A log with its records, flushed but not committed, and a writer's reserve to go with it.
pub(in crate::map) struct Prepared<'a> {
    heap: &'a Heap,
    slots: SlotWrites<'a>,
    log: Log<'a>,
}

impl<'a> Prepared<'a> {
    /// For a lane's redo slot. Others may fill any leaf meanwhile, so every insert is taken to split one.
    /// `None` if there is no room for that.
    pub fn small(
        heap: &'a Heap,
        writer: &mut Writer<'a>,
        runs: &'a [Run<'a>],
    ) -> Result<Option<Self>> {
        let (mut slots, mut bytes) = (SlotWrites::new(runs), 0);
        for (map, writes) in slots.by_map().filter(|(_, writes)| inserts(writes) != 0) {
            let each = map
                .engine
                .worst_case(1)
                .into_iter()
                .map(Need::bytes_with_padding);
            bytes += inserts(writes) * each.sum::<u64>();
            // They may also bring longer keys than the map has had.
            bytes +=
                u64::from(map.engine.slots().0.is_wide()) * Record::bytes_for(MAX_KEY_BYTES, 0);
        }
        make_arena_room(heap, bytes, runs.len())?;
        let range = (bytes != 0).then(|| writer.reserve_range(bytes));
        if range == Some(None) {
            return Ok(None);
        }
        let log = (slots.make_records(writer))
            .and_then(|()| Log::write_short(heap, writer, slots.items(range.flatten().as_slice())));
        match log.inspect_err(|_| slots.free_records(writer)) {
            Err(Error::Full { .. }) => Ok(None),
            log => Ok(Some(Self {
                heap,
                slots,
                log: log?,
            })),
        }
    }

    /// For the header's slot, by a long write that has the maps to itself. Just the nodes that these very
    /// keys can take are set aside, wherever they are.
    pub fn large(heap: &'a Heap, writer: &mut Writer<'a>, runs: &'a [Run<'a>]) -> Result<Self> {
        let mut slots = SlotWrites::new(runs);
        let records = runs.iter().map(
            |Run {
                 map, writes: run, ..
             }| {
                let layout = map.engine.slots().0;
                (run.iter()
                    .filter_map(|write| Some(layout.record_bytes(write.key, write.value?))))
                .sum::<u64>()
            },
        );
        let fresh = records.sum::<u64>()
            + slots
                .items(&[])
                .map(|item| item.bytes() as u64)
                .sum::<u64>();
        let node_bytes = |needs: &[Need]| needs.iter().map(|need| need.bytes()).sum::<u64>();
        // The worst case is quicker to work out. It does if one range has room for it, which is worth a
        // little growth.
        let mut needs = Needs::from_iter(
            (slots.by_map()).flat_map(|(map, writes)| map.engine.worst_case(inserts(writes))),
        );
        if fresh + node_bytes(&needs) <= heap.memory.size() / 8 {
            heap.expect(fresh + node_bytes(&needs));
        }
        if !heap.has_free_range(fresh + node_bytes(&needs)) {
            needs = Needs::from_iter(
                (slots.by_map()).flat_map(|(map, writes)| map.engine.needs(writes)),
            );
            heap.expect(fresh + node_bytes(&needs));
        }
        make_arena_room(heap, node_bytes(&needs), runs.len())?;

        let log = writer.write_fresh(fresh, |writer| {
            slots.make_records(writer)?;
            let pieces = (inserts(&slots.writes) != 0).then(|| writer.reserve_pieces(&needs));
            Log::write(
                heap,
                writer,
                slots.items(&pieces.transpose()?.unwrap_or_default()),
            )
        });
        let log = log.inspect_err(|_| slots.free_records(writer))?;
        Ok(Self { heap, slots, log })
    }

    pub fn abandon(mut self, writer: &mut Writer) {
        self.log.free(writer);
        self.slots.free_records(writer);
    }

    /// Commits the log to the sealed word at `slot`, and has `apply` do each map's writes and say how many
    /// entries they added. The locks are held until it is retired, or a replay could overwrite later writes.
    pub fn commit(
        self,
        writer: &mut Writer,
        slot: Offset,
        mut commit: Commit,
        apply: impl Fn(&mut Writer, &Index, &[SlotWrite]) -> Result<i64>,
    ) -> Result<()> {
        let Self { heap, slots, log } = self;
        finish(heap, writer, log, slot, |writer| {
            slots.by_map().try_for_each(|(map, writes)| {
                commit.record(map.versions.id, Change::Count(apply(writer, map, writes)?));
                Ok(())
            })
        })?;
        drop(commit);
        writer.release_reserve();
        let mut thinned =
            (slots.by_map()).filter(|(_, writes)| writes.iter().any(|write| write.word.is_none()));
        // The commit stands whatever happens here, and sparse nodes do no harm.
        let _ =
            heap.poison_on_panic(|| thinned.try_for_each(|(map, _)| map.engine.rebalance(writer)));
        Ok(())
    }
}

/// Removes the keys from `first` to `last`, all or none, and says how many there were. The writer is
/// the sole one.
pub(in crate::map) fn remove_range<'a>(
    map: &'a Index,
    writer: &mut Writer<'a>,
    first: &[u8],
    last: &[u8],
) -> Result<u64> {
    let op = Op {
        map: map.entry.at,
        key: first,
        action: Action::RemoveUpTo(last),
    };
    let (log, mut removed) = (
        Log::write(&map.heap, writer, [op].into_iter().map(Item::Op))?,
        0,
    );
    finish(&map.heap, writer, log, header::BATCH, |writer| {
        removed = map.engine.remove_range(writer, first, last)?;
        Ok(())
    })?;
    Ok(removed)
}

/// Commits a flushed log, and retires it once `apply` has done what it says.
fn finish(
    heap: &Heap,
    writer: &mut Writer,
    log: Log,
    slot: Offset,
    apply: impl FnOnce(&mut Writer) -> Result<()>,
) -> Result<()> {
    heap.poison_on_panic(|| {
        heap.memory.fence();
        log.commit(slot)?;
        writer.use_reserve();
        if let Err(error) = apply(writer) {
            heap.poison(format!("a batch could not be finished ({error})"));
            return heap.sync_all();
        }
        log.retire(writer, slot)
    })
}
