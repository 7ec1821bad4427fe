//! An ordinary disk, with every store syncing every commit.

use anyhow::{Result, ensure};
use remanent::Medium;

use super::load;
use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{
    Batching, EMULATED, Fjall, LMDB, LMDB_PLAIN, Lmdb, LmdbMode, OURS, Ours, REDB, Redb, Store,
};
use crate::timing::{Race, Times, in_parallel};
use crate::workload;

const BATCH_KEYS: usize = 10_000;
const MAX_SINGLE_INSERTS: usize = 4000;
const WRITERS: usize = 8;

const ONE_WRITER: &str = "remanent, one writer";
const MANY_WRITERS: &str = "remanent, eight writers";
pub const ON_TMPFS: &str = "remanent on tmpfs";

pub fn run(args: &Args) -> Result<()> {
    let filled = args.disk_keys();
    let singles = MAX_SINGLE_INSERTS.min(filled / 50);
    let keys = workload::keys(filled + 2 * singles);
    let (fill_keys, rest) = keys.split_at(filled);
    let (single_keys, writer_keys) = rest.split_at(singles);
    report::heading(
        "Disk",
        &format!(
            "{filled} random u64 pairs in batches of {BATCH_KEYS}, then {singles} single inserts. \
             Every commit is synced. Times are per key."
        ),
    );

    let scratch = args.disk_scratch()?;
    let dir = scratch.path();
    let ours = Ours::create(&dir.join("pool"), Medium::Auto)?;
    ensure!(
        matches!(ours.pool.info().medium, Medium::File),
        "{} is not on an ordinary disk; pass --disk-dir",
        dir.display()
    );
    let mapped = args.peer("lmdb", || {
        Lmdb::create(dir, LmdbMode::WritableMap, keys.len())
    })?;
    let plain = args.peer("lmdb", || Lmdb::create(dir, LmdbMode::Plain, keys.len()))?;
    let redb = args.peer("redb", || Redb::create(dir))?;
    let fjall = args.peer("fjall", || Fjall::create(dir, fjall::PersistMode::SyncData))?;
    let mut stores: Vec<&dyn Batching> = vec![&ours];
    stores.extend(
        mapped
            .iter()
            .chain(&plain)
            .map(|store| store as &dyn Batching),
    );
    stores.extend(redb.iter().map(|store| store as &dyn Batching));
    stores.extend(fjall.iter().map(|store| store as &dyn Batching));

    let batch = time_batches(&stores, fill_keys)?;
    let mut race = Race::new();
    for store in &stores {
        race.enter(store.name(), |keys| store.insert_each(keys));
    }
    let single = race.run(single_keys)?;
    for store in &stores {
        store.get_each(&keys[..filled + singles])?;
    }
    let writers = time_writers(&ours, writer_keys)?;
    let get = time_gets(args, &ours, fill_keys)?;
    let load = match &args.cli {
        Some(cli) => load::time(args, cli, fill_keys)?,
        None => Times(Vec::new()),
    };

    report::timings(&[("Single insert", &single), ("Insert in a batch", &batch)]);
    report::timings(&[
        ("Single insert", &writers),
        ("Get", &get),
        ("CSV `load`", &load),
    ]);
    let targets = Targets::begin();
    targets.at_least(
        "Single insert speed against the faster LMDB",
        against_lmdb(&single),
        1.3,
    );
    targets.at_least(
        "Single insert speed against redb",
        single.ratio(REDB, OURS),
        1.3,
    );
    targets.at_least(
        "Batch speed against the faster LMDB",
        against_lmdb(&batch),
        1.5,
    );
    targets.at_least(
        "Eight writers against one",
        writers.ratio(ONE_WRITER, MANY_WRITERS),
        3.0,
    );
    targets.at_most(
        "Get time, disk against tmpfs",
        get.ratio(OURS, ON_TMPFS),
        1.3,
    );
    targets.at_most(
        "`load` time, disk against tmpfs (needs --cli)",
        load.ratio(OURS, ON_TMPFS),
        3.0,
    );
    Ok(())
}

/// Which of LMDB's modes is quicker depends on the disk and the workload.
pub fn against_lmdb(times: &Times) -> Option<f64> {
    Some(times.ratio(LMDB, OURS)?.min(times.ratio(LMDB_PLAIN, OURS)?))
}

fn time_batches(stores: &[&dyn Batching], keys: &[u64]) -> Result<Times> {
    let batches: Vec<&[u64]> = keys.chunks(BATCH_KEYS).collect();
    let mut race = Race::<&[u64]>::new();
    for store in stores {
        race.enter(store.name(), |batches| {
            batches
                .iter()
                .try_for_each(|batch| store.insert_batch(batch))
        });
    }
    let mut times = race.run(&batches)?;
    for (_, ns) in &mut times.0 {
        *ns *= batches.len() as f64 / keys.len() as f64;
    }
    Ok(times)
}

/// Both contenders insert new keys into the same map, so one takes each key's complement.
fn time_writers(ours: &Ours, keys: &[u64]) -> Result<Times> {
    let complements = |keys: &[u64]| keys.iter().map(|key| !key).collect::<Vec<_>>();
    let mut race = Race::new();
    race.enter(ONE_WRITER, |keys| ours.insert_each(&complements(keys)));
    race.enter(MANY_WRITERS, |keys| {
        in_parallel(WRITERS, keys, |share| ours.insert_each(share))
    });
    let times = race.run(keys)?;
    ours.get_each(keys)?;
    ours.get_each(&complements(keys))?;
    Ok(times)
}

fn time_gets(args: &Args, on_disk: &Ours, keys: &[u64]) -> Result<Times> {
    let scratch = args.memory_scratch()?;
    let on_tmpfs = Ours::create(&scratch.path().join("pool"), EMULATED)?;
    keys.chunks(BATCH_KEYS)
        .try_for_each(|batch| on_tmpfs.insert_batch(batch))?;
    // The pool on disk has been read through once as well.
    on_tmpfs.get_each(keys)?;

    let mut race = Race::new();
    race.enter(OURS, |keys| on_disk.get_each(keys));
    race.enter(ON_TMPFS, |keys| on_tmpfs.get_each(keys));
    race.run(&workload::probes(keys))
}
