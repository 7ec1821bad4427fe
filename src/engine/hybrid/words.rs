//! Short ways for the commonest calls, on maps whose keys and values both fit in a word.
//!
//! They are the general ways without their retries and errors: at anything unusual they give up,
//! with nothing changed, and leave the call to those.

use std::ops::Bound::{Excluded, Included, Unbounded};

use remanent_sys::cpu::{self, Extensions};

use super::Hybrid;
use super::inner::InnerNode;
use super::leaf::{self, Leaf, LeafLines, Slots, choose_slot};
use super::line::SLOTS;
use super::meta::LeafMeta;
use super::read::GROUP;
use super::shortcut::Miss;
use crate::engine::latch::Version;
use crate::engine::slot::{self, Hash, Pair, bits};
use crate::engine::{Chunk, KeyBounds, KeyBuf, WriteOutcome};
use crate::heap::Writer;
use crate::offset::Offset;

impl Hybrid {
    /// The value of the key with this head, or that it has none; `None` to give up.
    #[inline(never)]
    pub(super) fn try_get_word(&self, head: u64) -> Option<Option<u64>> {
        let hash = Hash::of_narrow(head);
        if let found @ Some(_) = self.try_get_beside_low_key(head, hash) {
            return Some(found);
        }
        let (meta, version, at) = self.directory.try_locate_narrow(&self.heap, head, hash)?;
        self.try_read_word(meta, version, at, head, hash)
    }

    /// A live entry is right in whichever leaf it is found, so both that may own the key are tried at once.
    #[inline(always)]
    fn try_get_beside_low_key(&self, head: u64, hash: Hash) -> Option<u64> {
        let heap = &*self.heap;
        let way = self.directory.shortcut.find(&heap.tables, head).ok();
        let way = way.filter(|way| way.leaf().is_none())?;
        let leaves = way.leaves_around().into_iter().flatten();
        for leaf in leaves.clone() {
            heap.arena.prefetch(leaf.id(), 1);
            leaf::prefetch_home(&heap.memory, leaf.leaf_at()?, hash);
        }
        for leaf in leaves {
            let (meta, version) = way.arrive(&heap.arena, leaf)?;
            if let found @ Some(_) =
                self.try_read_word(meta, version, leaf.leaf_at()?, head, hash)?
            {
                return found;
            }
        }
        None
    }

    /// [`Hybrid::try_get_word`] for most keys of a large map, in so few instructions that the CPU gets to the next call's
    /// bucket while it waits for this one's leaf. It makes no call, which would cost it its registers.
    #[inline(always)]
    pub(super) fn try_get_word_by_shortcut(
        &self,
        cpu: Extensions,
        head: u64,
    ) -> Option<Option<u64>> {
        let heap = &*self.heap;
        let (way, leaf) = self.directory.shortcut.find_leaf(&heap.tables, head).ok()?;
        let (meta, hash) = (
            LeafMeta::among(heap.arena.lines(), leaf.id())?,
            Hash::of_narrow(head),
        );
        let lines = LeafLines::unwatched(&heap.memory, leaf.leaf_number())?;
        lines.prefetch_home(hash);
        let version = way.version_of(meta)?;
        let value = match meta.likeliest_slot(cpu, hash) {
            Some(slot) => Some(lines.try_value(cpu, slot, head)?),
            None => None,
        };
        let lsn = meta.lsn();
        (version.is_current() && heap.memory.is_durable(lsn)).then_some(value)
    }

    #[inline(always)]
    fn try_read_word(
        &self,
        meta: LeafMeta,
        version: Version,
        at: Offset,
        head: u64,
        hash: Hash,
    ) -> Option<Option<u64>> {
        let memory = &self.heap.memory;
        let (lines, mut value) = (LeafLines::try_at(memory, at)?, None);
        for slot in bits(meta.matching(hash.fingerprint())) {
            let pair = lines.try_line(slot / SLOTS)?.pair(slot % SLOTS);
            if pair.head == head {
                value = Some(pair.value);
                break;
            }
        }
        let lsn = meta.lsn();
        (version.is_current() && memory.is_durable(lsn)).then_some(value)
    }

    /// Takes up to [`GROUP`] lookups through each level in turn, so that their cache misses overlap.
    #[inline(always)]
    pub(super) fn try_get_words(&self, keys: &[&[u8]]) -> Option<[Option<u64>; GROUP]> {
        self.layout.inline_width?;
        let mut heads = [0; GROUP];
        (heads.iter_mut().zip(keys)).for_each(|(head, key)| *head = slot::head(key));
        let heads = &heads[..keys.len()];
        match self.directory.shortcut.has_table() {
            true => self.try_get_words_by_shortcut(heads),
            false => self.try_get_words_by_tree(heads),
        }
    }

    #[inline(always)]
    fn try_get_words_by_shortcut(&self, heads: &[u64]) -> Option<[Option<u64>; GROUP]> {
        let (heap, shortcut) = (&*self.heap, &self.directory.shortcut);
        (heads.iter()).for_each(|&head| shortcut.prefetch(&heap.tables, head));
        let (mut ways, mut leaves) = ([None; GROUP], [None; GROUP]);
        for (way, &head) in ways.iter_mut().zip(heads) {
            *way = shortcut.find_leaf(&heap.tables, head).ok();
            way.inspect(|(_, leaf)| heap.arena.prefetch(leaf.id(), 1));
        }
        for ((leaf, way), &head) in leaves.iter_mut().zip(&ways).zip(heads) {
            let fingerprint = Hash::of_narrow(head).fingerprint();
            *leaf = way.and_then(|(way, leaf)| way.arrive(&heap.arena, leaf));
            leaf.inspect(|(meta, _)| meta.prefetch(&heap.memory, meta.matching(fingerprint)));
        }
        let mut values = [None; GROUP];
        for ((leaf, &head), value) in leaves.into_iter().zip(heads).zip(&mut values) {
            *value = match leaf {
                Some((meta, version)) => {
                    self.try_read_word(meta, version, meta.at(), head, Hash::of_narrow(head))?
                }
                None => self.try_get_word(head)?,
            };
        }
        Some(values)
    }

    #[inline(always)]
    fn try_get_words_by_tree(&self, heads: &[u64]) -> Option<[Option<u64>; GROUP]> {
        let (arena, memory) = (&self.heap.arena, &self.heap.memory);
        let mut descents = [self.directory.start()?; GROUP];
        while descents[0].child.leaf_at().is_none() {
            for (descent, head) in descents.iter_mut().zip(heads) {
                // Every leaf is as deep as the first, unless the tree has changed.
                descent.child.leaf_at().is_none().then_some(())?;
                *descent = descent.step_narrow(arena, head.checked_add(1)?, drop)?.0;
                match descent.child.leaf_at() {
                    None => InnerNode::prefetch(arena, descent.child.id(), false),
                    Some(_) => arena.prefetch(descent.child.id(), 1),
                }
            }
        }
        for (descent, &head) in descents.iter().zip(heads) {
            let meta = LeafMeta::of(arena, descent.child.id());
            meta.prefetch(memory, meta.matching(Hash::of_narrow(head).fingerprint()));
        }
        let mut values = [None; GROUP];
        for ((descent, &head), value) in descents.iter().zip(heads).zip(&mut values) {
            let (at, (meta, version)) = (descent.child.leaf_at()?, descent.arrive(arena)?);
            *value = self.try_read_word(meta, version, at, head, Hash::of_narrow(head))?;
            self.directory.note_miss(&self.heap, head, Miss::Detour);
        }
        Some(values)
    }

    /// Fills `chunk` from the first leaf within `bounds`, going forward; `None` to give up.
    #[inline(always)]
    pub(super) fn try_scan_words(&self, bounds: KeyBounds, chunk: &mut Chunk) -> Option<()> {
        let (memory, widths) = (
            &self.heap.memory,
            self.layout.narrow_width.zip(self.layout.inline_width)?,
        );
        let head = |bound, unbounded, inwards| match bound {
            Unbounded => Some(unbounded),
            Included(key) | Excluded(key) if <[u8]>::len(key) != widths.0 => None,
            Included(key) => Some(slot::head(key)),
            Excluded(key) => slot::head(key).checked_add_signed(inwards),
        };
        let (low, high) = (head(bounds.0, 0, 1)?, head(bounds.1, u64::MAX, -1)?);
        let (meta, version, at, end) = self.directory.try_locate_to_scan(&self.heap, low)?;
        let (end, mut slots) = (end.filter(|&end| end <= high), Slots::EMPTY);
        LeafLines::try_at(memory, at)?
            .copy(&mut slots, end.is_some())
            .ok()?;
        let (occupied, lsn) = (meta.occupied(), meta.lsn());
        (version.is_current() && memory.is_durable(lsn)).then_some(())?;

        let order = cpu::sort_spread(&slots.heads, occupied, slots.heads[0])?;
        let mut order = &order[..occupied.count_ones() as usize];
        let (head, high) = (
            |&slot: &u8| slots.pair(slot).head,
            end.map_or(high, |end| end - 1),
        );
        // Most leaves of a scan are inside as a whole.
        if order.first().is_some_and(|slot| head(slot) < low) {
            order = &order[order.partition_point(|slot| head(slot) < low)..];
        }
        if order.last().is_some_and(|slot| head(slot) > high) {
            order = &order[..order.partition_point(|slot| head(slot) <= high)];
        }
        let pairs = order.iter().map(|&slot| slots.pair(slot));
        chunk.reset();
        chunk.fill_with_words(widths, pairs.map(|pair| (pair.head, pair.value)));
        chunk.resume = end.map(|end| Included(KeyBuf::from_slice(&end.to_be_bytes()[..widths.0])));
        Some(())
    }

    /// Inserts or overwrites; `None` to give up.
    #[inline(always)]
    pub(super) fn try_put_word(&self, writer: &mut Writer, pair: Pair) -> Option<WriteOutcome> {
        let (heap, hash) = (&*self.heap, Hash::of_narrow(pair.head));
        let (meta, version, at) = self.directory.try_locate_narrow(heap, pair.head, hash)?;
        let leaf = Leaf {
            meta,
            lines: LeafLines::try_at(&heap.memory, at)?,
            layout: self.layout,
        };

        let free = meta.free_slots();
        if free != 0 {
            heap.memory.expect_store(at);
        }

        // All is read before the latch is taken, while the previous write's flush is under way.
        // Taking it then proves that nothing has changed since.
        let mut found = None;
        for slot in bits(meta.matching(hash.fingerprint())) {
            if leaf.lines.try_line(slot / SLOTS)?.pair(slot % SLOTS).head == pair.head {
                found = Some(slot);
                break;
            }
        }
        let slot = found.or((free != 0).then(|| choose_slot(free, hash)))?;
        let line = leaf.lines.try_line(slot / SLOTS)?;
        let _held = writer.try_enter().then(|| version.try_lock())??;

        if found.is_some() {
            line.update(slot % SLOTS, pair.value, meta.live_in(slot / SLOTS));
        } else {
            leaf.fill(line, slot, pair, hash);
            self.entries.add(writer, 1);
        }
        let lsn = heap.memory.lsn();
        meta.set_lsn(lsn);
        Some(WriteOutcome::new(true, found.is_some(), lsn))
    }
}
