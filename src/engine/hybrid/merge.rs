//! Merging a leaf into the one before it, which mirrors a split.

use super::Hybrid;
use super::geometry::ENTRIES;
use super::leaf::{Leaf, Slots};
use super::meta::LeafMeta;
use super::seek::Seek;
use crate::engine::Direction;
use crate::engine::node_list::NodeList;
use crate::engine::slot::{Goal, LowKey, bits};
use crate::error::Result;
use crate::heap::Writer;
use crate::sync::Backoff;

/// Two leaves merge if they have at most this many entries. Those that a split leaves have eight more.
const MERGED: u32 = ENTRIES as u32 - 7;

/// A leaf looks for a neighbour to merge with once it is a third full.
const SPARSE: u32 = 16;

/// What becomes of the entries of a leaf that goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Entries {
    /// They move to the leaf before it. If they do not fit well, the leaf stays.
    Move,
    Remove,
}

/// Whether a remove that has left so many entries in a leaf should look at its neighbours.
#[inline]
pub(super) fn may_be_sparse(entries: u32) -> bool {
    entries <= SPARSE && entries.is_multiple_of(2)
}

impl Hybrid {
    /// Merges the leaf that owns `key` with a neighbour, if they are sparse.
    #[inline(never)]
    pub(super) fn merge_if_sparse(&self, writer: &mut Writer, key: &[u8]) -> Result<()> {
        if writer.has_reserve() {
            self.to_merge.lock().push(key.into());
            return Ok(());
        }
        // A look without latches, which settles most cases. A leaf out of sight counts as empty.
        let position = self
            .directory
            .try_position(&self.heap, &Seek::new(key, Goal::At));
        let entries_at = |position| {
            let (meta, _) = self.directory.try_enter(&self.heap, position?)?;
            Some(meta.occupied().count_ones())
        };
        let own = entries_at(position).unwrap_or(0);
        let may_fit = |direction| {
            own + entries_at(position.and_then(|it| it.beside(direction))).unwrap_or(0) <= MERGED
        };

        if (own == 0 || may_fit(Direction::Backward))
            && self.unlink(writer, key, Entries::Move)?.is_some()
        {
            return Ok(());
        }
        if may_fit(Direction::Forward)
            && let Some(next) = self.next_low_key(key)?
        {
            self.unlink(writer, &next, Entries::Move)?;
        }
        Ok(())
    }

    /// Gives the keys of the leaf that owns `key` to the one before it, and frees it. Says how many
    /// entries it had, or `None` if it stays. The first leaf always does.
    pub(super) fn unlink(
        &self,
        writer: &mut Writer,
        key: &[u8],
        entries: Entries,
    ) -> Result<Option<u64>> {
        let (memory, mut backoff) = (&self.heap.memory, Backoff::default());
        loop {
            let Some((meta, version)) = self.locate(&Seek::new(key, Goal::At))? else {
                return Ok(None);
            };
            let Some(held) = version.try_lock() else {
                continue;
            };
            let leaf = self.leaf(meta)?;
            let header = leaf.lines.header()?;
            if header.low_key == LowKey::LOWEST {
                return Ok(None);
            }
            let separator = self.layout.read_low_key(memory, header.low_key)?;
            let before =
                (self.directory).try_locate(&self.heap, &Seek::new(&separator, Goal::Before))?;
            let Some((before, _before_held)) =
                before.and_then(|(before, version)| Some((before, version.try_lock()?)))
            else {
                drop(held);
                // It may be cold.
                self.locate(&Seek::new(&separator, Goal::Before))?;
                backoff.pause();
                continue;
            };
            let count = meta.occupied().count_ones();
            let moving = if entries == Entries::Move {
                meta.occupied()
            } else {
                0
            };
            if moving != 0 && count + before.occupied().count_ones() > MERGED {
                return Ok(None);
            }
            self.absorb(before, &leaf, moving)?;
            self.or_poison(|| {
                (self.directory).remove(&self.heap, &Seek::new(&separator, Goal::At))
            })?;
            drop(held);
            match entries {
                Entries::Move => {
                    self.free_node(writer, meta.at(), header.low_key);
                    meta.free(&self.heap.arena, self.layout);
                }
                Entries::Remove => {
                    self.entries.add(writer, -i64::from(count));
                    self.release(writer, &[meta.id]);
                }
            }
            return Ok(Some(count.into()));
        }
    }

    /// Copies some slots of `leaf` into the one before it, and links past it. Both are latched.
    fn absorb(&self, before: LeafMeta, leaf: &Leaf, slots: u64) -> Result<()> {
        let (memory, before, mut copy) = (&self.heap.memory, self.leaf(before)?, Slots::EMPTY);
        (leaf.lines.copy(&mut copy, false)).map_err(|line| leaf.lines.damage(line))?;
        // Its dead entries would come back to life in the wider range.
        if before.purge()? {
            memory.fence();
        }
        let filled = before.fill_dead(bits(slots).map(|slot| copy.pair(slot as u8)))?;
        if slots != 0 {
            memory.fence();
        }
        // The commit point: before it the copies are dead, after it the other leaf is free space.
        self.or_poison(|| before.link_with(copy.header().next, &filled))?;
        before.meta.set_lsn(memory.lsn());
        Ok(())
    }
}
