//! The longest of many calls, and what the kernel says that they waited for.

use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// A call that has waited takes longer, so the kernel need not be asked after a quicker one.
const QUICK: Duration = Duration::from_micros(50);
const KEPT: usize = 5;

#[derive(Clone, Copy, Default)]
pub struct Pause {
    pub ms: f64,
    waits: Waits,
}

/// Of one thread.
#[derive(Clone, Copy, Default)]
struct Waits {
    /// The time that it was ready to run, while others had its processor.
    queued_ms: f64,
    /// Its page faults that read from the disk.
    reads: u64,
}

impl Waits {
    fn so_far(schedstat: &File) -> Result<Self> {
        let mut bytes = [0; 64];
        let len = schedstat.read_at(&mut bytes, 0)?;
        let queued_ns = str::from_utf8(&bytes[..len])?.split(' ').nth(1);
        Ok(Self {
            queued_ms: queued_ns
                .context("schedstat is cut short")?
                .parse::<f64>()?
                / 1e6,
            reads: remanent_sys::major_faults(),
        })
    }

    fn since(self, earlier: Self) -> Self {
        Self {
            queued_ms: self.queued_ms - earlier.queued_ms,
            reads: self.reads - earlier.reads,
        }
    }
}

/// The longest first.
#[derive(Default)]
pub struct Pauses(RefCell<Vec<Pause>>);

impl Pauses {
    pub fn time_each<T>(
        &self,
        items: &[T],
        call: impl Fn(&T) -> remanent::Result<()>,
    ) -> Result<()> {
        let schedstat = File::open("/proc/thread-self/schedstat").context("schedstat")?;
        let (mut before, mut kept) = (Waits::so_far(&schedstat)?, self.0.borrow_mut());
        for item in items {
            let start = Instant::now();
            call(item)?;
            let time = start.elapsed();
            if time >= QUICK {
                let (ms, after) = (time.as_secs_f64() * 1e3, Waits::so_far(&schedstat)?);
                let waits = after.since(std::mem::replace(&mut before, after));
                let rank = kept.partition_point(|it| it.ms >= ms);
                kept.insert(rank, Pause { ms, waits });
                kept.truncate(KEPT);
            }
        }
        Ok(())
    }

    pub fn longest(&self) -> Pause {
        self.0.borrow().first().copied().unwrap_or_default()
    }
}

impl fmt::Display for Pauses {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let describe = |Pause { ms, waits }: &Pause| {
            let Waits { queued_ms, reads } = waits;
            format!(
                "{ms:.0} ms ({queued_ms:.0} waiting for a processor, {reads} reads from the disk)"
            )
        };
        out.write_str(&Vec::from_iter(self.0.borrow().iter().map(describe)).join(", "))
    }
}
