//! Flushes, fences, checksums and searches, chosen for the CPU at run time.
//!
//! Each function has a twin in `portable` that gives the same answer on any architecture.

mod portable;
#[cfg(target_arch = "x86_64")]
mod sort_avx2;
#[cfg(target_arch = "x86_64")]
mod x86_64;

#[cfg(not(target_arch = "x86_64"))]
use portable as native;
#[cfg(target_arch = "x86_64")]
use x86_64 as native;

use std::sync::atomic::AtomicU64;

pub use native::{Extensions, Flusher};

/// Orders earlier flushes and stores of this thread before its later stores.
#[inline]
pub fn fence() {
    native::fence();
}

/// Starts to load the line that holds `address`, which need not be valid.
#[inline]
pub fn prefetch<T>(address: *const T) {
    native::prefetch(address.cast());
}

/// Like [`prefetch`], but only into the second-level cache, which can have more loads under way.
#[inline]
pub fn prefetch_far<T>(address: *const T) {
    native::prefetch_far(address.cast());
}

/// Runs `work` as compiled for AVX2 and the bit instructions that came with it, if the CPU has them.
/// That reaches only what is inlined, so the closure needs `#[inline(always)]`.
#[inline(always)]
pub fn with_extensions<T>(work: impl FnOnce() -> T) -> T {
    native::with_extensions(work)
}

/// The indexes of the words that `mask` chooses, in the order of the words. It compares only the 31
/// bits in which they differ most, and gives `None` if those do not tell them all apart.
#[inline]
pub fn sort_roughly(words: &[u64; 48], mask: u64) -> Option<[u8; 48]> {
    native::sort_roughly(words, mask)
}

/// Like [`sort_roughly`], for words of which none is below `floor`. It is quicker if they are spread
/// evenly from there on.
#[inline(always)]
pub fn sort_spread(words: &[u64; 48], mask: u64, floor: u64) -> Option<[u8; 48]> {
    native::sort_spread(words, mask, floor)
}

/// Continues a CRC-32C over the little-endian bytes of `words`, with no inversion at either end.
#[inline(always)]
pub fn crc32c(crc: u32, words: &[u64]) -> u32 {
    native::crc32c(crc, words)
}

/// A mask with bit `i` set where little-endian byte `i` of `words` equals `byte`.
#[inline]
pub fn match_bytes(words: &[AtomicU64; 6], byte: u8) -> u64 {
    native::match_bytes(words, byte)
}

/// How many of `words`, the first left out, are below `bound` as signed numbers.
#[inline]
pub fn count_below(words: &[AtomicU64; 32], bound: i64) -> usize {
    native::count_below(words, bound)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crc32c_gives_the_published_values() {
        // RFC 3720, appendix B.4.
        for crc32c in [crc32c, portable::crc32c] {
            assert_eq!(!crc32c(!0, &[0; 4]), 0x8a91_36aa);
            assert_eq!(!crc32c(!0, &[u64::MAX; 4]), 0x62a8_ab43);
        }
    }

    #[test]
    fn a_rough_sort_is_right_or_declines() {
        let (mut rng, mut sorted) = (fastrand::Rng::with_seed(3), 0);
        for _ in 0..2_000 {
            let (spread, mask) = (rng.u32(..64), rng.u64(..1 << 48));
            let words = std::array::from_fn(|_| !(rng.u64(..) >> spread));
            let order = sort_roughly(&words, mask);
            assert_eq!(order, portable::sort_roughly(&words, mask));
            let mut expected: Vec<u8> = (0..48).filter(|index| mask >> index & 1 != 0).collect();
            expected.sort_by_key(|&index| words[usize::from(index)]);
            assert!(order.is_none_or(|order| order.starts_with(&expected)));
            let quick = sort_spread(&words, mask, !(u64::MAX >> spread));
            assert!(quick.map_or(order.is_none(), |quick| quick.starts_with(&expected)));
            sorted += usize::from(order.is_some());
        }
        assert!(sorted > 1_500);
        assert_eq!(sort_roughly(&[7; 48], 0b11), None);
        assert_eq!(sort_spread(&[7; 48], 0b11, 7), None);
        let close = std::array::from_fn(|index| [(1 << 30) - 1, 2, 1][index % 3]);
        assert!(
            sort_spread(&close, 0b111, 0)
                .unwrap()
                .starts_with(&[2, 1, 0])
        );
    }

    #[test]
    fn native_code_agrees_with_its_portable_twin() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5_000 {
            let mask = [u64::MAX, 0x8101_0101_0101_0101, 3][rng.usize(..3)];
            let plain: [u64; 32] = std::array::from_fn(|_| rng.u64(..) & mask);
            let bound = (rng.u64(..) & mask) as i64;
            let words = plain.map(AtomicU64::new);
            let bytes = words.first_chunk().unwrap();
            assert_eq!(
                count_below(&words, bound),
                portable::count_below(&words, bound)
            );
            assert_eq!(
                match_bytes(bytes, bound as u8),
                portable::match_bytes(bytes, bound as u8)
            );
            assert_eq!(
                crc32c(bound as u32, &plain),
                portable::crc32c(bound as u32, &plain)
            );
            let Some((native, twin)) = Extensions::detect().zip(portable::Extensions::detect())
            else {
                continue;
            };
            let (line, quarter) = (words.first_chunk().unwrap(), rng.usize(..4));
            assert_eq!(
                native.match_quarter(line, quarter, bound as u8),
                twin.match_quarter(line, quarter, bound as u8)
            );
            assert_eq!(native.crc32c(7, &plain), twin.crc32c(7, &plain));
            let mut unpacked = native.unpack_slots(line);
            unpacked[4] = 0;
            assert_eq!(unpacked, twin.unpack_slots(line));
        }
    }
}
