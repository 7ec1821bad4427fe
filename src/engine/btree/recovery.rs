//! The walk along the leaves that recovery, the deep check and freeing a tree all make.

use super::anchor::{self, Anchor};
use super::buffer::{Buffer, Intent, Logged};
use super::inner::{InPool, Separator};
use super::key::{KeyedValue, SortKey};
use super::leaf::{BtreeLeaf, LeafLink, Order, Slot};
use super::{Body, Btree, commit};
use crate::engine::KeyBuf;
use crate::engine::node_list::NodeList;
use crate::engine::recovery_scan::{LinkedNode, RecordClaims, scan_nodes};
use crate::engine::slot::{self, Goal, LowKey};
use crate::engine::slot_words::SlotWords;
use crate::engine::stored_nodes::StoredNodes;
use crate::error::Result;
use crate::heap::MarkBitmap;
use crate::meter::Purpose;
use crate::offset::Offset;

struct LinkedLeaf {
    at: Offset,
    link: LeafLink,
    low_key: LowKey,
    separator: KeyBuf,
}

impl LinkedNode for LinkedLeaf {
    fn next(&self) -> Option<Offset> {
        Some(self.link.next).filter(|next| !next.is_none() || self.link.chained)
    }

    fn separator(&self) -> &[u8] {
        &self.separator
    }
}

/// What the pool says of the leaves.
#[derive(Default)]
struct RecoveredLeaves {
    /// The first leaf of each chain.
    chains: Vec<Separator>,
    leaves: u64,
    entries: u64,
    /// Leaves that do not say in what order their slots are, and that order.
    misordered: Vec<(Offset, Vec<Slot>)>,
}

impl Btree {
    /// Undoes an unfinished change, claims every block, and finishes an unfinished merge of the
    /// buffer. Only a pool that crashed is written to, and it is marked as being written already.
    pub(super) fn recover_body(&self, reached: &mut MarkBitmap) -> Result<Option<Body>> {
        let (memory, crashed) = (self.memory(), self.heap.crashed);
        let anchor = Anchor(Offset(memory.load_sealed(self.root)?));
        if anchor.0.is_none() {
            return Ok(None);
        }
        let undo = anchor.undo(self)?;
        if crashed {
            undo.roll_back(reached)?;
        }
        reached.claim(memory, anchor.0, Anchor::bytes(self))?;
        let (recovered, levels) = self.recovery_scan(anchor, crashed, reached)?;
        for (at, slots) in recovered.misordered {
            let mut leaf = self.stored_leaf(at)?;
            leaf.edit();
            leaf.order = Order {
                sorted: slots.len(),
                slots: slots.into(),
            };
            commit::write_out(leaf.finish().drafted_lines());
        }
        if crashed {
            // Also if the log reads as idle: a killed process may not have flushed that.
            undo.retire();
        }
        let mut body = Body {
            anchor,
            inner: self.inner(levels, recovered.chains),
            splitter: self.config.splitter(),
            buffer: Buffer::read(self, anchor, reached)?,
            leaves: recovered.leaves,
            entries: recovered.entries,
        };
        let mut synced = false;
        for (entry, intent) in Vec::from_iter(body.buffer.slots(.., |_| crashed)) {
            let merged = (intent != Intent::Remove).then(|| entry.words());
            if self.in_leaf(&body, &entry.key)? == merged {
                if !std::mem::replace(&mut synced, true) {
                    self.heap.sync_inherited()?;
                }
                body.buffer.change(self, anchor, &entry.key, None)?;
            }
        }
        self.claim_buffered(&body, reached)?;
        Ok(Some(body))
    }

    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, reached: &mut MarkBitmap) -> Result<()> {
        let (memory, state) = (self.memory(), self.state.read());
        self.ensure_exists(&state)?;
        if memory.load_sealed(self.root)? != state.body.as_ref().map_or(0, |body| body.anchor.0.0) {
            return Err(memory.corrupt(self.root, "a map's root has changed"));
        }
        let Some(body) = &state.body else {
            return Ok(());
        };
        let chains = self.claim_all(body, reached)?;
        let verify = |entry: &KeyedValue| entry.words().verify(self.layout, memory);
        body.buffer.ensure_sound(memory, |_| true)?;
        body.buffer.values().try_for_each(|entry| verify(&entry))?;
        let mut current = Some(BtreeLeaf::open(self, chains[0].leaf)?);
        while let Some(leaf) = current {
            leaf.entries()?.iter().try_for_each(verify)?;
            current = leaf.next()?;
        }
        for chain in chains {
            if body.inner.find(self, &chain.key, Goal::At)? != chain.leaf {
                return Err(memory.corrupt(chain.leaf, "the inner nodes disagree with the leaves"));
            }
        }
        Ok(())
    }

    /// Claims every block of an open tree, and returns its chains.
    pub(super) fn claim_all(
        &self,
        body: &Body,
        reached: &mut MarkBitmap,
    ) -> Result<Vec<Separator>> {
        reached.claim(self.memory(), body.anchor.0, Anchor::bytes(self))?;
        let (recovered, _) = self.recovery_scan(body.anchor, false, reached)?;
        let logged = Buffer::read(self, body.anchor, reached)?;
        if (recovered.leaves, recovered.entries) != (body.leaves, body.entries)
            || !logged.has_same_slots(&body.buffer)
        {
            return Err(self
                .memory()
                .corrupt(self.root, "a map has lost or gained entries"));
        }
        self.claim_buffered(body, reached)?;
        Ok(recovered.chains)
    }

    fn in_leaf(&self, body: &Body, key: &SortKey) -> Result<Option<SlotWords>> {
        let (leaf, bytes) = (
            self.locate(body, key, Goal::At)?.leaf,
            key.bytes(self.layout),
        );
        Ok(leaf
            .find(&self.layout.probe(&bytes))?
            .map(|hit| hit.entry.words))
    }

    fn claim_buffered(&self, body: &Body, reached: &mut MarkBitmap) -> Result<()> {
        for (
            key,
            &Logged {
                word: value,
                intent,
                ..
            },
        ) in &body.buffer.entries
        {
            let cause = match (intent, self.in_leaf(body, key)?) {
                (Intent::Insert, None) | (Intent::Update, Some(_)) => None,
                // The record is the leaf's.
                (Intent::Remove, Some(words)) if words.pair.value == value => continue,
                (Intent::Insert, _) => Some("a key is in both a leaf and the entry log"),
                _ => Some("the entry log changes an entry that its leaf lacks"),
            };
            if let Some(cause) = cause {
                return Err(self.memory().corrupt(body.anchor.0, cause));
            }
            self.claim_value(reached, body.anchor.0, value)?;
        }
        Ok(())
    }

    pub(super) fn claim_value(
        &self,
        reached: &mut MarkBitmap,
        owner: Offset,
        word: u64,
    ) -> Result<()> {
        if self.layout.inline_width.is_none() {
            self.longest_key.note(
                self.layout
                    .claim_value(self.memory(), reached, owner, word)?,
            );
        }
        Ok(())
    }

    /// Verifies and claims the nodes. Just after a crash, the log may be in use and hints wrong.
    fn recovery_scan(
        &self,
        anchor: Anchor,
        crashed: bool,
        reached: &mut MarkBitmap,
    ) -> Result<(RecoveredLeaves, InPool)> {
        let (memory, mut recovered) = (self.memory(), RecoveredLeaves::default());
        if !crashed && !anchor.undo(self)?.is_idle() {
            return Err(memory.corrupt(anchor.0, "an undo log is in use between changes"));
        }
        let first = Offset(
            anchor
                .line(self, Purpose::Data)?
                .sealed(anchor::FIRST_LEAF)?,
        );
        let mut depth = 0;
        scan_nodes(
            self,
            first,
            reached,
            |at, reached| self.claim_leaf(at, reached),
            |leaf, next, records| self.recover_leaf(leaf, next, crashed, records),
            |leaf, _, (entries, order)| {
                if (leaf.low_key == LowKey::LOWEST) != (leaf.at == first) {
                    return Err(memory.corrupt(leaf.at, Self::DISORDER));
                }
                (recovered.misordered).extend(order.map(|order| (leaf.at, order)));
                if depth == 0 {
                    recovered.chains.push(Separator {
                        key: SortKey::new(self.layout, &leaf.separator),
                        low_key: leaf.low_key,
                        leaf: leaf.at,
                    });
                }
                depth = if leaf.link.chained { depth + 1 } else { 0 };
                if depth > self.config.overflow {
                    return Err(memory.corrupt(leaf.at, "a leaf has too many overflow leaves"));
                }
                recovered.leaves += 1;
                recovered.entries += entries as u64;
                Ok(())
            },
        )?;
        let levels = InPool::read(self, anchor)?;
        if !self.config.inner_in_dram {
            levels.recovery_scan(self, &recovered.chains, reached)?;
        }
        Ok((recovered, levels))
    }

    fn claim_leaf(&self, at: Offset, reached: &mut MarkBitmap) -> Result<LinkedLeaf> {
        reached.claim(self.memory(), at, self.node_bytes())?;
        let BtreeLeaf { link, low_key, .. } = self.stored_leaf(at)?;
        let separator = (self.layout).claim_low_key(self.memory(), reached, at, low_key)?;
        self.longest_key.note(separator.len());
        Ok(LinkedLeaf {
            at,
            link,
            low_key,
            separator,
        })
    }

    /// Counts a leaf's entries, and gives the order of its slots if a crash has left its hints wrong.
    fn recover_leaf(
        &self,
        linked: &LinkedLeaf,
        next: Option<&LinkedLeaf>,
        crashed: bool,
        records: &mut RecordClaims,
    ) -> Result<(usize, Option<Vec<Slot>>)> {
        let leaf = self.stored_leaf(linked.at)?;
        leaf.node.adopt();
        let is_in_doubt = crashed && self.format.without_hints().is_some();
        let range = (linked.separator(), next.map(LinkedNode::separator));
        let (slots, unknown) = self.recover_slots(&leaf, range, is_in_doubt, records)?;
        let is_right = |order: Order| is_within(&order.slots[..order.sorted], &slots, &unknown);
        match self.format.read(&leaf).is_ok_and(is_right) {
            true => Ok((leaf.len(), None)),
            false if is_in_doubt => Ok((leaf.len(), Some([slots, unknown].concat()))),
            false => Err(leaf.node.corrupt("a leaf's entries are out of order")),
        }
    }

    /// Claims the records of a leaf. Returns its slots in the order of their keys, and apart from them those
    /// whose place is unknown. Their records are damaged, which must not keep the pool from opening, or they
    /// are left unread. If the order `is_in_doubt`, that is only where the head decides it.
    fn recover_slots(
        &self,
        leaf: &BtreeLeaf,
        (low, high): (&[u8], Option<&[u8]>),
        is_in_doubt: bool,
        records: &mut RecordClaims,
    ) -> Result<(Vec<Slot>, Vec<Slot>)> {
        let (mut keys, mut unknown) = (Vec::with_capacity(leaf.len()), Vec::new());
        let stray = || leaf.node.corrupt("a leaf holds a key that is not its own");
        let heads = slot::head(low)..=high.map_or(u64::MAX, slot::head);
        let sort_key = |key| SortKey::new(self.layout, key);
        let (low, high) = (sort_key(low), high.map(sort_key));
        for &slot in &leaf.order.slots {
            let (pair, is_unread) = (leaf.pair(slot)?, records.is_skipping());
            records.add(leaf.at(), pair.value)?;
            if is_unread && self.layout.is_wide() && self.layout.has_record(pair.value) {
                heads.contains(&pair.head).then_some(()).ok_or_else(stray)?;
                let mut twins = leaf.pairs().flatten().filter(|it| it.head == pair.head);
                if twins.nth(1).is_none() {
                    keys.push((
                        SortKey {
                            head: pair.head,
                            wide: Box::default(),
                        },
                        slot,
                    ));
                    continue;
                } else if !is_in_doubt {
                    unknown.push(slot);
                    continue;
                }
            }
            let Some(KeyedValue { key, .. }) = KeyedValue::read_if_intact(
                self.layout,
                self.memory(),
                &leaf.with_tail(slot, pair),
            )?
            else {
                unknown.push(slot);
                continue;
            };
            if key < low
                || high.as_ref().is_some_and(|high| key >= *high)
                || key.head & self.layout.unused_head_bits() != 0
            {
                return Err(stray());
            }
            keys.push((key, slot));
        }
        keys.sort_unstable();
        if keys.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(leaf.node.corrupt("a leaf holds a key twice"));
        }
        Ok((keys.into_iter().map(|(_, slot)| slot).collect(), unknown))
    }
}

/// Whether `some`, apart from the `unknown`, are in the order that they have among `all`.
fn is_within(some: &[Slot], all: &[Slot], unknown: &[Slot]) -> bool {
    let mut all = all.iter();
    some.iter()
        .all(|slot| unknown.contains(slot) || all.any(|other| other == slot))
}
