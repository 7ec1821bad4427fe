//! Inserts, overwrites and removes within one leaf.

use super::leaf::{Leaf, choose_slot};
use super::line::SLOTS;
use super::split::AfterSplit;
use super::{Hybrid, merge};
use crate::engine::slot::{Pair, Probe};
use crate::engine::write::with_new_record;
use crate::engine::{Ordered, Precondition, WriteOutcome};
use crate::error::Result;
use crate::heap::Writer;
use crate::memory::Lsn;

/// What one turn at a leaf came to.
enum Attempt {
    Done {
        applied: bool,
        was_present: bool,
    },
    /// A remove has left few entries.
    Sparse,
    /// There is no room for this new entry.
    Full(Pair),
}

impl Hybrid {
    #[inline(never)]
    pub(super) fn write_entry(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        // A leaf that turned out damaged would leave the record without an owner.
        self.warm(key, key)?;
        // The block with the key and value is written before the descent, so that its flush and the
        // search wait for memory together.
        let probe = &self.layout.probe(key);
        with_new_record(self, writer, probe, value, |writer, word| {
            self.locate_and_write(writer, probe, word, condition)
        })
    }

    #[inline(always)]
    pub(super) fn locate_and_write(
        &self,
        writer: &mut Writer,
        probe: &Probe,
        word: Option<u64>,
        condition: Precondition,
    ) -> Result<WriteOutcome> {
        let memory = &self.heap.memory;
        loop {
            let place = self.locate(&probe.seek())?;
            if let Some((meta, _)) = place {
                let free = meta.free_slots();
                if word.is_some() && free != 0 && matches!(condition, Precondition::Always) {
                    memory.expect_store(meta.at());
                }
                meta.prefetch(memory, meta.matching(probe.hash.fingerprint()));
                if word.is_some() && free != 0 {
                    meta.prefetch(memory, 1 << choose_slot(free, probe.hash));
                }
            }
            writer.enter()?;
            let Some((meta, version)) = place else {
                let applied = condition.allows_absent();
                let Some(value) = word.filter(|_| applied) else {
                    return Ok(WriteOutcome::new(applied, false, Lsn::DURABLE));
                };
                match self.create_first_leaf(
                    writer,
                    Pair {
                        head: probe.head,
                        value,
                    },
                )? {
                    Some(lsn) => return Ok(self.inserted(writer, lsn)),
                    None => continue,
                }
            };
            let Some(held) = version.try_lock() else {
                continue;
            };
            let leaf = self.leaf(meta)?;
            // A split keeps the latch, so that no other writer can take the room that it has made.
            loop {
                match self.write_in_leaf(writer, &leaf, probe, word, condition)? {
                    Attempt::Done {
                        applied,
                        was_present,
                    } => return Ok(WriteOutcome::new(applied, was_present, meta.lsn())),
                    Attempt::Full(pair) => {
                        if self.split(writer, &leaf, probe.key, pair)? == AfterSplit::Inserted {
                            return Ok(self.inserted(writer, meta.lsn()));
                        }
                    }
                    Attempt::Sparse => {
                        drop(held);
                        // The remove stands whatever happens here, and a sparse leaf does no harm.
                        let _ = self.merge_if_sparse(writer, probe.key);
                        return Ok(WriteOutcome::new(true, true, memory.lsn()));
                    }
                }
            }
        }
    }

    fn inserted(&self, writer: &Writer, lsn: Lsn) -> WriteOutcome {
        self.entries.add(writer, 1);
        WriteOutcome::new(true, false, lsn)
    }

    #[inline(always)]
    fn write_in_leaf(
        &self,
        writer: &mut Writer,
        leaf: &Leaf,
        probe: &Probe,
        word: Option<u64>,
        condition: Precondition,
    ) -> Result<Attempt> {
        let (memory, meta) = (&self.heap.memory, leaf.meta);
        let hit = leaf.find(probe)?;
        let was_present = hit.is_some();
        let current = hit.as_ref().map(|hit| (hit.value, hit.record));
        if !condition.is_met(self.layout, probe.key, current)? {
            return Ok(Attempt::Done {
                applied: false,
                was_present,
            });
        }
        if word.is_some() && self.layout.inline_width.is_none() {
            // The record must be durable before the slot that refers to it.
            memory.fence();
        }
        match (&hit, word) {
            (None, None) => {
                return Ok(Attempt::Done {
                    applied: true,
                    was_present,
                });
            }
            (None, Some(value)) => {
                let (pair, free) = (
                    Pair {
                        head: probe.head,
                        value,
                    },
                    meta.free_slots(),
                );
                if free == 0 {
                    return Ok(Attempt::Full(pair));
                }
                let slot = choose_slot(free, probe.hash);
                leaf.fill(leaf.lines.line(slot / SLOTS)?, slot, pair, probe.hash);
                self.entries.add(writer, 1);
            }
            (Some(hit), Some(value)) => {
                hit.line
                    .update(hit.slot % SLOTS, value, meta.live_in(hit.slot / SLOTS))
            }
            (Some(hit), None) => {
                meta.trim_order_cache(&self.heap.arena, self.layout, !(1 << hit.slot));
                hit.line
                    .retain(meta.live_in(hit.slot / SLOTS) & !(1 << (hit.slot % SLOTS)));
                memory.fence();
                meta.set_fingerprint(hit.slot, 0);
                self.entries.add(writer, -1);
            }
        }
        meta.set_lsn(memory.lsn());
        if let Some(old) = hit.and_then(|hit| hit.record) {
            old.free(writer);
        }
        Ok(
            if word.is_none() && merge::may_be_sparse(meta.occupied().count_ones()) {
                Attempt::Sparse
            } else {
                Attempt::Done {
                    applied: true,
                    was_present,
                }
            },
        )
    }
}
