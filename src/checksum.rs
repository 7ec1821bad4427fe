//! Checksums. All are CRC-32C over little-endian words, seeded with the place of the data, so that
//! zeroed or misplaced data fails too.

pub(crate) use remanent_sys::cpu::crc32c;

use crate::offset::Offset;

/// Whether a stored checksum is the computed one. Under the fuzzer any will do, so that it reaches
/// the checks behind them, which a forged file would face.
#[inline]
pub(crate) fn agree<T: PartialEq>(computed: T, stored: T) -> bool {
    computed == stored || cfg!(fuzzing)
}

/// The start value for data at `at`.
#[inline]
pub(crate) fn seed(at: Offset) -> u32 {
    crc32c(!0, &[at.0])
}

/// Up to eight bytes as a little-endian word, padded with zeroes.
#[inline(always)]
pub(crate) fn word_of(bytes: &[u8]) -> u64 {
    if let Some(whole) = bytes.first_chunk() {
        return u64::from_le_bytes(*whole);
    }
    // The pieces overlap, and agree where they do.
    match (bytes.first_chunk(), bytes.last_chunk(), bytes.len()) {
        (Some(low), Some(high), len) => {
            u64::from(u32::from_le_bytes(*low))
                | u64::from(u32::from_le_bytes(*high)) << ((len - 4) * 8)
        }
        (.., 0) => 0,
        (.., len) => [0, len / 2, len - 1]
            .iter()
            .fold(0, |word, &at| word | u64::from(bytes[at]) << (at * 8)),
    }
}

/// The whole words of `bytes`, and the rest of them as [`word_of`] gives it.
#[inline(always)]
pub(crate) fn words_of(bytes: &[u8]) -> (&[[u8; 8]], Option<u64>) {
    let (words, rest) = bytes.as_chunks();
    // The length of the rest is hard to predict, so it is not branched on if that can be avoided.
    let last = || match bytes.last_chunk() {
        Some(last) => u64::from_le_bytes(*last) >> (64 - 8 * rest.len()),
        None => word_of(rest),
    };
    (words, (!rest.is_empty()).then(last))
}

pub(crate) const STRIPE_WORDS: usize = 8;

/// By the place and value of each byte of a CRC, what a stripe of zeroes makes of it.
static PAST_STRIPE: [[u32; 256]; 4] = {
    const REFLECTED_POLYNOMIAL: u32 = 0x82f6_3b78;
    let (mut tables, mut bit) = ([[0; 256]; 4], 0);
    while bit < 32 {
        let (mut crc, mut step) = (1 << bit, 0);
        while step < STRIPE_WORDS * 64 {
            crc = (crc >> 1) ^ ((crc & 1) * REFLECTED_POLYNOMIAL);
            step += 1;
        }
        let (table, highest, mut lower) = (&mut tables[bit / 8], 1 << (bit % 8), 0);
        while lower < highest {
            table[highest + lower] = table[lower] ^ crc;
            lower += 1;
        }
        bit += 1;
    }
    tables
};

/// Continues `crc` over a stripe. A CRC is linear, so the stripe's own can start from zero without
/// waiting for the one before.
#[inline(always)]
pub(crate) fn of_stripe(crc: u32, words: &[u64; STRIPE_WORDS]) -> u32 {
    (PAST_STRIPE.iter().zip(crc.to_le_bytes())).fold(crc32c(0, words), |crc, (table, byte)| {
        crc ^ table[usize::from(byte)]
    })
}

/// Continues `crc` over bytes padded with zeroes to whole words.
#[inline(always)]
pub(crate) fn of_bytes(mut crc: u32, bytes: &[u8]) -> u32 {
    let (words, last) = words_of(bytes);
    let (stripes, words) = words.as_chunks::<STRIPE_WORDS>();
    for stripe in stripes {
        crc = of_stripe(crc, &stripe.map(u64::from_le_bytes));
    }
    for word in words {
        crc = crc32c(crc, &[u64::from_le_bytes(*word)]);
    }
    last.map_or(crc, |word| crc32c(crc, &[word]))
}

/// The largest value that a sealed word holds.
pub(crate) const SEALED_MAX: u64 = (1 << 48) - 1;

/// A 48-bit value with its own 16-bit check, so that one atomic store replaces both.
pub(crate) fn seal(at: Offset, value: u64) -> u64 {
    debug_assert!(value <= SEALED_MAX);
    value | u64::from(crc32c(seed(at), &[value])) << 48
}

/// The value of a sealed word, if it is intact.
pub(crate) fn unseal(at: Offset, word: u64) -> Option<u64> {
    let value = word & SEALED_MAX;
    agree(seal(at, value), word).then_some(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stripes_give_the_checksum_of_one_word_after_another() {
        let mut rng = fastrand::Rng::with_seed(0);
        for len in 0..1100 {
            let (start, bytes) = (rng.u32(..), Vec::from_iter((0..len).map(|_| rng.u8(..))));
            let words = Vec::from_iter(bytes.chunks(8).map(word_of));
            assert_eq!(
                of_bytes(start, &bytes),
                crc32c(start, &words),
                "{len} bytes"
            );
        }
    }

    /// The check is linear, so what holds for one value holds for all.
    #[test]
    fn any_one_or_two_flipped_bits_break_a_seal() {
        let word = seal(Offset(72), 0x1234_5678);
        assert_eq!(unseal(Offset(72), word), Some(0x1234_5678));
        for (first, second) in
            (0..64).flat_map(|first| (first..64).map(move |second| (first, second)))
        {
            assert_eq!(unseal(Offset(72), word ^ (1 << first | 1 << second)), None);
        }
    }
}
