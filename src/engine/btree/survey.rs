//! The walk along the leaves that recovery, the deep check and freeing a tree all make.

use super::anchor::{self, Anchor};
use super::buffer::Buffer;
use super::inner::{InPool, Separator};
use super::key::{Entry, SortKey};
use super::leaf::{Leaf, Order, Slot};
use super::{Body, Btree, commit};
use crate::engine::builder::NodeList;
use crate::engine::slot::{Fence, Goal, Reference};
use crate::error::Result;
use crate::medium::{Offset, Purpose};
use crate::pool::Census;

/// What the pool says of the leaves.
#[derive(Default)]
struct Survey {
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
    pub(super) fn recover(&self, census: &mut Census) -> Result<Option<Body>> {
        let (memory, crashed) = (self.memory(), self.store.crashed);
        let anchor = Anchor(Offset(memory.load_sealed(self.root)?));
        if anchor.0.is_none() {
            return Ok(None);
        }
        let undo = anchor.undo(self)?;
        if crashed {
            undo.roll_back(census)?;
        }
        census.claim(memory, anchor.0, Anchor::bytes(self))?;
        let (survey, levels) = self.survey(anchor, crashed, census)?;
        for (at, slots) in survey.misordered {
            let mut leaf =
                Leaf::open_as(self, at, self.format.without_hints().unwrap_or(self.format))?;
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
            inner: self.inner(levels, survey.chains),
            splitter: self.config.splitter(),
            buffer: Buffer::read(self, anchor, census)?,
            leaves: survey.leaves,
            entries: survey.entries,
        };
        let mut synced = false;
        for entry in body.buffer.to_vec() {
            if crashed && self.in_leaf(&body, &entry.key)? == Some(entry.value) {
                if !std::mem::replace(&mut synced, true) {
                    self.store.sync_inherited()?;
                }
                body.buffer.change(self, anchor, &entry.key, None)?;
            }
        }
        self.claim_buffered(&body, census)?;
        Ok(Some(body))
    }

    /// Verifies what recovery takes on trust, and that DRAM agrees with the pool.
    pub(super) fn verify(&self, census: &mut Census) -> Result<()> {
        let (memory, state) = (self.memory(), self.state.read());
        self.ensure_exists(&state)?;
        if memory.load_sealed(self.root)? != state.body.as_ref().map_or(0, |body| body.anchor.0.0) {
            return Err(memory.corrupt(self.root, "a map's root has changed"));
        }
        let Some(body) = &state.body else {
            return Ok(());
        };
        let chains = self.claim_all(body, census)?;
        let verify = |entry: &Entry| match self.layout.inline_width {
            Some(_) => Ok(()),
            None => Reference(entry.value).open(memory)?.verify(),
        };
        body.buffer.ensure_sound(memory, |_| true)?;
        body.buffer.to_vec().iter().try_for_each(verify)?;
        let mut current = Some(Leaf::open(self, chains[0].leaf)?);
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
    pub(super) fn claim_all(&self, body: &Body, census: &mut Census) -> Result<Vec<Separator>> {
        census.claim(self.memory(), body.anchor.0, Anchor::bytes(self))?;
        let (survey, _) = self.survey(body.anchor, false, census)?;
        let logged = Buffer::read(self, body.anchor, census)?;
        if (survey.leaves, survey.entries) != (body.leaves, body.entries)
            || logged.entries != body.buffer.entries
        {
            return Err(self
                .memory()
                .corrupt(self.root, "a map has lost or gained entries"));
        }
        self.claim_buffered(body, census)?;
        Ok(survey.chains)
    }

    fn in_leaf(&self, body: &Body, key: &SortKey) -> Result<Option<u64>> {
        let (leaf, bytes) = (
            self.locate(body, key, Goal::At)?.leaf,
            key.bytes(self.layout),
        );
        Ok(leaf.find(&self.layout.probe(&bytes))?.map(|hit| hit.value))
    }

    fn claim_buffered(&self, body: &Body, census: &mut Census) -> Result<()> {
        for (key, &(value, _)) in &body.buffer.entries {
            if self.in_leaf(body, key)?.is_some() {
                return Err(self
                    .memory()
                    .corrupt(body.anchor.0, "a key is in both a leaf and the entry log"));
            }
            self.claim_value(census, body.anchor.0, value)?;
        }
        Ok(())
    }

    pub(super) fn claim_value(&self, census: &mut Census, owner: Offset, word: u64) -> Result<()> {
        if self.layout.inline_width.is_none() {
            self.longest_key.note(
                self.layout
                    .claim_value(self.memory(), census, owner, word)?,
            );
        }
        Ok(())
    }

    /// Verifies and claims the nodes. Just after a crash, the log may be in use and hints wrong.
    fn survey(
        &self,
        anchor: Anchor,
        crashed: bool,
        census: &mut Census,
    ) -> Result<(Survey, InPool)> {
        let (memory, mut survey) = (self.memory(), Survey::default());
        if !crashed && !anchor.undo(self)?.is_idle() {
            return Err(memory.corrupt(anchor.0, "an undo log is in use between changes"));
        }
        let first = Offset(
            anchor
                .line(self, Purpose::Data)?
                .sealed(anchor::FIRST_LEAF)?,
        );
        let (mut current, mut depth) = (Some(self.claim_leaf(first, census)?), 0);
        while let Some((leaf, low)) = current {
            let next = Some(leaf.link.next).filter(|next| !next.is_none() || leaf.link.chained);
            current = next.map(|next| self.claim_leaf(next, census)).transpose()?;
            let high = current.as_ref().map(|(_, high)| high);
            if (leaf.fence == Fence::LOWEST) != (leaf.at() == first)
                || high.is_some_and(|high| *high <= low)
            {
                return Err(leaf.node.corrupt("the leaves are out of order"));
            }
            let (slots, damaged) = self.survey_slots(&leaf, &low, high, census)?;
            if !self
                .format
                .read(&leaf)
                .is_ok_and(|order| is_within(&order.slots[..order.sorted], &slots, &damaged))
            {
                if !crashed || self.format.without_hints().is_none() {
                    return Err(leaf.node.corrupt("a leaf's entries are out of order"));
                }
                survey
                    .misordered
                    .push((leaf.at(), [slots, damaged].concat()));
            }
            if depth == 0 {
                survey.chains.push(Separator {
                    key: low,
                    fence: leaf.fence,
                    leaf: leaf.at(),
                });
            }
            depth = if leaf.link.chained { depth + 1 } else { 0 };
            if depth > self.config.overflow {
                return Err(leaf.node.corrupt("a leaf has too many overflow leaves"));
            }
            survey.leaves += 1;
            survey.entries += leaf.len() as u64;
        }
        let levels = InPool::read(self, anchor)?;
        if !self.config.inner_in_dram {
            levels.survey(self, &survey.chains, census)?;
        }
        Ok((survey, levels))
    }

    fn claim_leaf(&self, at: Offset, census: &mut Census) -> Result<(Leaf<'_>, SortKey)> {
        census.claim(self.memory(), at, self.node_bytes())?;
        let leaf = Leaf::open_as(self, at, self.format.without_hints().unwrap_or(self.format))?;
        leaf.node.adopt();
        let key = self
            .layout
            .claim_fence(self.memory(), census, at, leaf.fence)?;
        self.longest_key.note(key.len());
        Ok((leaf, SortKey::new(self.layout, &key)))
    }

    /// Claims the records of a leaf. Returns its slots in the order of their keys, and apart from
    /// them those whose records are damaged, which must not keep the pool from opening.
    fn survey_slots(
        &self,
        leaf: &Leaf,
        low: &SortKey,
        high: Option<&SortKey>,
        census: &mut Census,
    ) -> Result<(Vec<Slot>, Vec<Slot>)> {
        let (mut keys, mut damaged) = (Vec::with_capacity(leaf.len()), Vec::new());
        for &slot in &leaf.order.slots {
            let pair = leaf.pair(slot)?;
            self.claim_value(census, leaf.at(), pair.value)?;
            let Some(Entry { key, .. }) = Entry::read_if_intact(self.layout, self.memory(), pair)?
            else {
                damaged.push(slot);
                continue;
            };
            if key < *low
                || high.is_some_and(|high| key >= *high)
                || key.head & self.layout.unused_head_bits() != 0
            {
                return Err(leaf.node.corrupt("a leaf holds a key that is not its own"));
            }
            keys.push((key, slot));
        }
        keys.sort_unstable();
        if keys.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(leaf.node.corrupt("a leaf holds a key twice"));
        }
        Ok((keys.into_iter().map(|(_, slot)| slot).collect(), damaged))
    }
}

/// Whether `some`, apart from the `unknown`, are in the order that they have among `all`.
fn is_within(some: &[Slot], all: &[Slot], unknown: &[Slot]) -> bool {
    let mut all = all.iter();
    some.iter()
        .all(|slot| unknown.contains(slot) || all.any(|other| other == slot))
}
