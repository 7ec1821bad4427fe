//! Lets one thread run at a time, and draws the next from a seed at each fence and sync.
//!
//! The running thread may wait for a lock that a parked one holds, which the kernel's account of it shows.
//! Once it has the lock it runs beside the others up to its next barrier, and no draw is made before then.
//! So only such stretches depend on timing.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex};

use std::time::Duration;
use std::{fs, panic, thread};

use fastrand::Rng;

use crate::crash::device::Device;

/// Longer than the sleep of a thread that polls a lock.
const GLANCE: Duration = Duration::from_micros(200);

#[derive(Clone, PartialEq)]
enum Runner {
    Starting,
    Parked,
    /// With its folder in `/proc`.
    Running(PathBuf),
    Finished,
}

struct Baton {
    runners: Mutex<Vec<Runner>>,
    passed: Condvar,
}

/// Whether a thread is asleep, and how often it has gone to sleep.
fn sleeps(task: &Path) -> Option<(bool, u64)> {
    let status = fs::read_to_string(task.join("status")).ok()?;
    let field = |name| status.lines().find_map(|line| line.strip_prefix(name));
    let count = field("voluntary_ctxt_switches:")?.trim().parse().ok()?;
    Some((field("State:")?.trim().starts_with('S'), count))
}

fn own_task() -> PathBuf {
    fs::canonicalize("/proc/thread-self").unwrap()
}

impl Baton {
    fn park(&self, number: usize) {
        let (task, mut runners) = (own_task(), self.runners.lock().unwrap());
        runners[number] = Runner::Parked;
        let is_parked = |runners: &mut Vec<Runner>| runners[number] != Runner::Starting;
        self.passed.wait_while(runners, is_parked).unwrap()[number] = Runner::Running(task);
    }

    fn at_barrier(&self) {
        let running = Runner::Running(own_task());
        let number = (self.runners.lock().unwrap().iter()).position(|runner| *runner == running);
        number.inspect(|&number| self.park(number));
    }

    /// Waits until each thread is parked, finished, or waiting for a lock.
    fn settle(&self) -> Vec<Runner> {
        let look = || self.runners.lock().unwrap().clone();
        loop {
            let runners = look();
            let tasks = Vec::from_iter(runners.iter().filter_map(|runner| match runner {
                Runner::Running(task) => Some((task, sleeps(task))),
                _ => None,
            }));
            let has_begun = !runners.contains(&Runner::Starting);
            if has_begun && tasks.is_empty() {
                return runners;
            }
            thread::sleep(GLANCE);
            // It has slept on, or has looked at the lock and gone back to sleep.
            let is_waiting = |(task, before): &(&PathBuf, Option<(bool, u64)>)| {
                (before.zip(sleeps(task)))
                    .is_none_or(|(before, now)| before.0 && now == before || now.1 >= before.1 + 2)
            };
            if has_begun && tasks.iter().all(is_waiting) && look() == runners {
                return runners;
            }
        }
    }
}

/// Runs the jobs, each on a thread of its own, and gives their results.
pub(super) fn in_turns<T: Send>(
    device: &Device,
    seed: u64,
    jobs: Vec<impl FnOnce() -> T + Send>,
) -> Vec<T> {
    let baton = &Arc::new(Baton {
        runners: Mutex::new(vec![Runner::Starting; jobs.len()]),
        passed: Condvar::new(),
    });
    let (hooked, mut rng) = (baton.clone(), Rng::with_seed(seed));
    let hook = Box::new(move || hooked.at_barrier());
    assert!(device.before_barrier.set(hook).is_ok());
    thread::scope(|scope| {
        let threads = Vec::from_iter(jobs.into_iter().enumerate().map(|(number, job)| {
            scope.spawn(move || {
                baton.park(number);
                let result = panic::catch_unwind(panic::AssertUnwindSafe(job));
                baton.runners.lock().unwrap()[number] = Runner::Finished;
                result.unwrap_or_else(|panic| panic::resume_unwind(panic))
            })
        }));
        loop {
            let runners = baton.settle();
            let parked = (0..runners.len()).filter(|&number| runners[number] == Runner::Parked);
            let parked = Vec::from_iter(parked);
            if let Some(&next) = rng.choice(&parked) {
                baton.runners.lock().unwrap()[next] = Runner::Starting;
                baton.passed.notify_all();
            } else if runners.iter().all(|runner| *runner == Runner::Finished) {
                break;
            }
        }
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    })
}
