//! A map's leaves, read one line at a time.

use super::geometry::LINES;
use super::leaf::LeafLines;
use super::{Hybrid, line};
use crate::engine::slot::{LowKey, bits};
use crate::engine::slot_words::SlotWords;
use crate::engine::stored_nodes::{Beyond, KnownNode, StoredNodes};
use crate::error::Result;
use crate::heap::{MarkBitmap, ShardedCounter};
use crate::offset::Offset;

impl StoredNodes for Hybrid {
    const SLOTS_HAVE_CHECKSUMS: bool = true;

    fn recover(&mut self, reached: &mut MarkBitmap) -> Result<()> {
        self.entries = ShardedCounter::new(self.rebuild(reached)?);
        Ok(())
    }

    /// The directory, if there is one, leads past any leaf that is lost.
    fn known_nodes(&self) -> Result<Vec<KnownNode>> {
        match self.directory.all_leaves(&self.heap)? {
            known if !known.is_empty() => Ok(known),
            _ => Ok(KnownNode::first(Offset(
                self.heap.memory.load_sealed(self.root)?,
            ))),
        }
    }

    fn read_link(&self, at: Offset) -> Result<(LowKey, Offset)> {
        let header = LeafLines::at(&self.heap.memory, at)?.mended_header()?;
        Ok((header.low_key, header.next))
    }

    fn read_slots(&self, at: Offset, slots: &mut Vec<SlotWords>) -> Result<Beyond> {
        let (lines, mut outcome) = (LeafLines::at(&self.heap.memory, at)?, Ok(Beyond::Dead));
        for index in 0..LINES {
            match lines.line_with_pairs(index) {
                Ok((line, read)) => {
                    let entries =
                        bits(line.stored()).filter(|slot| index * line::SLOTS + slot != 0);
                    slots.extend(entries.map(|slot| SlotWords::from(read[slot])));
                }
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        outcome
    }

    /// Wide ones are cleared before anything can write to their keys.
    fn has_stale_entries(&self) -> bool {
        !self.layout.is_wide()
    }
}
