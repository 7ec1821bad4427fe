//! The twins that need no particular instruction.
#![cfg_attr(target_arch = "x86_64", allow(dead_code))]

use std::sync::atomic::{self, AtomicU64, Ordering};

/// The way to write a cache line back to memory. This architecture has none that we use.
#[derive(Clone, Copy, Debug)]
pub struct Flusher(());

impl Flusher {
    /// Flushes nothing.
    pub const NONE: Self = Self(());

    /// The best flush instruction of this CPU, if any.
    pub fn detect() -> Option<Self> {
        None
    }

    /// The name of the instruction.
    pub fn name(self) -> &'static str {
        "none"
    }

    /// Starts the write-back of the line that holds `word`.
    pub fn flush(self, _word: &AtomicU64) {}
}

/// Stands for the instructions that a short path uses. This architecture needs none.
#[derive(Clone, Copy, Debug)]
pub struct Extensions(());

impl Extensions {
    /// Never `None`.
    pub fn detect() -> Option<Self> {
        Some(Self(()))
    }

    /// Runs `work`.
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    /// See [`crc32c`](super::crc32c).
    pub fn crc32c(self, crc: u32, words: &[u64]) -> u32 {
        crc32c(crc, words)
    }

    /// See [`match_bytes`](super::match_bytes).
    pub fn match_bytes(self, words: &[AtomicU64; 6], byte: u8) -> u64 {
        match_bytes(words, byte)
    }

    /// The same for just the 12 bytes from byte `12 * quarter` on, with the first as bit 0.
    pub fn match_quarter(self, words: &[AtomicU64; 8], quarter: usize, byte: u8) -> u32 {
        let all = words
            .first_chunk()
            .map_or(0, |words| match_bytes(words, byte));
        (all >> (quarter % 4 * 12)) as u32 & 0xfff
    }

    /// Copies a line whose first word says what its three slots hold, as the x86-64 version describes.
    pub fn unpack_slots(self, line: &[AtomicU64; 8]) -> [u64; 8] {
        let word = |index: usize| line[index].load(Ordering::Relaxed);
        let mut words = [word(0) & u64::from(u32::MAX), 0, 0, 0, 0, 0, 0, 0];
        let state = words[0] as usize;
        for slot in (0..3).filter(|slot| state >> slot & 1 != 0) {
            words[1 + slot] = word(1 + slot);
            words[5 + slot] = word(4 + (state >> (3 + 2 * slot)) % 4);
        }
        words
    }
}

pub fn fence() {
    atomic::fence(Ordering::SeqCst);
}

pub fn prefetch(_address: *const u8) {}

pub fn prefetch_far(_address: *const u8) {}

const CRC_OF_BYTE: [u32; 256] = {
    const REFLECTED_POLYNOMIAL: u32 = 0x82f6_3b78;
    let mut table = [0; 256];
    let mut step = 0;
    while step < 256 * 8 {
        let byte = step / 8;
        let crc = if step % 8 == 0 {
            byte as u32
        } else {
            table[byte]
        };
        table[byte] = (crc >> 1) ^ ((crc & 1) * REFLECTED_POLYNOMIAL);
        step += 1;
    }
    table
};

pub fn crc32c(crc: u32, words: &[u64]) -> u32 {
    words.iter().fold(crc, |crc, &word| crc32c_word(crc, word))
}

#[cfg_attr(target_arch = "x86_64", cold, inline(never))]
pub fn crc32c_word(crc: u32, word: u64) -> u32 {
    word.to_le_bytes().iter().fold(crc, |crc, byte| {
        (crc >> 8) ^ CRC_OF_BYTE[usize::from(crc as u8 ^ byte)]
    })
}

#[inline(always)]
pub fn with_extensions<T>(work: impl FnOnce() -> T) -> T {
    work()
}

pub fn sort_spread(words: &[u64; 48], mask: u64, _floor: u64) -> Option<[u8; 48]> {
    sort_roughly(words, mask)
}

/// Quadratic, but without an unpredictable branch, and written so that the compiler turns each loop
/// over all 48 into a few vector instructions.
#[inline(always)]
pub fn sort_roughly(words: &[u64; 48], mask: u64) -> Option<[u8; 48]> {
    let chosen = |index: usize| mask >> index & 1 != 0;
    let (mut lowest, mut highest) = (u64::MAX, 0);
    for (index, &word) in words.iter().enumerate() {
        lowest = lowest.min(if chosen(index) { word } else { u64::MAX });
        highest = highest.max(if chosen(index) { word } else { 0 });
    }
    let cut = 33u32.saturating_sub(highest.wrapping_sub(lowest).leading_zeros());
    let (mut codes, mut ranks) = ([0i32; 48], [0i32; 48]);
    for (code, word) in codes.iter_mut().zip(words) {
        *code = (word.wrapping_sub(lowest) >> cut) as i32;
    }
    let mut left = mask % (1 << 48);
    while left != 0 {
        let other = codes[left.trailing_zeros() as usize];
        for (rank, &code) in ranks.iter_mut().zip(&codes) {
            *rank += i32::from(other < code);
        }
        left &= left - 1;
    }
    let (mut order, mut taken, mut left) = ([0; 64], 0u64, mask % (1 << 48));
    while left != 0 {
        let index = left.trailing_zeros() as usize;
        order[ranks[index] as usize % 64] = index as u8;
        taken |= 1 << (ranks[index] % 64);
        left &= left - 1;
    }
    order
        .first_chunk()
        .copied()
        .filter(|_| taken.count_ones() == (mask % (1 << 48)).count_ones())
}

pub fn match_bytes(words: &[AtomicU64; 6], byte: u8) -> u64 {
    let bytes = words
        .iter()
        .flat_map(|word| word.load(Ordering::Relaxed).to_le_bytes());
    bytes.enumerate().fold(0, |mask, (index, found)| {
        mask | u64::from(found == byte) << index
    })
}

#[cfg_attr(target_arch = "x86_64", cold)]
pub fn count_below(words: &[AtomicU64; 32], bound: i64) -> usize {
    words[1..]
        .iter()
        .filter(|word| (word.load(Ordering::Relaxed) as i64) < bound)
        .count()
}
