//! Timing in interleaved rounds, so that drift in the machine's speed falls on all stores alike.

use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};

const ROUNDS: usize = 10;

type Work<'a, T> = Box<dyn Fn(&[T]) -> Result<()> + 'a>;

/// Contenders that each get the same items in the same order.
pub struct Race<'a, T> {
    contenders: Vec<(&'static str, Work<'a, T>)>,
}

impl<'a, T> Race<'a, T> {
    pub fn new() -> Self {
        Self {
            contenders: Vec::new(),
        }
    }

    pub fn enter(&mut self, name: &'static str, work: impl Fn(&[T]) -> Result<()> + 'a) {
        self.contenders.push((name, Box::new(work)));
    }

    /// The mean counts every round, because the rare slow steps (growth, checkpoints,
    /// compaction) are part of what a store costs.
    pub fn run(self, items: &[T]) -> Result<Times> {
        let mut times: Vec<_> = self
            .contenders
            .iter()
            .map(|(name, _)| (*name, 0.0))
            .collect();
        for (round, chunk) in items.chunks(items.len().div_ceil(ROUNDS)).enumerate() {
            for turn in 0..times.len() {
                // Whoever runs first also pays for loading the items, so that place rotates.
                let index = (round + turn) % times.len();
                let (name, work) = &self.contenders[index];
                times[index].1 += nanoseconds(|| work(chunk)).context(*name)? / items.len() as f64;
            }
        }
        Ok(Times(times))
    }
}

/// Mean nanoseconds per item, by contender, in the order of entry.
pub struct Times(pub Vec<(&'static str, f64)>);

impl Times {
    pub fn of(&self, name: &str) -> Option<f64> {
        self.0
            .iter()
            .find(|(entered, _)| *entered == name)
            .map(|&(_, ns)| ns)
    }

    /// How many times as long `slow` took as `fast`, if both ran.
    pub fn ratio(&self, slow: &str, fast: &str) -> Option<f64> {
        Some(self.of(slow)? / self.of(fast)?)
    }
}

pub fn nanoseconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work()?;
    Ok(start.elapsed().as_nanos() as f64)
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Gives each of `threads` threads an equal share of the keys.
pub fn in_parallel<T: Sync>(
    threads: usize,
    keys: &[T],
    work: impl Fn(&[T]) -> Result<()> + Sync,
) -> Result<()> {
    thread::scope(|scope| {
        let shares = keys.chunks(keys.len().div_ceil(threads));
        let workers: Vec<_> = shares.map(|share| scope.spawn(|| work(share))).collect();
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().map_err(|_| anyhow!("a worker panicked"))?)
    })
}
