//! The walk along the leaves that both recovery and the deep check make.

use super::anchor::{ANCHOR_BYTES, Anchor};
use super::geometry::LEAF_BYTES;
use super::inner::{Child, Inner};
use super::{NvTree, Tree};
use crate::engine::KeyBuf;
use crate::engine::recovery_scan::{LinkedNode, RecordClaims, scan_nodes};
use crate::engine::separator::Separator;
use crate::engine::slot::LowKey;
use crate::engine::slot_words::SlotWords;
use crate::engine::stored_nodes::{Beyond, KnownNode, StoredNodes};
use crate::error::Result;
use crate::heap::{MarkBitmap, NODE_ALIGN, ShardedCounter};
use crate::offset::Offset;

struct LinkedLeaf {
    at: Offset,
    next: Offset,
    low_key: LowKey,
    separator: KeyBuf,
}

impl LinkedNode for LinkedLeaf {
    fn next(&self) -> Option<Offset> {
        Some(self.next).filter(|next| !next.is_none())
    }

    fn separator(&self) -> &[u8] {
        &self.separator
    }
}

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

    fn read_slots(&self, at: Offset, slots: &mut Vec<SlotWords>) -> Result<Beyond> {
        let mut live = Vec::new();
        let outcome = self.leaf(at)?.read_live(&mut live);
        slots.extend(live.into_iter().map(|(_, words)| words));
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
        let stored_spare = anchor.spare;
        scan_nodes(
            self,
            first,
            reached,
            |at, reached| self.claim_leaf(at, reached),
            |leaf, next, records| {
                self.claim_entries(leaf, next.map(LinkedNode::separator), records)
            },
            |leaf, _, live| {
                if (leaf.at == first) != (leaf.low_key == LowKey::LOWEST) {
                    return Err(memory.corrupt(leaf.at, Self::DISORDER));
                }
                if leaf.at == stored_spare {
                    anchor.spare = self.leaf(leaf.at)?.replaced()?;
                }
                let separator = Separator::new(self.layout, &leaf.separator);
                children.push(Child::new(separator, leaf.low_key, leaf.at, live));
                Ok(())
            },
        )?;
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

    /// Claims a leaf and its low key.
    fn claim_leaf(&self, at: Offset, reached: &mut MarkBitmap) -> Result<LinkedLeaf> {
        self.claim_block(at, reached)?;
        let (low_key, next) = self.read_link(at)?;
        let separator = (self.layout).claim_low_key(&self.heap.memory, reached, at, low_key)?;
        self.longest_key.note(separator.len());
        Ok(LinkedLeaf {
            at,
            next,
            low_key,
            separator,
        })
    }

    /// Claims the records of a leaf's live entries, and counts those.
    fn claim_entries(
        &self,
        linked: &LinkedLeaf,
        end: Option<&[u8]>,
        records: &mut RecordClaims,
    ) -> Result<usize> {
        let (memory, leaf) = (&self.heap.memory, self.leaf(linked.at)?);
        let live = leaf.live()?;
        if live.len() < leaf.count()? {
            leaf.verify_negatives()?;
        }
        for (_, words) in &live {
            if !records.may_be_within(words, &linked.separator, end)? {
                return Err(memory.corrupt(linked.at, "a leaf holds a key that is not its own"));
            }
            records.add(linked.at, words.pair.value)?;
        }
        Ok(live.len())
    }
}
