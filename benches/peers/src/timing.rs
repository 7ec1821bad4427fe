//! Timing in interleaved rounds, so that drift in the machine's speed falls on all stores alike.

use std::hint::black_box;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, anyhow};

const ROUNDS: usize = 10;
const MOST_SETTLING: Duration = Duration::from_secs(60);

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
            for place in 0..times.len() {
                // Whoever runs first also pays for loading the items, so that place rotates.
                let index = (round + place) % times.len();
                let (name, work) = &self.contenders[index];
                times[index].1 += turn(|| work(chunk)).context(*name)? / items.len() as f64;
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

/// The nanoseconds of one store's turn. What the others have left behind is first seen to, at nobody's cost.
pub fn turn(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let deadline = Instant::now() + MOST_SETTLING;
    while busy_threads()? > 1 && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(5));
    }
    // glibc merges all freed small blocks when it is next asked for a large one. Those of one of fjall's
    // memtables take it a quarter of a second.
    black_box(Vec::<u8>::with_capacity(32 << 10));
    nanoseconds(work)
}

/// Those of this process that are running or waiting for a disk, the caller among them.
fn busy_threads() -> Result<usize> {
    let stats = fs::read_dir("/proc/self/task")?
        .filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("stat")).ok());
    let is_busy = |stat: &String| {
        (stat.rsplit_once(") ")).is_some_and(|(_, state)| state.starts_with(['R', 'D']))
    };
    Ok(stats.filter(is_busy).count())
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
