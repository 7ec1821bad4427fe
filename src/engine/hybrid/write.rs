//! Inserts, overwrites and removes within one leaf.

use super::Hybrid;
use super::leaf::{Leaf, choose_slot};
use super::line::SLOTS;
use crate::engine::slot::{Pair, Probe};
use crate::engine::{Condition, Outcome};
use crate::error::Result;
use crate::medium::Ticket;

use crate::pool::Writer;

/// What one turn at a leaf came to.
enum Step {
    Done {
        applied: bool,
        was_present: bool,
    },
    Emptied,
    /// There is no room for this new entry.
    Full(Pair),
}

impl Hybrid {
    #[inline(never)]
    pub(super) fn change(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: Option<&[u8]>,
        condition: Condition,
    ) -> Result<Outcome> {
        let probe = self.layout.probe(key);
        self.longest_key.note(key.len());
        // Before the descent, so that the record's flush and the search wait for memory together.
        let word = value
            .map(|value| {
                writer
                    .enter()
                    .and_then(|()| self.layout.make_value(writer, &probe, value))
            })
            .transpose()?;
        let outcome = self.change_word(writer, &probe, word, condition);
        self.layout
            .free_if_unused(&self.store.memory, writer, word, &outcome);
        outcome
    }

    #[inline(always)]
    fn change_word(
        &self,
        writer: &mut Writer,
        probe: &Probe,
        word: Option<u64>,
        condition: Condition,
    ) -> Result<Outcome> {
        let memory = &self.store.memory;
        loop {
            let place = self.locate(&probe.seek())?;
            if let Some((shadow, _)) = place {
                let free = shadow.matching(0);
                shadow.prefetch(memory, shadow.matching(probe.hash.print()));
                if word.is_some() && free != 0 {
                    shadow.prefetch(memory, 1 << choose_slot(free, probe.hash));
                }
            }
            writer.enter()?;
            let Some((shadow, seen)) = place else {
                let applied = !matches!(condition, Condition::Holds(Some(_)));
                let Some(value) = word.filter(|_| applied) else {
                    return Ok(Outcome::new(applied, false, Ticket::SETTLED));
                };
                match self.plant(
                    writer,
                    Pair {
                        head: probe.head,
                        value,
                    },
                )? {
                    Some(ticket) => return Ok(self.inserted(writer, ticket)),
                    None => continue,
                }
            };
            let Some(held) = seen.try_lock() else {
                continue;
            };
            let leaf = self.leaf(shadow)?;
            let step = self.change_leaf(writer, &leaf, probe, word, condition)?;
            let ticket = shadow.ticket();
            match step {
                Step::Done {
                    applied,
                    was_present,
                } => {
                    return Ok(Outcome::new(applied, was_present, ticket));
                }
                Step::Full(pair) => {
                    if self.split(writer, &leaf, probe.key, pair)? {
                        return Ok(self.inserted(writer, shadow.ticket()));
                    }
                }
                Step::Emptied => {
                    drop(held);
                    // The remove stands whatever happens here, and an empty leaf does no harm.
                    let _ = self.unlink_if_empty(writer, probe.key);
                    return Ok(Outcome::new(true, true, ticket));
                }
            }
        }
    }

    fn inserted(&self, writer: &Writer, ticket: Ticket) -> Outcome {
        self.entries.add(writer, 1);
        Outcome::new(true, false, ticket)
    }

    #[inline(always)]
    fn change_leaf(
        &self,
        writer: &mut Writer,
        leaf: &Leaf,
        probe: &Probe,
        word: Option<u64>,
        condition: Condition,
    ) -> Result<Step> {
        let (memory, shadow) = (&self.store.memory, leaf.shadow);
        let hit = leaf.find(probe)?;
        let was_present = hit.is_some();
        if let Condition::Holds(expected) = condition
            && !self.layout.holds(
                probe.key,
                hit.as_ref().map(|hit| (hit.value, hit.record)),
                expected,
            )?
        {
            return Ok(Step::Done {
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
                return Ok(Step::Done {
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
                    shadow.matching(0),
                );
                if free == 0 {
                    return Ok(Step::Full(pair));
                }
                let slot = choose_slot(free, probe.hash);
                leaf.fill(leaf.lines.line(slot / SLOTS)?, slot, pair, probe.hash);
                self.entries.add(writer, 1);
            }
            (Some(hit), Some(value)) => {
                hit.line
                    .update(hit.slot % SLOTS, value, shadow.live_in(hit.slot / SLOTS))
            }
            (Some(hit), None) => {
                hit.line
                    .retain(shadow.live_in(hit.slot / SLOTS) & !(1 << (hit.slot % SLOTS)));
                memory.fence();
                shadow.set_print(hit.slot, 0);
                self.entries.add(writer, -1);
            }
        }
        shadow.set_ticket(memory.ticket());
        if let Some(old) = hit.and_then(|hit| hit.record) {
            old.free(writer);
        }
        Ok(if word.is_none() && shadow.occupied() == 0 {
            Step::Emptied
        } else {
            Step::Done {
                applied: true,
                was_present,
            }
        })
    }
}
