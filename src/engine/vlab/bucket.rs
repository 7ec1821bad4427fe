//! A bucket: a header line, and 252 slots in no order.
//!
//! | Word | Holds |
//! |---|---|
//! | 0 to 4 | the [`Bitmap`] of live slots |
//! | 5 | the low key |
//! | 6 | the checksum of the low key |
//! | 7 | sealed: the offset of the next bucket, plus 1 while a split or a merge is unfinished |
//!
//! No change relies on the order in which the words of a line become durable. A slot is sought from
//! the line that its key hashes to, so finding a key takes a line or two; that it is absent, all.

use std::ops::RangeInclusive;

use super::bitmap::{self, Bitmap};
use super::geometry::{ENTRIES, LINES, SLOTS_PER_LINE};
use super::sums::Sums;
use crate::checksum;
use crate::engine::KeyBuf;
use crate::engine::keyed::KeyedSlot;
use crate::engine::slot::{Hash, LowKey, Pair, Probe, Reference, SlotLayout, bits};
use crate::error::{Error, Result};
use crate::heap::Record;
use crate::memory::{Memory, Span};
use crate::offset::{LINE_WORDS, Offset};

const _: () = assert!(ENTRIES == 252 && ENTRIES == bitmap::SLOTS && LINK < LINE_WORDS);

const LOW_KEY: usize = bitmap::WORDS;
const LOW_KEY_CHECK: usize = LOW_KEY + 1;
const LINK: usize = LOW_KEY + 2;
const SPLITTING: u64 = 1;

/// The first free slot from the line of this hash on.
pub(super) fn free_slot(live: &Bitmap, hash: Hash) -> Option<usize> {
    let home = home_line(hash) * SLOTS_PER_LINE;
    (home..ENTRIES).chain(0..home).find(|&slot| !live.has(slot))
}

#[inline]
fn home_line(hash: Hash) -> usize {
    (hash.bits() * LINES) >> Hash::BITS
}

#[inline]
fn first_word(slot: usize) -> usize {
    LINE_WORDS + 2 * slot
}

#[inline]
fn low_key_check(at: Offset, low_key: LowKey) -> u64 {
    checksum::crc32c(!0, &[at.0, low_key.0]).into()
}

#[derive(Clone, Copy)]
pub(super) struct Bucket<'a> {
    pub span: Span<'a>,
    pub layout: SlotLayout,
}

pub(super) struct BucketHit<'a> {
    pub slot: usize,
    pub value: u64,
    pub record: Option<Record<'a>>,
}

pub(super) struct BucketLink {
    pub next: Offset,
    pub splitting: bool,
}

impl<'a> Bucket<'a> {
    pub fn at(&self) -> Offset {
        self.span.at()
    }

    #[inline]
    fn memory(&self) -> &'a Memory {
        self.span.memory()
    }

    #[cold]
    fn damaged_header(&self) -> Error {
        (self.memory()).corrupt(self.at(), "a bucket's header fails its checksum")
    }

    #[cold]
    fn damaged_slot(&self) -> Error {
        let cause = "a slot of a bucket has changed since the pool was opened";
        self.memory().corrupt(self.at(), cause)
    }

    #[inline]
    pub fn bitmap(&self) -> Result<Bitmap> {
        let stored = self.span.load();
        let live = Bitmap::from_stored(stored);
        match checksum::agree(live.stored(), stored) {
            true => Ok(live),
            false => Err(self.damaged_header()),
        }
    }

    #[inline(always)]
    pub fn low_key(&self) -> Result<LowKey> {
        let [low_key, check] = self.span.part(LOW_KEY, 2).load();
        match checksum::agree(low_key_check(self.at(), LowKey(low_key)), check) {
            true => Ok(LowKey(low_key)),
            false => Err(self.damaged_header()),
        }
    }

    pub fn separator(&self) -> Result<KeyBuf> {
        self.layout.read_low_key(self.memory(), self.low_key()?)
    }

    pub fn link(&self) -> Result<BucketLink> {
        let link = self.memory().load_sealed(self.link_at())?;
        Ok(BucketLink {
            next: Offset(link & !SPLITTING),
            splitting: link & SPLITTING != 0,
        })
    }

    /// The sealed word that leads to the next bucket.
    pub fn link_at(&self) -> Offset {
        self.at() + LINK as u64 * 8
    }

    /// Starts to load the header, and the line where a search for this hash begins.
    #[inline]
    pub fn prefetch(&self, hash: Option<Hash>) {
        self.span.prefetch(0);
        hash.inspect(|&hash| {
            self.span
                .prefetch(first_word(home_line(hash) * SLOTS_PER_LINE))
        });
    }

    #[inline]
    pub fn pair(&self, slot: usize) -> Pair {
        Pair {
            head: self.span.peek(first_word(slot)),
            value: self.span.peek(first_word(slot) + 1),
        }
    }

    /// The sums of a bucket with these live slots.
    pub fn take_sums(&self, live: &Bitmap) -> Sums {
        let sums = Sums::new(|line| self.xor(line * SLOTS_PER_LINE..(line + 1) * SLOTS_PER_LINE));
        sums.toggle(self.xor(live.slots()));
        sums
    }

    #[inline(always)]
    fn xor(&self, slots: impl Iterator<Item = usize>) -> Pair {
        slots.fold(Pair::default(), |all, slot| all ^ self.pair(slot))
    }

    /// Verifies the live slots of a bucket that has been read.
    #[inline(never)]
    pub fn verify_slots(&self, sums: &Sums, live: &Bitmap) -> Result<()> {
        match sums.match_live(self.xor(live.slots())) {
            true => Ok(()),
            false => Err(self.damaged_slot()),
        }
    }

    pub fn find(&self, sums: &Sums, live: &Bitmap, probe: &Probe) -> Result<Option<BucketHit<'a>>> {
        const LINES_AHEAD: usize = 10;
        let wrapped = |line: usize| line.min(line.wrapping_sub(LINES));
        let prefetch = |line| {
            self.span
                .prefetch(first_word(wrapped(line) * SLOTS_PER_LINE))
        };
        let tag_bits = if self.layout.is_wide() {
            Reference(u64::MAX).tag()
        } else {
            0
        };
        let (home, mut all) = (home_line(probe.hash), Pair::default());
        prefetch(home + 1);
        for step in 0..LINES {
            let line = wrapped(home + step);
            let first = line * SLOTS_PER_LINE;
            let words: [u64; LINE_WORDS] = self.span.part(first_word(first), LINE_WORDS).load();
            let (mut pairs, mut matches) = (Pair::default(), 0);
            for (index, &[head, value]) in words.as_chunks().0.iter().enumerate() {
                pairs = pairs ^ Pair { head, value };
                matches |=
                    u64::from(head ^ probe.head | (value ^ probe.tag) & tag_bits == 0) << index;
            }
            all = all ^ pairs;
            for slot in bits(matches)
                .map(|index| first + index)
                .filter(|&slot| live.has(slot))
            {
                if !sums.match_line(slot, pairs) {
                    self.verify_slots(sums, live)?;
                }
                let value = self.pair(slot).value;
                let record = match self.layout.inline_width {
                    Some(_) => None,
                    None => self.layout.record_of(self.memory(), probe, value)?,
                };
                if record.is_some() || self.layout.inline_width.is_some() {
                    return Ok(Some(BucketHit {
                        slot,
                        value,
                        record,
                    }));
                }
            }
            // Few keys are beyond their second line, so from there all are likely to be read.
            if step == 0 {
                (2..=LINES_AHEAD).for_each(|ahead| prefetch(line + ahead));
            }
            prefetch(line + LINES_AHEAD + 1);
        }
        if !sums.match_all(all) {
            self.verify_slots(sums, live)?;
        }
        Ok(None)
    }

    /// The live entries whose heads are in `heads`, in no order.
    pub fn entries(&self, sums: &Sums, heads: RangeInclusive<u64>) -> Result<Vec<KeyedSlot>> {
        self.span.touch();
        let live = self.bitmap()?;
        if !sums.match_all(self.xor(0..ENTRIES)) {
            self.verify_slots(sums, &live)?;
        }
        let slots = live
            .slots()
            .map(|slot| (slot, self.pair(slot)))
            .filter(|(_, pair)| heads.contains(&pair.head));
        self.layout.with_keys(self.memory(), slots, ENTRIES)
    }

    #[inline]
    fn store(&self, slot: usize, pair: Pair) {
        self.span.store(first_word(slot), pair.head);
        self.span.store(first_word(slot) + 1, pair.value);
    }

    /// Durably fills a free slot. Its record, if it has one, must have been flushed.
    pub fn insert(&self, sums: &Sums, slot: usize, pair: Pair) {
        sums.change(slot, self.pair(slot) ^ pair);
        self.store(slot, pair);
        self.span.part(first_word(slot), 2).persist();
        // The commit point: without its bit the slot is free, whatever it holds.
        self.toggle(sums, slot, pair);
    }

    /// Durably makes a free slot live, or a live one free.
    #[track_caller]
    pub fn toggle(&self, sums: &Sums, slot: usize, pair: Pair) {
        sums.toggle(pair);
        let (index, flipped) = bitmap::toggle(slot);
        let word = self.span.part(index, 1);
        word.store(0, word.peek(0) ^ flipped);
        word.persist();
    }

    /// Durably replaces the value word of a live slot, which one store does atomically.
    pub fn update(&self, sums: &Sums, slot: usize, old: Pair, value: u64) {
        let difference = old ^ Pair { value, ..old };
        sums.change(slot, difference);
        sums.toggle(difference);
        let word = self.span.part(first_word(slot) + 1, 1);
        word.store(0, value);
        word.persist();
    }

    /// Stores and flushes a bucket that nothing refers to yet. Lines without entries are left
    /// alone.
    pub fn format(&self, low_key: LowKey, next: Offset, pairs: impl Iterator<Item = Pair>) -> Sums {
        let mut live = Bitmap::default();
        for pair in pairs {
            let Some(slot) = free_slot(&live, self.layout.hash(pair)) else {
                break;
            };
            self.store(slot, pair);
            live.add(slot);
        }
        let sums = self.take_sums(&live);
        self.flush_lines_of(live);
        let header = self.span.part(0, LINE_WORDS);
        live.stored()
            .into_iter()
            .enumerate()
            .for_each(|(index, word)| header.store(index, word));
        header.store(LOW_KEY, low_key.0);
        header.store(LOW_KEY_CHECK, low_key_check(self.at(), low_key));
        header.store(LINK, checksum::seal(self.link_at(), next.0));
        header.flush();
        sums
    }

    /// Links in a durable bucket that holds copies of the `moved` slots, and gives those up.
    pub fn split_into(&self, sums: &Sums, new: Offset, moved: Bitmap) -> Result<()> {
        // The commit point. The words of the bitmap cannot change at once, so until they have,
        // the flag tells recovery that entries beyond the new low key are copies.
        self.memory()
            .commit_sealed(self.link_at(), new.0 | SPLITTING)?;
        self.finish_split(sums, moved)
    }

    pub fn finish_split(&self, sums: &Sums, moved: Bitmap) -> Result<()> {
        let next = self.link()?.next;
        self.clear_slots(sums, moved)?;
        // This goes out with the header's next flush. A flag that outlives its split does no harm.
        self.span
            .store(LINK, checksum::seal(self.link_at(), next.0));
        Ok(())
    }

    /// Durably frees live slots. A crash may keep any of them.
    pub fn clear_slots(&self, sums: &Sums, slots: Bitmap) -> Result<()> {
        let kept = self.bitmap()?.without(slots);
        sums.toggle(self.xor(slots.slots()));
        self.persist_bitmap(kept);
        Ok(())
    }

    #[track_caller]
    fn persist_bitmap(&self, live: Bitmap) {
        let bitmap = self.span.part(0, bitmap::WORDS);
        (live.stored().into_iter().enumerate()).for_each(|(index, word)| bitmap.store(index, word));
        bitmap.persist();
    }

    /// Takes over the entries of the next bucket, which must fit, and links to `beyond` instead.
    pub fn absorb(&self, sums: &Sums, next: Bucket, beyond: Offset) -> Result<()> {
        let (memory, mut live, mut filled) = (self.memory(), self.bitmap()?, Bitmap::default());
        for pair in next.bitmap()?.slots().map(|slot| next.pair(slot)) {
            let slot =
                free_slot(&live, self.layout.hash(pair)).ok_or_else(|| self.damaged_header())?;
            sums.change(slot, self.pair(slot) ^ pair);
            self.store(slot, pair);
            live.add(slot);
            filled.add(slot);
            sums.toggle(pair);
        }
        self.flush_lines_of(filled);
        // As in a split, the flag tells recovery that entries beyond the next low key are copies.
        memory.commit_sealed(self.link_at(), next.at().0 | SPLITTING)?;
        self.persist_bitmap(live);
        // The commit point: after it the copies are live, and the next bucket is free space.
        memory.commit_sealed(self.link_at(), beyond.0)
    }

    #[track_caller]
    fn flush_lines_of(&self, slots: Bitmap) {
        for first in (0..ENTRIES).step_by(SLOTS_PER_LINE) {
            if (first..first + SLOTS_PER_LINE).any(|slot| slots.has(slot)) {
                self.span.part(first_word(first), LINE_WORDS).flush();
            }
        }
    }
}
