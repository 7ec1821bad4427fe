//! Latencies, from a sample of the operations that is small enough not to slow them.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

/// The percentiles that are reported, with their names.
pub const PERCENTILES: [(&str, f64); 6] = [
    ("p50", 50.0),
    ("p90", 90.0),
    ("p99", 99.0),
    ("p99.9", 99.9),
    ("p99.99", 99.99),
    ("max", 100.0),
];

/// What one reading of the clock costs, which is also what timing an operation adds to its time.
pub fn reading_ns() -> u64 {
    static NS: LazyLock<u64> = LazyLock::new(|| {
        const READINGS: u32 = 500;
        let round = || {
            let start = Instant::now();
            (0..READINGS).fold(start, |_, _| Instant::now()) - start
        };
        let best = (0..20).map(|_| round()).min().unwrap_or_default();
        (best / READINGS).as_nanos() as u64
    });
    *NS
}

/// One operation in this many is timed, so that the clock takes about 2% of the time.
pub fn stride(operation: Duration, reading_ns: u64) -> u32 {
    let operation_ns = operation.as_nanos().max(1) as u64;
    (100 * reading_ns).div_ceil(operation_ns).clamp(1, 64) as u32
}

#[derive(Clone)]
pub struct Latencies {
    pub samples: u64,
    histogram: Histogram<u64>,
}

impl Latencies {
    fn new() -> Self {
        Self {
            samples: 0,
            histogram: Histogram::new(3).expect("three digits are within the range"),
        }
    }

    pub fn ns(&self, percentile: f64) -> u64 {
        self.histogram.value_at_percentile(percentile)
    }
}

/// How long a phase and its operations took.
#[derive(Clone, Default)]
pub struct Timing {
    pub elapsed: Duration,
    /// By the operation's name, and for `ALL` together.
    pub latencies: BTreeMap<&'static str, Latencies>,
}

impl Timing {
    pub const ALL: &str = "all";

    /// Work whose operations were not timed one by one.
    pub fn of(elapsed: Duration) -> Self {
        Self {
            elapsed,
            ..Self::default()
        }
    }

    /// Adds a sample that stands for `stride` operations.
    pub fn sample(&mut self, operation: &'static str, took: Duration, stride: u32) {
        let ns = (took.as_nanos() as u64).saturating_sub(reading_ns());
        for name in [Self::ALL, operation] {
            let latencies = self.latencies.entry(name).or_insert_with(Latencies::new);
            latencies.samples += 1;
            // The histogram grows to fit, up to centuries.
            let _ = latencies.histogram.record_n(ns, stride.into());
        }
    }

    pub fn all(&self) -> Option<&Latencies> {
        self.latencies.get(Self::ALL)
    }
}

/// Adds up the time of the work that it is given, on one thread.
#[derive(Default)]
pub struct Stopwatch {
    pub timing: Timing,
    /// For each kind of operation, how many to leave out between samples.
    gaps: BTreeMap<&'static str, u32>,
}

impl Stopwatch {
    pub fn whole<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.timing.elapsed += start.elapsed();
        result
    }

    /// Does an operation for each input, samples their latencies, and returns their answers.
    pub fn each<I, T>(
        &mut self,
        name: &'static str,
        inputs: &[I],
        mut operation: impl FnMut(&I) -> remanent::Result<T>,
    ) -> remanent::Result<Vec<T>> {
        let (mut answers, mut samples) = (
            Vec::with_capacity(inputs.len()),
            Vec::with_capacity(inputs.len()),
        );
        let gap = self.gaps.entry(name).or_default();
        let start = Instant::now();
        for group in inputs.chunks(*gap as usize + 1) {
            let clock = Instant::now();
            answers.push(operation(&group[0])?);
            samples.push((clock.elapsed(), group.len() as u32));
            for input in &group[1..] {
                answers.push(operation(input)?);
            }
        }
        let took = start.elapsed();
        if let Some(each) = took.checked_div(inputs.len() as u32) {
            *gap = stride(each, reading_ns()) - 1;
        }
        self.timing.elapsed += took;
        for (took, stride) in samples {
            self.timing.sample(name, took, stride);
        }
        Ok(answers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_takes_at_most_two_percent() {
        for ns in [100, 300, 1000, 2499, 1_000_000] {
            let stride = stride(Duration::from_nanos(ns), 25);
            assert!(2.0 * 25.0 / (f64::from(stride) * ns as f64) <= 0.02, "{ns}");
        }
        assert_eq!(stride(Duration::from_micros(3), 25), 1);
    }

    #[test]
    fn a_sample_counts_for_the_operations_it_stands_for() {
        let mut timing = Timing::default();
        let took = |ns| Duration::from_nanos(ns + reading_ns());
        timing.sample("read", took(100), 64);
        (0..5).for_each(|_| timing.sample("scan", took(2000), 1));
        let all = timing.all().unwrap();
        assert_eq!((all.samples, all.ns(90.0), all.ns(99.0)), (6, 100, 2000));
        assert_eq!(timing.latencies["scan"].ns(50.0), 2000);
    }
}
