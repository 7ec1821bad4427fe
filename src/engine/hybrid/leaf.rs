//! A leaf: sixteen lines in the pool, and its [`LeafMeta`] in DRAM.
//!
//! Slot 0 is the header: its key word is the leaf's low key, and its value word the offset of the
//! next leaf. The other 47 slots hold entries, in no order.

use std::ops::Range;

use remanent_sys::cpu::Extensions;

use super::geometry::{ENTRY_SLOTS, LINES, SLOTS};
use super::line::{self, SlotLine};
use super::meta::{Fingerprints, LeafMeta};
use crate::engine::slot::{Hash, LowKey, Pair, Probe, Reference, SlotLayout, bits};
use crate::error::{Error, Result};
use crate::heap::Record;
use crate::memory::{Memory, Span};
use crate::offset::{LINE_BYTES, LINE_WORDS, Offset};

/// The slot among `free`, which is not empty, that an entry with this hash should take: in its home
/// lines, else in the other two of the same 256 bytes, else anywhere.
#[inline(always)]
pub(super) fn choose_slot(free: u64, hash: Hash) -> usize {
    let at_home = free & 0b111_111 << (hash.home() * line::SLOTS);
    let next_door = free & 0b111_111 << ((hash.home() ^ 2) * line::SLOTS);
    let nearby = if at_home != 0 { at_home } else { next_door };
    (if nearby != 0 { nearby } else { free }).trailing_zeros() as usize
}

/// Starts to load the lines of the leaf at `at` where an entry with this hash is likely to be.
#[inline(always)]
pub(super) fn prefetch_home(memory: &Memory, at: Offset, hash: Hash) {
    memory.prefetch(Offset(at.0 + (hash.home() & !3) as u64 * LINE_BYTES), 4);
}

/// The lines of a leaf in the pool.
#[derive(Clone, Copy)]
pub(super) struct LeafLines<'a> {
    pub memory: &'a Memory,
    span: Span<'a>,
}

/// The two words of each slot of a leaf.
pub(super) struct Slots {
    pub heads: [u64; SLOTS],
    pub values: [u64; SLOTS],
}

impl Slots {
    pub const EMPTY: Self = Self {
        heads: [0; SLOTS],
        values: [0; SLOTS],
    };

    #[inline(always)]
    pub fn pair(&self, slot: u8) -> Pair {
        let slot = usize::from(slot).min(SLOTS - 1);
        Pair {
            head: self.heads[slot],
            value: self.values[slot],
        }
    }

    #[inline]
    pub fn header(&self) -> Header {
        Header::in_pair(self.pair(0))
    }

    /// The ranks that keys with this head have among the slots of `mask`.
    #[inline(always)]
    pub fn ranks_of_head(&self, head: u64, mask: u64) -> Range<usize> {
        let (mut below, mut up_to) = (0, 0);
        for (slot, &other) in self.heads.iter().enumerate() {
            below += u64::from(other < head) & mask >> slot;
            up_to += u64::from(other <= head) & mask >> slot;
        }
        below as usize..up_to as usize
    }

    /// Starts to load a slot's key, and so many bytes of its value.
    #[inline(always)]
    pub fn prefetch_record(&self, memory: &Memory, slot: u8, value_bytes: usize) {
        let reference = Reference(self.pair(slot).value);
        Record::prefetch_at(memory, reference.at(), reference.key_len(), value_bytes);
    }
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub low_key: LowKey,
    pub next: Offset,
}

impl Header {
    #[inline]
    pub fn in_pair(pair: Pair) -> Self {
        Self {
            low_key: LowKey(pair.head),
            next: Offset(pair.value),
        }
    }
}

impl<'a> LeafLines<'a> {
    #[inline]
    pub fn at(memory: &'a Memory, at: Offset) -> Result<Self> {
        Ok(Self {
            memory,
            span: memory.span(at, LINES * LINE_WORDS)?,
        })
    }

    pub fn offset(&self) -> Offset {
        self.span.at()
    }

    #[inline(always)]
    pub fn line(&self, line: usize) -> Result<SlotLine<'a>> {
        self.try_line(line).ok_or_else(|| self.damage(line))
    }

    #[inline(always)]
    pub fn line_with_pairs(&self, line: usize) -> Result<(SlotLine<'a>, [Pair; line::SLOTS])> {
        let span = self.span.part(line * LINE_WORDS, LINE_WORDS);
        span.touch();
        SlotLine::read_all(span).ok_or_else(|| self.damage(line))
    }

    #[cold]
    pub fn damage(&self, line: usize) -> Error {
        self.memory.corrupt(
            self.offset() + line as u64 * LINE_BYTES,
            "a line of a leaf fails its checksum",
        )
    }

    #[inline(always)]
    pub fn try_line(&self, line: usize) -> Option<SlotLine<'a>> {
        SlotLine::read(self.span.part(line % LINES * LINE_WORDS, LINE_WORDS))
    }

    /// Every slot, and which of those but the header's the commit words mark.
    #[inline]
    pub fn stored_pairs(&self) -> Result<([Pair; SLOTS], u64)> {
        let (mut pairs, mut stored) = ([Pair::default(); SLOTS], 0);
        for (index, pairs) in pairs.chunks_exact_mut(line::SLOTS).enumerate() {
            let (line, read) = self.line_with_pairs(index)?;
            if !line.is_well_formed() {
                return Err((self.memory).corrupt(self.offset(), "a line of a leaf is malformed"));
            }
            pairs.copy_from_slice(&read);
            stored |= line.stored() << (index * line::SLOTS);
        }
        Ok((pairs, stored & ENTRY_SLOTS))
    }

    /// The header, even if one bit of its line has flipped.
    pub fn mended_header(&self) -> Result<Header> {
        let mended = || SlotLine::mended_first_pair(self.span.part(0, LINE_WORDS));
        (self.header()).or_else(|error| mended().map(Header::in_pair).ok_or(error))
    }

    /// Copies every slot out, or says which line is damaged. With `ahead`, it starts to load the
    /// next leaf meanwhile.
    #[inline(always)]
    pub fn copy(&self, slots: &mut Slots, ahead: bool) -> Result<(), usize> {
        let (span, mut next) = (self.span.part(0, LINES * LINE_WORDS), self.offset());
        span.touch();
        for index in 0..LINES {
            let line = span.part(index * LINE_WORDS, LINE_WORDS);
            let (_, pairs) = SlotLine::read_all(line).ok_or(index)?;
            for (slot, pair) in pairs.into_iter().enumerate() {
                slots.heads[index * line::SLOTS + slot] = pair.head;
                slots.values[index * line::SLOTS + slot] = pair.value;
            }
            if index == 0 && ahead {
                next = Header::in_pair(pairs[0]).next;
            }
            // One line at a time: sixteen at once would stall until the first had arrived.
            self.memory
                .prefetch(Offset(next.0.wrapping_add(index as u64 * LINE_BYTES)), 1);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn try_at(memory: &'a Memory, at: Offset) -> Option<Self> {
        Some(Self {
            memory,
            span: memory.try_span(at, LINES * LINE_WORDS)?,
        })
    }

    /// `None` also if reads are metered or delayed, for the sake of [`LeafLines::try_value`].
    #[inline(always)]
    pub fn unwatched(memory: &'a Memory, number: u32) -> Option<Self> {
        let span = memory.unwatched_block::<{ LINES * LINE_WORDS }>(number)?;
        Some(Self { memory, span })
    }

    #[inline(always)]
    pub fn prefetch_home(&self, hash: Hash) {
        let home = self
            .span
            .part(hash.quarter() * 4 * LINE_WORDS, 4 * LINE_WORDS);
        for line in 0..4 {
            home.prefetch(line * LINE_WORDS);
        }
    }

    /// The value word of a slot, if that has this head and its line is sound.
    #[inline(always)]
    pub fn try_value(&self, cpu: Extensions, slot: u32, head: u64) -> Option<u64> {
        let key_word = usize::from(line::KEY_WORDS[slot as usize % 64]) % (LINES * LINE_WORDS);
        (self.span.peek(key_word) == head).then_some(())?;
        line::try_value(
            cpu,
            self.span.part(key_word & !(LINE_WORDS - 1), LINE_WORDS),
            key_word,
        )
    }

    #[inline]
    pub fn header(&self) -> Result<Header> {
        Ok(Header::in_pair(self.line(0)?.pair(0)))
    }

    /// The header, for a reader that does not watch this leaf's latch. A line is valid between any
    /// two stores, so a read fails only if a commit overtakes it, and only damage fails for good.
    #[inline]
    pub fn unlatched_header(&self) -> Result<Header> {
        const ATTEMPTS: usize = 10_000;
        let line = (0..ATTEMPTS)
            .find_map(|_| self.try_line(0))
            .ok_or_else(|| self.damage(0))?;
        Ok(Header::in_pair(line.pair(0)))
    }

    /// Stores and flushes a whole leaf that nothing refers to yet, and returns its fingerprints.
    #[track_caller]
    pub fn format(
        &self,
        layout: SlotLayout,
        header: Header,
        entries: impl Iterator<Item = Pair>,
    ) -> Fingerprints {
        let (mut pairs, mut fingerprints, mut free) =
            ([Pair::default(); SLOTS], [0; SLOTS], ENTRY_SLOTS);
        pairs[0] = Pair {
            head: header.low_key.0,
            value: header.next.0,
        };
        for pair in entries {
            let hash = layout.hash(pair);
            let slot = choose_slot(free, hash);
            (pairs[slot], fingerprints[slot]) = (pair, hash.fingerprint());
            free ^= 1 << slot;
        }
        for (line, pairs) in pairs.as_chunks().0.iter().enumerate() {
            let live = !free >> (line * line::SLOTS) & 0b111;
            SlotLine::format(self.span.part(line * LINE_WORDS, LINE_WORDS), pairs, live);
        }
        self.span.flush();
        fingerprints
    }
}

/// Both halves of a leaf.
#[derive(Clone, Copy)]
pub(super) struct Leaf<'a> {
    pub meta: LeafMeta<'a>,
    pub lines: LeafLines<'a>,
    pub layout: SlotLayout,
}

/// A key's slot.
pub(super) struct Hit<'a> {
    pub slot: usize,
    pub line: SlotLine<'a>,
    pub value: u64,
    pub record: Option<Record<'a>>,
}

impl<'a> Leaf<'a> {
    #[inline(always)]
    pub fn find(&self, probe: &Probe) -> Result<Option<Hit<'a>>> {
        for slot in bits(self.meta.matching(probe.hash.fingerprint())) {
            let line = self.lines.line(slot / line::SLOTS)?;
            let Pair { head, value } = line.pair(slot % line::SLOTS);
            if head != probe.head {
                continue;
            }
            if self.layout.inline_width.is_some() {
                return Ok(Some(Hit {
                    slot,
                    line,
                    value,
                    record: None,
                }));
            }
            if let Some(record) = self.layout.record_of(self.lines.memory, probe, value)? {
                return Ok(Some(Hit {
                    slot,
                    line,
                    value,
                    record: Some(record),
                }));
            }
        }
        Ok(None)
    }

    /// Durably puts a new entry into a free slot. The caller holds the latch.
    #[inline(always)]
    #[track_caller]
    pub fn fill(&self, line: SlotLine, slot: usize, pair: Pair, hash: Hash) {
        line.insert(
            slot % line::SLOTS,
            pair,
            self.meta.live_in(slot / line::SLOTS),
        );
        self.meta.set_fingerprint(slot, hash.fingerprint());
    }

    /// Clears the dead entries from the pool, and says if there were any. A fence must follow.
    #[track_caller]
    pub fn purge(&self) -> Result<bool> {
        let mut purged = false;
        for index in 0..LINES {
            let (line, live) = (self.lines.line(index)?, self.meta.live_in(index));
            if line.stored() != live {
                line.retain(live);
                purged = true;
            }
        }
        Ok(purged)
    }

    /// Stores and flushes entries that are beyond the range of a purged leaf, and gives the
    /// fingerprints of their slots. They must fit.
    pub fn fill_dead(&self, pairs: impl Iterator<Item = Pair>) -> Result<Fingerprints> {
        let (mut added, mut fingerprints, mut free) =
            ([None; SLOTS], [0; SLOTS], self.meta.free_slots());
        for pair in pairs {
            let hash = self.layout.hash(pair);
            let slot = choose_slot(free, hash);
            (added[slot], fingerprints[slot]) = (Some(pair), hash.fingerprint());
            free ^= 1 << slot;
        }
        for (index, added) in added.as_chunks().0.iter().enumerate() {
            if added.iter().any(Option::is_some) {
                self.lines.line(index)?.add(added);
            }
        }
        Ok(fingerprints)
    }

    /// Links past the next leaf, which brings to life the slots that [`Leaf::fill_dead`] filled.
    #[track_caller]
    pub fn link_with(&self, next: Offset, filled: &Fingerprints) -> Result<()> {
        for (slot, &fingerprint) in filled.iter().enumerate().filter(|(_, it)| **it != 0) {
            self.meta.set_fingerprint(slot, fingerprint);
        }
        self.link(next)
    }

    /// Durably points the leaf at another successor.
    #[track_caller]
    pub fn link(&self, next: Offset) -> Result<()> {
        self.lines.line(0)?.update(0, next.0, self.meta.live_in(0));
        Ok(())
    }
}
