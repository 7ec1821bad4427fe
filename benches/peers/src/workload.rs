//! Keys, the values that belong to them, and the checks on what a store gives back.
//!
//! A value is a function of its key, so checking a read touches no other memory.

use anyhow::{Context, Result, ensure};

pub const SCAN_LENGTH: usize = 100;

/// More lookups than this add time and no precision.
const MAX_PROBES: usize = 1_000_000;

/// A bijection that fixes zero, so distinct non-zero inputs give distinct non-zero keys.
pub fn scramble(mut x: u64) -> u64 {
    for _ in 0..3 {
        x = (x ^ (x >> 31)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    x ^ (x >> 32)
}

/// Distinct keys in random order. None is zero, which libpmemobj's example reserves.
pub fn keys(count: usize) -> Vec<u64> {
    (0..count).map(|n| scramble(n as u64 + 1)).collect()
}

/// Keys to look up: a sample without repeats, in an order unrelated to that of insertion.
pub fn probes<T: Clone>(keys: &[T]) -> Vec<T> {
    let mut probes = keys.to_vec();
    fastrand::Rng::with_seed(1).shuffle(&mut probes);
    probes.truncate(MAX_PROBES);
    probes
}

pub fn value_of(key: u64) -> u64 {
    !key.rotate_left(17)
}

#[inline]
pub fn check_value(key: u64, found: Option<u64>) -> Result<()> {
    ensure!(found == Some(value_of(key)), "key {key} gave {found:?}");
    Ok(())
}

/// Gets each key, which the processor cannot begin before the last get has ended.
#[inline]
pub fn chase(keys: &[u64], get: impl Fn(u64) -> Result<Option<u64>>) -> Result<()> {
    // Zero while all is well. A test of each value would let the compiler cut the chain.
    let mut wrong_bits = 0;
    for &key in keys {
        wrong_bits |= get(key ^ wrong_bits)?.context("a key was not found")? ^ value_of(key);
    }
    ensure!(wrong_bits == 0, "a key gave a wrong value");
    Ok(())
}

/// One range scan and a digest of the entries that it must yield.
pub struct Scan {
    pub start: u64,
    pub length: usize,
    digest: u64,
}

impl Scan {
    pub fn plan(keys: &[u64], starts: &[u64]) -> Vec<Self> {
        let mut sorted = keys.to_vec();
        sorted.sort_unstable();
        let plan_one = |&start: &u64| {
            let rest = &sorted[sorted.partition_point(|&key| key < start)..];
            Self::over(start, SCAN_LENGTH, rest.iter().copied())
        };
        starts.iter().map(plan_one).collect()
    }

    /// A scan of up to `length` entries, given the keys from `start` on.
    pub fn over(start: u64, length: usize, keys: impl Iterator<Item = u64>) -> Self {
        let entries = keys.take(length).map(|key| (key, value_of(key)));
        Self {
            start,
            length,
            digest: entries.fold(0, absorb),
        }
    }

    /// Consumes the scan's entries from an iterator positioned at `start`.
    #[inline]
    pub fn check<E>(&self, entries: impl Iterator<Item = Result<(u64, u64), E>>) -> Result<()>
    where
        anyhow::Error: From<E>,
    {
        let mut digest = 0;
        for entry in entries.take(self.length) {
            digest = absorb(digest, entry?);
        }
        ensure!(
            digest == self.digest,
            "the scan from {} gave wrong entries",
            self.start
        );
        Ok(())
    }
}

/// Sensitive to order, and cheap enough not to show in a scan's time.
fn absorb(digest: u64, (key, value): (u64, u64)) -> u64 {
    (digest.rotate_left(5) ^ key).wrapping_add(value)
}
