//! Injected delay for emulated media.

use std::cell::Cell;
use std::sync::LazyLock;
use std::time::Instant;

/// The delay that [`Medium::Emulated`](crate::Medium::Emulated) adds for each 64-byte line, on top
/// of what the machine's own memory takes.
///
/// Every line read from the pool is charged, as if it missed the caches, and every line flushed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Latency {
    /// Nanoseconds for each line read.
    pub read_ns: u32,
    /// Nanoseconds for each line flushed.
    pub write_ns: u32,
}

impl Latency {
    /// No delay: the flushes and fences alone.
    pub const NONE: Self = Self::new(0, 0);
    /// Optane DC: 175 ns to read and 100 ns to write.
    pub const OPTANE: Self = Self::new(175, 100);
    /// Phase-change memory: 50 ns to read and 500 ns to write.
    pub const PCM: Self = Self::new(50, 500);
    /// Spin-transfer torque RAM: 15 ns to read and 20 ns to write.
    pub const STT_RAM: Self = Self::new(15, 20);
    /// Resistive RAM: 15 ns to read and 100 ns to write.
    pub const RERAM: Self = Self::new(15, 100);

    /// Your own figures, in nanoseconds a line.
    pub const fn new(read_ns: u32, write_ns: u32) -> Self {
        Self { read_ns, write_ns }
    }
}

/// What one reading of the clock costs. A wait takes that much longer than it can see.
static CLOCK_NS: LazyLock<i64> = LazyLock::new(|| {
    const READINGS: u32 = 200;
    let round = || {
        let start = Instant::now();
        let end = (0..READINGS).fold(start, |_, _| Instant::now());
        (end - start).as_nanos() as i64 / i64::from(READINGS)
    };
    (0..10).map(|_| round()).min().unwrap_or(0)
});

/// Spins for `ns`, on average. A delay shorter than the clock can time is carried over to the next
/// call, and so is an overshoot, so that the sum comes out right.
pub(super) fn delay(ns: u64) {
    thread_local!(static OWED_NS: Cell<i64> = const { Cell::new(0) });
    let clock_ns = *CLOCK_NS;
    let mut owed = OWED_NS.get().saturating_add_unsigned(ns);
    if owed > 2 * clock_ns {
        let start = Instant::now();
        let mut spent = 0;
        while spent < owed {
            spent = start.elapsed().as_nanos() as i64 + clock_ns;
        }
        // Being descheduled earns no credit.
        owed = (owed - spent).max(-2 * clock_ns);
    }
    OWED_NS.set(owed);
}
