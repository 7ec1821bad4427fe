//! Committing a batch, or the removal of a range. The writer is the sole one.
//!
//! A small batch is copied into the log, and one range is set aside for the worst that it could need.
//! A large one, or one that finds no such range, writes its records in their final places first. Its
//! log only refers to them, and just the nodes that it can take are set aside, wherever they are.

use smallvec::SmallVec;

use super::chain::Log;
use super::op::{Action, Item, Maps, Op, Piece};
use crate::engine::{Precondition, SlotWrite};
use crate::error::Result;
use crate::heap::{Heap, Need, Needs, Writer};
use crate::map::Index;

/// The longest log of a small batch, unless the memory budget is under 32 times that.
const SMALL_BYTES: u64 = 64 << 10;

/// The operations on one map.
type Run<'a> = (&'a Index, &'a [Op<'a>]);

/// Applies `ops`, which are sorted by map and key, all or none.
pub(in crate::map) fn commit<'a>(
    heap: &'a Heap,
    writer: &mut Writer<'a>,
    maps: &Maps,
    ops: &[Op],
) -> Result<()> {
    let runs = ops.chunk_by(|a, b| a.map == b.map);
    let runs = SmallVec::<[Run; 4]>::from_iter(
        runs.filter_map(|run| Some((&**maps.get(&run[0].map)?, run))),
    );
    let (mut records, mut needs) = (0, Needs::new());
    for &(map, run) in &runs {
        let (layout, longest_key) = map.engine.slots();
        let mut inserts = 0;
        for (key, value) in run.iter().filter_map(|op| Some((op.key, op.value()?))) {
            longest_key.note(key.len());
            records += layout.record_bytes(key, value);
            inserts += 1;
        }
        needs.extend(map.engine.worst_case(inserts));
    }
    let nodes: u64 = needs.iter().map(|need| need.bytes_with_padding()).sum();
    let small_bytes =
        SMALL_BYTES.min(heap.memory.settings().memory_budget.unwrap_or(u64::MAX) / 32);
    let is_small = ops.iter().map(|op| op.bytes() as u64).sum::<u64>() <= small_bytes;

    let mut copied = None;
    if is_small && (records + nodes == 0 || writer.try_reserve_range(records + nodes)) {
        make_arena_room(heap, &needs, runs.len())?;
        copied = Log::write(heap, writer, ops.iter().map(|&op| Item::Op(op))).ok();
    }
    match copied {
        Some(log) => commit_copied(heap, writer, log, &runs)?,
        None => {
            writer.release_reserve();
            commit_in_place(heap, writer, &runs, records, needs)?;
        }
    }
    writer.release_reserve();
    let mut thinned = runs
        .iter()
        .filter(|(_, run)| run.iter().any(|op| op.value().is_none()));
    // The batch stands whatever happens here, and sparse nodes do no harm.
    let _ = thinned.try_for_each(|(map, _)| map.engine.rebalance(writer));
    Ok(())
}

fn make_arena_room(heap: &Heap, needs: &[Need], maps: usize) -> Result<()> {
    match needs.iter().map(|need| need.bytes()).sum::<u64>() {
        0 => Ok(()),
        bytes => heap.ensure_arena_room(bytes / 3 + maps as u64 * 2048),
    }
}

fn commit_copied(heap: &Heap, writer: &mut Writer, log: Log, runs: &[Run]) -> Result<()> {
    heap.memory.fence();
    finish(heap, writer, log, |writer| {
        let mut ops = runs
            .iter()
            .flat_map(|&(map, run)| run.iter().map(move |op| (map, op)));
        ops.try_for_each(|(map, op)| {
            map.write_as(writer, op.key, op.value(), Precondition::Always)
                .map(drop)
        })
    })
}

fn commit_in_place<'a>(
    heap: &'a Heap,
    writer: &mut Writer<'a>,
    runs: &[Run],
    records: u64,
    mut needs: Needs,
) -> Result<()> {
    // Until a record is made, its word only says that this is an insert.
    let unprepared = |op: &Op| op.value().map(|_| 0);
    let mut writes = Vec::from_iter(runs.iter().map(|(_, run)| {
        Vec::from_iter(run.iter().map(|op| SlotWrite {
            key: op.key,
            word: unprepared(op),
        }))
    }));
    let logged = |(map, run): &Run| {
        run.iter()
            .map(|op| as_logged(map, op, Some(0)).bytes() as u64)
            .sum::<u64>()
    };
    let fresh = records + runs.iter().map(logged).sum::<u64>();
    let total = |needs: &[Need]| fresh + needs.iter().map(|need| need.bytes()).sum::<u64>();
    // The worst case is quicker to work out. It does if one range has room for it, which is worth a
    // little growth.
    if total(&needs) <= heap.memory.size() / 8 {
        heap.expect(total(&needs));
    }
    if writer.try_reserve_range(total(&needs)) {
        writer.release_reserve();
    } else {
        needs = Needs::from_iter(
            (runs.iter().zip(&writes)).flat_map(|((map, _), writes)| map.engine.needs(writes)),
        );
        heap.expect(total(&needs));
    }
    make_arena_room(heap, &needs, runs.len())?;

    let (inserts, mut prepared) = (writes.iter().flatten().any(|write| write.word.is_some()), 0);
    let written = writer.write_fresh(fresh, |writer| {
        for ((map, run), writes) in runs.iter().zip(&mut writes) {
            let layout = map.engine.slots().0;
            for (index, (op, write)) in run.iter().zip(writes).enumerate() {
                run.get(index + 8).inspect(|later| later.prefetch());
                write.word = (op
                    .value()
                    .map(|value| layout.prepare_value(writer, op.key, value)))
                .transpose()?;
                prepared += 1;
            }
        }
        let pieces = if inserts {
            writer.reserve_pieces(&needs)?
        } else {
            Vec::new()
        };
        Log::write(heap, writer, items(runs, &writes, &pieces))
    });
    let log = written.inspect_err(|_| {
        let all = (runs.iter().zip(&writes))
            .flat_map(|((map, _), writes)| writes.iter().map(move |write| (map, write)));
        for (map, word) in all
            .take(prepared)
            .filter_map(|(map, write)| Some((map, write.word?)))
        {
            map.engine.slots().0.free_value(&heap.memory, writer, word);
        }
    })?;
    finish(heap, writer, log, |writer| {
        (runs.iter().zip(&writes)).try_for_each(|((map, _), writes)| map.apply(writer, writes))
    })
}

/// An operation as the log of a large batch has it.
fn as_logged<'a>(map: &Index, op: &Op<'a>, word: Option<u64>) -> Op<'a> {
    let layout = map.engine.slots().0;
    match word.filter(|_| layout.inline_width.is_none() && op.value().is_some()) {
        Some(word) => Op {
            map: op.map,
            key: if layout.is_wide() { &[] } else { op.key },
            action: Action::Link(word),
        },
        None => *op,
    }
}

fn items<'a>(
    runs: &'a [Run],
    writes: &'a [Vec<SlotWrite>],
    pieces: &'a [Piece],
) -> impl DoubleEndedIterator<Item = Item<'a>> + Clone {
    let ops = runs.iter().zip(writes).flat_map(|((map, run), writes)| {
        (run.iter().zip(writes)).map(|(op, write)| Item::Op(as_logged(map, op, write.word)))
    });
    pieces.iter().cloned().map(Item::Reserved).chain(ops)
}

/// Removes the keys from `first` to `last`, all or none, and says how many there were.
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
    map.heap.memory.fence();
    finish(&map.heap, writer, log, |writer| {
        removed = map.engine.remove_range(writer, first, last)?;
        Ok(())
    })?;
    Ok(removed)
}

/// Commits a durable log, and retires it once `apply` has done what it says.
fn finish(
    heap: &Heap,
    writer: &mut Writer,
    log: Log,
    apply: impl FnOnce(&mut Writer) -> Result<()>,
) -> Result<()> {
    log.commit()?;
    writer.use_reserve();
    if let Err(error) = apply(writer) {
        heap.poison(format!("a batch could not be finished ({error})"));
        return heap.sync_all();
    }
    log.retire(writer)
}
