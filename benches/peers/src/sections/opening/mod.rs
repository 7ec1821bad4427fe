//! Opening: after a close, from a cold disk, and after a crash.

mod visits;

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use remanent::Pool;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{EMULATED, Ours, Store};
use crate::timing::{Race, nanoseconds};
use crate::workload;

const VALUE_BYTES: usize = 4096;
const COLD_VALUES: usize = 250_000;

pub fn run(args: &Args) -> Result<()> {
    report::heading(
        "Opening",
        "Open, one get, the length, one durable insert and close, in µs: medians.",
    );
    let ratios = visits::run(args)?;
    let share = cold_share(args)?;
    warming(args)?;
    after_a_crash(args)?;
    let targets = Targets::begin();
    targets.at_most("A visit at 100 times the keys, on tmpfs", ratios[0], 3.0);
    targets.at_most("The same on the disk", ratios[1], 3.0);
    targets.at_most(
        "Percent of a cold pool that an open and a get read",
        100.0 * share,
        1.0,
    );
    Ok(())
}

fn evict(path: &Path) -> Result<()> {
    unsafe extern "C" {
        safe fn posix_fadvise(file: i32, offset: i64, len: i64, advice: i32) -> i32;
    }
    const DONT_NEED: i32 = 4;
    let file = File::open(path)?;
    file.sync_all()?;
    ensure!(
        posix_fadvise(file.as_raw_fd(), 0, 0, DONT_NEED) == 0,
        "cannot evict the pool"
    );
    Ok(())
}

/// The bytes that `work` has the disk read.
fn bytes_read(work: impl FnOnce() -> Result<()>) -> Result<u64> {
    let total = || -> Result<u64> {
        let io = fs::read_to_string("/proc/self/io")?;
        Ok(io
            .lines()
            .find_map(|line| line.strip_prefix("read_bytes: "))
            .context("no read_bytes")?
            .parse()?)
    };
    let before = total()?;
    work()?;
    Ok(total()? - before)
}

/// Gives the share of a closed pool of 4 KiB values.
fn cold_share(args: &Args) -> Result<f64> {
    report::table_head(&[
        "A cold open and one get",
        "Pool, MiB",
        "Read, KiB",
        "ms",
        "Then read by the close, KiB",
    ]);
    let mut shares = Vec::new();
    for (value_bytes, has_crashed) in [(VALUE_BYTES, false), (VALUE_BYTES, true), (1 << 20, true)] {
        let (scratch, value) = (args.disk_scratch()?, vec![7; value_bytes]);
        let (path, count) = (
            scratch.path().join("pool"),
            (args.keys_or(COLD_VALUES).min(COLD_VALUES) * VALUE_BYTES).div_ceil(value_bytes),
        );
        let (pool, key) = (
            Pool::options().medium(EMULATED).create(&path)?,
            |n: usize| format!("key {n:012}"),
        );
        pool.map::<str, [u8]>("values")?
            .bulk_load((0..count).map(|n| (key(n), &value[..])))?;
        let path = end(pool, &path, has_crashed)?;
        evict(&path)?;
        let (start, mut opened) = (Instant::now(), None);
        let read = bytes_read(|| {
            let found = (opened.insert(Pool::open(&path)?))
                .open_map::<str, [u8]>("values")?
                .get(&key(count / 3))?;
            ensure!(found.as_ref() == Some(&value), "a wrong value");
            Ok(())
        })?;
        let (ms, size) = (start.elapsed().as_secs_f64() * 1e3, path.metadata()?.len());
        let closing = bytes_read(|| Ok(opened.map_or(Ok(()), Pool::close)?))?;
        let what = format!(
            "Values of {} KiB, {}",
            value_bytes >> 10,
            if has_crashed { "crashed" } else { "closed" }
        );
        report::table_row(&[
            what,
            (size >> 20).to_string(),
            (read >> 10).to_string(),
            format!("{ms:.1}"),
            (closing >> 10).to_string(),
        ]);
        shares.push((read + closing) as f64 / size as f64);
    }
    Ok(shares[0])
}

/// Closes a pool, and gives its path or that of a copy as a kill would have left it.
fn end(pool: Pool, path: &Path, has_crashed: bool) -> Result<std::path::PathBuf> {
    let copy = path.with_extension("crashed");
    if has_crashed {
        fs::copy(path, &copy)?;
    }
    pool.close()?;
    if has_crashed {
        fs::remove_file(path)?;
    }
    Ok(if has_crashed { copy } else { path.into() })
}

/// A pool that has just been reopened, beside one that has stayed open.
fn warming(args: &Args) -> Result<()> {
    let (scratch, keys) = (
        args.memory_scratch()?,
        workload::keys(2 * args.memory_keys()),
    );
    let ((keys, later), path) = (
        keys.split_at(args.memory_keys()),
        scratch.path().join("reopened"),
    );
    let open = Ours::create(&scratch.path().join("open"), EMULATED)?;
    open.insert_each(keys)?;
    Ours::create(&path, EMULATED)?.insert_each(keys)?;
    let (reopened, probes) = (Ours::in_pool(Pool::open(&path)?)?, workload::probes(keys));
    let pause = |probe| nanoseconds(|| reopened.get_each(probe));
    let mut pauses = probes.chunks(1).map(pause).collect::<Result<Vec<_>>>()?;
    pauses.sort_by(f64::total_cmp);
    reopened.get_each(keys)?;
    let ratio = |keys: &[u64], work: fn(&Ours, &[u64]) -> Result<()>| -> Result<String> {
        let mut race = Race::new();
        race.enter("reopened", |keys| work(&reopened, keys));
        race.enter("open", |keys| work(&open, keys));
        Ok(format!(
            "{:.3}",
            race.run(keys)?
                .ratio("reopened", "open")
                .context("no times")?
        ))
    };
    report::table_head(&[
        "Gets while warming: mean, µs",
        "99.99%",
        "Longest",
        "Then a get, over one in a pool that stayed open",
        "An insert",
    ]);
    let mean = pauses.iter().sum::<f64>() / pauses.len() as f64;
    let times = [
        mean,
        pauses[pauses.len() - 1 - pauses.len() / 10_000],
        pauses[pauses.len() - 1],
    ];
    let ratios = [
        ratio(keys, Ours::get_each)?,
        ratio(later, Ours::insert_each)?,
    ];
    report::table_row(&[&times.map(|ns| format!("{:.1}", ns / 1e3))[..], &ratios].concat());
    Ok(())
}

fn after_a_crash(args: &Args) -> Result<()> {
    let (scratch, keys) = (
        args.memory_scratch()?,
        workload::keys(args.keys_or(100_000_000)),
    );
    let path = scratch.path().join("pool");
    let ours = Ours::create(&path, EMULATED)?;
    ours.insert_each(&keys)?;
    let Ours { pool, .. } = { ours };
    let path = end(pool, &path, true)?;
    let answer = |read_only| {
        let start = Instant::now();
        let ours = Ours::in_pool(Pool::options().read_only(read_only).open(&path)?)?;
        ours.get_each(&keys[..1])?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(
            ours.pool.info().recovered && ours.map.len() == keys.len() as u64,
            "a wrong recovery"
        );
        Ok(format!("{seconds:.2}"))
    };
    report::table_head(&[
        "Seconds to the first answer after a crash, on tmpfs",
        "Read-only",
        "For writing",
    ]);
    report::table_row(&[
        format!("{} random keys", keys.len()),
        answer(true)?,
        answer(false)?,
    ]);
    Ok(())
}
