//! The walk along the leaves that both recovery and the deep check make.

use super::Hybrid;
use super::entries::SortedEntries;
use super::geometry::{LEAF_BYTES, LINES, SLOTS};
use super::inner::Branch;
use super::leaf::{Header, LeafLines};
use super::meta::{Fingerprints, LeafMeta};
use super::seek::Seek;
use crate::engine::KeyBuf;
use crate::engine::recovery_scan::{LinkedNode, RecordClaims, scan_nodes};
use crate::engine::slot::{self, Goal, LowKey, Pair, Reference, bits};
use crate::error::Result;
use crate::heap::MarkBitmap;
use crate::memory::Lsn;
use crate::offset::Offset;

struct LinkedLeaf<'a> {
    lines: LeafLines<'a>,
    header: Header,
    separator: KeyBuf,
}

impl LinkedNode for LinkedLeaf<'_> {
    fn next(&self) -> Option<Offset> {
        Some(self.header.next).filter(|next| !next.is_none())
    }

    fn separator(&self) -> &[u8] {
        &self.separator
    }
}

/// What the pool says of a leaf.
struct RecoveredLeaf {
    fingerprints: Fingerprints,
    live: u64,
    has_dead: bool,
}

impl Hybrid {
    /// Rebuilds the DRAM half of the map, and returns the number of entries.
    pub(super) fn rebuild(&self, reached: &mut MarkBitmap) -> Result<u64> {
        let mut leaves = Vec::new();
        let count = self.recovery_scan(reached, |leaf, found| {
            let LinkedLeaf {
                lines,
                header,
                separator,
            } = leaf;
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
            self.recovery_scan(reached, |leaf, found| {
                let LinkedLeaf {
                    lines, separator, ..
                } = leaf;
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

    fn recovery_scan(
        &self,
        reached: &mut MarkBitmap,
        mut visit: impl FnMut(&LinkedLeaf, RecoveredLeaf) -> Result<()>,
    ) -> Result<u64> {
        let (memory, mut count) = (&self.heap.memory, 0);
        let first = Offset(memory.load_sealed(self.root)?);
        if first.is_none() {
            return Ok(0);
        }
        if LeafLines::at(memory, first)?.header()?.low_key != LowKey::LOWEST {
            return Err(memory.corrupt(self.root, "the first leaf has a low key"));
        }
        scan_nodes(
            self,
            first,
            reached,
            |at, reached| self.read_linked(at, reached),
            |leaf, next, records| self.recover_leaf(leaf, next, records),
            |leaf, _, found| {
                count += u64::from(found.live.count_ones());
                visit(leaf, found)
            },
        )?;
        Ok(count)
    }

    fn read_linked(&self, at: Offset, reached: &mut MarkBitmap) -> Result<LinkedLeaf<'_>> {
        let memory = &self.heap.memory;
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
        Ok(LinkedLeaf {
            lines,
            header,
            separator,
        })
    }

    fn recover_leaf(
        &self,
        leaf: &LinkedLeaf,
        next: Option<&LinkedLeaf>,
        records: &mut RecordClaims,
    ) -> Result<RecoveredLeaf> {
        let (memory, at) = (&self.heap.memory, leaf.lines.offset());
        next.inspect(|next| memory.prefetch(next.lines.offset(), LINES as u64));
        let (pairs, stored) = leaf.lines.stored_pairs()?;
        let (end, mut next_pairs) = (next.map(|next| &next.separator[..]), None);
        if self.layout.inline_width.is_none() && !records.is_skipping() {
            bits(stored).for_each(|slot| memory.prefetch(Reference(pairs[slot].value).at(), 1));
        }

        let (start_head, end_head) = (
            slot::head(&leaf.separator),
            end.map_or(u64::MAX, slot::head),
        );
        let unused_bits = self.layout.unused_head_bits();
        let mut found = RecoveredLeaf {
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
        if self.layout.inline_width.is_none() {
            bits(found.live).try_for_each(|slot| records.add(at, pairs[slot].value))?;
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
