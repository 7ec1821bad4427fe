//! A pool four times the memory that the process's control group allows.

use anyhow::Result;
use fastrand::Rng;
use heed::DefaultComparator;

use super::entries::{Contender, Key, Ours, RAW_BYTES, Scans, random_key};
use crate::args::Args;
use crate::report;
use crate::stores::{Lmdb, LmdbMode, OURS};
use crate::timing::{Times, nanoseconds};

const MOST_MEMORY: u64 = 4 << 30;
const READS: usize = 20_000;
const LONG_SCANS: usize = 100;

pub fn run(args: &Args) -> Result<()> {
    let Some(limit) = remanent_sys::cgroup::memory_limit().filter(|&limit| limit <= MOST_MEMORY)
    else {
        report::heading(
            "Beyond memory",
            "Left out: it needs a control group that allows at most 4 GiB.",
        );
        return Ok(());
    };
    let count = 4 * limit as usize / RAW_BYTES;
    // A tenth of the memory at a time.
    let batch = count / 40;
    report::heading(
        "Beyond memory",
        &format!(
            "{count} random keys of 24 bytes with values of 150, in {} MiB of memory. They are loaded in \
             synced batches of {batch}. Each store runs alone. The times of loads and long scans are per key.",
            limit >> 20
        ),
    );
    let mut rng = Rng::with_seed(7);
    let mut probes = |probes| Vec::from_iter((0..probes).map(|_| random_key(rng.usize(..count))));
    let (gets, short, long) = (probes(READS), probes(READS / 4), probes(LONG_SCANS));
    let mut columns = [(); 4].map(|()| Times(Vec::new()));
    for mode in [None, Some(LmdbMode::NoReadAhead)] {
        let scratch = args.disk_scratch()?;
        let contender: Option<Contender<dyn Scans>> = match mode {
            None => Some(Contender::create(scratch.path(), OURS, |dir| {
                Ok(Box::new(Ours::create(dir)?) as _)
            })?),
            Some(mode) => args.peer("lmdb", || {
                Contender::create(scratch.path(), mode.name(), |dir| {
                    Ok(Box::new(Lmdb::<DefaultComparator>::with_room(
                        dir,
                        mode,
                        count * RAW_BYTES,
                    )?) as _)
                })
            })?,
        };
        let Some(Contender { name, store, .. }) = contender else {
            continue;
        };
        let keys_from =
            |first: usize| Vec::<Key>::from_iter((first..count.min(first + batch)).map(random_key));
        let times = [
            nanoseconds(|| {
                (0..count)
                    .step_by(batch)
                    .try_for_each(|first| store.commit(&keys_from(first)))
            })? / count as f64,
            nanoseconds(|| store.get_each(&gets))? / gets.len() as f64,
            nanoseconds(|| store.scan_each(&short, 10))? / short.len() as f64,
            nanoseconds(|| store.scan_each(&long, 1000))? / (1000 * long.len()) as f64,
        ];
        (columns.iter_mut().zip(times)).for_each(|(column, ns)| column.0.push((name, ns)));
    }
    let titles = ["Load", "Get", "Scan of 10", "Scan of 1,000"];
    report::timings(&Vec::from_iter(titles.into_iter().zip(&columns)));
    Ok(())
}
