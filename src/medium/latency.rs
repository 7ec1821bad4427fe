//! Injected delay for emulated media.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::LazyLock;
use std::time::Instant;

/// The delay that [`Medium::Emulated`](crate::Medium::Emulated) adds for each 64-byte line, on top
/// of what the machine's own memory takes.
///
/// Every line read from the pool is charged, as if it missed the caches, and every line flushed. With
/// [`Options::cache_model`](crate::Options::cache_model), the read delay is charged only for a miss.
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

fn median_of(mut measure: impl FnMut() -> i64) -> i64 {
    let mut rounds = [0; 15].map(|_| measure());
    rounds.sort_unstable();
    rounds[rounds.len() / 2]
}

/// What a spin takes beyond the time that it can see: reading the clock, and leaving the loop.
static UNSEEN_NS: LazyLock<i64> = LazyLock::new(|| {
    const SPINS: i64 = 64;
    median_of(|| {
        let start = Instant::now();
        // Of uneven lengths, since the end of a real spin cannot be predicted either.
        let seen: i64 = (0..SPINS).map(|turn| spin(100 + turn * 37 % 101)).sum();
        (start.elapsed().as_nanos() as i64 - seen) / SPINS
    })
});

/// What a call takes that only adds to the sum.
static CALL_NS: LazyLock<i64> = LazyLock::new(|| {
    const CALLS: i64 = 1024;
    let add: fn(u64) -> i64 = black_box(owe);
    median_of(|| {
        let start = Instant::now();
        (0..CALLS).for_each(|_| _ = add(0));
        (start.elapsed().as_nanos() as i64 + CALLS / 2) / CALLS
    })
});

/// A spin also keeps the work before it from overlapping with the work after it, which no clock
/// shows. This is about what that costs a lookup, as `remanent bench` with `kind=delay` finds.
const STALL_NS: i64 = 15;
/// From this length on, an error in that figure is a small share.
const SHORTEST_SPIN_NS: i64 = 170;
/// Delays below this come to a spin so seldom that the processor mispredicts it. They are summed for
/// longer, to keep that a small share too.
const TINY_NS: u64 = 80;

thread_local! {
    static OWED_NS: Cell<i64> = const { Cell::new(0) };
    /// A copy of [`CALL_NS`] that is quicker to reach. Zero until the thread's first spin.
    static CREDIT_NS: Cell<u64> = const { Cell::new(0) };
}

/// Adds to the thread's sum, and returns it.
#[inline]
fn owe(ns: u64) -> i64 {
    let owed = (OWED_NS.get()).saturating_add_unsigned(ns.saturating_sub(CREDIT_NS.get()));
    OWED_NS.set(owed);
    owed
}

/// The delay that this thread has been charged and has not yet spun for.
#[cfg(all(test, not(shuttle)))]
pub(crate) fn owed_ns() -> i64 {
    OWED_NS.get()
}

/// Spins until it has seen `ns` pass, and returns how much it saw.
fn spin(ns: i64) -> i64 {
    let start = Instant::now();
    loop {
        let seen = start.elapsed().as_nanos() as i64;
        if seen >= ns {
            return seen;
        }
    }
}

/// Spins for `ns`, on average. A short delay is carried over to the next call, and so is an
/// overshoot, so that the sum comes out right.
#[inline]
pub(crate) fn delay(ns: u64) {
    let owed = owe(ns);
    if owed >= SHORTEST_SPIN_NS * if ns < TINY_NS { 4 } else { 1 } {
        pay(owed);
    }
}

#[inline(never)]
fn pay(owed: i64) {
    CREDIT_NS.set(*CALL_NS as u64);
    let visible = owed - *UNSEEN_NS - STALL_NS;
    // Being descheduled earns no credit.
    OWED_NS.set((visible - spin(visible)).max(-SHORTEST_SPIN_NS));
}
