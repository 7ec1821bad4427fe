//! The entries of one leaf, copied out with their whole keys so that they can be sorted.

use std::cmp::Ordering;

use super::key::{self, Layout, Pair, Reference};
use super::leaf::{ENTRIES, LINES, Lines, bits};
use super::line;
use crate::error::Result;

#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub pair: Pair,
    pub slot: u8,
    /// Where a wide key starts in `Entries::keys`.
    key_at: u32,
}

pub(super) struct Entries {
    layout: Layout,
    entries: [Entry; ENTRIES],
    count: usize,
    keys: Vec<u8>,
}

impl Entries {
    #[inline]
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            entries: [Entry::default(); ENTRIES],
            count: 0,
            keys: Vec::new(),
        }
    }

    /// Reads the entries in `slots` whose heads are in `heads`.
    pub fn read(
        &mut self,
        lines: &Lines,
        slots: u64,
        heads: std::ops::RangeInclusive<u64>,
    ) -> Result<()> {
        let (lowest, span) = (*heads.start(), heads.end().wrapping_sub(*heads.start()));
        self.count = 0;
        for index in 0..LINES {
            let wanted = slots >> (index * line::SLOTS) & 0b111;
            if wanted == 0 {
                continue;
            }
            let line = lines.line(index)?;
            // Without branches, since which slots are wanted cannot be predicted.
            for slot in 0..line::SLOTS {
                let pair = line.pair(slot);
                if let Some(entry) = self.entries.get_mut(self.count) {
                    *entry = Entry {
                        pair,
                        slot: (index * line::SLOTS + slot) as u8,
                        key_at: 0,
                    };
                }
                self.count += (wanted >> slot & 1) as usize
                    & usize::from(pair.head.wrapping_sub(lowest) <= span);
            }
        }
        if self.layout.inline_width.is_none() {
            self.as_slice()
                .iter()
                .for_each(|entry| lines.memory.prefetch(Reference(entry.pair.value).at(), 2));
        }
        if self.layout.is_wide() {
            self.read_keys(lines)
        } else {
            Ok(())
        }
    }

    fn read_keys(&mut self, lines: &Lines) -> Result<()> {
        self.keys.clear();
        self.keys.reserve(
            self.as_slice()
                .iter()
                .map(|entry| Reference(entry.pair.value).key_len() + 8)
                .sum(),
        );
        for entry in &mut self.entries[..self.count] {
            let (reference, start) = (Reference(entry.pair.value), self.keys.len());
            entry.key_at = start as u32;
            reference.open(lines.memory)?.read_key(&mut self.keys);
            let key = &self.keys[start..];
            if key::tag(key) != reference.tag() || key::head(key) != entry.pair.head {
                return Err(lines
                    .memory
                    .corrupt(reference.at(), "a record's key does not match its slot"));
            }
        }
        Ok(())
    }

    #[inline]
    pub fn as_slice(&self) -> &[Entry] {
        &self.entries[..self.count]
    }

    /// An entry's key. A narrow one is put into `buffer`.
    #[inline]
    pub fn key<'a>(&'a self, entry: &Entry, buffer: &'a mut [u8; 8]) -> &'a [u8] {
        match self.layout.narrow_width {
            Some(width) => {
                *buffer = entry.pair.head.to_be_bytes();
                &buffer[..width]
            }
            None => wide_key(&self.keys, entry),
        }
    }

    /// How an entry's key compares with `key`.
    #[inline]
    pub fn compare(&self, entry: &Entry, key: &[u8]) -> Ordering {
        entry
            .pair
            .head
            .cmp(&key::head(key))
            .then_with(|| self.key(entry, &mut [0; 8]).cmp(key))
    }

    pub fn sort(&mut self) {
        let (entries, keys) = (&mut self.entries[..self.count], &self.keys);
        if self.layout.is_wide() {
            entries.sort_unstable_by(|a, b| {
                a.pair
                    .head
                    .cmp(&b.pair.head)
                    .then_with(|| wide_key(keys, a).cmp(wide_key(keys, b)))
            });
            return;
        }
        // Words sort several times faster than entries do. Each is a key, less the smallest and
        // cut to 58 bits, with its entry's index below. Only keys that the cut makes equal can be
        // left out of order.
        let (lowest, highest) = entries.iter().fold((u64::MAX, 0), |(low, high), entry| {
            (entry.pair.head.min(low), entry.pair.head.max(high))
        });
        let cut = 6u32.saturating_sub(highest.wrapping_sub(lowest).leading_zeros());
        let mut words = [0; ENTRIES];
        for (index, (word, entry)) in (0..).zip(words.iter_mut().zip(&*entries)) {
            *word = (entry.pair.head - lowest) >> cut << 6 | index;
        }
        words[..self.count].sort_unstable();
        let unsorted = self.entries;
        for (entry, word) in self.entries.iter_mut().zip(&words[..self.count]) {
            *entry = unsorted[*word as usize % 64];
        }
        if cut != 0 {
            self.entries[..self.count].sort_unstable_by_key(|entry| entry.pair.head);
        }
    }

    /// Whether two neighbours among sorted entries have the same key.
    pub fn has_duplicate(&self) -> bool {
        self.as_slice().windows(2).any(|pair| {
            self.compare(&pair[0], self.key(&pair[1], &mut [0; 8]))
                .is_eq()
        })
    }
}

#[inline]
fn wide_key<'a>(keys: &'a [u8], entry: &Entry) -> &'a [u8] {
    &keys[entry.key_at as usize..][..Reference(entry.pair.value).key_len()]
}

/// The mask of the entries' slots.
pub(super) fn slots_of(entries: &[Entry]) -> impl Iterator<Item = usize> {
    bits(entries.iter().fold(0, |mask, entry| mask | 1 << entry.slot))
}
