//! Searches, lookups and scans.

use std::ops::Bound::{Excluded, Unbounded};
use std::ops::RangeBounds;

use super::buffer::{Intent, Logged};
use super::config::MAX_OVERFLOW;
use super::key::{self, KeyedValue, SortKey};
use super::leaf::BtreeLeaf;
use super::{Body, Btree};
use crate::engine::slot::{self, Goal, LowKey, Reference};
use crate::engine::slot_words::FoundEntry;
use crate::engine::{Chunk, Direction, Found, KeyBounds};
use crate::error::Result;
use crate::offset::Offset;

/// The most entries that one step of a scan takes, of which the buffer may have any number.
const STEP_ENTRIES: usize = 256;

/// The leaf that a search ended in.
pub(super) struct FoundLeaf<'a> {
    /// The leaves before it in its chain.
    pub before: Vec<BtreeLeaf<'a>>,
    pub leaf: BtreeLeaf<'a>,
}

impl<'a> FoundLeaf<'a> {
    /// Follows a chain from `first` for as long as the next leaf is `wanted`.
    pub fn walk(
        tree: &'a Btree,
        first: Offset,
        wanted: impl Fn(&BtreeLeaf) -> Result<bool>,
    ) -> Result<Self> {
        let mut found = Self {
            before: Vec::new(),
            leaf: BtreeLeaf::open(tree, first)?,
        };
        while found.leaf.link.chained {
            let next = BtreeLeaf::open(tree, found.leaf.link.next)?;
            if found.before.len() == usize::from(MAX_OVERFLOW) {
                return Err(next.node.corrupt("a leaf has too many overflow leaves"));
            }
            if !wanted(&next)? {
                break;
            }
            found.before.push(std::mem::replace(&mut found.leaf, next));
        }
        Ok(found)
    }
}

impl Btree {
    #[inline]
    pub(super) fn locate(&self, body: &Body, key: &SortKey, goal: Goal) -> Result<FoundLeaf<'_>> {
        FoundLeaf::walk(self, body.inner.find(self, key, goal)?, |next| {
            Ok(match goal {
                Goal::At => next.separator()? <= *key,
                Goal::Before => next.separator()? < *key,
                Goal::Last => true,
            })
        })
    }

    /// Runs `view` unless the map has no blocks, and waits until what it saw is durable.
    #[inline]
    pub(super) fn read<T: Default>(&self, view: impl FnOnce(&Body) -> Result<T>) -> Result<T> {
        let state = self.state.read();
        self.ensure_exists(&state)?;
        let (outcome, lsn) = (
            state.body.as_ref().map_or_else(|| Ok(T::default()), view),
            state.lsn,
        );
        drop(state);
        self.memory().wait_durable(lsn)?;
        outcome
    }

    /// What the buffer says of a key, if anything.
    pub(super) fn buffered(&self, body: &Body, key: &SortKey) -> Result<Option<Logged>> {
        body.buffer.ensure_sound(self.memory(), |pair| {
            pair.head == key.head && self.layout.tag_in(pair.value) == slot::tag(&key.wide)
        })?;
        Ok(body.buffer.entries.get(key).copied())
    }

    /// The entry that a slot of the log gives its key.
    pub(super) fn logged_entry(
        &self,
        body: &Body,
        key: &SortKey,
        slot: Logged,
    ) -> Result<Option<FoundEntry<'_>>> {
        if slot.intent == Intent::Remove {
            return Ok(None);
        }
        let has_record = self.layout.has_record(slot.word);
        let record = has_record.then(|| Reference(slot.word).open(self.memory()));
        Ok(Some(FoundEntry {
            words: body.buffer.words(key, slot),
            record: record.transpose()?,
        }))
    }

    /// Without a buffer the value is not copied.
    pub(super) fn lookup(&self, key: &[u8], buffer: Option<&mut Vec<u8>>) -> Result<Option<Found>> {
        let sort_key = SortKey::new(self.layout, key);
        self.read(|body| {
            let found = if let Some(slot) = self.buffered(body, &sort_key)? {
                self.logged_entry(body, &sort_key, slot)?
            } else {
                let hit = self
                    .locate(body, &sort_key, Goal::At)?
                    .leaf
                    .find(&self.layout.probe(key))?;
                hit.map(|hit| hit.entry)
            };
            found
                .map(|entry| entry.answer(self.layout, self.memory(), key, buffer))
                .transpose()
        })
    }

    pub(super) fn scan_leaf(
        &self,
        body: &Body,
        bounds: KeyBounds,
        direction: Direction,
        limit: usize,
        chunk: &mut Chunk,
    ) -> Result<()> {
        let (layout, memory, limit) = (self.layout, self.memory(), limit.min(STEP_ENTRIES));
        let (key, goal) = Goal::of_scan(bounds, direction);
        let key = SortKey::new(layout, key);
        let leaf = self.locate(body, &key, goal)?.leaf;
        let (low, high) = (
            leaf.separator()?,
            leaf.next()?.map(|next| next.separator()).transpose()?,
        );
        // Without this check, a low key that changed under us could send a scan round in circles.
        let astray = match direction {
            Direction::Forward => high.as_ref().is_some_and(|high| *high <= key),
            Direction::Backward => {
                goal == Goal::Before && leaf.low_key != LowKey::LOWEST && low >= key
            }
        };
        if astray {
            return Err(leaf.node.corrupt("the leaves are out of order"));
        }

        let range = [bounds.0, bounds.1].map(|bound| bound.map(|key| SortKey::new(layout, key)));
        let (range, heads) = (
            (range[0].as_ref(), range[1].as_ref()),
            slot::heads_within(bounds),
        );
        let own_heads = low.head..=high.as_ref().map_or(u64::MAX, |high| high.head);
        body.buffer.ensure_sound(memory, |pair| {
            heads.contains(&pair.head) && own_heads.contains(&pair.head)
        })?;
        let mut entries = Vec::with_capacity(leaf.len());
        for &slot in &leaf.order.slots {
            let pair = leaf.pair(slot)?;
            if heads.contains(&pair.head) {
                let words = leaf.with_tail(slot, pair);
                entries.push(KeyedValue::read_confirmed(layout, memory, words)?);
            }
        }
        entries.retain(|entry| range.contains(&entry.key));
        if self.config.buffers_all {
            entries.retain(|entry| !body.buffer.entries.contains_key(&entry.key));
        }

        let owned = |key: &SortKey| {
            low <= *key && high.as_ref().is_none_or(|high| key < high) && range.contains(&key)
        };
        let (mut ascending, mut descending);
        let waiting: &mut dyn Iterator<Item = _> = match direction {
            Direction::Forward => {
                ascending = body.buffer.entries.range((range.0, Unbounded));
                &mut ascending
            }
            Direction::Backward => {
                descending = body.buffer.entries.range((Unbounded, range.1)).rev();
                &mut descending
            }
        };
        let waiting = waiting.take_while(|(key, _)| owned(key));
        let waiting = waiting.filter(|(_, slot)| slot.intent != Intent::Remove);
        entries.extend(
            waiting
                .take(limit + 1)
                .map(|(key, &slot)| body.buffer.entry(key, slot)),
        );
        key::sort(&mut entries);
        if direction == Direction::Backward {
            entries.reverse();
        }

        let wanted = entries
            .iter()
            .take(limit)
            .map(|entry| (entry.pair(), entry.embedded.as_deref(), &entry.key.wide[..]));
        let copied = layout.copy_out(memory, wanted, chunk)?;
        match (direction, high) {
            _ if copied < entries.len() => {
                chunk.resume = Some(Excluded(entries[copied - 1].key.bytes(layout)))
            }
            (Direction::Forward, Some(high)) => chunk.resume_at(high.bytes(layout), bounds),
            (Direction::Backward, _) if leaf.low_key != LowKey::LOWEST => {
                chunk.resume_below(low.bytes(layout), bounds)
            }
            _ => {}
        }
        Ok(())
    }
}
