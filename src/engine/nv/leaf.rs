//! A leaf: a header line, and a log of entries that only grows.
//!
//! | Word | Holds |
//! |---|---|
//! | 0 | sealed: how many entries count |
//! | 1 | the low key |
//! | 2 | the checksum of the low key |
//! | 3 | sealed: the next leaf |
//! | 4 | sealed: the leaf that this one replaced, if it was the [spare](super::anchor) |
//! | 8 on | the entries: each a flag word and a slot |
//!
//! A flag word has 0 in its low half for a positive entry. A negative one repeats an earlier positive
//! entry, and has that one's number plus 1 there: the record of a wide key is freed when its entry is
//! cancelled, so the two could not be matched by key. The high half is the entry's checksum.
//! Neither that nor a negative entry has anything of the slot's tail.

use std::ops::RangeInclusive;

use super::geometry::{LEAF_WORDS, LogGeometry, MAX_ENTRIES};
use crate::checksum;
use crate::engine::keyed::KeyedSlot;
use crate::engine::slot::{LowKey, Pair, Probe, SlotLayout};
use crate::engine::slot_words::{FoundEntry, SlotWords};
use crate::error::{Error, Result};
use crate::memory::{Memory, Span};
use crate::offset::{LINE_WORDS, Offset};

/// The words of an entry that its flag word covers.
const FRONT_WORDS: usize = 3;

const COUNT: usize = 0;
const LOW_KEY: usize = 1;
const LINK: usize = 3;
const REPLACED: usize = 4;

const _: () = assert!(REPLACED < LINE_WORDS);

/// An entry without its tail.
#[derive(Clone, Copy)]
struct Entry {
    pair: Pair,
    /// For a negative entry, the number of the positive one.
    cancels: Option<usize>,
}

impl Entry {
    #[inline(always)]
    fn flag_word(self, at: Offset) -> u64 {
        let flag = self.cancels.map_or(0, |slot| slot as u64 + 1);
        let words = [at.0 << 16 | flag, self.pair.head, self.pair.value];
        u64::from(checksum::crc32c(!0, &words)) << 32 | flag
    }
}

/// The live entry of a key.
pub(super) struct LeafHit<'a> {
    pub slot: usize,
    pub entry: FoundEntry<'a>,
}

#[derive(Clone, Copy)]
pub(super) struct Leaf<'a> {
    span: Span<'a>,
    layout: SlotLayout,
    shape: LogGeometry,
}

/// The sealed word that leads from the leaf at `at` to the next.
pub(super) fn link_of(at: Offset) -> Offset {
    at + LINK as u64 * 8
}

impl<'a> Leaf<'a> {
    #[inline]
    pub fn open(
        memory: &'a Memory,
        layout: SlotLayout,
        shape: LogGeometry,
        at: Offset,
    ) -> Result<Self> {
        let span = memory.span(at, LEAF_WORDS)?;
        Ok(Self {
            span,
            layout,
            shape,
        })
    }

    #[inline]
    fn memory(&self) -> &'a Memory {
        self.span.memory()
    }

    #[inline(always)]
    fn word_at(&self, index: usize) -> Offset {
        Offset(self.span.at().0 + index as u64 * 8)
    }

    #[cold]
    fn damaged(&self, cause: &'static str) -> Error {
        self.memory().corrupt(self.span.at(), cause)
    }

    #[inline]
    pub fn count(&self) -> Result<usize> {
        let [word] = self.span.part(COUNT, 1).load();
        let count = checksum::unseal(self.word_at(COUNT), word);
        (count.filter(|&count| count <= self.shape.entries as u64))
            .map(|count| count as usize)
            .ok_or_else(|| self.damaged("a leaf's count fails its checksum"))
    }

    fn low_key_words(&self, low_key: LowKey) -> [u64; 2] {
        let check = checksum::crc32c(!0, &[self.word_at(LOW_KEY).0, low_key.0]);
        [low_key.0, check.into()]
    }

    pub fn low_key(&self) -> Result<LowKey> {
        let stored: [u64; 2] = self.span.part(LOW_KEY, 2).load();
        checksum::agree(self.low_key_words(LowKey(stored[0])), stored)
            .then_some(LowKey(stored[0]))
            .ok_or_else(|| self.damaged("a leaf's low key fails its checksum"))
    }

    pub fn next(&self) -> Result<Offset> {
        self.memory().load_sealed(self.word_at(LINK)).map(Offset)
    }

    pub fn replaced(&self) -> Result<Offset> {
        (self.memory().load_sealed(self.word_at(REPLACED))).map(Offset)
    }

    #[inline(always)]
    fn first_word(&self, slot: usize) -> usize {
        LINE_WORDS + slot * self.shape.entry_words
    }

    /// The flag word and the pair of an entry.
    #[inline(always)]
    fn front(&self, slot: usize) -> Span<'a> {
        self.span.part(self.first_word(slot), FRONT_WORDS)
    }

    /// Whether a whole line can lie between the fronts of two entries.
    #[inline(always)]
    fn has_gaps(&self) -> bool {
        self.shape.entry_words >= FRONT_WORDS + LINE_WORDS
    }

    /// The slot of an entry that a walk has come to.
    #[inline(always)]
    fn words(&self, slot: usize, pair: Pair) -> SlotWords {
        let first = self.first_word(slot) + 1;
        match self.has_gaps() {
            true => SlotWords::load(self.layout, self.span, first, pair),
            false => SlotWords::peek(self.layout, self.span, first, pair),
        }
    }

    #[inline(always)]
    fn entry(&self, slot: usize) -> Result<Entry> {
        let words = self.front(slot);
        let [flag_word, head, value] = [0, 1, 2].map(|index| words.peek(index));
        let entry = Entry {
            pair: Pair { head, value },
            cancels: usize::from(flag_word as u16).checked_sub(1),
        };
        match checksum::agree(entry.flag_word(words.at()), flag_word)
            && entry.cancels.is_none_or(|cancelled| cancelled < slot)
        {
            true => Ok(entry),
            false => Err(self.damaged("an entry of a leaf fails its checksum")),
        }
    }

    /// Shows `visit` the negative and the live entries, newest first, until it has a result. Any entry
    /// may have cancelled an older one, so the first damaged one ends the walk.
    #[inline(always)]
    fn walk_back<T>(
        &self,
        mut visit: impl FnMut(usize, Entry) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        const ENTRIES_AHEAD: usize = 32;
        let (count, mut is_cancelled) = (self.count()?, [false; MAX_ENTRIES]);
        let prefetch = |slot: usize| self.span.prefetch(self.first_word(slot));
        (count.saturating_sub(ENTRIES_AHEAD)..count)
            .rev()
            .step_by((LINE_WORDS / self.shape.entry_words).max(1))
            .for_each(prefetch);
        let mut slot = count;
        let mut walk = || {
            while slot != 0 {
                slot -= 1;
                prefetch(slot.saturating_sub(ENTRIES_AHEAD));
                let entry = self.entry(slot)?;
                if let Some(cancelled) = entry.cancels {
                    is_cancelled[cancelled] = true;
                }
                if !is_cancelled[slot]
                    && let Some(result) = visit(slot, entry)?
                {
                    return Ok(Some(result));
                }
            }
            Ok(None)
        };
        let result = walk();
        match self.has_gaps() {
            true => (slot..count).for_each(|slot| self.front(slot).touch()),
            false => self
                .span
                .part(
                    self.first_word(slot),
                    (count - slot) * self.shape.entry_words,
                )
                .touch(),
        }
        result
    }

    /// The newest entry of a key decides.
    pub fn find(&self, probe: &Probe) -> Result<Option<LeafHit<'a>>> {
        let found = self.walk_back(|slot, Entry { pair, cancels }| {
            Ok(match cancels {
                _ if pair.head != probe.head => None,
                Some(_) if self.layout.is_wide() => None,
                Some(_) => Some(None),
                None => FoundEntry::of(self.layout, self.memory(), probe, pair, || {
                    self.words(slot, pair)
                })?
                .map(|entry| Some(LeafHit { slot, entry })),
            })
        });
        Ok(found?.flatten())
    }

    /// Adds the live entries with their numbers, newest first. After an error those added are live.
    pub fn read_live(&self, live: &mut Vec<(usize, SlotWords)>) -> Result<()> {
        let walked = self.walk_back(|slot, entry| {
            if entry.cancels.is_none() {
                live.push((slot, self.words(slot, entry.pair)));
            }
            Ok(None::<()>)
        });
        walked.map(drop)
    }

    pub fn live(&self) -> Result<Vec<(usize, SlotWords)>> {
        let mut live = Vec::with_capacity(self.shape.entries);
        self.read_live(&mut live).map(|()| live)
    }

    /// The live entries whose heads are in `heads`, with their keys.
    pub fn keyed(&self, heads: RangeInclusive<u64>) -> Result<Vec<KeyedSlot>> {
        let live = self.live()?;
        let most = live.len();
        let wanted = live
            .into_iter()
            .filter(|(_, it)| heads.contains(&it.pair.head));
        self.layout.with_keys(self.memory(), wanted, most)
    }

    /// Fails unless each negative entry repeats the positive one that it cancels.
    pub fn verify_negatives(&self) -> Result<()> {
        let walked = self.walk_back(|_, entry| {
            let cancelled = entry.cancels.map(|slot| self.entry(slot)).transpose()?;
            match cancelled.is_some_and(|it| it.cancels.is_some() || it.pair != entry.pair) {
                true => Err(self.damaged("a negative entry cancels another key's")),
                false => Ok(None::<()>),
            }
        });
        walked.map(drop)
    }

    /// Stores and flushes entries from number `first` on, each with the number of the one that it cancels.
    #[inline]
    #[track_caller]
    fn store<'s>(
        &self,
        first: usize,
        entries: impl Iterator<Item = (&'s SlotWords, Option<usize>)>,
    ) {
        let mut unflushed = self.first_word(first)..self.first_word(first);
        for (slot, (words, cancels)) in (first..).zip(entries) {
            let (start, pair) = (self.first_word(slot), words.pair);
            if start >= unflushed.end + LINE_WORDS {
                self.span.part(unflushed.start, unflushed.len()).flush();
                unflushed.start = start;
            }
            let flag_word = Entry { pair, cancels }.flag_word(self.word_at(start));
            self.span.store(start, flag_word);
            unflushed.end = start + 1 + words.store(self.span, start + 1);
        }
        self.span.part(unflushed.start, unflushed.len()).flush();
    }

    /// Durably cancels an entry and adds one, all or none, behind the `count` that it has. A new record has
    /// been flushed.
    pub fn append(
        &self,
        count: usize,
        old: Option<&LeafHit>,
        new: Option<&SlotWords>,
    ) -> Result<()> {
        let negative = old.map(|old| (SlotWords::from(old.entry.words.pair), old.slot));
        let negative = negative.iter().map(|(words, slot)| (words, Some(*slot)));
        self.store(count, negative.chain(new.map(|new| (new, None))));
        let (memory, added) = (
            self.memory(),
            usize::from(old.is_some()) + usize::from(new.is_some()),
        );
        memory.fence();
        // The commit point: an entry beyond the count is nothing, whatever it holds.
        memory.commit_sealed(self.word_at(COUNT), (count + added) as u64)
    }

    /// Stores and flushes a leaf that no link leads to yet.
    pub fn format(&self, low_key: LowKey, next: Offset, replaced: Offset, slots: &[SlotWords]) {
        self.store(0, slots.iter().map(|words| (words, None)));
        let sealed = [
            (COUNT, slots.len() as u64),
            (LINK, next.0),
            (REPLACED, replaced.0),
        ];
        for (index, value) in sealed {
            (self.span).store(index, checksum::seal(self.word_at(index), value));
        }
        for (index, word) in (LOW_KEY..).zip(self.low_key_words(low_key)) {
            self.span.store(index, word);
        }
        self.span.part(0, LINE_WORDS).flush();
    }
}
