//! The walk along the leaves that both recovery and the deep check make.

use super::anchor::{ANCHOR_BYTES, Anchor};
use super::inner::{Child, Inner};
use super::leaf::LEAF_BYTES;
use super::{NvTree, Tree};
use crate::engine::separator::Separator;
use crate::engine::slot::{LowKey, Pair};
use crate::engine::stored_nodes::{Beyond, KnownNode, StoredNodes};
use crate::error::Result;
use crate::heap::{MarkBitmap, NODE_ALIGN, ShardedCounter};
use crate::offset::Offset;

impl StoredNodes for NvTree {
    const SLOTS_HAVE_CHECKSUMS: bool = true;

    fn recover(&mut self, reached: &mut MarkBitmap) -> Result<()> {
        let tree = self.recovery_scan(reached)?;
        self.entries = ShardedCounter::new(tree.live_entries());
        *self.tree.write() = tree;
        Ok(())
    }

    fn known_nodes(&self) -> Result<Vec<KnownNode>> {
        let first = self.anchor_and_first()?.map(|(_, first)| first);
        Ok(KnownNode::first(first.unwrap_or_default()))
    }

    fn read_link(&self, at: Offset) -> Result<(LowKey, Offset)> {
        self.leaf(at)
            .and_then(|leaf| Ok((leaf.low_key()?, leaf.next()?)))
    }

    fn read_pairs(&self, at: Offset, pairs: &mut Vec<Pair>) -> Result<Beyond> {
        let mut live = Vec::new();
        let outcome = self.leaf(at)?.read_live(&mut live);
        pairs.extend(live.iter().map(|&(_, pair)| pair));
        outcome.map(|()| Beyond::Damaged)
    }
}

impl Tree {
    fn live_entries(&self) -> u64 {
        self.inner.iter().map(|child| child.live() as u64).sum()
    }
}

impl NvTree {
    /// Finishes a replacement that a crash stopped before the anchor had the new spare.
    pub(super) fn record_spare(&self) -> Result<()> {
        let (memory, anchor) = (&self.heap.memory, self.tree.read().anchor);
        match anchor {
            Some(mut anchor) if Anchor::read(memory, anchor.at)? != anchor => {
                let mut writer = self.heap.writer();
                writer.enter()?;
                anchor.take_spare(memory, anchor.spare)
            }
            _ => Ok(()),
        }
    }

    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, reached: &mut MarkBitmap) -> Result<()> {
        let (memory, stored) = (&self.heap.memory, self.recovery_scan(reached)?);
        for child in stored.inner.iter() {
            let entries = self.leaf(child.at)?.keyed(0..=u64::MAX)?;
            if !self.layout.are_distinct(memory, entries)? {
                return Err(memory.corrupt(child.at, "a leaf holds a key twice"));
            }
        }
        let tree = self.tree.read();
        self.ensure_exists(&tree)?;
        let facts = |child: &Child| (child.at, child.low_key, child.live());
        let agrees = stored.anchor == tree.anchor
            && stored.live_entries() == self.entries.get()
            && (stored.inner.iter().map(facts)).eq(tree.inner.iter().map(facts));
        match agrees {
            true => Ok(()),
            false => Err(memory.corrupt(self.root, "a map has lost or gained entries")),
        }
    }

    /// Where the anchor and the first leaf are, unless the map has no leaves.
    fn anchor_and_first(&self) -> Result<Option<(Offset, Offset)>> {
        let memory = &self.heap.memory;
        let at = Offset(memory.load_sealed(self.root)?);
        let first = || Ok((at, Offset(memory.load_sealed(Anchor::link_of(at))?)));
        (!at.is_none()).then(first).transpose()
    }

    fn recovery_scan(&self, reached: &mut MarkBitmap) -> Result<Tree> {
        let Some((anchor_at, first)) = self.anchor_and_first()? else {
            return Ok(Tree::default());
        };
        let (memory, mut children) = (&self.heap.memory, Vec::new());
        reached.claim(memory, anchor_at, ANCHOR_BYTES)?;
        let mut anchor = Anchor::read(memory, anchor_at)?;
        let (stored_spare, mut current) = (anchor.spare, Some(self.claim_leaf(first, reached)?));
        while let Some(mut child) = current {
            let leaf = self.leaf(child.at)?;
            let next = Some(leaf.next()?).filter(|next| !next.is_none());
            current = next.map(|at| self.claim_leaf(at, reached)).transpose()?;
            let end = current.as_ref().map(|next| &next.separator);
            if (child.at == first) != (child.low_key == LowKey::LOWEST)
                || end.is_some_and(|end| *end <= child.separator)
            {
                return Err(memory.corrupt(child.at, "the leaves are out of order"));
            }
            if child.at == stored_spare {
                anchor.spare = leaf.replaced()?;
            }
            child.live = self.claim_entries(&child, end, reached)?.into();
            children.push(child);
        }
        self.claim_block(anchor.spare, reached)?;
        Ok(Tree {
            anchor: Some(anchor),
            inner: Inner::new(children),
            is_dropped: false,
        })
    }

    fn claim_block(&self, at: Offset, reached: &mut MarkBitmap) -> Result<()> {
        match at.0.is_multiple_of(NODE_ALIGN) {
            true => reached.claim(&self.heap.memory, at, LEAF_BYTES),
            false => Err(self.heap.memory.corrupt(at, "a leaf is misaligned")),
        }
    }

    /// Claims a leaf and its low key. Its entries are yet to be counted.
    fn claim_leaf(&self, at: Offset, reached: &mut MarkBitmap) -> Result<Child> {
        self.claim_block(at, reached)?;
        let low_key = self.leaf(at)?.low_key()?;
        let key = (self.layout).claim_low_key(&self.heap.memory, reached, at, low_key)?;
        self.longest_key.note(key.len());
        Ok(Child::new(
            Separator::new(self.layout, &key),
            low_key,
            at,
            0,
        ))
    }

    /// Claims the records of a leaf's live entries, and counts those.
    fn claim_entries(
        &self,
        child: &Child,
        end: Option<&Separator>,
        reached: &mut MarkBitmap,
    ) -> Result<usize> {
        let (memory, layout, leaf) = (&self.heap.memory, self.layout, self.leaf(child.at)?);
        let (start, end) = (child.separator.key(layout), end.map(|end| end.key(layout)));
        let live = leaf.live()?;
        if live.len() < leaf.count()? {
            leaf.verify_negatives()?;
        }
        for &(_, pair) in &live {
            if pair.head & layout.unused_head_bits() != 0
                || layout.is_below(memory, pair, &start)?
                || !(end.as_ref()).map_or(Ok(true), |end| layout.is_below(memory, pair, end))?
            {
                return Err(memory.corrupt(child.at, "a leaf holds a key that is not its own"));
            }
            if layout.inline_width.is_none() {
                let key_len = layout.claim_value(memory, reached, child.at, pair.value)?;
                self.longest_key.note(key_len);
            }
        }
        Ok(live.len())
    }
}
