//! Checksums. All are CRC-32C over little-endian words, seeded with the place of the data, so that
//! zeroed or misplaced data fails too.

pub(crate) use remanent_sys::cpu::crc32c;

use super::Offset;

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
#[inline]
pub(crate) fn word_of(bytes: &[u8]) -> u64 {
    if let Some(whole) = bytes.first_chunk() {
        return u64::from_le_bytes(*whole);
    }
    match (bytes.first_chunk(), bytes.last_chunk()) {
        // The two halves overlap, and agree where they do.
        (Some(low), Some(high)) => {
            u64::from(u32::from_le_bytes(*low))
                | u64::from(u32::from_le_bytes(*high)) << ((bytes.len() - 4) * 8)
        }
        _ => bytes
            .iter()
            .rev()
            .fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// Continues `crc` over bytes padded with zeroes to whole words.
#[inline]
pub(crate) fn of_bytes(crc: u32, bytes: &[u8]) -> u32 {
    let (blocks, rest) = bytes.as_chunks::<32>();
    let crc = blocks.iter().fold(crc, |crc, block| {
        crc32c(
            crc,
            &std::array::from_fn::<_, 4, _>(|index| word_of(&block[index * 8..])),
        )
    });
    rest.chunks(8)
        .fold(crc, |crc, word| crc32c(crc, &[word_of(word)]))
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
