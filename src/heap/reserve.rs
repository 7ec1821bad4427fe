//! Space that is set aside before a batch commits, so that applying it cannot run out.

use std::collections::BTreeMap;
use std::ops::Range;

use smallvec::SmallVec;

use super::{BLOCK_ALIGN, Heap, NODE_ALIGN, Writer};
use crate::error::Result;

/// The most that a lane keeps set aside between its commits.
const SPARE_BYTES: u64 = 32 << 10;
/// A range of so many bytes, or of an eighth of the pool, is worth growing for.
const GROWTH_BYTES: u64 = 128 << 10;

/// The alignment of some blocks, and the most bytes that each has, which is a multiple of that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BlockClass {
    pub align: u64,
    pub bytes: u64,
}

impl BlockClass {
    /// Stands for blocks of every class.
    pub const ANY: Self = Self {
        align: BLOCK_ALIGN,
        bytes: 0,
    };
}

/// Space that is set aside for blocks of one class.
pub(crate) type Piece = (BlockClass, Range<u64>);

/// So many blocks of a class may be needed.
#[derive(Clone, Copy)]
pub(crate) struct Need {
    pub class: BlockClass,
    pub count: u64,
}

/// What an engine may need: nodes, low keys and the like.
pub(crate) type Needs = SmallVec<[Need; 4]>;

impl Need {
    pub fn new(count: u64, bytes: u64, align: u64) -> Self {
        Self {
            class: BlockClass { align, bytes },
            count: if bytes == 0 { 0 } else { count },
        }
    }

    pub fn bytes(self) -> u64 {
        self.count * self.class.bytes
    }

    /// The same in a range that blocks of other alignments share.
    pub fn bytes_with_padding(self) -> u64 {
        self.count * (self.class.bytes + self.class.align - BLOCK_ALIGN)
    }
}

#[derive(Default)]
pub(super) struct Reserve {
    /// Each is used from its start, the last first.
    pieces: BTreeMap<BlockClass, Vec<Range<u64>>>,
    /// For blocks of any kind, when the free space has none.
    range: Range<u64>,
    /// Until then the batch allocates its records and its log, which must not come from here.
    is_in_use: bool,
}

impl Heap {
    /// Whether one free range has room for blocks of `bytes` in all.
    pub fn has_free_range(&self, bytes: u64) -> bool {
        self.free.0.lock().longest() >= bytes + NODE_ALIGN
    }

    /// After a crash: keeps what is still free of a log's pieces from the logs that are replayed before it.
    pub fn hold_pieces(&self, pieces: &[Piece]) -> Vec<Piece> {
        (pieces.iter()).for_each(|(_, piece)| self.measure_within(piece.clone()));
        let (mut free, mut held) = (self.free.0.lock(), Vec::new());
        for (class, piece) in pieces {
            let parts = free.take_within(piece, class.align);
            held.extend(parts.into_iter().map(|part| (*class, part)));
        }
        held
    }
}

impl Writer<'_> {
    /// Whether this writer is applying a batch for which space has been set aside. Its needs were
    /// worked out for the nodes as they are, so they must not be merged meanwhile.
    pub fn has_reserve(&self) -> bool {
        (self.reserve.as_ref()).is_some_and(|reserve| reserve.is_in_use)
    }

    /// Lets allocations have what has been set aside, if anything.
    pub fn use_reserve(&mut self) {
        self.reserve
            .iter_mut()
            .for_each(|reserve| reserve.is_in_use = true);
    }

    /// Sets aside one range for blocks of `bytes` in all, if one is free or a little growth gives it.
    pub fn reserve_range(&mut self, bytes: u64) -> Option<Piece> {
        let (heap, bytes) = (self.heap, bytes.next_multiple_of(BLOCK_ALIGN) + NODE_ALIGN);
        let mut range = std::mem::take(&mut heap.gate.lanes[self.lane()].0.cache.lock().spare);
        if range.end - range.start < bytes {
            let mut free = heap.free.0.lock();
            free.insert(range);
            let taken = free.take(bytes, bytes, BLOCK_ALIGN, false);
            drop(free);
            let may_grow = bytes <= GROWTH_BYTES.max(heap.memory.size() / 8);
            range = taken
                .or_else(|| may_grow.then(|| heap.take_or_grow(bytes, BLOCK_ALIGN).ok())?)?;
        }
        self.reserve.get_or_insert_default().range = range.clone();
        Some((BlockClass::ANY, range))
    }

    /// Sets aside blocks wherever they are, growing the pool if need be, and says where.
    pub fn reserve_pieces(&mut self, needs: &[Need]) -> Result<Vec<Piece>> {
        let (heap, reserve, mut all) =
            (self.heap, self.reserve.get_or_insert_default(), Vec::new());
        for need in needs {
            let (class, mut left) = (need.class, need.bytes());
            while left != 0 {
                let mut free = heap.free.0.lock();
                let taken = (free.take(left, left, class.align, false))
                    .or_else(|| free.take(class.bytes, left, class.align, false));
                drop(free);
                let piece =
                    taken.map_or_else(|| heap.take_or_grow(class.bytes, class.align), Ok)?;
                left -= piece.end - piece.start;
                reserve.pieces.entry(class).or_default().push(piece.clone());
                all.push((class, piece));
            }
        }
        Ok(all)
    }

    /// Sets aside the pieces that have been [held](Heap::hold_pieces) for a log. If that had a range, the
    /// longest free one is at least what was left of it.
    pub fn recover_reserve(&mut self, held: Vec<Piece>) {
        let (mut free, reserve) = (
            self.heap.free.0.lock(),
            self.reserve.get_or_insert_default(),
        );
        for (class, piece) in held {
            match class {
                BlockClass::ANY => free.insert(piece),
                _ => reserve.pieces.entry(class).or_default().push(piece),
            }
        }
        reserve.range = free.take_longest().unwrap_or_default();
        reserve.is_in_use = true;
    }

    /// A block from the smallest class that has one to fit.
    pub(super) fn allocate_from_pieces(&mut self, bytes: u64, align: u64) -> Option<u64> {
        let fitting = BlockClass { align, bytes }..=BlockClass {
            align,
            bytes: u64::MAX,
        };
        for (_, pieces) in self.reserve.as_mut()?.pieces.range_mut(fitting) {
            while let Some(piece) = pieces.last_mut() {
                if piece.end - piece.start >= bytes {
                    piece.start += bytes;
                    return Some(piece.start - bytes);
                }
                self.heap.free.0.lock().insert(pieces.pop()?);
            }
        }
        None
    }

    /// Blocks come from the range's start and nodes from its end, so alignment wastes little.
    pub(super) fn allocate_from_range(&mut self, bytes: u64, align: u64) -> Option<u64> {
        let range = &mut self
            .reserve
            .as_mut()
            .filter(|reserve| reserve.is_in_use)?
            .range;
        let Range { start, end } = *range;
        if align == BLOCK_ALIGN {
            return (end - start >= bytes).then(|| {
                range.start += bytes;
                start
            });
        }
        let at = (end - end % align)
            .checked_sub(bytes)
            .filter(|&at| at >= start)?;
        self.heap.free.0.lock().insert(at + bytes..end);
        range.end = at;
        Some(at)
    }

    pub fn release_reserve(&mut self) {
        let Some(mut reserve) = self.reserve.take() else {
            return;
        };
        if !self.is_long() && reserve.range.end - reserve.range.start <= SPARE_BYTES {
            let mut cache = self.heap.gate.lanes[self.lane()].0.cache.lock();
            std::mem::swap(&mut cache.spare, &mut reserve.range);
        }
        let ranges = reserve
            .pieces
            .into_values()
            .flatten()
            .chain([reserve.range]);
        (ranges.filter(|range| !range.is_empty()))
            .for_each(|range| self.heap.free.0.lock().insert(range));
    }
}
