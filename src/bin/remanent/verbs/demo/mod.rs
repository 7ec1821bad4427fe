//! `demo`: kills a process while it writes, and shows that nothing it was promised is lost.

pub mod writer;

use std::time::Instant;

use indicatif::HumanBytes;
use remanent::{Latency, Map, Medium, Pool};

use crate::failure::{Failure, Outcome};
use crate::output::{grouped, line};
use crate::progress;
use crate::scratch::{self, Scratch};
use writer::{MAP, WriterProcess, key_of};

const KEYS: u64 = 1_000_000;
/// A medium that syncs a disk for each key would take minutes.
const WRITE_LIMIT_NS: u64 = 30_000_000_000;
/// Room for all the keys, so that a small tmpfs is found out before the demo starts.
const POOL_BYTES: u64 = 48 << 20;

pub fn run(medium: Medium) -> Outcome {
    let medium = match medium {
        Medium::Auto => Medium::Emulated(Latency::NONE),
        chosen => chosen,
    };
    let options = Pool::options().medium(medium).initial_size(POOL_BYTES);
    let scratch = Scratch::create(scratch::TMPFS.into(), options.clone())
        .or_else(|_| Scratch::create(std::env::temp_dir(), options))?;
    line(format_args!(
        "A child process inserts random u64 keys, one commit each, into a pool in {}.",
        scratch.directory().display()
    ))?;

    let mut writer = WriterProcess::start(scratch.path(), medium)?;
    let bar = progress::items("inserting", KEYS);
    let mut report = writer.next_report()?;
    while report.keys < KEYS && report.elapsed_ns < WRITE_LIMIT_NS {
        bar.set_position(report.keys);
        report = writer.next_report()?;
    }
    let acknowledged = writer.kill()?.unwrap_or(report).keys;
    drop(bar);

    let per_key = |total: u64| total as f64 / report.keys as f64;
    line(format_args!(
        "  inserted  {} keys {}",
        grouped(report.keys),
        speed(report.keys, report.elapsed_ns as f64 / 1e9)
    ))?;
    line(format_args!(
        "  wrote     {:.2} cache lines and {:.2} fences per key",
        per_key(report.lines_flushed),
        per_key(report.fences)
    ))?;
    line(format_args!(
        "  killed    with SIGKILL while writing, after it reported {} keys acknowledged",
        grouped(acknowledged)
    ))?;

    let start = Instant::now();
    let pool = Pool::options().medium(medium).open(scratch.path())?;
    let map: Map<u64, u64> = pool.open_map(MAP)?;
    line(format_args!(
        "  reopened  in {:.1} ms, with {} keys in {}",
        start.elapsed().as_secs_f64() * 1e3,
        grouped(map.len()),
        HumanBytes(pool.info().used_bytes)
    ))?;

    let start = Instant::now();
    progress::during("verifying", || verify(&map, acknowledged))?;
    line(format_args!(
        "  verified  every acknowledged key, none lost, {}",
        speed(map.len(), start.elapsed().as_secs_f64())
    ))?;
    progress::during("checking", || pool.check())?;
    line("  checked   the whole pool: no damage, no leaked space")?;
    explain(&pool)
}

/// The writer may have got past its last report, so the map must hold its first `len` keys.
fn verify(map: &Map<u64, u64>, acknowledged: u64) -> Outcome {
    for nth in 0..map.len().max(acknowledged) {
        if map.get(&key_of(nth))? != Some(nth) {
            return Err(Failure::new(format_args!(
                "insert number {nth} is missing or wrong after the crash"
            )));
        }
    }
    Ok(())
}

fn speed(keys: u64, seconds: f64) -> String {
    let rate = grouped((keys as f64 / seconds) as u64);
    let each_ns = seconds * 1e9 / keys as f64;
    format!("in {seconds:.2} s: {rate} a second, {each_ns:.0} ns each")
}

fn explain(pool: &Pool) -> Outcome {
    let info = pool.info();
    if let Medium::Emulated(_) = info.medium {
        line(format_args!(
            "Persistent memory was {}. The flushes ({}) and fences were real, but they went",
            info.medium, info.flush
        ))?;
        line("to ordinary memory, which survives a killed process and not a power cut.")?;
    } else {
        line(format_args!(
            "The medium was {}, where an acknowledged write survives: {}.",
            info.medium, info.durability
        ))?;
    }
    if cfg!(debug_assertions) {
        line("This is a debug build; build with --release to see the real speed.")?;
    }
    Ok(())
}
