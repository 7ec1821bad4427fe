//! Removes what the benchmark has made, when it is dropped or when a signal ends the process.

use std::fs;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{process, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::failure::{Failure, Outcome};
use crate::output;

/// Paths that exist only for the benchmark. A signal waits for this lock, and never releases it.
static LITTER: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn litter() -> MutexGuard<'static, Vec<PathBuf>> {
    LITTER.lock().unwrap_or_else(PoisonError::into_inner)
}

fn remove(path: &PathBuf) {
    let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
}

/// Removes its path when dropped.
pub struct TemporaryPath(Option<PathBuf>);

/// Runs `make` to its end even if a signal comes. It returns the path that it leaves, if any.
pub fn guarded<T>(
    make: impl FnOnce() -> Outcome<(T, Option<PathBuf>)>,
) -> Outcome<(T, TemporaryPath)> {
    let mut litter = litter();
    let (made, path) = make()?;
    litter.extend(path.clone());
    Ok((made, TemporaryPath(path)))
}

impl Drop for TemporaryPath {
    fn drop(&mut self) {
        if let Some(path) = &self.0 {
            let mut litter = litter();
            remove(path);
            litter.retain(|other| other != path);
        }
    }
}

/// From now on Ctrl-C, SIGTERM and a hang-up clean up and exit with status 2.
pub fn on_interrupt() -> Outcome {
    let hangup = (!survives_hangup()).then_some(SIGHUP);
    let failure = |error| Failure::new(format_args!("cannot catch Ctrl-C: {error}"));
    let mut signals = Signals::new([SIGINT, SIGTERM].into_iter().chain(hangup)).map_err(failure)?;
    let watch = move || {
        if signals.forever().next().is_some() {
            let litter = litter();
            litter.iter().for_each(remove);
            output::note("remanent: interrupted");
            process::exit(2);
        }
    };
    thread::Builder::new()
        .spawn(watch)
        .map(drop)
        .map_err(failure)
}

/// Whether the process ignores SIGHUP, as under `nohup`.
fn survives_hangup() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 1)
}
