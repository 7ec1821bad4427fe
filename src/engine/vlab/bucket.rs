//! A bucket: a header line, and slots in no order: 252, or fewer under `entry=`.
//!
//! | Word | Holds |
//! |---|---|
//! | 0 to 4 | the [`Bitmap`] of live slots |
//! | 5 | the low key |
//! | 6 | the checksum of the low key |
//! | 7 | sealed: the offset of the next bucket, plus 1 while a split or a merge is unfinished |
//!
//! No change relies on the order in which the words of a line become durable. A slot is sought from
//! the row that its key hashes to, so finding a key takes a row or two; that it is absent, all.

use std::ops::RangeInclusive;

use super::bitmap::{self, Bitmap};
use super::geometry::BucketGeometry;
use super::sums::Sums;
use crate::checksum;
use crate::engine::KeyBuf;
use crate::engine::embedded::{PAIR_WORDS, SHORT_TAG};
use crate::engine::keyed::KeyedSlot;
use crate::engine::slot::{Hash, LowKey, Pair, Probe, Reference, SlotLayout, bits};
use crate::engine::slot_words::{FoundEntry, SlotWords};
use crate::error::{Error, Result};
use crate::memory::{Memory, Span};
use crate::offset::{LINE_WORDS, Offset};

const _: () = assert!(LINK < LINE_WORDS);

const LOW_KEY: usize = bitmap::WORDS;
const LOW_KEY_CHECK: usize = LOW_KEY + 1;
const LINK: usize = LOW_KEY + 2;
const SPLITTING: u64 = 1;

#[inline]
fn low_key_check(at: Offset, low_key: LowKey) -> u64 {
    checksum::crc32c(!0, &[at.0, low_key.0]).into()
}

#[derive(Clone, Copy)]
pub(super) struct Bucket<'a> {
    pub span: Span<'a>,
    pub layout: SlotLayout,
    pub shape: &'static BucketGeometry,
}

pub(super) struct BucketHit<'a> {
    pub slot: usize,
    pub entry: FoundEntry<'a>,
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
        let live = self.shape.all.within(stored);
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
            let home = self.shape.home_row(hash) * self.shape.slots_per_row;
            self.span.prefetch(self.shape.first_word(home))
        });
    }

    #[inline]
    pub fn pair(&self, slot: usize) -> Pair {
        Pair {
            head: self.span.peek(self.shape.first_word(slot)),
            value: self.span.peek(self.shape.first_word(slot) + 1),
        }
    }

    /// A slot of a bucket that has been counted as read.
    #[inline]
    pub fn words(&self, slot: usize) -> SlotWords {
        SlotWords::peek(
            self.layout,
            self.span,
            self.shape.first_word(slot),
            self.pair(slot),
        )
    }

    /// The sums of a bucket with these live slots.
    pub fn take_sums(&self, live: &Bitmap) -> Sums {
        let sums =
            Sums::new(|row| self.xor(self.shape.slots_in(row..self.shape.rows.min(row + 1))));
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

    #[inline]
    pub fn find(&self, sums: &Sums, live: &Bitmap, probe: &Probe) -> Result<Option<BucketHit<'a>>> {
        match self.shape.slot_words {
            PAIR_WORDS => self.find_among::<PAIR_WORDS>(sums, live, probe),
            4 => self.find_among::<4>(sums, live, probe),
            8 => self.find_among::<8>(sums, live, probe),
            _ => self.find_among::<16>(sums, live, probe),
        }
    }

    /// It reads the first line of each row.
    #[inline(never)]
    fn find_among<const SLOT_WORDS: usize>(
        &self,
        sums: &Sums,
        live: &Bitmap,
        probe: &Probe,
    ) -> Result<Option<BucketHit<'a>>> {
        const ROWS_AHEAD: usize = 10;
        let shape = const { BucketGeometry::new(SLOT_WORDS) };
        let wrapped = |row: usize| row.min(row.wrapping_sub(shape.rows));
        let prefetch = |row| {
            self.span
                .prefetch(shape.first_word(wrapped(row) * shape.slots_per_row))
        };
        let tag_bits = match (self.layout.is_wide(), SLOT_WORDS) {
            (false, _) => 0,
            (true, PAIR_WORDS) => Reference(u64::MAX).tag(),
            (true, _) => SHORT_TAG,
        };
        let (home, mut all) = (shape.home_row(probe.hash), Pair::default());
        prefetch(home + 1);
        for step in 0..shape.rows {
            let row = wrapped(home + step);
            let first = row * shape.slots_per_row;
            let words: [u64; LINE_WORDS] =
                self.span.part(shape.first_word(first), LINE_WORDS).load();
            let (mut pairs, mut matches) = (Pair::default(), 0);
            for index in 0..shape.slots_per_row {
                let (head, value) = (words[index * SLOT_WORDS], words[index * SLOT_WORDS + 1]);
                pairs = pairs ^ Pair { head, value };
                matches |=
                    u64::from(head ^ probe.head | (value ^ probe.tag) & tag_bits == 0) << index;
            }
            all = all ^ pairs;
            for slot in bits(matches)
                .map(|index| first + index)
                .filter(|&slot| live.has(slot))
            {
                if !sums.match_row(row, pairs) {
                    self.verify_slots(sums, live)?;
                }
                let pair = self.pair(slot);
                let whole =
                    || SlotWords::load(self.layout, self.span, shape.first_word(slot), pair);
                if let Some(entry) = FoundEntry::of(self.layout, self.memory(), probe, pair, whole)?
                {
                    return Ok(Some(BucketHit { slot, entry }));
                }
            }
            // Few keys are beyond their second row, so from there all are likely to be read.
            if step == 0 {
                (2..=ROWS_AHEAD).for_each(|ahead| prefetch(row + ahead));
            }
            prefetch(row + ROWS_AHEAD + 1);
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
        if !sums.match_all(self.xor(self.shape.slots_in(0..self.shape.rows))) {
            self.verify_slots(sums, &live)?;
        }
        let slots = live
            .slots()
            .filter(|&slot| heads.contains(&self.pair(slot).head))
            .map(|slot| (slot, self.words(slot)));
        self.layout
            .with_keys(self.memory(), slots, self.shape.capacity)
    }

    /// Stores to a free slot, and gives the words that it has stored.
    #[inline]
    fn store(&self, sums: &Sums, slot: usize, words: &SlotWords) -> Span<'a> {
        sums.change(self.shape.row_of(slot), self.pair(slot) ^ words.pair);
        let first = self.shape.first_word(slot);
        self.span.part(first, words.store(self.span, first))
    }

    /// Durably fills a free slot. Its record, if it has one, must have been flushed.
    pub fn insert(&self, sums: &Sums, slot: usize, words: &SlotWords) {
        self.store(sums, slot, words).persist();
        // The commit point: without its bit the slot is free, whatever it holds.
        self.toggle(sums, slot, words.pair);
    }

    /// Durably puts an entry with a tail in the place of a live one, by way of a spare slot.
    pub fn replace(&self, sums: &Sums, live: &Bitmap, old: usize, new: &SlotWords) -> Result<()> {
        let spare = self.shape.spare_for(live, self.layout.hash(new.pair), old);
        let spare = spare.ok_or_else(|| self.damaged_header())?;
        self.store(sums, spare, new).persist();
        sums.toggle(self.pair(old) ^ new.pair);
        let ((index, freed), (_, filled)) = (bitmap::toggle(old), bitmap::toggle(spare));
        // The commit point: either slot is live, and never both.
        self.flip(index, freed ^ filled);
        Ok(())
    }

    /// Durably makes a free slot live, or a live one free.
    #[track_caller]
    pub fn toggle(&self, sums: &Sums, slot: usize, pair: Pair) {
        sums.toggle(pair);
        let (index, flipped) = bitmap::toggle(slot);
        self.flip(index, flipped);
    }

    #[inline]
    #[track_caller]
    fn flip(&self, index: usize, flipped: u64) {
        let word = self.span.part(index, 1);
        word.store(0, word.peek(0) ^ flipped);
        word.persist();
    }

    /// Durably replaces the value word of a live slot, which one store does atomically.
    pub fn update(&self, sums: &Sums, slot: usize, old: Pair, value: u64) {
        let difference = old ^ Pair { value, ..old };
        sums.change(self.shape.row_of(slot), difference);
        sums.toggle(difference);
        let word = self.span.part(self.shape.first_word(slot) + 1, 1);
        word.store(0, value);
        word.persist();
    }

    /// Stores and flushes a bucket that nothing refers to yet. Lines without entries are left
    /// alone.
    pub fn format<'s>(
        &self,
        low_key: LowKey,
        next: Offset,
        slots: impl IntoIterator<Item = &'s SlotWords>,
    ) -> Sums {
        let mut live = Bitmap::default();
        for words in slots {
            let Some(slot) = self.shape.free_slot(&live, self.layout.hash(words.pair)) else {
                break;
            };
            words.store(self.span, self.shape.first_word(slot));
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
        for words in next.bitmap()?.slots().map(|slot| next.words(slot)) {
            let slot = self.shape.free_slot(&live, self.layout.hash(words.pair));
            let slot = slot.ok_or_else(|| self.damaged_header())?;
            self.store(sums, slot, &words);
            live.add(slot);
            filled.add(slot);
            sums.toggle(words.pair);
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
        for row in 0..self.shape.rows {
            let mut in_row = self.shape.slots_in(row..row + 1);
            if let Some(slot) = in_row.find(|&slot| slots.has(slot)) {
                let used = PAIR_WORDS + self.layout.tail_len(self.pair(slot).value);
                self.span.part(self.shape.first_word(slot), used).flush();
            }
        }
    }
}
