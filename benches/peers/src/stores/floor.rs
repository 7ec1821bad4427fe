//! The least that any index could do: one read that depends on the one before, and for an insert a
//! store, a flush and a fence there.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result};
use remanent_sys::Mapping;
use remanent_sys::cpu::{self, Flusher};

use super::{FLOOR, Store};

/// What remanent's pool takes for each random key.
const BYTES_PER_KEY: u64 = 32;
const LINE_WORDS: usize = 8;

/// As much memory as the pool, in huge pages like it.
pub struct Floor {
    mapping: Mapping,
    flusher: Flusher,
}

impl Floor {
    pub fn new(keys: usize) -> Result<Self> {
        let bytes = keys as u64 * BYTES_PER_KEY;
        let mapping = Mapping::anonymous(bytes)?;
        mapping.expose(bytes)?;
        // The pool does without them too where they are refused.
        let _ = mapping.prefer_huge_pages(0..bytes);
        let flusher = Flusher::detect().unwrap_or(Flusher::NONE);
        let floor = Self { mapping, flusher };
        floor.words()?.iter().for_each(|it| it.store(1, Relaxed));
        Ok(floor)
    }

    fn words(&self) -> Result<&[AtomicU64]> {
        let count = self.mapping.exposed() as usize / 8;
        self.mapping.words(0, count).context("nothing is mapped")
    }

    fn chase(&self, keys: &[u64], then: impl Fn(&AtomicU64, u64)) -> Result<()> {
        let lines = self.words()?.as_chunks::<LINE_WORDS>().0;
        let last = keys.iter().fold(0, |read: u64, key| {
            let line = (u128::from(key ^ read) * lines.len() as u128) >> 64;
            let word = &lines[line as usize][0];
            let read = word.load(Relaxed);
            then(word, read);
            read
        });
        std::hint::black_box(last);
        Ok(())
    }
}

impl Store for Floor {
    fn name(&self) -> &'static str {
        FLOOR
    }

    fn insert_each(&self, keys: &[u64]) -> Result<()> {
        self.chase(keys, |word, read| {
            word.store(read + 1, Relaxed);
            self.flusher.flush(word);
            cpu::fence();
        })
    }

    fn get_each(&self, keys: &[u64]) -> Result<()> {
        self.chase(keys, |_, _| ())
    }
}
