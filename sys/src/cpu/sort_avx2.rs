//! Sorting 48 words without a branch, by counting for each how many are lower.

use std::arch::x86_64::*;

const PARTS: usize = 3;
const LANES: usize = 16;

/// Like [`sort_spread`](super::sort_spread), from the top 16 bits of each word's distance from `floor`.
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn sort_by_16_bits(words: &[u64; 48], mask: u64, floor: u64) -> Option<[u8; 48]> {
    let (zero, floor) = (_mm256_setzero_si256(), _mm256_set1_epi64x(floor as i64));
    let (mut distances, mut absent, mut spread) = ([zero; 12], [zero; 12], zero);
    for (index, four) in words.as_chunks::<4>().0.iter().enumerate() {
        let [a, b, c, d] = four.map(|word| word as i64);
        let bits = [0, 1, 2, 3].map(|lane| 1 << (4 * index + lane));
        let bits = _mm256_setr_epi64x(bits[0], bits[1], bits[2], bits[3]);
        absent[index] = _mm256_cmpeq_epi64(
            _mm256_and_si256(_mm256_set1_epi64x(mask as i64), bits),
            zero,
        );
        distances[index] = _mm256_sub_epi64(_mm256_setr_epi64x(a, b, c, d), floor);
        spread = _mm256_or_si256(spread, _mm256_andnot_si256(absent[index], distances[index]));
    }
    let spread = _mm_or_si128(
        _mm256_castsi256_si128(spread),
        _mm256_extracti128_si256::<1>(spread),
    );
    let spread = _mm_extract_epi64::<0>(spread) | _mm_extract_epi64::<1>(spread);
    let to_top = _mm256_set1_epi64x(spread.leading_zeros().into());

    // The absent get the highest code. Four vectors are shifted into one, which transposes them.
    let (mut codes, top) = ([zero; PARTS], _mm256_set1_epi64x(0xffff << 48));
    for index in 0..12 {
        let code = _mm256_or_si256(_mm256_sllv_epi64(distances[index], to_top), absent[index]);
        let signed = _mm256_xor_si256(_mm256_and_si256(code, top), _mm256_set1_epi64x(i64::MIN));
        codes[index / 4] = _mm256_or_si256(_mm256_srli_epi64::<16>(codes[index / 4]), signed);
    }
    let mut ranks = [zero; PARTS];
    // Kept in memory, from where a broadcast is one instruction.
    for &other in std::hint::black_box(&lanes(codes)) {
        let other = _mm256_set1_epi16(other);
        for part in 0..PARTS {
            ranks[part] = _mm256_sub_epi16(ranks[part], _mm256_cmpgt_epi16(codes[part], other));
        }
    }

    // The absent share the last rank. Any other tie lowers the sum.
    let (ranks, count) = (lanes(ranks), (mask % (1 << 48)).count_ones() as i16);
    if ranks.iter().sum::<i16>() != count * (count - 1) / 2 + (48 - count) * count {
        return None;
    }
    let mut order = [0; 256];
    for (lane, &rank) in std::hint::black_box(&ranks).iter().enumerate() {
        order[usize::from(rank as u8)] = (lane / LANES * LANES + lane % 4 * 4 + lane / 4 % 4) as u8;
    }
    order.first_chunk().copied()
}

#[inline(always)]
fn lanes(vectors: [__m256i; PARTS]) -> [i16; PARTS * LANES] {
    // SAFETY: the sizes are equal, and any bits are a valid array of integers.
    unsafe { std::mem::transmute(vectors) }
}
