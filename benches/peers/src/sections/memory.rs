//! Random `u64` pairs on tmpfs, one thread.

use std::path::Path;

use anyhow::Result;

use crate::args::Args;
use crate::report::{self, Targets};
use crate::stores::{
    BTREEMAP, Batching, EMULATED, Floor, LMDB, Lmdb, LmdbMode, OURS, Ours, PMEMOBJ, REDB, Redb,
    Scanning, StdMap, Store,
};
use crate::timing::{Race, nanoseconds};
use crate::workload::{self, SCAN_LENGTH, Scan};

/// One key in this many goes into redb by a commit of its own.
const REDB_SAMPLE_DIVISOR: usize = 100;

const GET_MANY: &str = "remanent, `get_many`";

pub fn run(args: &Args) -> Result<()> {
    let keys = workload::keys(args.memory_keys());
    let probes = workload::probes(&keys);
    // Starts that have just been looked up would still be in the cache.
    let scans = Scan::plan(&keys, &keys[..probes.len() / 10]);
    report::heading(
        "Memory",
        &format!(
            "{} random u64 pairs on tmpfs, each insert its own commit; then {} gets and {} scans \
             of {SCAN_LENGTH}. remanent runs on `Emulated(NONE)`. The floor is one dependent \
             read of as much memory, and for an insert a store, a flush and a fence.",
            keys.len(),
            probes.len(),
            scans.len(),
        ),
    );

    let scratch = args.memory_scratch()?;
    let dir = scratch.path();
    let pmemobj = args
        .peer("pmemobj", || open_pmemobj(dir, keys.len()))?
        .flatten();
    let ours = Ours::create(&dir.join("pool"), EMULATED)?;
    let btreemap = args.peer("btreemap", || Ok(StdMap::default()))?;
    let lmdb = args.peer("lmdb", || {
        Lmdb::create(dir, LmdbMode::WritableMap, keys.len())
    })?;
    let unsynced = args.peer("lmdb", || Lmdb::create(dir, LmdbMode::Unsynced, keys.len()))?;
    let redb = args.peer("redb", || Redb::create(dir))?;

    let mut scanners: Vec<&dyn Scanning> = vec![&ours];
    scanners.extend(btreemap.iter().map(|store| store as &dyn Scanning));
    scanners.extend(lmdb.iter().map(|store| store as &dyn Scanning));
    scanners.extend(redb.iter().map(|store| store as &dyn Scanning));
    let mut stores: Vec<&dyn Store> = scanners.iter().map(|&store| store as &dyn Store).collect();
    stores.extend(unsynced.iter().map(|store| store as &dyn Store));
    stores.extend(pmemobj.as_deref());
    let floor = Floor::new(keys.len())?;
    stores.push(&floor);

    let mut race = Race::new();
    for store in stores.iter().filter(|store| store.name() != REDB) {
        race.enter(store.name(), |keys| store.insert_each(keys));
    }
    let mut insert = race.run(&keys)?;
    if let Some(redb) = &redb {
        insert.0.push((REDB, fill_and_sample(redb, &keys)?));
    }

    let mut race = Race::new();
    for store in &stores {
        race.enter(store.name(), |keys| store.get_each(keys));
    }
    let mut get = race.run(&probes)?;
    // Outside the race, where it would find the keys that `get` has just read in the cache.
    let get_many = nanoseconds(|| ours.get_many(&probes))? / probes.len() as f64;
    get.0.push((GET_MANY, get_many));

    let mut race = Race::new();
    for store in &scanners {
        race.enter(store.name(), |scans| store.scan_each(scans));
    }
    let scan = race.run(&scans)?;

    report::timings(&[("Insert", &insert), ("Get", &get), ("Scan", &scan)]);
    let targets = Targets::begin();
    for (operation, times, peer, bound) in [
        ("Get", &get, BTREEMAP, 2.8),
        ("Get", &get, LMDB, 3.0),
        ("Get", &get, PMEMOBJ, 4.0),
        ("Insert", &insert, BTREEMAP, 2.0),
        ("Insert", &insert, LMDB, 5.0),
        ("Insert", &insert, PMEMOBJ, 6.0),
        ("Scan", &scan, LMDB, 1.5),
    ] {
        let what = format!("{operation} speed against {peer}");
        targets.at_least(&what, times.ratio(peer, OURS), bound);
    }
    targets.at_least(
        "`get_many` against single gets",
        get.ratio(OURS, GET_MANY),
        2.0,
    );
    Ok(())
}

/// Single commits of every key would take redb minutes.
fn fill_and_sample(redb: &Redb, keys: &[u64]) -> Result<f64> {
    let (bulk, sample) = keys.split_at(keys.len() - keys.len() / REDB_SAMPLE_DIVISOR);
    report::note(&format!(
        "redb's insert time is that of the last {} keys; the others went in as one transaction.",
        sample.len()
    ));
    redb.insert_batch(bulk)?;
    Ok(nanoseconds(|| redb.insert_each(sample))? / sample.len() as f64)
}

#[cfg(pmemobj)]
fn open_pmemobj(dir: &Path, keys: usize) -> Result<Option<Box<dyn Store>>> {
    Ok(Some(Box::new(crate::stores::Pmemobj::create(dir, keys)?)))
}

#[cfg(not(pmemobj))]
fn open_pmemobj(_: &Path, _: usize) -> Result<Option<Box<dyn Store>>> {
    report::note("libpmemobj is skipped: install `libpmemobj-dev` with its examples and rebuild.");
    Ok(None)
}
