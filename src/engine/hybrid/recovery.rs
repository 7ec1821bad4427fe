//! The walk along the leaves that both recovery and the deep check make.

use std::ops::Range;

use super::entries::SortedEntries;
use super::geometry::{LEAF_BYTES, LINES, SLOTS};
use super::inner::Branch;
use super::leaf::{Header, LeafLines};
use super::meta::{Fingerprints, LeafMeta};
use super::seek::Seek;
use super::{Hybrid, workers};
use crate::engine::KeyBuf;
use crate::engine::slot::{self, Goal, LowKey, Pair, Reference, bits};
use crate::error::Result;
use crate::heap::{LONG_RECORD_BYTES, MarkBitmap};
use crate::memory::{Lsn, Memory};
use crate::offset::Offset;

/// Behind a long record, recovery takes so many for long too, and does not read them.
const UNREAD_RECORDS: u32 = 255;

/// The records of some leaves, which are yet to be claimed.
#[derive(Default)]
struct UnclaimedRecords {
    /// Whether this is a recovery, which takes the leaves' word for what it can.
    is_trusting: bool,
    /// Offsets and lengths.
    measured: Vec<(Offset, u64)>,
    unread: Vec<Reference>,
    /// How many of the next are not read.
    to_skip: u32,
}

impl UnclaimedRecords {
    fn claim(&self, memory: &Memory, reached: &mut MarkBitmap) -> Result<()> {
        (self.measured.iter()).try_for_each(|&(at, bytes)| reached.claim(memory, at, bytes))?;
        (self.unread.iter()).try_for_each(|it| reached.claim_front(memory, it.at(), it.key_len()))
    }
}

/// A leaf whose header and low key have been verified.
#[derive(Clone)]
struct LinkedLeaf<'a> {
    lines: LeafLines<'a>,
    header: Header,
    separator: KeyBuf,
}

/// What the pool says of a leaf.
struct RecoveredLeaf<'a> {
    leaf: &'a LinkedLeaf<'a>,
    fingerprints: Fingerprints,
    live: u64,
    has_dead: bool,
}

impl Hybrid {
    /// Rebuilds the DRAM half of the map, and returns the number of entries.
    pub(super) fn rebuild(&self, reached: &mut MarkBitmap) -> Result<u64> {
        let mut leaves = Vec::new();
        let count = self.recovery_scan(reached, |found| {
            let LinkedLeaf {
                lines,
                header,
                separator,
            } = found.leaf;
            if found.has_dead && self.layout.is_wide()
                || found.live == 0 && header.low_key != LowKey::LOWEST
            {
                self.to_repair.lock().push(separator.to_vec());
            }
            self.heap.ensure_arena_room(0)?;
            let child = LeafMeta::create(
                &self.heap.arena,
                self.layout,
                lines.offset(),
                &found.fingerprints,
                Lsn::DURABLE,
            )
            .as_child();
            leaves.push(Branch {
                low_key: header.low_key,
                child,
            });
            Ok(())
        })?;
        // An inner node takes less than this for each of its children, but for the root.
        self.heap.ensure_arena_room(leaves.len() as u64 * 80)?;
        self.directory.replace(&self.heap, &leaves)?;
        Ok(count)
    }

    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, reached: &mut MarkBitmap) -> Result<()> {
        let memory = &self.heap.memory;
        let (mut entries, mut leaves) = (SortedEntries::new(self.layout), 0);
        let count =
            self.recovery_scan(reached, |found| {
                let LinkedLeaf {
                    lines, separator, ..
                } = found.leaf;
                leaves += 1;
                entries.read(lines, found.live, 0..=u64::MAX)?;

                let Some(order) = entries.key_order() else {
                    return Err(memory.corrupt(lines.offset(), "a leaf holds a key twice"));
                };
                let is_cached_rightly = |meta: LeafMeta| {
                    !self.layout.is_wide()
                        || meta.order_cache(&self.heap.arena).load().is_part_of(&order)
                };
                if self.layout.inline_width.is_none() {
                    entries.slots().iter().try_for_each(|&slot| {
                        Reference(entries.pair(slot).value).open(memory)?.verify()
                    })?;
                }
                match self.locate(&Seek::new(separator, Goal::At))? {
                    Some((meta, _))
                        if meta.at() == lines.offset()
                            && meta.fingerprints() == found.fingerprints
                            && is_cached_rightly(meta) =>
                    {
                        Ok(())
                    }
                    _ => Err(memory
                        .corrupt(lines.offset(), "a leaf differs from what was written to it")),
                }
            })?;
        if (count, leaves) != (self.entries.get(), self.directory.leaf_count()) {
            return Err(memory.corrupt(self.root, "a map has lost or gained entries"));
        }
        Ok(())
    }

    /// The links can be followed by one thread only. So it does that for a round of leaves at a time, while
    /// the others go through the entries of the round before.
    fn recovery_scan(
        &self,
        reached: &mut MarkBitmap,
        mut visit: impl FnMut(RecoveredLeaf) -> Result<()>,
    ) -> Result<u64> {
        let memory = &self.heap.memory;
        let first = self.read_linked(Offset(memory.load_sealed(self.root)?), reached)?;
        if first
            .as_ref()
            .is_some_and(|first| first.header.low_key != LowKey::LOWEST)
        {
            return Err(memory.corrupt(self.root, "the first leaf has a low key"));
        }
        let (mut round, mut count) = (self.walk(first, reached)?, 0);
        while !round.is_empty() {
            let onward = round.get(workers::round()).cloned();
            let (mut next, is_trusting) = (Ok(Vec::new()), reached.is_for_recovery());
            let parts = workers::share(
                round.len().min(workers::round()),
                || next = self.walk(onward, reached),
                |range| self.recover_part(&round, range, is_trusting),
            );
            let (mut measured, mut unread) = (0, 0);
            for part in parts {
                let (leaves, records) = part?;
                records.claim(memory, reached)?;
                (measured, unread) = (
                    measured + records.measured.len(),
                    unread + records.unread.len(),
                );
                for found in leaves {
                    count += u64::from(found.live.count_ones());
                    visit(found)?;
                }
            }
            if is_trusting && measured + unread != 0 {
                memory.set_read_ahead(measured > unread);
            }
            round = next?;
        }
        Ok(count)
    }

    /// Follows the links from `first` for one round, and to the leaf that begins the next one.
    fn walk<'a>(
        &'a self,
        first: Option<LinkedLeaf<'a>>,
        reached: &mut MarkBitmap,
    ) -> Result<Vec<LinkedLeaf<'a>>> {
        let mut leaves = Vec::from_iter(first);
        while let Some(last) = leaves.last().filter(|_| leaves.len() <= workers::round())
            && let Some(next) = self.read_linked(last.header.next, reached)?
        {
            if next.separator <= last.separator {
                return Err(
                    (self.heap.memory).corrupt(last.header.next, "the leaves are out of order")
                );
            }
            leaves.push(next);
        }
        Ok(leaves)
    }

    fn recover_part<'a>(
        &self,
        round: &'a [LinkedLeaf],
        part: Range<usize>,
        is_trusting: bool,
    ) -> Result<(Vec<RecoveredLeaf<'a>>, UnclaimedRecords)> {
        let mut leaves = Vec::with_capacity(part.len());
        let mut records = UnclaimedRecords {
            is_trusting,
            ..UnclaimedRecords::default()
        };
        for index in part {
            let next = round.get(index + 1);
            next.inspect(|next| self.heap.memory.prefetch(next.lines.offset(), LINES as u64));
            leaves.push(self.recover_leaf(&round[index], next, &mut records)?);
        }
        Ok((leaves, records))
    }

    fn read_linked(&self, at: Offset, reached: &mut MarkBitmap) -> Result<Option<LinkedLeaf<'_>>> {
        let memory = &self.heap.memory;
        if at.is_none() {
            return Ok(None);
        }
        if !at.0.is_multiple_of(LEAF_BYTES) {
            return Err(memory.corrupt(at, "a leaf is misaligned"));
        }
        reached.claim(memory, at, LEAF_BYTES)?;
        let lines = LeafLines::at(memory, at)?;
        let header = lines.header()?;
        memory.prefetch(header.next, 1);
        let separator = self
            .layout
            .claim_low_key(memory, reached, at, header.low_key)?;
        if lines.line(0)?.stored() & 1 == 0 {
            return Err(memory.corrupt(at, "a leaf's header is malformed"));
        }
        Ok(Some(LinkedLeaf {
            lines,
            header,
            separator,
        }))
    }

    fn recover_leaf<'a>(
        &self,
        leaf: &'a LinkedLeaf,
        next: Option<&LinkedLeaf>,
        records: &mut UnclaimedRecords,
    ) -> Result<RecoveredLeaf<'a>> {
        let (memory, at) = (&self.heap.memory, leaf.lines.offset());
        let (pairs, stored) = leaf.lines.stored_pairs()?;
        let (end, mut next_pairs) = (next.map(|next| &next.separator[..]), None);
        if self.layout.inline_width.is_none() && records.to_skip == 0 {
            bits(stored).for_each(|slot| memory.prefetch(Reference(pairs[slot].value).at(), 1));
        }

        let (start_head, end_head) = (
            slot::head(&leaf.separator),
            end.map_or(u64::MAX, slot::head),
        );
        let unused_bits = self.layout.unused_head_bits();
        let mut found = RecoveredLeaf {
            leaf,
            fingerprints: [0; SLOTS],
            live: 0,
            has_dead: false,
        };
        let mut strays = false;
        for slot in bits(stored) {
            let pair = pairs[slot];
            let mut live = pair.head < end_head;
            if pair.head == end_head {
                // A dead wide entry is cleared before anything can change its twin in the next leaf.
                let next = next.filter(|_| records.is_trusting && self.layout.is_wide());
                if let (Some(next), None) = (next, &next_pairs) {
                    next_pairs = Some(next.lines.stored_pairs()?.0);
                }
                let lacks_twin = (next_pairs.as_ref()).is_some_and(|next| !next.contains(&pair));
                live = lacks_twin || end.map_or(Ok(true), |end| self.is_below(pair, end))?;
                if !live && self.layout.is_wide() {
                    // A flipped bit in a key must not pass for a split.
                    Reference(pair.value).open(memory)?.verify()?;
                }
            }
            strays |= pair.head < start_head || pair.head & unused_bits != 0;
            strays |= !records.is_trusting
                && pair.head == start_head
                && self.is_below(pair, &leaf.separator)?;
            found.live |= u64::from(live) << slot;
            found.fingerprints[slot] = self.layout.hash(pair).fingerprint() * u8::from(live);
        }
        if strays {
            return Err(memory.corrupt(at, "a leaf holds a key that is not its own"));
        }
        found.has_dead = found.live != stored;
        for slot in bits(if self.layout.inline_width.is_none() {
            found.live
        } else {
            0
        }) {
            let reference = Reference(pairs[slot].value);
            if records.to_skip != 0 && self.layout.is_well_formed(reference.0) {
                records.to_skip -= 1;
                records.unread.push(reference);
            } else {
                let record = self.layout.value_record(memory, at, reference.0)?;
                records.measured.push((record.at(), record.bytes()));
                let is_long = records.is_trusting && record.bytes() >= LONG_RECORD_BYTES;
                records.to_skip = UNREAD_RECORDS * u32::from(is_long);
            }
            self.longest_key.note(reference.key_len());
        }
        Ok(found)
    }

    /// Whether an entry's key is below a low key that has the same head.
    fn is_below(&self, pair: Pair, separator: &[u8]) -> Result<bool> {
        if !self.layout.is_wide() {
            return Ok(false);
        }
        Ok(Reference(pair.value)
            .open(&self.heap.memory)?
            .compare_key(separator)
            .is_lt())
    }
}
