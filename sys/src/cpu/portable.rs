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

pub fn fence() {
    atomic::fence(Ordering::SeqCst);
}

pub fn prefetch(_address: *const u8) {}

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

#[cfg_attr(target_arch = "x86_64", cold)]
pub fn crc32c(crc: u32, words: &[u64]) -> u32 {
    let bytes = words.iter().flat_map(|word| word.to_le_bytes());
    bytes.fold(crc, |crc, byte| {
        (crc >> 8) ^ CRC_OF_BYTE[usize::from(crc as u8 ^ byte)]
    })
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
