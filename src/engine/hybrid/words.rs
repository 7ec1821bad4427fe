//! Short ways for the commonest calls, on maps whose keys and values both fit in a word.
//!
//! They are the general ways without their retries and errors: at anything unusual they give up,
//! with nothing changed, and leave the call to those.

use super::Hybrid;
use super::leaf::{Leaf, Lines, choose_slot};
use super::line::SLOTS;
use crate::engine::Outcome;
use crate::engine::slot::{self, Hash, Pair, bits};
use crate::medium::checksum::word_of;
use crate::pool::Writer;

impl Hybrid {
    /// The key's value, or that it has none; `None` to give up.
    #[inline(always)]
    pub(super) fn try_get_word(&self, key: &[u8]) -> Option<Option<u64>> {
        self.layout.inline_width?;
        let (store, head) = (&*self.store, slot::head(key));
        let hash = Hash::of_narrow(head);
        let (shadow, seen, at) = self.directory.try_locate_narrow(store, head, hash)?;
        let (lines, mut value) = (Lines::try_at(&store.memory, at)?, None);
        for slot in bits(shadow.matching(hash.print())) {
            let pair = lines.try_line(slot / SLOTS)?.pair(slot % SLOTS);
            if pair.head == head {
                value = Some(pair.value);
                break;
            }
        }
        let ticket = shadow.ticket();
        (seen.is_current() && store.memory.is_settled(ticket)).then_some(value)
    }

    /// Inserts or overwrites; `None` to give up.
    #[inline(always)]
    pub(super) fn try_put_word(
        &self,
        writer: &mut Writer,
        key: &[u8],
        value: &[u8],
    ) -> Option<Outcome> {
        self.layout.inline_width?;
        let (store, pair) = (
            &*self.store,
            Pair {
                head: slot::head(key),
                value: word_of(value),
            },
        );
        let hash = Hash::of_narrow(pair.head);
        let (shadow, seen, at) = self.directory.try_locate_narrow(store, pair.head, hash)?;
        let leaf = Leaf {
            shadow,
            lines: Lines::try_at(&store.memory, at)?,
            layout: self.layout,
        };

        // All is read before the latch is taken, while the previous write's flush is under way.
        // Taking it then proves that nothing has changed since.
        let mut found = None;
        for slot in bits(shadow.matching(hash.print())) {
            if leaf.lines.try_line(slot / SLOTS)?.pair(slot % SLOTS).head == pair.head {
                found = Some(slot);
                break;
            }
        }
        let free = shadow.matching(0);
        let slot = found.or((free != 0).then(|| choose_slot(free, hash)))?;
        let line = leaf.lines.try_line(slot / SLOTS)?;
        let _held = writer.try_enter().then(|| seen.try_lock())??;

        if found.is_some() {
            line.update(slot % SLOTS, pair.value, shadow.live_in(slot / SLOTS));
        } else {
            leaf.fill(line, slot, pair, hash);
            self.entries.add(writer, 1);
        }
        let ticket = store.memory.ticket();
        shadow.set_ticket(ticket);
        Some(Outcome::new(true, found.is_some(), ticket))
    }
}
