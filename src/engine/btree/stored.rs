//! A tree's leaves and buffer, read one piece at a time.

use super::Btree;
use super::anchor::{self, Anchor};
use super::buffer::Buffer;
use super::leaf::BtreeLeaf;
use crate::engine::slot::LowKey;
use crate::engine::slot_words::SlotWords;
use crate::engine::stored_nodes::{Beyond, KnownNode, StoredNodes};
use crate::error::Result;
use crate::heap::MarkBitmap;
use crate::meter::Purpose;
use crate::offset::Offset;

impl Btree {
    fn stored_anchor(&self) -> Result<Option<Anchor>> {
        let at = Offset(self.memory().load_sealed(self.root)?);
        Ok((!at.is_none()).then_some(Anchor(at)))
    }

    /// A leaf, without the words that a crash may have left wrong.
    pub(super) fn stored_leaf(&self, at: Offset) -> Result<BtreeLeaf<'_>> {
        BtreeLeaf::open_as(self, at, self.format.without_hints().unwrap_or(self.format))
    }
}

impl StoredNodes for Btree {
    fn recover(&mut self, reached: &mut MarkBitmap) -> Result<()> {
        let body = self.recover_body(reached)?;
        self.state.write().body = body;
        self.is_open = true;
        Ok(())
    }

    fn known_nodes(&self) -> Result<Vec<KnownNode>> {
        let first = |anchor: Anchor| anchor.line(self, Purpose::Data)?.sealed(anchor::FIRST_LEAF);
        Ok(KnownNode::first(Offset(
            self.stored_anchor()?.map_or(Ok(0), first)?,
        )))
    }

    fn read_link(&self, at: Offset) -> Result<(LowKey, Offset)> {
        self.stored_leaf(at)
            .map(|leaf| (leaf.low_key, leaf.link.next))
    }

    fn read_slots(&self, at: Offset, slots: &mut Vec<SlotWords>) -> Result<Beyond> {
        let leaf = self.stored_leaf(at)?;
        slots.extend(leaf.order.slots.iter().flat_map(|&slot| leaf.words(slot)));
        leaf.pairs()
            .try_for_each(|pair| pair.map(drop))
            .map(|()| Beyond::Damaged)
    }

    fn read_buffered(&self, slots: &mut Vec<SlotWords>) -> Result<()> {
        let Some(anchor) = self.stored_anchor()? else {
            return Ok(());
        };
        let buffer = Buffer::read(self, anchor, &mut MarkBitmap::new(self.memory()))?;
        slots.extend(buffer.values().map(|entry| entry.words()));
        buffer.ensure_sound(self.memory(), |_| true)
    }

    fn read_outdating(&self) -> Result<Vec<SlotWords>> {
        let anchor = self.config.buffers_all.then(|| self.stored_anchor());
        let Some(anchor) = anchor.transpose()?.flatten() else {
            return Ok(Vec::new());
        };
        let buffer = Buffer::read(self, anchor, &mut MarkBitmap::new(self.memory()))?;
        Ok(buffer.outdating().collect())
    }
}
