//! What an adaptive index should hold: each key below the number of rows once, in random rows, and
//! the changes since.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;

use crate::bench::digest::Digest;
use crate::bench::random::Shuffle;

/// A key and its row.
pub type KeyRow = (u64, u64);

/// An entry as one word. Keys take 32 bits.
#[inline]
pub fn word((key, row): KeyRow) -> u64 {
    key ^ row.rotate_left(32)
}

pub struct KeyColumn {
    pub rows: u64,
    keys: Shuffle,
    /// The order in which keys are removed.
    doomed: Shuffle,
    removed: BTreeSet<u64>,
    inserted: BTreeSet<KeyRow>,
    rng: Rng,
}

impl KeyColumn {
    pub fn new(rows: u64, seed: u64) -> Self {
        Self {
            rows,
            keys: Shuffle::new(rows, seed),
            doomed: Shuffle::new(rows, !seed),
            removed: BTreeSet::new(),
            inserted: BTreeSet::new(),
            rng: Rng::with_seed(!seed),
        }
    }

    /// One of the rows that there are at first.
    pub fn entry(&self, row: u64) -> KeyRow {
        (self.keys.forward(row), row)
    }

    /// A new row, whose key another row has too.
    pub fn insert(&mut self) -> KeyRow {
        let row = self.rows + self.inserted.len() as u64;
        let entry = (self.rng.u64(..self.rows), row);
        self.inserted.insert(entry);
        entry
    }

    /// One of the first rows, while any is left.
    pub fn remove(&mut self) -> Option<KeyRow> {
        let count = self.removed.len() as u64;
        let key = (count < self.rows).then(|| self.doomed.forward(count))?;
        self.removed.insert(key);
        Some((key, self.keys.backward(key)))
    }

    pub fn answer(&self, keys: Range<u64>) -> Digest {
        let (mut digest, mut removed) = (
            Digest::default(),
            self.removed.range(keys.clone()).peekable(),
        );
        let inserted = self.inserted.range((keys.start, 0)..(keys.end, 0));
        let kept = keys.filter(|key| removed.next_if_eq(&key).is_none());
        let entries = kept.map(|key| (key, self.keys.backward(key)));
        entries
            .chain(inserted.copied())
            .for_each(|entry| digest.add(word(entry)));
        digest
    }
}
