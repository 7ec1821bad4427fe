//! The x86-64 versions.
//!
//! They are written in `asm!` for two reasons: a vector load of words that another thread may be
//! changing has no sound spelling in Rust, and `asm!` inlines into callers that were compiled
//! without the instruction set, which `#[target_feature]` functions do not.

use std::arch::asm;
use std::arch::x86_64::{
    __cpuid_count, __get_cpuid_max, _MM_HINT_T0, _MM_HINT_T1, _mm_crc32_u64, _mm_prefetch,
};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use super::portable;

/// The way to write a cache line back to memory. Only instructions that the CPU has can be named.
#[derive(Clone, Copy, Debug)]
pub struct Flusher(Instruction);

#[derive(Clone, Copy, Debug)]
enum Instruction {
    Clwb,
    Clflushopt,
    Clflush,
    None,
}

impl Flusher {
    /// Flushes nothing, for caches that are persistent or a medium that is not memory.
    pub const NONE: Self = Self(Instruction::None);

    /// The best flush instruction of this CPU, if any.
    pub fn detect() -> Option<Self> {
        // `cpuid` traps to the hypervisor, which takes longer than opening a small pool.
        static BEST: std::sync::LazyLock<Instruction> = std::sync::LazyLock::new(|| {
            // SAFETY: every x86-64 CPU has `cpuid`. Newer compilers know that.
            #[allow(unused_unsafe)]
            let features = unsafe {
                if __get_cpuid_max(0).0 >= 7 {
                    __cpuid_count(7, 0).ebx
                } else {
                    0
                }
            };
            match (features >> 24 & 1, features >> 23 & 1) {
                (1, _) => Instruction::Clwb,
                (_, 1) => Instruction::Clflushopt,
                _ => Instruction::Clflush,
            }
        });
        Some(Self(*BEST))
    }

    /// The name of the instruction.
    pub fn name(self) -> &'static str {
        match self.0 {
            Instruction::Clwb => "clwb",
            Instruction::Clflushopt => "clflushopt",
            Instruction::Clflush => "clflush",
            Instruction::None => "none",
        }
    }

    /// Starts the write-back of the line that holds `word`. The next fence waits for it.
    #[inline]
    pub fn flush(self, word: &AtomicU64) {
        let at = word.as_ptr();
        // SAFETY: `detect` saw the instruction, the address is mapped, and no data changes.
        // Without `nomem` the compiler keeps earlier stores before the flush.
        unsafe {
            match self.0 {
                Instruction::Clwb => {
                    asm!("clwb [{}]", in(reg) at, options(nostack, preserves_flags))
                }
                Instruction::Clflushopt => {
                    asm!("clflushopt [{}]", in(reg) at, options(nostack, preserves_flags))
                }
                Instruction::Clflush => {
                    asm!("clflush [{}]", in(reg) at, options(nostack, preserves_flags))
                }
                Instruction::None => {}
            }
        }
    }
}

// What the CPU offers. Each level includes those before it.
const UNKNOWN: u8 = 0;
const BASELINE: u8 = 1;
const SSE42: u8 = 2;
const AVX2: u8 = 3;
const AVX512: u8 = 4;

/// One byte for the hot paths to compare, where the standard library's check takes six
/// instructions.
static LEVEL: AtomicU8 = AtomicU8::new(UNKNOWN);

/// Called by each portable fallback, so only the very first call is slower than it need be.
#[cold]
fn detect_level() {
    if LEVEL.load(Relaxed) != UNKNOWN {
        return;
    }
    let offered = [
        is_x86_feature_detected!("sse4.2") && is_x86_feature_detected!("popcnt"),
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt"),
        // CPUs older than VBMI2 slow their clock for 512-bit instructions.
        is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vbmi2"),
    ];
    LEVEL.store(
        BASELINE + offered.iter().take_while(|&&offered| offered).count() as u8,
        Relaxed,
    );
}

#[inline]
pub fn fence() {
    // SAFETY: every x86-64 CPU has `sfence`, and it touches no memory.
    unsafe { asm!("sfence", options(nostack, preserves_flags)) };
}

#[inline]
pub fn prefetch(address: *const u8) {
    // SAFETY: a prefetch never faults and has no visible effect.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
}

#[inline]
pub fn prefetch_far(address: *const u8) {
    // SAFETY: a prefetch never faults and has no visible effect.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) };
}

#[inline(always)]
pub fn crc32c(crc: u32, words: &[u64]) -> u32 {
    if LEVEL.load(Relaxed) < SSE42 {
        detect_level();
        // Word by word, so that the caller need not put them in memory for this path's sake.
        return words
            .iter()
            .fold(crc, |crc, &word| portable::crc32c_word(crc, word));
    }
    let mut crc = u64::from(crc);
    for &word in words {
        // SAFETY: SSE4.2 was detected above, and only registers are involved.
        unsafe {
            asm!("crc32 {}, {}", inout(reg) crc, in(reg) word, options(nomem, nostack, preserves_flags))
        };
    }
    crc as u32
}

#[inline]
pub fn match_bytes(words: &[AtomicU64; 6], byte: u8) -> u64 {
    match LEVEL.load(Relaxed) {
        ..AVX2 => match_bytes_sse2(words, byte),
        _ => match_bytes_avx2(Extensions(()), words, byte),
    }
}

#[inline(always)]
fn match_bytes_avx2(_: Extensions, words: &[AtomicU64; 6], byte: u8) -> u64 {
    let (low, middle, high): (u64, u64, u64);
    // SAFETY: AVX2 was detected, and the loads cover exactly the 48 bytes of `words`. The older
    // encodings would stall for a hundred cycles after a caller's 256-bit instructions.
    unsafe {
        asm!(
            "vmovd {wanted}, {byte:e}",
            "vpbroadcastb {wanted}, {wanted}",
            "vpcmpeqb {found}, {wanted}, [{at}]",
            "vpmovmskb {low:e}, {found}",
            "vpcmpeqb {found}, {wanted}, [{at} + 16]",
            "vpmovmskb {middle:e}, {found}",
            "vpcmpeqb {found}, {wanted}, [{at} + 32]",
            "vpmovmskb {high:e}, {found}",
            at = in(reg) words.as_ptr(),
            byte = in(reg) u32::from(byte),
            wanted = out(xmm_reg) _,
            found = out(xmm_reg) _,
            low = out(reg) low,
            middle = out(reg) middle,
            high = out(reg) high,
            options(nostack, readonly, preserves_flags),
        );
    }
    low | middle << 16 | high << 32
}

#[cold]
fn match_bytes_sse2(words: &[AtomicU64; 6], byte: u8) -> u64 {
    let (low, middle, high): (u64, u64, u64);
    // SAFETY: SSE2 is part of x86-64, and the loads cover exactly the 48 bytes of `words`.
    unsafe {
        asm!(
            "movd {wanted}, {byte:e}",
            "pshufd {wanted}, {wanted}, 0",
            "movdqu {found}, [{at}]",
            "pcmpeqb {found}, {wanted}",
            "pmovmskb {low:e}, {found}",
            "movdqu {found}, [{at} + 16]",
            "pcmpeqb {found}, {wanted}",
            "pmovmskb {middle:e}, {found}",
            "movdqu {found}, [{at} + 32]",
            "pcmpeqb {found}, {wanted}",
            "pmovmskb {high:e}, {found}",
            at = in(reg) words.as_ptr(),
            byte = in(reg) u32::from_ne_bytes([byte; 4]),
            wanted = out(xmm_reg) _,
            found = out(xmm_reg) _,
            low = out(reg) low,
            middle = out(reg) middle,
            high = out(reg) high,
            options(nostack, readonly, preserves_flags),
        );
    }
    low | middle << 16 | high << 32
}

#[inline]
pub fn count_below(words: &[AtomicU64; 32], bound: i64) -> usize {
    // SAFETY: each version is called only at the level that it needs.
    unsafe {
        match LEVEL.load(Relaxed) {
            AVX512 => count_below_avx512(words, bound),
            AVX2 => count_below_avx2(words, bound),
            _ => {
                detect_level();
                portable::count_below(words, bound)
            }
        }
    }
}

/// # Safety
/// The CPU must have AVX-512BW and `popcnt`.
#[inline]
unsafe fn count_below_avx512(words: &[AtomicU64; 32], bound: i64) -> usize {
    let count: usize;
    // SAFETY: the loads cover exactly the 256 bytes of `words`. Registers above 15 need no
    // `vzeroupper`.
    unsafe {
        asm!(
            "vpbroadcastq zmm16, {count}",
            "vpcmpgtq k1, zmm16, [{at}]",
            "vpcmpgtq k2, zmm16, [{at} + 64]",
            "vpcmpgtq k3, zmm16, [{at} + 128]",
            "vpcmpgtq k4, zmm16, [{at} + 192]",
            "kunpckbw k1, k2, k1",
            "kunpckbw k3, k4, k3",
            "kunpckwd k1, k3, k1",
            "kmovd {count:e}, k1",
            "shr {count:e}, 1",
            "popcnt {count:e}, {count:e}",
            at = in(reg) words.as_ptr(),
            count = inout(reg) bound as usize => count,
            out("zmm16") _, out("k1") _, out("k2") _, out("k3") _, out("k4") _,
            options(nostack, readonly),
        );
    }
    count
}

/// # Safety
/// The CPU must have AVX2 and `popcnt`.
#[inline]
unsafe fn count_below_avx2(words: &[AtomicU64; 32], bound: i64) -> usize {
    let count: usize;
    // SAFETY: the loads cover exactly the 256 bytes of `words`. `vzeroupper` touches the first 16
    // vector registers, so all are declared as overwritten.
    unsafe {
        asm!(
            "vmovq xmm0, {count}",
            "vpbroadcastq ymm0, xmm0",
            "vpcmpgtq ymm1, ymm0, [{at}]",
            "vpcmpgtq ymm2, ymm0, [{at} + 32]",
            "vpcmpgtq ymm3, ymm0, [{at} + 64]",
            "vpcmpgtq ymm4, ymm0, [{at} + 96]",
            "vpcmpgtq ymm5, ymm0, [{at} + 128]",
            "vpcmpgtq ymm6, ymm0, [{at} + 160]",
            "vpcmpgtq ymm7, ymm0, [{at} + 192]",
            "vpcmpgtq ymm8, ymm0, [{at} + 224]",
            // Packing leaves one byte a word. It shuffles them, but the first stays first.
            "vpackssdw ymm1, ymm1, ymm2",
            "vpackssdw ymm3, ymm3, ymm4",
            "vpackssdw ymm5, ymm5, ymm6",
            "vpackssdw ymm7, ymm7, ymm8",
            "vpackssdw ymm1, ymm1, ymm3",
            "vpackssdw ymm5, ymm5, ymm7",
            "vpacksswb ymm1, ymm1, ymm5",
            "vpmovmskb {count:e}, ymm1",
            "shr {count:e}, 1",
            "popcnt {count:e}, {count:e}",
            "vzeroupper",
            at = in(reg) words.as_ptr(),
            count = inout(reg) bound as usize => count,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
            options(nostack, readonly),
        );
    }
    count
}

/// Proof that the CPU has AVX2 and the bit instructions that came with it. Its functions spare a short
/// path the tests of the free ones, and the registers that their fallbacks would take.
#[derive(Clone, Copy, Debug)]
pub struct Extensions(());

impl Extensions {
    /// `None` if the CPU lacks them.
    pub fn detect() -> Option<Self> {
        detect_level();
        (LEVEL.load(Relaxed) >= AVX2).then_some(Self(()))
    }

    /// See [`with_extensions`](super::with_extensions).
    #[inline(always)]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` is only made at a level that has all of those extensions.
        unsafe { with_avx2(work) }
    }

    /// See [`crc32c`](super::crc32c). It is inlined only within [`Extensions::run`].
    #[inline(always)]
    pub fn crc32c(self, crc: u32, words: &[u64]) -> u32 {
        let mut crc = u64::from(crc);
        for &word in words {
            // SAFETY: the level of `self` includes SSE4.2.
            crc = unsafe { _mm_crc32_u64(crc, word) };
        }
        crc as u32
    }

    /// See [`match_bytes`](super::match_bytes).
    #[inline(always)]
    pub fn match_bytes(self, words: &[AtomicU64; 6], byte: u8) -> u64 {
        match_bytes_avx2(self, words, byte)
    }

    /// The same for just the 12 bytes from byte `12 * quarter` on, with the first as bit 0.
    #[inline(always)]
    pub fn match_quarter(self, words: &[AtomicU64; 8], quarter: usize, byte: u8) -> u32 {
        let found: u32;
        // SAFETY: `self` shows that the CPU has AVX2, and the load ends by byte 52 of the 64.
        unsafe {
            asm!(
                "vmovd {wanted}, {found:e}",
                "vpbroadcastb {wanted}, {wanted}",
                "vpcmpeqb {wanted}, {wanted}, [{at} + 4 * {third}]",
                "vpmovmskb {found:e}, {wanted}",
                at = in(reg) words.as_ptr(),
                third = in(reg) quarter % 4 * 3,
                found = inout(reg) u32::from(byte) => found,
                wanted = out(xmm_reg) _,
                options(nostack, readonly, preserves_flags),
            );
        }
        found & 0xfff
    }

    /// Copies a line whose first word says what its three slots hold, and takes no general register for it.
    ///
    /// For slot `i`, bit `i` says whether it is live, and the two bits from bit `3 + 2 * i` which of the last
    /// four words is its value. Word 0 of the result is the low half of the first word, words 1 to 3 are the
    /// line's, word 4 is unspecified, and the values follow. A slot that is not live has zeroes.
    #[inline(always)]
    pub fn unpack_slots(self, line: &[AtomicU64; 8]) -> [u64; 8] {
        /// For each half of a word: the shift to twice its cell, that cell's mask, which half it is, and the
        /// shift to its live bit. Then the half that is always kept.
        static LANES: [[u32; 8]; 5] = [
            [0, 0, 2, 2, 4, 4, 6, 6],
            [6; 8],
            [0, 1, 0, 1, 0, 1, 0, 1],
            [32, 32, 31, 31, 30, 30, 29, 29],
            [!0, 0, 0, 0, 0, 0, 0, 0],
        ];
        let mut words = MaybeUninit::<[u64; 8]>::uninit();
        // SAFETY: `self` shows that the CPU has AVX2. The loads cover exactly `line` and `LANES`, and the stores
        // all of `words`. `vzeroupper` touches the first 16 vector registers, so all are declared as overwritten.
        unsafe {
            asm!(
                "vpbroadcastd ymm0, [{line}]",
                "vpsrlvd ymm1, ymm0, [{lanes}]",
                "vpand ymm1, ymm1, [{lanes} + 32]",
                "vpor ymm1, ymm1, [{lanes} + 64]",
                "vpermd ymm1, ymm1, [{line} + 32]",
                "vpsllvd ymm0, ymm0, [{lanes} + 96]",
                "vpsrad ymm0, ymm0, 31",
                "vpor ymm0, ymm0, [{lanes} + 128]",
                "vpand ymm1, ymm1, ymm0",
                "vpand ymm0, ymm0, [{line}]",
                "vmovdqu [{words}], ymm0",
                "vmovdqu [{words} + 32], ymm1",
                "vzeroupper",
                line = in(reg) line.as_ptr(),
                lanes = in(reg) LANES.as_ptr(),
                words = in(reg) words.as_mut_ptr(),
                out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
                out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
                out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
                out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
                options(nostack, preserves_flags),
            );
            words.assume_init()
        }
    }
}

#[inline(always)]
pub fn with_extensions<T>(work: impl FnOnce() -> T) -> T {
    #[cold]
    #[inline(never)]
    fn without<T>(work: impl FnOnce() -> T) -> T {
        detect_level();
        work()
    }
    match LEVEL.load(Relaxed) {
        ..AVX2 => without(work),
        _ => Extensions(()).run(work),
    }
}

#[inline(always)]
pub fn sort_spread(words: &[u64; 48], mask: u64, floor: u64) -> Option<[u8; 48]> {
    if LEVEL.load(Relaxed) >= AVX2
        // SAFETY: this level has the extensions that it needs.
        && let order @ Some(_) = unsafe { super::sort_avx2::sort_by_16_bits(words, mask, floor) }
    {
        return order;
    }
    sort_roughly(words, mask)
}

#[inline(never)]
pub fn sort_roughly(words: &[u64; 48], mask: u64) -> Option<[u8; 48]> {
    #[target_feature(enable = "avx512bw,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
    fn with_avx512(words: &[u64; 48], mask: u64) -> Option<[u8; 48]> {
        portable::sort_roughly(words, mask)
    }
    if LEVEL.load(Relaxed) == AVX512 {
        // SAFETY: this level has all of those extensions.
        return unsafe { with_avx512(words, mask) };
    }
    with_extensions(
        #[inline(always)]
        || portable::sort_roughly(words, mask),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The other tests reach only the best version that this CPU has.
    #[test]
    fn the_older_searches_agree_with_their_portable_twins() {
        detect_level();
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..if LEVEL.load(Relaxed) >= AVX2 {
            5_000
        } else {
            0
        } {
            let (words, bound) = (
                std::array::from_fn(|_| AtomicU64::new(rng.i64(-9..9) as u64)),
                rng.i64(-9..9),
            );
            // SAFETY: AVX2 was detected.
            let count = unsafe { count_below_avx2(&words, bound) };
            assert_eq!(count, portable::count_below(&words, bound));
            let (bytes, byte) = (words.first_chunk().unwrap(), bound as u8);
            assert_eq!(
                match_bytes_sse2(bytes, byte),
                portable::match_bytes(bytes, byte)
            );
        }
    }
}
